"""A problem being solved, with its checkpoint and its progress bar."""

from typing import Generic, TypeVar

import numpy as np

from .._core import NO_RESULTS, Results, Rows, Stop
from .engine.engine import Request
from .journal.checkpoint import Checkpoint, Line
from .journal.resume import resume, take_in
from .problem.base import BaseProblem
from .progress import Occupancy, ProgressBar

AnyProblem = TypeVar("AnyProblem", bound=BaseProblem)


class Optimization(Generic[AnyProblem]):
    """A run that is under way. It is resumed from `file` if that has results, and closes it."""

    _bar: ProgressBar | None = None

    def __init__(self, problem: AnyProblem, file: Checkpoint | None, occupancy: Occupancy) -> None:
        self.problem, self.file, self.occupancy = problem, file, occupancy
        # The calls of `ask` that are not yet in the checkpoint, encoded as in `Line.asked`.
        self._asked: list[int] = []
        try:
            # `solver_lines` are the stored evaluations of SciPy's solver, with which a fit begins.
            resumed = file and resume(file, problem)
            new = resumed or (problem.new_engine(problem.seed, problem.batch_size), [])
            (self.engine, self.solver_lines), self.run = new, new[0].run
            if problem.options.get("disp"):
                self._bar = ProgressBar(problem.method.name, self.run)
        except BaseException:
            self.close()
            raise

    def ask(self, most: int | None, *, insist: bool = False) -> Request | None:
        """Return the next request, as `Engine.ask` does."""
        request = self.engine.ask(most, insist=insist)
        if self.file:
            self._asked.append(0 if most is None else -most if insist else most)
        if request:
            self.occupancy.add(request.size)
        return request

    def line(self, request: Request, rows: Rows, results: Results) -> Line:
        xs = self.problem.decode(request.points[rows])
        return Line([], [request.number + row for row in rows], xs, results)

    def store(self, *lines: Line) -> None:
        """Write `lines` to the checkpoint, with the calls of `ask` that came before them."""
        if self.file and (lines or self._asked):
            first, *others = lines or [Line([], [], np.empty(0), NO_RESULTS)]
            self.file.write(first._replace(asked=self._asked), *others)
            self._asked = []

    def deliver(self, request: Request, rows: Rows, results: Results) -> None:
        """Store and count the results of some rows. They count even if they cannot be stored."""
        try:
            if self.file:
                self.store(self.line(request, rows, results))
        finally:
            self.engine.tell(request, rows, results)
            self._after_results(request)

    def take_in(self, request: Request | None, line: Line) -> None:
        """Count a line of results, which may stand in for points of a `request` or be new ones."""
        take_in(self.engine, request, line, self.problem.encode(line.xs))
        self._after_results(request)

    def _after_results(self, request: Request | None) -> None:
        engine = self.engine
        if not (engine.stop or (request and request.missing)) and self.run.counts.seconds_left <= 0:
            engine.end(Stop.MAX_TIME)
        if self._bar:
            self._bar.update(self.occupancy)

    def close(self) -> None:
        for resource in filter(None, [self.file, self._bar]):
            resource.close()
