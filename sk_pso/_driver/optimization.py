"""A problem being solved, with its checkpoint and its progress bar."""

from collections.abc import Callable

from .._core import Floats, Results, Stop
from .checkpoint import resume
from .checkpoint_file import CheckpointFile
from .problem import Problem
from .progress import ProgressBar


class Optimization:
    """Starts or resumes a run. Its points are in the user's form, fixed variables included.

    If the checkpoint has another `fingerprint`, `evaluate` checks that it is for this problem.
    """

    def __init__(
        self,
        problem: Problem,
        fingerprint: str | None = None,
        evaluate: Callable[[Floats], Results] | None = None,
    ) -> None:
        self.problem = problem
        self._file: CheckpointFile | None = None
        if (path := problem.options["checkpoint"]) is None:
            self.loop = problem.new_loop(problem.seed)
            problem.launch(self.loop)
        else:
            self._file, self.loop = resume(path, problem, fingerprint, evaluate)
        self.run = self.loop.run
        self._bar = ProgressBar(problem.method.name, self.run) if problem.options["disp"] else None

    def pending(self) -> Floats:
        return self.problem.variables.decode(self.loop.pending)

    def tell(self, results: Results) -> None:
        """Take the results of the first pending points."""
        if self._file:
            self._file.add(self.pending()[: len(results)], results)
        self.loop.tell(results)
        if self.loop.stop is None and self.run.out_of_time:
            self.loop.end(Stop.MAX_TIME)
        if self._bar:
            self._bar.update()

    def close(self) -> None:
        if self._bar:
            self._bar.close()
