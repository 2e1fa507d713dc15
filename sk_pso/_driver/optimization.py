"""A problem being solved, with its checkpoint and its progress bar."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core import NO_RESULTS, Floats, Indices, Results, Stop
from .engine.engine import Request
from .journal.checkpoint import resume
from .journal.checkpoint_file import CheckpointFile, Record
from .problem.problem import Problem
from .progress import Occupancy, ProgressBar


class Arrival(NamedTuple):
    """The results for some rows of a request."""

    request: Request
    rows: Indices
    results: Results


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
        self.file: CheckpointFile | None = None
        if (path := problem.options["checkpoint"]) is None:
            self.engine = problem.new_engine(problem.seed, problem.batch_size)
            problem.launch(self.engine)
        else:
            self.file = CheckpointFile(path, is_shared=is_shared)
            try:
                self.engine = resume(self.file, problem, evaluate)
            except BaseException:
                self.file.close()
                raise
        self.run = run = self.engine.run
        self._asked: list[int] = []  # the calls of `ask` that the checkpoint does not hold yet
        remedy = 'batch_size="auto" or updating="immediate"' * (problem.batch_size is None)
        workers = 1 if problem.is_immediate else problem.workers or run.width
        self.occupancy = Occupancy(workers, remedy, warns=problem.is_seeded)
        self._bar = ProgressBar(problem.method.name, run) if problem.options["disp"] else None

    def ask(self, most: int | None, *, insist: bool = False) -> Request | None:
        """Return the next request, as `Engine.ask` does."""
        request = self.engine.ask(most, insist=insist)
        if self.file:
            self._asked.append(0 if most is None else -most if insist else most)
        if request:
            self.occupancy.add(request.size)
        return request

    def points(self, request: Request, rows: Indices | slice = slice(None)) -> Floats:
        return self.problem.variables.decode(request.points[rows])

    def count_out(self) -> int:
        """Return how many single points were handed out beside others, and have no result."""
        is_pointwise = self.problem.is_immediate or self.problem.workers is None
        return sum(request.size == 1 for request in self.engine.unanswered) * is_pointwise

    def store(self, *arrivals: Arrival) -> None:
        """Write results to the checkpoint, with the calls of `ask` that came before them."""
        if self.file and (arrivals or self._asked):
            records = [
                Record([], request.number + rows, self.points(request, rows), results)
                for request, rows, results in arrivals
            ] or [Record([], np.empty(0, np.intp), self.run.starts[:0], NO_RESULTS)]
            self.file.add([records[0]._replace(asked=self._asked), *records[1:]])
            self._asked = []

    def tell(self, arrival: Arrival) -> None:
        engine = self.engine
        engine.tell(*arrival)
        if not (engine.stop or arrival.request.missing) and self.run.counts.is_out_of_time:
            engine.end(Stop.MAX_TIME)
        if self._bar:
            self._bar.update(self.occupancy)

    def close(self) -> None:
        if self.file:
            self.file.close()
        if self._bar:
            self._bar.close()
