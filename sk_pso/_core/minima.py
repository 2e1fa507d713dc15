"""The distinct local minima that the local searches of a run have reached.

They become ``result.xl`` and ``result.funl``. No evaluation is spent on checking them, so the list
errs on the side of leaving a minimum out. An *end* is the point at which a local search stopped.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Floats, Mask, Pair
from .results import is_feasible
from .space.box import Box

# Two local searches have ended in the same basin if their final points differ by less than this
# fraction of each variable's scale.
_SAME_BASIN = 1e-3
# They have ended at the very same point if the difference is below this fraction.
_SAME_POINT = 1e-6
# Bounds may be far wider than the region of interest, so a variable's scale is its own magnitude.
# The scale is at least this share of the variable's range, and at most the whole range.
_LEAST_SCALE = 1e-2
# Two costs with a smaller relative difference than this differ only by rounding. The two points may
# then lie in one flat basin, whose slopes the rounding has hidden.
_SAME_VALUE = 1e-12
# If more local searches than this end with the same value, their final points may all lie on the
# level floor of one valley.
_MOST_TIED = 4
# Only this many of the lowest minima are kept, which bounds the time and the memory in long runs.
_MOST_KEPT = 1000


class Minima:
    """The points at which local searches have ended, with their costs.

    A descent that stops at a kink may be at a minimum, or may merely be stuck on a ridge. Such an
    end is uncertain, until a descent from elsewhere stops at the very same point.

    `widths` gives the width of each variable's range around a point.
    """

    def __init__(self, box: Box, widths: Callable[[Floats], Floats]) -> None:
        self._discrete, self._widths = box.discrete, widths
        self._points, self._costs = np.empty((0, box.dimension)), np.empty(0)
        self._is_certain = self._is_repeated = np.empty(0, dtype=bool)

    def add(self, start: Floats, end: Floats, cost: float, *, is_certain: bool) -> None:
        """Take note of a descent that went from `start` to `end`, where it has this `cost`."""
        if not is_feasible(cost):
            return
        # If this descent started where an earlier one had stopped, that point was no minimum, and
        # is replaced.
        is_start = (self._points == start).all(axis=1)
        distances = self._distances(end, cost)
        is_same = distances < _SAME_BASIN
        is_repeated = ((distances < _SAME_POINT) & ~is_start) | (is_same & self._is_repeated)
        is_certain |= bool(self._is_certain[is_same].any())
        if (self._costs[is_same] < cost).any():
            row = np.flatnonzero(is_same)[self._costs[is_same].argmin()]
            end, cost = self._points[row], self._costs[row]
        others = ~(is_start | is_same)
        columns = self._points, self._costs, self._is_certain, self._is_repeated
        new: Any = end, cost, is_certain, is_repeated.any()
        grown = [np.concatenate([column[others], [entry]]) for column, entry in zip(columns, new)]
        kept = grown[1].argsort(kind="stable")[:_MOST_KEPT]
        # One assignment changes all four, so that Ctrl-C cannot leave them with different lengths.
        self._points, self._costs, self._is_certain, self._is_repeated = (c[kept] for c in grown)

    def expected_cost(self, point: Floats, cost: float) -> float:
        """Predict the cost at which a descent will end, given that it is at `point` with `cost`.

        That is the cost of a lower minimum in the same basin, if one is certain and was reached
        twice. Otherwise it is `cost` itself.
        """
        if not (is_known := self._is_certain & self._is_repeated & (self._costs < cost)).any():
            return cost
        is_near = self._distances(point, cost) < _SAME_BASIN
        return self._costs[is_known & is_near].min(initial=cost)

    def besides(self, best: Floats, cost: float, ties: Callable[[Floats, Floats], Mask]) -> Pair:
        """Return the minima outside the basin of `best`, and their values, lowest first.

        `cost` is the cost at `best`. ``ties(higher, lower)`` tells which costs are practically
        equal.
        """
        # A point that no search could confirm as a minimum is still listed if two descents ended
        # there. That does not hold if all variables are integers, since two descents can then stop
        # at the same point by chance.
        is_listed = self._is_certain | (self._is_repeated & ~self._discrete.all())
        # In a valley with a level floor, each descent ends at a new point of the same value, and
        # only one of those is listed. Separate minima of equal value are told apart from such a
        # floor because descents reach some of them twice. `levels` numbers the groups of equal
        # costs.
        costs = np.append(cost, self._costs)
        levels = np.cumsum(~ties(costs[1:], costs[:-1]))
        is_floor = np.bincount(levels) > _MOST_TIED
        is_floor[levels[self._is_repeated]] = False
        is_listed &= ~is_floor[levels] | (np.diff(levels, prepend=0) > 0)
        is_listed &= self._distances(best, cost) >= _SAME_BASIN
        return self._points[is_listed], self._costs[is_listed]

    def _distances(self, point: Floats, cost: float) -> Floats:
        """Return the distance from `point` to each stored minimum, in the maximum norm.

        Each variable is measured in its scale, and an integer in steps of 1.
        """
        widths, sizes = self._widths(point), np.maximum(np.abs(self._points), np.abs(point))
        scales = np.clip(sizes, _LEAST_SCALE * widths, widths)
        # Where the costs are equal but for rounding, the minimum may be flat and located only
        # coarsely. So such points are compared on the scale of the whole range, even near 0.
        scales[np.abs(self._costs - cost) < _SAME_VALUE * abs(cost)] = widths
        scales[:, self._discrete] = 1
        with np.errstate(over="ignore"):
            return (np.abs(self._points - point) / scales).max(axis=1, initial=0)
