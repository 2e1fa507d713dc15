"""The space as the algorithms see it."""

import copy
import math
import os
from collections.abc import Hashable, Sequence

import numpy as np

from .arrays import Floats, Indices, Mask, row_keys

LARGEST = 1e303  # far enough from overflow that sums of a few coordinates stay finite
_STRETCH = 0.05  # of the window: it grows slowly enough to be sampled on the way
# How close a move may come to the end of a range, as a share of the distance that it had to go.
_NEAREST_TO_END = 1e-12


class Box:
    """Hard limits on each variable, and the window within them where the search starts.

    Points keep the user's units, so no precision is lost to a unit cube. Algorithms stay free
    of those units by measuring every length in `span`, the width of the window. The window is
    the whole box unless the box is open or vast; then it grows as the search leaves it.

    Parameters
    ----------
    lower, upper
        The limits. They are finite, and `lower` is below `upper`.
    step
        The distance between neighbouring values of a discrete variable, and 0 for a real one.
    """

    has_open_ends = False  # whether the limits of real variables must not be hit exactly
    branching: Sequence[int] = ()  # the categorical variables that switch others on and off

    def __init__(self, lower: Floats, upper: Floats, step: Floats | None = None) -> None:
        self.lower, self.upper = lower, upper
        self.dimension = len(lower)
        self.step = np.zeros(self.dimension) if step is None else step
        self.discrete: Mask = self.step > 0
        self.has_discrete = bool(self.discrete.any())
        #: For a variable whose values have no order, how many there are; otherwise 0.
        self.categories: Indices = np.zeros(self.dimension, dtype=np.intp)
        #: The user's name or index of each variable, followed by those of the fixed ones.
        self.labels: Sequence[Hashable] = range(self.dimension)
        self.set_window(lower, upper)

    def set_window(self, low: Floats, high: Floats) -> None:
        self.low, self.high = np.maximum(low, self.lower), np.minimum(high, self.upper)
        self.span = self.high - self.low
        self.can_grow = bool(np.any((self.low > self.lower) | (self.high < self.upper)))

    def inner_limits(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return limits just inside the real ranges, for moves from between `low` and `high`.

        Many objectives are undefined at the very end of a range, as ``log(x)`` is in (0, 1), and
        a move that overshoots would be cut off exactly there. A variable that is already at an
        end may stay there.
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
        """Widen the window in the variables where `point` has left it, and return those."""
        left = (point < self.low) | (point > self.high)
        if left.any():
            self.set_window(
                np.where(left, np.minimum(self.low, point - 2 * self.span), self.low),
                np.where(left, np.maximum(self.high, point + 2 * self.span), self.high),
            )
        return left

    def stretch(self) -> None:
        """Move both edges of the window outwards a little."""
        self.set_window(self.low - _STRETCH * self.span, self.high + _STRETCH * self.span)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw a Latin hypercube over the window."""
        # scipy.stats.qmc would do, but importing scipy.stats doubles the cost of starting up.
        strata = rng.permuted(np.tile(np.arange(count)[:, None], self.dimension), axis=0)
        return self.low + self.span * ((strata + rng.random(strata.shape)) / count)

    def snap(self, points: Floats) -> Floats:
        """Return a copy within the limits, with discrete variables on their values."""
        points = np.fmin(np.fmax(points, self.lower), self.upper)  # also replaces NaN
        if self.has_discrete:
            points = np.where(self.discrete, np.rint(points) + 0.0, points)
        return points

    def count_points(self) -> float:
        """Return the number of points in the box, which is infinite if any variable is real."""
        sizes = np.floor(self.upper) - np.ceil(self.lower) + 1
        return math.prod(sizes.tolist()) if self.discrete.all() else math.inf

    def effective(self, points: Floats) -> Floats:
        """Return snapped `points` with NaN for each variable that has no effect there."""
        return points

    def keys(self, points: Floats) -> list[int]:
        """Return a hash for each snapped point, equal for points that have the same effect."""
        return row_keys(self.effective(points)).tolist()

    def shares(self, points: Floats) -> Floats:
        """Return each variable's place from 0 to 1, in which random points are uniform."""
        return (points - self.low) / self.span

    def spans_at(self, points: Floats) -> Floats:
        """Return the width of each variable's range at each point."""
        return self.span

    def to_points(self, positions: Floats) -> Floats:
        """Return the points, in the user's units, that positions in this box stand for."""
        return positions

    def to_positions(self, points: Floats) -> Floats:
        return points

    def widths(self, point: Floats | None = None) -> Floats:
        """Return the window's widths in the user's units, or else those that suit `point`."""
        return self.span


def resolution(point: Floats, scale: Floats, tol: float) -> Floats:
    """Return the distances from `point` that are negligible at the tolerance `tol`."""
    lengths = np.minimum(np.maximum(np.abs(point), 1e-6 * scale), scale)
    return np.maximum(tol * lengths, np.spacing(np.abs(point)))


def check_memory(name: str, count: int | None, box: Box) -> None:
    """Refuse an option that asks for more points at once than the machine can hold."""
    working_copies = 12
    needed = working_copies * 8 * (count or 0) * (box.dimension + 1)
    try:
        available = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows does not say
        available = 2**36
    if needed > available:
        raise ValueError(
            f"{name}={count} with {box.dimension} variables needs about {needed / 2**30:,.0f} GiB "
            f"of memory, and there are {available / 2**30:,.0f}; pass a smaller {name}."
        )
