"""Ranges that depend on other parameters, such as a number of leaves up to 2 ** depth."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats

Predictor = Callable[[Floats], Any]  # of one end, for each point or for all

_LEAST_EXAMPLES, _MOST_EXAMPLES = 4, 12
_LARGEST_ERROR = 0.5  # of a predictor, relative to that of a constant
_INSIDE = 1e-4  # of a real range, by which a value keeps clear of its ends


class DependentRange(NamedTuple):
    """The places of column `child` lie between what `low` and `high` give for a point."""

    child: int
    low: Predictor
    high: Predictor
    examples: Floats  # some of the ranges seen, one to a row

    def quantiles(self, places: Floats) -> Floats:
        """Return the share of random trials that fall below each place."""
        low, high = self.examples.T
        return np.clip((places[:, None] - low) / np.maximum(high - low, 1e-12), 0, 1).mean(axis=1)

    def apply(self, points: Floats, step: float) -> None:
        """Reflect the child into its range, which keeps uniform draws uniform."""
        low, high = self.low(points), self.high(points)
        margin = -step * 0.499 if step else _INSIDE * (high - low)
        low, width = low + margin, np.maximum(high - low - 2 * margin, 1e-12)
        places = points[:, self.child]
        folded = low + width - np.abs((places - low) % (2 * width) - width)
        points[:, self.child] = np.where((places < low) | (places > low + width), folded, places)


def learn_range(child: int, points: Floats, lows: Floats, highs: Floats) -> DependentRange | None:
    """Explain the ends that the child's range had at `points`, if the other columns can."""
    others = [c for c in np.flatnonzero(~np.isnan(points).any(axis=0)).tolist() if c != child]
    if len(points) < _LEAST_EXAMPLES or not others:
        return None
    low, high = (_predictor(points, others, ends) for ends in (lows, highs))
    if not (low or high):
        return None
    ends = np.column_stack([lows, highs])
    firsts = np.sort(np.unique(ends, axis=0, return_index=True)[1])[:_MOST_EXAMPLES]
    return DependentRange(
        child, low or (lambda _: lows.min()), high or (lambda _: highs.max()), ends[firsts]
    )


def _predictor(points: Floats, columns: list[int], ends: Floats) -> Predictor | None:
    """Return the best of a curve in one column and a plane in all, if it beats a constant."""
    options = [_curve(points, column, ends) for column in columns]
    if len(points) > len(columns) + 2:
        options.append(_plane(points, columns, ends))
    error, predictor = min(options, key=lambda option: option[0])
    return predictor if error < _LARGEST_ERROR * np.abs(ends - ends.mean()).mean() else None


def _curve(points: Floats, column: int, ends: Floats) -> tuple[float, Predictor]:
    """Interpolate. Equal values must give equal ends, and distinct ones a monotonic curve."""
    places, groups = np.unique(points[:, column], return_inverse=True)
    means = np.bincount(groups, ends) / np.bincount(groups)
    repeats = len(ends) - len(places)
    error = np.abs(ends - means[groups]).sum() / max(repeats, 1)
    if repeats < len(places):
        error += (np.abs(np.diff(means)).sum() - abs(means[-1] - means[0])) / len(places)
    return error, lambda points: np.interp(points[:, column], places, means)


def _plane(points: Floats, columns: list[int], ends: Floats) -> tuple[float, Predictor]:
    def terms(points: Floats) -> Floats:
        return np.column_stack([np.ones(len(points)), points[:, columns]])

    weights = np.linalg.pinv(terms(points)) @ ends
    error = np.abs(terms(points) @ weights - ends).sum() / (len(ends) - len(weights))
    # Where it is exact it must win, as a plane also holds beyond the points seen.
    return error - 1e-9, lambda points: terms(points) @ weights
