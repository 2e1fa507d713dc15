"""The search space as the algorithms see it: bounds, and a finite window to search in."""

import copy
import math
import os
from collections.abc import Hashable, Sequence

import numpy as np

from ..arrays import Floats, Indices, Mask, row_keys

# The largest size of a coordinate. It is far enough from overflow that sums of a few coordinates
# stay finite.
LARGEST = 1e303
# `Box.stretch` widens the sampled region (the window) by this fraction of its width on each side.
# The step is small, so that the search samples the added part while the window grows.
_STRETCH = 0.05
# A move towards a bound stops just short of it, and leaves this fraction of the distance uncovered.
_NEAREST_TO_END = 1e-12
# To pick varied points, a grid with this many cells along each variable is laid over the window,
# and only the best point of each cell is taken.
_CELLS = 16


class Box:
    """Hard limits on each variable, and the window within them where the search starts.

    Points keep the user's units, since mapping them to a unit cube would cap their precision at
    1e-16 of the range. The algorithms still do not depend on those units, because they measure
    every length as a share of `span`, the width of the window.

    The window runs from `low` to `high`, and is usually the whole box. For a variable that has no
    bounds, or bounds far too wide to sample, the window starts small and grows when the search
    leaves it.

    Parameters
    ----------
    lower, upper
        The limits. They are finite, and `lower` is below `upper`.
    step
        The distance between neighbouring values of a discrete variable, and 0 for a real one.
    """

    # Whether real variables may never lie exactly on their bounds. That is so for hyperparameters,
    # and `snap` then keeps them inside.
    has_open_ends = False
    # The categorical variables whose value decides whether other variables have any effect.
    branching: Sequence[int] = ()

    def __init__(self, lower: Floats, upper: Floats, step: Floats | None = None) -> None:
        self.lower, self.upper = lower, upper
        self.dimension = len(lower)
        self.step = np.zeros(self.dimension) if step is None else step
        self.discrete: Mask = self.step > 0
        self.has_discrete = bool(self.discrete.any())
        #: For a variable whose values have no order, how many there are; otherwise 0.
        self.categories: Indices = np.zeros(self.dimension, dtype=np.intp)
        # The user's name or index for each variable. The labels of any fixed variables, which are
        # not part of the box, follow at the end.
        self.labels: Sequence[Hashable] = range(self.dimension)
        self.set_window(lower, upper)

    def set_window(self, low: Floats, high: Floats) -> None:
        """Set the region in which global searches sample, and cut it to the bounds."""
        self.low, self.high = np.maximum(low, self.lower), np.minimum(high, self.upper)
        self.span = self.high - self.low
        self.can_grow = bool(np.any((self.low > self.lower) | (self.high < self.upper)))

    def inner_limits(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return limits just inside the bounds, for moves that start between `low` and `high`.

        Many objectives are undefined at the very end of a range, as ``log(x)`` is in (0, 1), and a
        move that overshoots would be clipped to exactly that end. A variable that is already on a
        bound may stay there, and discrete variables keep their limits.
        """
        if self.has_open_ends:
            return self.lower, self.upper
        lower = self.lower + _NEAREST_TO_END * (high - self.lower)
        upper = self.upper - _NEAREST_TO_END * (self.upper - low)
        lower = np.minimum(np.maximum(lower, np.nextafter(self.lower, np.inf)), high)
        upper = np.maximum(np.minimum(upper, np.nextafter(self.upper, -np.inf)), low)
        is_kept = self.discrete | (lower >= upper)
        return np.where(is_kept, self.lower, lower), np.where(is_kept, self.upper, upper)

    def interior(self) -> "Box":
        """Return a copy that leaves out the ends of the real ranges, for a global search."""
        inner = copy.copy(self)
        inner.lower, inner.upper = self.inner_limits(self.low, self.high)
        inner.set_window(self.low, self.high)
        return inner

    def follow(self, point: Floats) -> Mask:
        """Widen the sampled region to include `point`, and return which variables needed that.

        In those variables, the region then extends two of its former widths beyond the point.
        """
        left = (point < self.low) | (point > self.high)
        if left.any():
            low, high = np.minimum(self.low, point - 2 * self.span), point + 2 * self.span
            high = np.maximum(self.high, high)
            self.set_window(np.where(left, low, self.low), np.where(left, high, self.high))
        return left

    def stretch(self) -> None:
        """Widen the sampled region a little on both sides, as far as the bounds allow."""
        self.set_window(self.low - _STRETCH * self.span, self.high + _STRETCH * self.span)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw a Latin hypercube of `count` points between `low` and `high`."""
        # scipy.stats.qmc would do, but importing scipy.stats doubles the cost of starting up.
        strata = rng.permuted(np.tile(np.arange(count)[:, None], self.dimension), axis=0)
        return self.low + self.span * ((strata + rng.random(strata.shape)) / count)

    def varied(self, points: Floats, costs: Floats, count: int | None = None) -> Indices:
        """Return the rows of up to `count` good points, best first, no two close together."""
        order = np.argsort(costs, kind="stable")
        with np.errstate(over="ignore"):
            cells = np.floor((points[order] - self.low) / self.span * _CELLS)
        _, firsts = np.unique(row_keys(cells), return_index=True)
        return order[np.sort(firsts)[:count]]

    def snap(self, points: Floats) -> Floats:
        """Return a copy that is clipped to the bounds, with discrete variables rounded."""
        points = np.fmin(np.fmax(points, self.lower), self.upper)  # also replaces NaN
        if self.has_discrete:
            points = np.where(self.discrete, np.rint(points) + 0.0, points)
        return points

    def count_points(self) -> float:
        """Return the number of points in the box, which is infinite if any variable is real."""
        sizes = np.floor(self.upper) - np.ceil(self.lower) + 1
        return math.prod(sizes.tolist()) if self.discrete.all() else math.inf

    def effective(self, points: Floats) -> Floats:
        """Return `points` with NaN for each variable that has no effect there.

        The points must have been clipped and rounded by `snap`. In a plain box every variable has
        an effect. This method and those below it are hooks for the subclasses `Space`, which has
        conditional parameters, and `LogBox`, which has its own coordinates.
        """
        return points

    def keys(self, points: Floats) -> list[int]:
        """Return a hash of each point from `snap`, ignoring the variables without effect."""
        return row_keys(self.effective(points)).tolist()

    def shares(self, points: Floats) -> Floats:
        """Return each coordinate on a scale from 0 to 1, on which random points are uniform."""
        return (points - self.low) / self.span

    def spans_at(self, points: Floats) -> Floats:
        """Return the width of each variable's range at each point."""
        return self.span

    def to_points(self, positions: Floats) -> Floats:
        """Return the points, in the user's units, that positions in this box stand for."""
        return positions

    def to_positions(self, points: Floats) -> Floats:
        """Return the coordinates in this box of `points`, which are in the user's units."""
        return points

    def widths(self, point: Floats | None = None) -> Floats:
        """Return the width of the sampled region in each variable, in the user's units.

        The subclass `LogBox` uses `point`: for a variable that is searched on a logarithmic scale,
        it returns a width in proportion to that point's coordinate.
        """
        return self.span


def resolution(point: Floats, scale: Floats, tol: float) -> Floats:
    """Return for each variable the distance from `point` that is negligible at tolerance `tol`.

    That is `tol` times the size of the coordinate, but no less than the spacing of floats there.
    The size counts as at most `scale`, and as at least a millionth of `scale`, so that a coordinate
    of 0 has a resolution too.
    """
    lengths = np.minimum(np.maximum(np.abs(point), 1e-6 * scale), scale)
    return np.maximum(tol * lengths, np.spacing(np.abs(point)))


def check_memory(name: str, count: int | None, box: Box, extra: int = 0) -> None:
    """Refuse an option that asks for more points at once than the machine can hold.

    `extra` is the number of bytes that each point takes besides its coordinates.
    """
    # This is a rough allowance for the arrays that are as large as the points, such as a swarm's
    # velocities, its personal bests and the temporaries of a move. A float takes 8 bytes.
    working_copies = 12
    needed = (count or 0) * (working_copies * 8 * (box.dimension + 1) + extra)
    what = f"{name}={count} with {box.dimension} variables"
    require_memory(needed, what, f"pass a smaller {name}")


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise a `ValueError` if the machine has fewer than the `needed` bytes."""
    try:
        available = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows has no sysconf, so assume 64 GiB
        available = 2**36
    if needed > available:
        need = f"{what} needs about {needed / 2**30:,.0f} GiB of memory"
        raise ValueError(f"{need}, and there are {available / 2**30:,.0f}; {remedy}.")
