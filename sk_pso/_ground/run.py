"""The gate between an algorithm and its evaluations."""

import copy
import enum
import math
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .arrays import EPS, Floats
from .box import Box, resolution
from .history import Archive, History
from .outcome import INFEASIBLE, RANK_ONLY, Outcome, joined
from .tolerance import Tolerance

T = TypeVar("T")

_NEAR_OVERFLOW = -1e30  # even of float32
_NOTICEABLE = 1e-8  # a relative gain, when no tol is given

#: An algorithm: ``costs = yield points``, with one point to a row. It returns a `T`.
Steps = Generator[Floats, Floats, T]


class Stop(enum.Enum):
    """Why a run ended."""

    CONVERGED = "The search converged within tol."
    PLATEAU = "The search ended on a plateau, where small changes of x have no effect."
    EXHAUSTED = "Every point of the space was evaluated."
    FLAT = "The objective was the same at every point tried."
    UNBOUNDED = "The objective seems to fall without end; check its sign, or add bounds."
    TARGET = "The value f_target was reached."
    MAXFEV = "The budget of evaluations (maxfev) was spent."
    MAXITER = "The budget of iterations (maxiter) was spent."
    MAX_TIME = "The time limit (max_time) was reached."
    CALLBACK = "`callback` raised `StopIteration`."
    INTERRUPTED = "The run was interrupted."


@dataclass(frozen=True)
class Limits:
    """When a run ends. With `tol` at None, a search that has converged starts again."""

    maxfev: float = math.inf
    maxiter: float = math.inf
    max_time: float = math.inf
    f_target: float = -math.inf
    tol: float | None = None
    constraint_tol: float | None = None


class Run:
    """One optimisation. It counts every evaluation, enforces limits and keeps the best point.

    A front reads `pending` and calls `tell` until `stop` is set. An algorithm yields points and
    reads the other attributes.
    """

    def __init__(self, box: Box, seed: int, limits: Limits, starts: Floats | None = None) -> None:
        self.box, self.limits = box, limits
        self.starts = np.empty((0, box.dimension)) if starts is None else starts  # x0 and init
        self.first_search_box = box
        self.tolerance = Tolerance(limits.constraint_tol, box.dimension)
        self.rng = np.random.default_rng(seed)

        # What the front knows about the objective.
        self.constrained = False
        self.has_gradient = self.has_jacobian = False
        self.precision = EPS  # the relative change below which values say nothing

        # What the algorithm says about the batch that it yields.
        self.wants_gradient = False
        self.local = False

        self.nfev = self.njev = self.nit = self.skipped = 0
        self.best_point = box.snap(self.starts[0] if len(self.starts) else box.low)
        self.best_cost = self.best_value = self.best_violation = math.inf
        self.highest_value = -math.inf  # among the finite ones
        self.is_flat = True  # all costs so far are equal, so there is nothing to go by
        self.history = History()
        self.last_advance = 0, self.best_point, math.inf  # nfev, point and cost at a real gain
        self.earlier = Archive(box)  # evaluations from before the algorithm began
        self.offered: tuple[Floats, float] | None = None  # for the algorithm to pick up
        self.outcome = Outcome(np.empty(0))  # of the latest batch, in full
        self.pending = np.empty((0, box.dimension))
        self.stop: Stop | None = None

        self._pieces: list[Outcome] = []
        self._best = self.outcome
        self._nfev_at_launch = self._nfev_at_iteration = 0
        self._is_cut_short = self._has_overflowed = False
        self._batch, self._largest_gain = self.pending, 0.0
        self._began = time.monotonic()

    @property
    def budget(self) -> int:
        """The evaluations that the algorithm can still plan with."""
        typical_batch = 40
        by_iterations = typical_batch * (self.limits.maxiter + 1 - self.nit)
        return int(min(self.limits.maxfev - self.nfev, by_iterations, 2**40))

    @property
    def progress(self) -> float:
        """The share of the budget that is spent, from 0 to 1."""
        limits, launch = self.limits, self._nfev_at_launch
        share = max((self.nfev - launch) / (limits.maxfev - launch), self.nit / limits.maxiter)
        # The clock counts only near its end, so that an ample time limit changes nothing.
        time_share = (time.monotonic() - self._began) / (limits.max_time or math.inf)
        return min(max(share, time_share) if time_share > 0.8 else share, 1.0)

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() - self._began >= self.limits.max_time

    @property
    def is_descending(self) -> bool:
        """Whether the latest evaluations still gained."""
        latest = max(self.nfev / 20, 4 * (self.box.dimension + 2))
        return not self.is_flat and self.nfev - self.last_advance[0] < latest

    def search_box(self, point: Floats | None = None) -> Box:
        """Return a box for a global search to own, with `point` or the best one in its window."""
        box = copy.copy(self.first_search_box)
        if box.can_grow:
            box.follow(box.to_positions(self.best_point if point is None else point))
        return box

    def recall(self, points: Floats, outcome: Outcome) -> None:
        """Count evaluations that were made before the launch, as a warm start."""
        self.earlier.add(points, self._count(points, outcome))

    def launch(self, algorithm: Steps[Stop]) -> None:
        self._algorithm = algorithm
        self._nfev_at_launch = self._nfev_at_iteration = self.nfev
        if reason := self.nfev and self._limit_reached():
            self.end(reason)
        else:
            self._resume(None)

    def tell(self, outcome: Outcome, charge: int | None = None) -> None:
        """Take the results for the first points of `pending`, usually all of them.

        `charge` is what they took from the budget, if not one evaluation each.
        """
        count = len(outcome.values)
        costs = self._count(self.pending[:count], outcome)
        if charge is not None:
            self.nfev += charge - count
        self.pending = self.pending[count:]
        self._pieces.append(outcome)
        if len(self.pending):
            return
        self.outcome = joined(self._pieces)
        if len(self._pieces) > 1:
            costs = self.outcome.costs(self.tolerance.at(self._batch))
        self._pieces = []
        if reason := self._limit_reached():
            self.end(reason)
        else:
            self._resume(costs)

    def offer(self, point: Floats, cost: float) -> None:
        """Take note of a point that was evaluated outside the run."""
        if cost < self.best_cost:
            self.best_point, self.best_cost = self.offered = point, cost

    def end_iteration(self) -> None:
        if self.nfev > self._nfev_at_iteration and self.nit < self.limits.maxiter:
            self.nit += 1
            self._nfev_at_iteration = self.nfev

    def end(self, reason: Stop) -> None:
        self.end_iteration()
        self.stop, self.pending = reason, self.pending[:0]

    def _count(self, points: Floats, outcome: Outcome) -> Floats:
        if self.constrained and self.tolerance.points_wanted:
            self.tolerance.learn(points, outcome.constraints())
            if self.nfev:
                [self.best_cost] = self._best.costs(self.tolerance.at(self.best_point)).tolist()
        costs = outcome.costs(self.tolerance.at(points))
        best = costs.argmin()
        highest = outcome.values.max(where=outcome.values < np.inf, initial=self.highest_value)
        self.highest_value = float(highest)
        if self.is_flat:
            self.is_flat = bool((costs == (self.best_cost if self.nfev else costs[0])).all())
        if costs[best] < self.best_cost or not self.nfev:
            self.best_point, self.best_cost = points[best].copy(), float(costs[best])
            value = float(outcome.values[best])
            self.best_value = value if math.isfinite(value) else math.inf
            if self.constrained:
                self._best = outcome.rows(np.array([best]))
                self.best_violation = float(self._best.violations().max(initial=0))
            self._note_advance(len(costs))
        if self.best_cost < _NEAR_OVERFLOW:
            met = (outcome.violations() <= self.tolerance.at(points)).all(axis=1)
            self._has_overflowed |= bool((outcome.values[met] == -np.inf).any())
        self.nfev += len(costs)
        self.njev += outcome.gradient is not None
        self.skipped += outcome.skipped
        reported = self.best_value if self.feasible else np.inf
        self.history.note(self.nfev - self.skipped, reported, self.local)
        return costs

    def _note_advance(self, count: int) -> None:
        _, point, cost = self.last_advance
        tol = self.limits.tol or _NOTICEABLE
        gain = cost - self.best_cost
        if not gain > tol * abs(self.best_cost):
            return
        self._largest_gain = max(self._largest_gain, gain if gain < RANK_ONLY else 0)
        # Near a value of 0 any gain is relatively large, so a tiny one must come with a move.
        least_move = resolution(point, self.first_search_box.widths(point), 100 * tol)
        if gain > tol**2 * self._largest_gain or (abs(self.best_point - point) > least_move).any():
            self.last_advance = self.nfev + count, self.best_point, self.best_cost

    @property
    def feasible(self) -> bool:
        return not self.constrained or self.best_cost < INFEASIBLE

    def _limit_reached(self) -> Stop | None:
        if self.best_cost <= self.limits.f_target and self.best_cost < np.inf and self.feasible:
            return Stop.TARGET
        if self._has_overflowed:
            return Stop.UNBOUNDED
        if self.nfev >= self.limits.maxfev or self._is_cut_short:
            return Stop.MAXFEV
        if self.nit >= self.limits.maxiter:
            return Stop.MAXITER
        has_searched_widely = self.limits.tol is not None and self.is_flat and self.progress > 0.4
        return Stop.FLAT if has_searched_widely else None

    def _resume(self, costs: Floats | None) -> None:
        self.wants_gradient = False
        try:
            # Algorithms meet infinite costs and handle what arithmetic makes of them.
            with np.errstate(all="ignore"):
                points = next(self._algorithm) if costs is None else self._algorithm.send(costs)
        except StopIteration as finish:
            self.end(finish.value)
            return
        if costs is not None and self.nit >= self.limits.maxiter:
            self.end(Stop.MAXITER)
            return
        room = self.limits.maxfev - self.nfev
        self._is_cut_short = len(points) > room
        self.pending = self.box.snap(points[: int(room)] if self._is_cut_short else points)
        self._batch = self.pending


def until(give_up: Callable[[], bool], steps: Steps[None], run: Run) -> Steps[bool]:
    """Run `steps`, asking `give_up` after each batch. Return whether it finished first."""
    try:
        points = next(steps)
        while True:
            points = steps.send((yield points))
            if give_up():
                run.wants_gradient = False
                return False
    except StopIteration:
        return True
