"""The best point of a run, and what the values so far say about the objective."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Floats
from .results import Results, Status
from .space.box import Box, resolution

NOTICEABLE = 1e-8  # the relative difference at which two values count as unequal
# Once the best value is below this, a value of -inf is taken to mean that the objective is
# unbounded and has overflowed. The threshold lies within the range of float32, so that overflows in
# single precision are caught too.
_NEAR_OVERFLOW = -1e30


def ties(cost: Any, lower: Any, share: float = NOTICEABLE, margin: float = 0.0) -> Any:
    """Whether `cost` is above `lower` by no more than a `share` of that, plus a `margin`."""
    return cost <= lower + share * abs(lower) + margin


class Best:
    """The point with the lowest cost so far, and when that cost last fell noticeably.

    The rules for stopping ask how long ago the last *advance* was. An advance is a gain of more
    than `tol` times the cost, measured from the previous advance, so that small gains add up.

    `point` stands in as the best point until something has been evaluated. `widths` is a function
    that gives the width of each variable's range around a point.
    """

    def __init__(
        self, box: Box, point: Floats, tol: float | None, widths: Callable[..., Floats]
    ) -> None:
        self._box, self._tol, self._widths = box, tol or NOTICEABLE, widths
        self.point = point
        self.cost = self.value = self.violation = math.inf
        self.status: int = Status.FAILED
        # The results at `point`. They are kept only under constraints, so that the point can be
        # judged again when the tolerance of the constraints changes.
        self.results = Results(np.empty(0))
        self.highest_value = -math.inf  # the highest finite value so far
        self.is_flat = True  # whether all costs so far are equal
        self.has_overflowed = False  # whether the objective has overflowed to -inf
        self.last_advance = 0  # the evaluation count when the best cost last fell noticeably
        self._advanced_to: tuple[Floats, float, int] = point, math.inf, Status.FAILED
        self._largest_gain = 0.0

    def ties(self, cost: Any, lower: Any) -> Any:
        """Whether `cost` is not noticeably above `lower`. Either may be an array."""
        # Near a value of 0 any difference is large in relative terms. So there is also an absolute
        # margin, which is scaled by the largest single improvement of the run, so that units do not
        # matter.
        return ties(cost, lower, margin=NOTICEABLE**2 * self._largest_gain)

    def update(self, points: Floats, results: Results, nfev: int) -> int | None:
        """Take account of a new batch, and return its row that is the new best point, if any.

        `nfev` is the number of evaluations before that batch.
        """
        costs, values, before = results.costs, results.values, self.point
        row = int(costs.argmin())
        # Most batches hold no new highest value, and this test is far quicker than the masked
        # maximum below.
        if not values[values.argmax()] <= self.highest_value:
            highest = values.max(where=values < np.inf, initial=self.highest_value)
            self.highest_value = float(highest)
        if self.is_flat:
            self.is_flat = bool((costs == (self.cost if nfev else costs[0])).all())
        if costs[row] < self.cost or not nfev:
            self.take(points, results, row)
            if self._is_advance():
                self.last_advance = nfev + len(costs)
                self._advanced_to = self.point, self.cost, self.status
        # Between equal costs, prefer the point that lies exactly on the bounds.
        elif costs[row] == self.cost and self._is_on_more_bounds(points[row]):
            self.take(points, results, row)
        if self.cost < _NEAR_OVERFLOW:
            self.has_overflowed |= bool((values[results.status == Status.FAILED] < 0).any())
        return None if self.point is before else row

    def take(self, points: Floats, results: Results, row: int) -> None:
        """Make the point in `row` the best point, without comparing it with the present one."""
        violation, value = self.violation, float(results.values[row])
        if results.inequalities is not None:
            self.results = results[[row]]
            violation = float(self.results.violations().max(initial=0))
        taken = points[row].copy(), float(results.costs[row]), results.status.item(row), violation
        value = value if math.isfinite(value) else math.inf
        # One assignment changes them all, so that Ctrl-C cannot pair a point with another's value.
        (self.point, self.cost, self.status, self.violation), self.value = taken, value

    def _is_on_more_bounds(self, point: Floats) -> bool:
        """Whether `point` is the best one, but with some variables moved onto their bounds."""
        is_moved = point != self.point
        is_at_end = (point == self._box.lower) | (point == self._box.upper)
        return bool(is_moved.any() and is_at_end[is_moved].all())

    def _is_advance(self) -> bool:
        """Whether the best cost has fallen noticeably since this last returned True."""
        (point, cost, status), tol = self._advanced_to, self._tol
        if not (gain := cost - self.cost) > tol * abs(self.cost):
            return False
        self._largest_gain = max(self._largest_gain, gain if status == Status.COMPLETE else 0)
        # Near a value of 0, any improvement is large in relative terms. So an improvement that is
        # tiny beside the largest one of the run counts only if some coordinate has also changed, by
        # a relative amount of more than 100 times `tol`.
        if gain > tol**2 * self._largest_gain:
            return True
        least_move = resolution(point, self._widths(point), 100 * tol)
        return bool((np.abs(self.point - point) > least_move).any())
