"""Coordinates for searching a range that covers many orders of magnitude, or *decades*.

A uniform search of (1e-15, 1) sees only the top decade or two. A logarithmic search sees them all,
but spends few points on the top decade, where the optimum may well be. The coordinates here give
about half of the range to each view.
"""

import copy

import numpy as np

from ..arrays import Floats
from .box import Box

#: A variable spans many decades if its plausible magnitudes differ by more than this factor.
MANY_DECADES = 1e3
# The largest magnitude of a variable is at most this factor above its smallest, which keeps the map
# between points and positions from overflowing.
_MOST_DECADES = 1e100
# Beyond this argument, sinh(u) equals exp(u) / 2 to the last digit. The map is a straight line from
# there on, and is computed as one, because sinh would overflow.
_SINH_IS_EXP = 20.0


class LogBox(Box):
    """A box in which the variables that span many decades are half logarithmic and half linear.

    A position u stands for the value x = knee asinh(sinh(u) small / knee). That is logarithmic for
    magnitudes from `small` to `knee`, and linear below and above them. The knee is placed so that
    the logarithmic part and the upper linear part are about equally long in u. So a search that is
    uniform in u finds 3e-11 in (1e-15, 1), and still finds 0.7.

    `linear` is the same box in the user's units. `small` holds the smallest magnitude that matters
    for each variable, and NaN for the variables that are to stay linear.
    """

    def __init__(self, linear: Box, small: Floats) -> None:
        self._linear, [self._wide] = linear, np.nonzero(~np.isnan(small))
        largest = np.maximum(-linear.low, linear.high)[self._wide]
        self._small = np.maximum(small[self._wide], largest / _MOST_DECADES)
        self._knee = largest / np.log(largest / self._small)
        self._ratio = self._knee / self._small
        super().__init__(self.to_positions(linear.lower), self.to_positions(linear.upper))
        self.discrete, self.labels = linear.discrete, linear.labels
        self.categories = linear.categories
        self.step = np.where(np.isnan(small), linear.step, 0)
        self.set_window(self.to_positions(linear.low), self.to_positions(linear.high))

    def to_positions(self, points: Floats) -> Floats:
        positions, wide = points.copy(), points[..., self._wide]
        knees = np.minimum(np.abs(wide) / _MOST_DECADES, self._knee) / self._knee * _MOST_DECADES
        curved = np.minimum(knees, _SINH_IS_EXP)
        magnitudes = np.arcsinh(self._ratio * np.sinh(curved)) + (knees - curved)
        positions[..., self._wide] = np.copysign(magnitudes, wide)
        return positions

    def to_points(self, positions: Floats) -> Floats:
        points, wide = positions.copy(), positions[..., self._wide]
        curved = np.minimum(np.abs(wide), np.arcsinh(self._ratio * np.sinh(_SINH_IS_EXP)))
        knees = np.arcsinh(np.sinh(curved) / self._ratio) + (np.abs(wide) - curved)
        points[..., self._wide] = np.copysign(self._knee * knees, wide)
        return points

    def snap(self, points: Floats) -> Floats:
        inside = super().snap(points)
        if not self.discrete.any():
            return inside
        whole = self.to_positions(self._linear.snap(self.to_points(inside)))
        return np.where(self.discrete, whole, inside)

    def widths(self, point: Floats | None = None) -> Floats:
        widths = self.to_points(self.high) - self.to_points(self.low)
        if point is not None:
            # For a coordinate that is decades smaller than its range, the whole range would be far
            # too coarse a scale. So the width is at most 8 times the magnitude of the coordinate.
            own_size = 8 * np.hypot(point[self._wide], self._small)
            widths[self._wide] = np.minimum(widths[self._wide], own_size)
        return widths


def around(limits: Box, box: Box, point: Floats) -> Box:
    """Return a box for searching near `point`, at the point's own order of magnitude.

    Where a coordinate is `MANY_DECADES` times smaller than the region that `box` samples, the new
    box samples only within four times that coordinate's magnitude to either side. If there is no
    such coordinate, `box` itself is returned. `limits` is the run's box, in the user's units.
    """
    low, high = box.to_points(box.low), box.to_points(box.high)
    reach = 4 * np.maximum(np.abs(point), limits.step)
    is_loose = (reach > 0) & (reach / 4 < (high - low) / MANY_DECADES)
    if not is_loose.any():
        return box
    near = copy.copy(limits)
    near.set_window(np.where(is_loose, point - reach, low), np.where(is_loose, point + reach, high))
    return near.interior()
