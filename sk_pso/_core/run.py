"""The state of one optimisation, as the searches that take part in it see it."""

import copy
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .arrays import EPS, Floats
from .batch import Search
from .best import Best
from .counts import Counts, Limits
from .history import History
from .minima import Minima
from .record import Record
from .repeats import Repeats
from .results import Results, Status
from .space.box import Box
from .tolerance import Tolerance

Spare = Callable[[int], Search[None]]

# A run with `tol` and no `patience` ends once its best cost has not improved for _LONGEST_WAIT
# times n evaluations, where n is the number of variables. Every independent descent that ends at
# the best cost makes a deeper basin less likely, so with k such descents the wait is divided by 1 +
# _AGREEMENT_WEIGHT * k.
_LONGEST_WAIT, _AGREEMENT_WEIGHT = 2000, 2.0


@dataclasses.dataclass(eq=False)
class Run:
    """The problem, the records that all searches share, and the state of one search.

    A search that runs beside others gets a `branch` of the run, with its own random generator and
    its own count of evaluations. Its random draws and its allowances then do not depend on how the
    searches were interleaved. Searches read the shared records, and only the engine counts
    evaluations into them.
    """

    box: Box
    seed: int
    limits: Limits
    starts: Floats  # x0 and the rows of init
    constrained: bool = False
    has_gradient: bool = False
    has_jacobian: bool = False  # whether the user gave one, for a constraint or for residuals
    has_x0: bool = False  # whether the first of the `starts` is x0
    has_all_slopes: bool = False  # whether the objective and every constraint have a `jac`
    # Whether the starts and the constraints call for descents, as they do not for a noisy score.
    wants_descents: bool = True
    precision: float = EPS  # the relative precision of the objective's values
    batch_size: int | None = None  # the number of evaluations that can run at once, if known

    def __post_init__(self) -> None:
        # Global searches start from `first_search_box`. The driver replaces it once its first
        # evaluations have shown which region to sample, and which variables need a logarithmic
        # scale.
        box = self.first_search_box = self.box
        # The point and the cost that a descent has already reached, by the row of its start.
        self.descended: dict[int, tuple[Floats, float]] = {}
        self.rng = np.random.default_rng(self.seed)
        self.spent = 0  # the evaluations of this search alone
        # The fraction of the workers that this search can expect, for which it sizes its batches.
        self.portion = 1.0

        def widths(point: Floats) -> Floats:
            return self.search_box(point).widths(point)

        start = box.snap(self.starts[0] if len(self.starts) else box.low)
        self.counts = Counts(self.limits, self.batch_size or 1)
        self.best = Best(box, start, self.limits.tol, widths)
        self.tolerance = Tolerance(self.limits.constraint_tol, box.dimension)
        self.repeats, self.history, self.minima = Repeats(), History(), Minima(box, widths)
        self.record = Record(box.dimension)
        self.fill_with()

    def branch(self) -> "Run":
        """Return a view of this run for another search, with its own `rng` and its own `spent`."""
        other = copy.copy(self)
        [other.rng], other.spent = self.rng.spawn(1), 0
        return other

    def begin_again(self, starts: Floats) -> None:
        """Make all evaluations so far the warm start of a new search, which has these `starts`."""
        self.record.first_own, self.starts = self.record.size, starts

    def fill_with(self, spare: Spare | None = None, jobs: Callable[[], Any] = tuple) -> None:
        """Say what is to run on the workers that the method's main search leaves free.

        ``jobs()`` returns further searches as instances of `Job`, the most urgent first. If n
        workers are still free after those, ``spare(n)`` is started as a search that asks for one
        batch of n points. A call without arguments leaves the free workers idle.
        """
        self.spare, self.side_jobs = spare, jobs

    @property
    def budget(self) -> int:
        """The number of evaluations that remain."""
        return self.counts.left

    @property
    def nfev(self) -> int:
        return self.counts.nfev

    @property
    def width(self) -> int:
        """The number of workers that this search can expect to have, which is at least 1."""
        return max(round(self.counts.workers * self.portion), 1)

    @property
    def iteration_cost(self) -> int:
        """About how many evaluations pass while a descent takes one gradient and one step.

        With many workers, each of the two takes as long as one evaluation, and in that time every
        worker of this search evaluates a point.
        """
        return max(self.box.dimension + 1, 2 * self.width)

    @property
    def out_of_patience(self) -> bool:
        """Whether the user gave a `patience`, and the best cost has stood for that long."""
        wait = (self.limits.patience or np.inf) * self.box.dimension
        return self.nfev - self.best.last_advance >= wait

    def has_waited_enough(self, agreeing_costs: Sequence[float] = ()) -> bool:
        """Whether a run with `tol` should end, because its best cost has not improved for so long.

        If the user gave a `patience`, that decides. Otherwise the best cost must have stood for as
        many evaluations as it took to find, and also for the wait that `_LONGEST_WAIT` describes.
        `agreeing_costs` are the final costs of independent descents. Each of them that ties with
        the best cost shortens the second wait.
        """
        if self.limits.patience or not self.limits.tol or self.best.is_flat:
            return self.out_of_patience
        agreements = sum(self.best.ties(cost, self.best.cost) for cost in agreeing_costs)
        wait = _LONGEST_WAIT * self.box.dimension / (1 + _AGREEMENT_WEIGHT * agreements)
        return self.nfev - self.best.last_advance > max(wait, self.best.last_advance)

    def search_box(self, point: Floats | None = None) -> Box:
        """Return a box whose sampled region contains `point`, or by default the best point.

        The box is a copy, so a global search may widen that region without affecting other
        searches.
        """
        box = copy.copy(self.first_search_box)
        if box.can_grow:
            box.follow(box.to_positions(self.best.point if point is None else point))
        return box

    def known_costs(self, points: Floats) -> Floats:
        """Return the recorded cost of each of `points`, or NaN if it has not been evaluated."""
        if not len(points):
            return np.empty(0)
        known, box = self.record.evaluations(), self.box
        costs = dict(zip(box.keys(known.points), known.costs))
        return np.array([costs.get(key, np.nan) for key in box.keys(box.snap(points))])

    def judged(self, points: Floats, results: Results) -> Results:
        """Return `results` with the tolerance that applies to their constraints."""
        if not self.constrained:
            return results
        return dataclasses.replace(results, tolerance=self.tolerance.at(points))

    def enter(self, points: Floats, results: Results, is_local: bool = False) -> Results:
        """Enter new evaluations in the shared records, and return their `judged` results."""
        best, counts = self.best, self.counts
        results = self.judged(points, results)
        self.repeats.update(points, results)
        self.record.add(points, results, is_local, best.update(points, results, counts.nfev))
        counts.nfev += len(points)
        counts.njev += results.gradient is not None or results.factor is not None
        counts.without_value += len(points) - int(np.count_nonzero(np.isfinite(results.values)))
        counts.skipped += results.skipped
        reported = best.value if best.status == Status.COMPLETE else np.inf
        self.history.note(counts.nfev - counts.skipped, reported, is_local)
        return results

    def learn_tolerance(self, numbers: Iterable[int], points: Floats, results: Results) -> None:
        """Pass evaluated points to `Tolerance.learn`. `numbers` gives their order in the run.

        If that changes the tolerance, the best point may no longer be feasible, so it is judged
        again.
        """
        if self.tolerance.learn(numbers, points, results) and self.nfev:
            best = self.best
            best.take(best.point[None], self.judged(best.point, best.results), 0)
