"""Coordinates for searching a range that covers many decades."""

import copy

import numpy as np

from .arrays import Floats
from .box import Box

_MANY_DECADES = 1e3  # the ratio of a range's largest magnitude to its smallest plausible one
_MOST_DECADES = 1e100  # keeps the map clear of overflow
_BELOW_TYPICAL = 1e-2  # how far a range that starts at 0 is searched below its typical size
_SINH_IS_EXP = 20.0  # beyond this the two agree to the last digit


class LogBox(Box):
    """A box whose wide variables are half logarithmic and half linear.

    A position u stands for x = knee asinh(sinh(u) small / knee). That is logarithmic for
    magnitudes from `small` to `knee`, and linear below and above them. So a search that is
    uniform in u finds 3e-11 in (1e-15, 1), and still finds 0.7.

    `small` is NaN for the variables that stay as they are in `linear`.
    """

    def __init__(self, linear: Box, small: Floats) -> None:
        self._linear, [self._wide] = linear, np.nonzero(~np.isnan(small))
        largest = np.maximum(-linear.low, linear.high)[self._wide]
        self._small = np.maximum(small[self._wide], largest / _MOST_DECADES)
        self._knee = largest / np.log(largest / self._small)
        self._ratio = self._knee / self._small
        super().__init__(self.to_positions(linear.lower), self.to_positions(linear.upper))
        self.discrete, self.labels = linear.discrete, linear.labels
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
        # Rounding must not keep the search from a bound.
        points = np.where(positions <= self.lower, self._linear.lower, points)
        return np.where(positions >= self.upper, self._linear.upper, points)

    def snap(self, points: Floats) -> Floats:
        inside = super().snap(points)
        if not self.discrete.any():
            return inside
        whole = self.to_positions(self._linear.snap(self.to_points(inside)))
        return np.where(self.discrete, whole, inside)

    def widths(self, point: Floats | None = None) -> Floats:
        widths = self.to_points(self.high) - self.to_points(self.low)
        if point is not None:
            own_size = 8 * np.hypot(point[self._wide], self._small)
            widths[self._wide] = np.minimum(widths[self._wide], own_size)
        return widths


def by_magnitude(box: Box, x0: Floats) -> Box:
    """Return a `LogBox` if the window covers many decades in any variable, and otherwise `box`."""
    nearest = np.maximum(np.maximum(box.low, -box.high), 0)  # to zero
    largest = np.maximum(-box.low, box.high)
    has_one_sign = (box.low >= -box.step / 2) | (box.high <= box.step / 2)
    # A range that includes 0 has no smallest magnitude, so x0 must suggest one.
    typical = np.where(x0 != 0, np.abs(x0), np.where(has_one_sign, 1, np.inf))
    typical = np.maximum(np.where(nearest > 0, nearest, typical), box.step)
    is_wide = largest / _MANY_DECADES > typical
    small = np.where(has_one_sign & (nearest == 0), _BELOW_TYPICAL * typical, typical)
    small = np.where(is_wide, np.maximum(small, box.step), np.nan)
    return LogBox(box, small) if is_wide.any() else box


def around(limits: Box, box: Box, point: Floats) -> Box:
    """Return the window of `box`, narrowed to the size of `point` where that is decades smaller."""
    low, high = box.to_points(box.low), box.to_points(box.high)
    reach = 4 * np.maximum(np.abs(point), limits.step)
    is_loose = (reach > 0) & (reach / 4 < (high - low) / _MANY_DECADES)
    if not is_loose.any():
        return box
    near = copy.copy(limits)
    near.set_window(np.where(is_loose, point - reach, low), np.where(is_loose, point + reach, high))
    return near
