"""A problem being solved, with its checkpoint and its progress bar."""

import dataclasses
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from .._core import NO_RESULTS, Floats, Results, Rows, Stop
from .engine.engine import Request
from .journal.checkpoint import Checkpoint, Line
from .journal.journal import checkpoint_path
from .journal.resume import resume
from .journal.verification import Evaluate
from .problem.problem import Problem
from .progress import Occupancy, ProgressBar

Slot = tuple[Request, int]  # a point, as a row of a request
Arrival = tuple[Request, Rows, Results]  # the results for some rows of a request
# A fit begins with SciPy's own solver, and resuming that solver takes the residual vectors. But a
# checkpoint must not grow with the size of the data. So it stores at most _STORED_RESIDUALS numbers
# of that kind in all, and no vector that is longer than _LONGEST.
_STORED_RESIDUALS, _LONGEST = 100_000, 2000


class Optimization:
    """A run that is under way: its engine, its checkpoint and its progress bar.

    If the checkpoint exists, the run is resumed from it. With `verify`, some stored points are then
    evaluated again through `evaluate`, to check that the objective is unchanged. `is_shared` lets
    another run in this process open the same checkpoint.
    """

    _bar: ProgressBar | None = None

    def __init__(
        self,
        problem: Problem,
        evaluate: Evaluate | None = None,
        *,
        verify: bool = False,
        is_shared: bool = False,
    ) -> None:
        self.problem, path = problem, problem.options["checkpoint"]
        self.file = None if path is None else Checkpoint(checkpoint_path(path), is_shared=is_shared)
        try:
            self._start(evaluate, verify)
        except BaseException:
            self.close()
            raise

    def _start(self, evaluate: Evaluate | None, verify: bool) -> None:
        problem = self.problem
        if self.file:
            self.engine = resume(self.file, problem, evaluate, verify=verify)
        else:
            self.engine = problem.new_engine(problem.seed, problem.batch_size)
        self.run = run = self.engine.run
        # The evaluations of SciPy's solver that the checkpoint holds. A resumed fit runs that
        # solver again, and answers its calls from these, in order.
        self.stored = deque(self.file.external if self.file else ())
        self._room = _STORED_RESIDUALS - sum(len(cast(Floats, r.residuals)) for r in self.stored)
        # The calls of `ask` that are not yet in the checkpoint, encoded as in `Line.asked`.
        self._asked: list[int] = []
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

    def store(self, *arrivals: Arrival) -> None:
        """Write results to the checkpoint, with the calls of `ask` that came before them."""
        if self.file:
            self._write(*(self._line(*arrival) for arrival in arrivals))

    def _write(self, *lines: Line) -> None:
        if self.file and (lines or self._asked):
            first, *others = lines or [Line([], [], self.run.starts[:0], NO_RESULTS)]
            self.file.append(*map(Line.entry, [first._replace(asked=self._asked), *others]))
            self._asked = []

    def report(
        self, xs: Floats, results: Results, slots: Sequence[Slot | None], adds: bool
    ) -> None:
        """Store and count results that the user reports for `xs`.

        A point with a slot answers for that slot of a request, and takes its place if it differs
        or if the user `adds` it.
        """
        problem, places = self.problem, defaultdict[Request | None, dict[int, int]](dict)
        # The points without a slot come first, so that the searches know of them when they resume.
        for i in sorted(range(len(slots)), key=lambda i: bool(slots[i])):
            request, row = slots[i] or (None, i)
            places[request][row] = i
        lines = []
        for request, own in places.items():
            rows, chosen = sorted(own), [own[row] for row in sorted(own)]
            part = dataclasses.replace(results[chosen], limits=results.limits)
            line = self._line(request, rows, part) if request else Line([], [], xs[:0], part)
            if request and request.wants_gradient and rows[0] == 0:
                part.jacobian = problem.constraint_jacobian(xs[chosen[0]])
            is_added = adds or not np.array_equal(line.xs, xs[chosen])
            lines.append(line._replace(xs=xs[chosen], is_added=is_added))
        self._write(*lines)
        for (request, own), line in zip(places.items(), lines):
            points = problem.variables.encode(line.xs)
            if not request:
                self.engine.observe(points, line.results)
            elif line.is_added:
                self.engine.stand_in(request, sorted(own), points, line.results)
            else:
                self.engine.tell(request, sorted(own), line.results)
            self._after_results(request)

    def add_external(self, xs: Floats, results: Results, residuals: Any) -> None:
        """Count and store a point that SciPy's solver evaluated before the search began."""
        try:
            if self.file:
                can_store = np.isrealobj(residuals) and residuals is not None
                fits = can_store and len(residuals) <= min(self._room, _LONGEST)
                kept = residuals if fits else np.empty(0)
                self.file.append(Line([], [], xs, results, kept).entry())
                self._room -= len(kept)
        finally:
            self.engine.observe(self.problem.variables.encode(xs), results)
        if self._bar:
            self._bar.update(self.occupancy)

    def _line(self, request: Request, rows: Rows, results: Results) -> Line:
        xs = self.problem.variables.decode(request.points[rows])
        return Line([], [request.number + row for row in rows], xs, results)

    def tell(self, request: Request, rows: Rows, results: Results) -> None:
        """Pass results to the engine, and end the run if its time is up."""
        self.engine.tell(request, rows, results)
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
