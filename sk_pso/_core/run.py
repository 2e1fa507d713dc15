"""What is known of a run: its limits, its counts and its best point."""

import copy
import dataclasses
import enum
import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .arrays import EPS, Floats
from .box import Box, resolution
from .history import Archive, History
from .minima import Minima
from .results import Results, Status
from .tolerance import Tolerance

_TYPICAL_BATCH = 40  # evaluations that an iteration is expected to take
_CLOCK_COUNTS_FROM = 0.8  # of max_time, so that an ample time limit changes nothing
_TIME_MARGIN = 0.9  # on the evaluations that the time left should allow
_NEAR_OVERFLOW = -1e30  # even of float32
# Without a patience, a run waits this many evaluations for each variable after its last gain.
# Each descent that confirms the best cost adds the second number to the divisor of that wait.
_LONGEST_WAIT, _AGREEMENT_WEIGHT = 2500, 2.5
_NOTICEABLE = 1e-8  # a relative gain, when no tol is given


class Stop(enum.Enum):
    """Why a run ended."""

    CONVERGED = "The search converged within tol."
    UNCONFIRMED = (
        "The search converged within tol, in that no local search gains. The curvature at x does "
        "not confirm a minimum, which can mean a kink, a bound, noise or a direction without "
        "effect."
    )
    PLATEAU = "The search ended on a plateau, where small changes of x have no effect."
    EXHAUSTED = "Every point of the space was evaluated."
    FLAT = "The objective was the same at every point tried."
    UNBOUNDED = "The objective seems to fall without end; check its sign, or add bounds."
    TARGET = "The value f_target was reached."
    MAXFEV = "The budget of evaluations (maxfev) was spent."
    MAXITER = "The budget of iterations (maxiter) was spent."
    MAX_TIME = "The time limit (max_time) was reached."
    CALLBACK = "`callback` raised `StopIteration`."
    NEAR_BUDGET = "The search ended with the budget, or close to it."
    INTERRUPTED = "The run was interrupted."


@dataclasses.dataclass(frozen=True)
class Limits:
    """When a run ends. With `tol` at None, a search that has converged starts again."""

    maxfev: float = math.inf
    maxiter: float = math.inf
    max_time: float = math.inf
    f_target: float = -math.inf
    tol: float | None = None
    constraint_tol: float | None = None
    patience: int | None = None  # evaluations for each variable that may pass without a gain


class Estimate(NamedTuple):
    """A feasible point, with values that had no part in choosing it."""

    point: Floats
    values: Floats
    violation: float


@dataclasses.dataclass(eq=False)
class Run:
    """One optimisation. Algorithms read it and add to `minima`, and the driver records the rest."""

    box: Box
    seed: int
    limits: Limits
    starts: Floats  # x0 and the rows of init
    constrained: bool = False
    has_gradient: bool = False
    has_jacobian: bool = False  # of any constraint, or of the residuals
    has_residuals: bool = False
    precision: float = EPS  # the relative change below which values say nothing
    noisy: bool = False  # whether to look for the point that is best in expectation
    batch_size: int | None = None  # the evaluations that can run at once, if that was said

    def __post_init__(self) -> None:
        box = self._first_search_box = self.box
        self.width = self.batch_size or 1
        self.rng = np.random.default_rng(self.seed)
        self.tolerance = Tolerance(self.limits.constraint_tol, box.dimension)
        self.nfev = self.njev = self.nit = self.skipped = 0
        self.best_point = box.snap(self.starts[0] if len(self.starts) else box.low)
        self.best_cost = self.best_value = self.best_violation = math.inf
        self.best_status: int = Status.FAILED
        self.highest_value = -math.inf  # among the finite ones
        self.is_flat = True  # all costs so far are equal, so there is nothing to go by
        self.has_overflowed = False  # downwards
        self.last_advance = 0  # the nfev of the last gain that was more than rounding
        self.repeats_of_best = 0  # how often a best point has been evaluated again
        self.has_unequal_repeat = False  # whether the best point has once given another value
        self.has_seen_noise = False  # whether identical calls have then confirmed that
        self.estimate: Estimate | None = None
        self.history = History()
        self.minima = Minima(box, lambda point: self.search_box(point).widths(point))
        self.earlier = Archive(box)  # evaluations from before the search began

        self._best = Results(np.empty(0))
        self._advanced_to: tuple[Floats, float, int] = self.best_point, math.inf, Status.FAILED
        self._external: tuple[Floats, float] | None = None
        self._nfev_at_launch = self._nfev_at_iteration = 0
        self._largest_gain = 0.0
        self._began = time.monotonic()

    @property
    def budget(self) -> int:
        """The evaluations that a search can still plan with."""
        by_iterations = max(_TYPICAL_BATCH, self.width) * (self.limits.maxiter + 1 - self.nit)
        by_time = math.inf
        # Under noise the last evaluations give the answer, so they must be planned for in time.
        if (
            self.noisy
            and (done := self.nfev - self._nfev_at_launch)
            and (share := self._time_share)
        ):
            by_time = max(_TIME_MARGIN * done * (1 - share) / share, 1)
        return int(min(self.limits.maxfev - self.nfev, by_iterations, by_time, 2**40))

    @property
    def iteration_cost(self) -> int:
        """About how much of the budget passes while a descent takes one gradient and one step."""
        return max(self.box.dimension + 1, 2 * self.width)

    @property
    def progress(self) -> float:
        """The share of the budget that is spent, from 0 to 1."""
        limits, launch = self.limits, self._nfev_at_launch
        share = max((self.nfev - launch) / (limits.maxfev - launch), self.nit / limits.maxiter)
        time_share = self._time_share
        clock_counts = self.noisy or time_share > _CLOCK_COUNTS_FROM
        return min(max(share, time_share) if clock_counts else share, 1.0)

    @property
    def _time_share(self) -> float:
        return (time.monotonic() - self._began) / (self.limits.max_time or math.inf)

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() - self._began >= self.limits.max_time

    @property
    def out_of_patience(self) -> bool:
        """Whether the user gave a `patience`, and that long has passed without a gain."""
        wait = (self.limits.patience or math.inf) * self.box.dimension
        return self.nfev - self.last_advance >= wait

    def has_waited_enough(self, agreements: int = 0) -> bool:
        """Whether a run with `tol` should end, because its best cost has stood for so long.

        Without a `patience`, it waits for as long as that cost took to find, and a good while.
        `agreements` counts the independent descents that have ended at that cost. Each of them
        makes a deeper basin less likely, and shortens the wait.
        """
        if self.limits.patience or not self.limits.tol or self.is_flat:
            return self.out_of_patience
        wait = _LONGEST_WAIT * self.box.dimension / (1 + _AGREEMENT_WEIGHT * agreements)
        return self.nfev - self.last_advance > max(wait, self.last_advance)

    def ties(self, cost: Any, lower: Any) -> Any:
        """Whether `cost` is not noticeably above `lower`. Either may be an array."""
        # Near a value of 0 any difference is relatively large, so the run's gains give the scale.
        return cost <= lower + _NOTICEABLE * (abs(lower) + _NOTICEABLE * self._largest_gain)

    def search_box(self, point: Floats | None = None) -> Box:
        """Return a box for a global search to own, with `point` or the best one in its window."""
        box = copy.copy(self._first_search_box)
        if box.can_grow:
            box.follow(box.to_positions(self.best_point if point is None else point))
        return box

    def external_bests(self) -> Iterator[tuple[Floats, float] | None]:
        """Yield the best point from `record_external` and its cost, or None if it is not new."""
        seen = None
        while True:
            is_new, seen = self._external is not seen, self._external
            yield seen if is_new else None

    def judged(self, points: Floats, results: Results) -> Results:
        """Return `results` with the tolerance that applies to their constraints."""
        if not self.constrained:
            return results
        return dataclasses.replace(results, tolerance=self.tolerance.at(points))

    def record(self, points: Floats, results: Results, local: bool, charge: int) -> Results:
        """Count evaluations, which took `charge` of the budget, and return them `judged`."""
        if self.constrained and self.tolerance.points_wanted:
            self.tolerance.learn(points, results)
            if self.nfev:
                self._set_best(self.best_point[None], self.judged(self.best_point, self._best), 0)
        results = self.judged(points, results)
        costs, values = results.costs, results.values
        best = int(costs.argmin())
        if (
            self.nfev
            and not self.has_unequal_repeat
            and (points[:, :1] == self.best_point[:1]).any()
        ):
            again = values[(points == self.best_point).all(axis=1) & np.isfinite(values)]
            self.repeats_of_best += len(again)
            self.has_unequal_repeat |= _differ(again, self.best_value)
        if not values[values.argmax()] <= self.highest_value:  # far quicker than a masked maximum
            highest = values.max(where=values < np.inf, initial=self.highest_value)
            self.highest_value = float(highest)
        if self.is_flat:
            self.is_flat = bool((costs == (self.best_cost if self.nfev else costs[0])).all())
        if costs[best] < self.best_cost or not self.nfev:
            self._set_best(points, results, best)
            if self._is_advance():
                self.last_advance = self.nfev + len(costs)
                self._advanced_to = self.best_point, self.best_cost, self.best_status
        elif local and costs[best] == self.best_cost and self._is_on_more_bounds(points[best]):
            self._set_best(points, results, best)
        if self.best_cost < _NEAR_OVERFLOW:
            self.has_overflowed |= bool((values[results.status == Status.FAILED] < 0).any())
        self.nfev += charge
        self.njev += results.gradient is not None or results.factor is not None
        self.skipped += results.skipped
        reported = self.best_value if self.best_status == Status.COMPLETE else np.inf
        self.history.note(self.nfev - self.skipped, reported, local)
        return results

    def record_repeats(self, point: Floats, results: Results) -> None:
        """Take fresh results of the point that is believed best."""
        results = self.judged(np.tile(point, (len(results), 1)), results)
        if len(values := results.values[results.status == Status.COMPLETE]):
            violation = float(results.violations().max(initial=0))
            self.estimate = Estimate(point, values, violation)

    def record_identical_calls(self, first: Results, second: Results) -> None:
        """Take the results of one batch that was evaluated twice."""
        self.has_seen_noise = _differ(first.values, second.values)

    def record_external(self, point: Floats, results: Results) -> None:
        """Take note of a point that was evaluated outside the run."""
        if results.costs[0] < self.best_cost:
            self._set_best(point[None], results, 0)
            self._external = point, self.best_cost

    def record_launch(self) -> None:
        self._nfev_at_launch = self._nfev_at_iteration = self.nfev

    def record_search_box(self, box: Box) -> None:
        self._first_search_box = box

    def record_iteration(self) -> None:
        if self.nfev > self._nfev_at_iteration and self.nit < self.limits.maxiter:
            self.nit += 1
            self._nfev_at_iteration = self.nfev

    def _set_best(self, points: Floats, results: Results, row: int) -> None:
        self.best_point, self.best_cost = points[row].copy(), float(results.costs[row])
        self.best_status, value = results.status.item(row), float(results.values[row])
        self.best_value = value if math.isfinite(value) else math.inf
        if self.constrained:
            self._best = results[[row]]
            self.best_violation = float(self._best.violations().max(initial=0))

    def _is_on_more_bounds(self, point: Floats) -> bool:
        """Whether `point` is the best one, but with some variables moved onto their bounds."""
        is_moved = point != self.best_point
        is_at_end = (point == self.box.lower) | (point == self.box.upper)
        return bool(is_moved.any() and is_at_end[is_moved].all())

    def _is_advance(self) -> bool:
        point, cost, status = self._advanced_to
        tol, gain = self.limits.tol or _NOTICEABLE, cost - self.best_cost
        if not gain > tol * abs(self.best_cost):
            return False
        self._largest_gain = max(self._largest_gain, gain if status == Status.COMPLETE else 0)
        # Near a value of 0 any gain is relatively large, so a tiny one must come with a move.
        if gain > tol**2 * self._largest_gain:
            return True
        least_move = resolution(point, self._first_search_box.widths(point), 100 * tol)
        return bool((np.abs(self.best_point - point) > least_move).any())


def _differ(values: Floats, others: Floats | float) -> bool:
    return bool((np.abs(values - others) > _NOTICEABLE * np.abs(others)).any())
