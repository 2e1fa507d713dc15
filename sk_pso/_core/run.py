"""A run as one of its searches sees it."""

import copy
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .arrays import EPS, Floats
from .batch import Search
from .best import Best
from .box import Box
from .counts import Counts, Limits
from .history import Archive, History
from .minima import Minima
from .repeats import Repeats
from .results import Results, Status
from .tolerance import Tolerance

# Without a patience, a run waits this many evaluations for each variable after its last gain.
# Each descent that confirms the best cost adds the second number to the divisor of that wait.
_LONGEST_WAIT, _AGREEMENT_WEIGHT = 2000, 2.0


@dataclasses.dataclass(eq=False)
class Run:
    """The problem, the records that all searches share, and what belongs to one search.

    A search that runs beside others gets a `branch`, with a generator and a count of its own. So
    its draws and its allowances do not depend on how the searches were interleaved.
    """

    box: Box
    seed: int
    limits: Limits
    starts: Floats  # x0 and the rows of init
    constrained: bool = False
    has_gradient: bool = False
    has_jacobian: bool = False  # of any constraint, or of the residuals
    precision: float = EPS  # the relative change below which values say nothing
    batch_size: int | None = None  # the evaluations that can run at once, if that was said

    def __post_init__(self) -> None:
        box = self.first_search_box = self.box
        self.rng = np.random.default_rng(self.seed)
        self.spent = 0  # the evaluations of this search alone
        self.portion = 1.0  # the part of the workers that this search can expect

        def widths(point: Floats) -> Floats:
            return self.search_box(point).widths(point)

        start = box.snap(self.starts[0] if len(self.starts) else box.low)
        self.counts = Counts(self.limits, self.batch_size or 1)
        self.best = Best(box, start, self.limits.tol, widths)
        self.tolerance = Tolerance(self.limits.constraint_tol, box.dimension)
        self.repeats, self.history, self.minima = Repeats(), History(), Minima(box, widths)
        self.earlier = Archive(box)  # evaluations from before the search began
        # The best point that was found outside the main search, until a swarm has adopted it.
        self.outside_bests: list[tuple[Floats, float]] = []
        self.fill_with()

    def branch(self) -> "Run":
        """Return the run for another search."""
        other = copy.copy(self)
        [other.rng], other.spent = self.rng.spawn(1), 0
        return other

    def expect(self, portion: float) -> None:
        """Let this search plan its batches for that part of the workers."""
        self.portion = portion

    def fill_with(
        self,
        spare: Callable[[int], Search[None]] | None = None,
        jobs: Callable[[], Iterable[Any]] = tuple,
    ) -> None:
        """Say what gets the workers that the method's main search leaves free.

        `jobs` gives instances of `Job`, the most urgent first. Any room that is still left goes to
        `spare`, which is to ask for one batch of that many points.
        """
        self.spare, self.side_jobs = spare, jobs

    @property
    def budget(self) -> int:
        return self.counts.left

    @property
    def nfev(self) -> int:
        return self.counts.nfev

    @property
    def width(self) -> int:
        """How many of the points that are out at once this search can expect to be its own."""
        return max(round(self.counts.workers * self.portion), 1)

    @property
    def iteration_cost(self) -> int:
        """About how much of the budget passes while a descent takes one gradient and one step."""
        return max(self.box.dimension + 1, 2 * self.width)

    @property
    def out_of_patience(self) -> bool:
        """Whether the user gave a `patience`, and that long has passed without a gain."""
        wait = (self.limits.patience or np.inf) * self.box.dimension
        return self.nfev - self.best.last_advance >= wait

    def has_waited_enough(self, agreeing_costs: Sequence[float] = ()) -> bool:
        """Whether a run with `tol` should end, because its best cost has stood for so long.

        Without a `patience`, it waits for as long as that cost took to find, and a good while.
        `agreeing_costs` are those of independent descents. Each that is still the best
        makes a deeper basin less likely, and shortens the wait.
        """
        if self.limits.patience or not self.limits.tol or self.best.is_flat:
            return self.out_of_patience
        agreements = sum(self.best.ties(cost, self.best.cost) for cost in agreeing_costs)
        wait = _LONGEST_WAIT * self.box.dimension / (1 + _AGREEMENT_WEIGHT * agreements)
        return self.nfev - self.best.last_advance > max(wait, self.best.last_advance)

    def search_box(self, point: Floats | None = None) -> Box:
        """Return a box for a global search to own, with `point` or the best one in its window."""
        box = copy.copy(self.first_search_box)
        if box.can_grow:
            box.follow(box.to_positions(self.best.point if point is None else point))
        return box

    def judged(self, points: Floats, results: Results) -> Results:
        """Return `results` with the tolerance that applies to their constraints."""
        if not self.constrained:
            return results
        return dataclasses.replace(results, tolerance=self.tolerance.at(points))

    def record(self, points: Floats, results: Results, is_local: bool = False) -> Results:
        """Count evaluations, and return them `judged`."""
        best, counts = self.best, self.counts
        results = self.judged(points, results)
        self.repeats.update(points, results)
        best.update(points, results, counts.nfev)
        counts.nfev += len(points)
        counts.njev += results.gradient is not None or results.factor is not None
        counts.without_value += len(points) - int(np.count_nonzero(np.isfinite(results.values)))
        counts.skipped += results.skipped
        reported = best.value if best.status == Status.COMPLETE else np.inf
        self.history.note(counts.nfev - counts.skipped, reported, is_local)
        return results

    def learn_tolerance(self, numbers: Iterable[int], points: Floats, results: Results) -> None:
        """Show `tolerance` some numbered points, and judge the best point anew if it changes."""
        if self.tolerance.learn(numbers, points, results) and self.nfev:
            best = self.best
            best.take(best.point[None], self.judged(best.point, best.results), 0)

    def record_external(self, point: Floats, results: Results) -> None:
        """Take note of a point that was evaluated outside the run."""
        if results.costs[0] < self.best.cost:
            self.best.take(point[None], results, 0)
            self.outside_bests[:] = [(point, self.best.cost)]
