"""Ranges that depend on other parameters, such as a number of leaves up to 2 ** depth.

An Optuna objective may compute one parameter's range from the values of earlier parameters. We see
only the range that each trial used. So each end of the range is fitted, either as a curve in one
other parameter or as a plane in all of them, and proposed points are reflected into the predicted
range.

All numbers here are *places*: values mapped to the interval from 0 to 1, as in `dimensions`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats

# Predicts one end of a range. It returns a number for each point, or one number for all of them.
Predictor = Callable[[Floats], Any]

# How a parameter's range depends on other parameters is fitted only once there are _LEAST_EXAMPLES
# trials. A random trial draws the parameter uniformly from its own range, so over many trials it
# follows a mixture of uniform distributions. That mixture is estimated from at most _MOST_EXAMPLES
# of the ranges seen.
_LEAST_EXAMPLES, _MOST_EXAMPLES = 4, 12
# A fit to an end of the range is used only if its mean error is below this fraction of the error of
# assuming that the end is constant.
_LARGEST_ERROR = 0.5
# A real parameter stays this fraction of its predicted range away from both ends of that range.
_INSIDE = 1e-4


class DependentRange(NamedTuple):
    """The range of column `child`. The functions `low` and `high` predict its ends."""

    child: int
    low: Predictor
    high: Predictor
    examples: Floats  # some of the ranges seen, one to a row

    def quantiles(self, places: Floats) -> Floats:
        """Return the fraction of random trials in which the parameter is below each value."""
        low, high = self.examples.T
        return np.clip((places[:, None] - low) / np.maximum(high - low, 1e-12), 0, 1).mean(axis=1)

    def apply(self, points: Floats, step: float) -> None:
        """Reflect this parameter's values into the range that each point allows, in place.

        Unlike clipping, reflection does not pile points up at the ends. `step` is the distance
        between the values of a discrete child, and 0 for a real one.
        """
        low, high = self.low(points), self.high(points)
        # A discrete range is widened by almost half a step, so that rounding gives its end values
        # as often as the others.
        margin = -step * 0.499 if step else _INSIDE * (high - low)
        low, width = low + margin, np.maximum(high - low - 2 * margin, 1e-12)
        places = points[:, self.child]
        folded = low + width - np.abs((places - low) % (2 * width) - width)
        points[:, self.child] = np.where((places < low) | (places > low + width), folded, places)


def learn_range(child: int, points: Floats, lows: Floats, highs: Floats) -> DependentRange | None:
    """Learn how the range of the parameter in column `child` depends on the other columns.

    `lows` and `highs` hold the limits that this range had at each of the `points`.

    Return None if there are too few points, or if the other columns predict neither end.
    """
    others = [c for c in np.flatnonzero(~np.isnan(points).any(axis=0)).tolist() if c != child]
    if len(points) < _LEAST_EXAMPLES or not others:
        return None
    low, high = (_predictor(points, others, ends) for ends in (lows, highs))
    if not (low or high):
        return None
    ends = np.column_stack([lows, highs])
    firsts = np.sort(np.unique(ends, axis=0, return_index=True)[1])[:_MOST_EXAMPLES]
    low, high = low or (lambda _: lows.min()), high or (lambda _: highs.max())
    return DependentRange(child, low, high, ends[firsts])


def _predictor(points: Floats, columns: list[int], ends: Floats) -> Predictor | None:
    """Return a function that predicts `ends` from `columns`, or None if a constant is as good.

    The candidates are an interpolation in each single column, and a linear fit to all of them.
    """
    options = [_curve(points, column, ends) for column in columns]
    if len(points) > len(columns) + 2:
        options.append(_plane(points, columns, ends))
    error, predictor = min(options, key=lambda option: option[0])
    return predictor if error < _LARGEST_ERROR * np.abs(ends - ends.mean()).mean() else None


def _curve(points: Floats, column: int, ends: Floats) -> tuple[float, Predictor]:
    """Interpolate `ends` as a function of one column, and return the error and the predictor.

    An interpolation passes through its own data, so the error is measured in two other ways. Equal
    values in the column should have equal ends. And if most values occur only once, the curve
    should be monotonic, so any movement up and down counts as error.
    """
    places, groups = np.unique(points[:, column], return_inverse=True)
    means = np.bincount(groups, ends) / np.bincount(groups)
    repeats = len(ends) - len(places)
    error = np.abs(ends - means[groups]).sum() / max(repeats, 1)
    if repeats < len(places):
        error += (np.abs(np.diff(means)).sum() - abs(means[-1] - means[0])) / len(places)
    return error, lambda points: np.interp(points[:, column], places, means)


def _plane(points: Floats, columns: list[int], ends: Floats) -> tuple[float, Predictor]:
    """Fit `ends` as a linear function of `columns`, and return the error and the predictor."""

    def terms(points: Floats) -> Floats:
        return np.column_stack([np.ones(len(points)), points[:, columns]])

    weights = np.linalg.pinv(terms(points)) @ ends
    error = np.abs(terms(points) @ weights - ends).sum() / (len(ends) - len(weights))
    # If the linear fit and an interpolation are both exact, the small bonus makes the linear fit
    # win, because it also holds beyond the points that have been seen.
    return error - 1e-9, lambda points: terms(points) @ weights
