"""The best point of a run, and what the values so far say about the objective."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Floats
from .box import Box, resolution
from .results import Results, Status

NOTICEABLE = 1e-8  # the relative difference at which two values count as unequal
_NEAR_OVERFLOW = -1e30  # even of float32


class Best:
    """The point of the lowest cost, which is `point` until one has been evaluated.

    A gain counts as an advance if it is over the share `tol` of the cost. `widths` gives the
    width of each variable's range around a point.
    """

    def __init__(
        self, box: Box, point: Floats, tol: float | None, widths: Callable[[Floats], Floats]
    ) -> None:
        self._box, self._tol, self._widths = box, tol or NOTICEABLE, widths
        self.point = point
        self.cost = self.value = self.violation = math.inf
        self.status: int = Status.FAILED
        self.results = Results(np.empty(0))  # of `point`, if there are constraints
        self.highest_value = -math.inf  # among the finite ones
        self.is_flat = True  # all costs so far are equal, so there is nothing to go by
        self.has_overflowed = False  # downwards
        self.last_advance = 0  # the count of evaluations at the last gain that was noticeable
        self._advanced_to: tuple[Floats, float, int] = point, math.inf, Status.FAILED
        self._largest_gain = 0.0

    def ties(self, cost: Any, lower: Any) -> Any:
        """Whether `cost` is not noticeably above `lower`. Either may be an array."""
        # Near a value of 0 any difference is relatively large, so the run's gains give the scale.
        return cost <= lower + NOTICEABLE * (abs(lower) + NOTICEABLE * self._largest_gain)

    def update(self, points: Floats, results: Results, nfev: int) -> None:
        """Look at further `results`, which follow `nfev` evaluations."""
        costs, values = results.costs, results.values
        row = int(costs.argmin())
        if not values[values.argmax()] <= self.highest_value:  # far quicker than a masked maximum
            highest = values.max(where=values < np.inf, initial=self.highest_value)
            self.highest_value = float(highest)
        if self.is_flat:
            self.is_flat = bool((costs == (self.cost if nfev else costs[0])).all())
        if costs[row] < self.cost or not nfev:
            self.take(points, results, row)
            if self._is_advance():
                self.last_advance = nfev + len(costs)
                self._advanced_to = self.point, self.cost, self.status
        elif costs[row] == self.cost and self._is_on_more_bounds(points[row]):
            self.take(points, results, row)
        if self.cost < _NEAR_OVERFLOW:
            self.has_overflowed |= bool((values[results.status == Status.FAILED] < 0).any())

    def take(self, points: Floats, results: Results, row: int) -> None:
        self.point, self.cost = points[row].copy(), float(results.costs[row])
        self.status, value = results.status.item(row), float(results.values[row])
        self.value = value if math.isfinite(value) else math.inf
        if results.inequalities is not None:
            self.results = results[[row]]
            self.violation = float(self.results.violations().max(initial=0))

    def _is_on_more_bounds(self, point: Floats) -> bool:
        """Whether `point` is the best one, but with some variables moved onto their bounds."""
        is_moved = point != self.point
        is_at_end = (point == self._box.lower) | (point == self._box.upper)
        return bool(is_moved.any() and is_at_end[is_moved].all())

    def _is_advance(self) -> bool:
        (point, cost, status), tol = self._advanced_to, self._tol
        if not (gain := cost - self.cost) > tol * abs(self.cost):
            return False
        self._largest_gain = max(self._largest_gain, gain if status == Status.COMPLETE else 0)
        # Near a value of 0 any gain is relatively large, so a tiny one must come with a move.
        if gain > tol**2 * self._largest_gain:
            return True
        least_move = resolution(point, self._widths(point), 100 * tol)
        return bool((np.abs(self.point - point) > least_move).any())
