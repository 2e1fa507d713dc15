"""A problem being solved, with its checkpoint and its progress bar."""

from collections.abc import Callable

from .._core import Floats, Results, Stop
from .checkpoint import resume
from .checkpoint_file import CheckpointFile
from .problem import Problem
from .progress import ProgressBar


class Optimization:
    """Starts or resumes a run. Its points are in the user's form, fixed variables included.

    `evaluate` checks that a checkpoint is for this objective. `is_shared` is as for its `Lock`.
    """

    def __init__(
        self,
        problem: Problem,
        evaluate: Callable[[Floats], Results] | None = None,
        *,
        is_shared: bool = False,
    ) -> None:
        self.problem = problem
        self._file: CheckpointFile | None = None
        if (path := problem.options["checkpoint"]) is None:
            self.loop = problem.new_loop(problem.seed, problem.batch_size)
            problem.launch(self.loop)
        else:
            self._file = CheckpointFile(path, is_shared=is_shared)
            try:
                self.loop = resume(self._file, problem, evaluate)
            except BaseException:
                self._file.close()
                raise
        self.run = self.loop.run
        self._bar: ProgressBar | None = None
        if problem.options["disp"]:
            self._bar = ProgressBar(
                problem.method.name, self.run, problem.workers or self.run.width
            )

    def pending(self) -> Floats:
        return self.problem.variables.decode(self.loop.pending)

    def store(self, results: Results) -> None:
        """Write the results of the first pending points to the checkpoint, before `tell`."""
        if self._file:
            self._file.add(self.pending()[: len(results)], results)

    def tell(self, results: Results) -> None:
        """Take the results of the first pending points."""
        self.loop.tell(results)
        if self.loop.stop is None and self.run.out_of_time:
            self.loop.end(Stop.MAX_TIME)
        if self._bar:
            self._bar.update(len(results))

    def close(self) -> None:
        if self._file:
            self._file.close()
        if self._bar:
            self._bar.close()
