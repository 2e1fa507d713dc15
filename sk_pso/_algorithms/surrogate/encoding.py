"""Turning points and costs into inputs and targets that a Gaussian process models well."""

import numpy as np

from ..._core import STOPPED_COST, Box, Evaluations, Floats, Indices, Pair, Status

_MOST_MODELLED = 120  # A model holds at most this many results, which bounds a proposal's time.
# Gaps to the best cost are capped at this many times the lower quartile of the gaps, so all results
# that are worse still count as equal.
_LARGEST_GAP = 1e4
# The model is fitted to the logarithms of the gaps. One outlier would squeeze all the others
# together, so they are capped at _OUTLIER_MARGIN above their _OUTLIER_QUANTILE.
_OUTLIER_MARGIN, _OUTLIER_QUANTILE = 1.5, 0.85
# Categories are one-hot encoded with this value in place of 1. Two categories are then about as far
# apart as two numbers that differ by half their range.
_CATEGORY_FLAG = 0.35


def feature_owners(box: Box) -> Indices:
    """Return the variable behind each column of `features`."""
    return np.repeat(np.arange(box.dimension), np.maximum(box.categories, 1))


def features(box: Box, points: Floats) -> Floats:
    """Return the model's inputs: each number as a share of its range, and a flag for each category.

    A variable that has no effect is NaN in `points`. It becomes the middle of its range, or a row
    of flags of which none is set.
    """
    shares = box.shares(points)
    if box.categories.any():
        owners = feature_owners(box)
        counts, shares = box.categories[owners], shares[:, owners]
        levels = np.arange(len(owners)) - np.searchsorted(owners, owners)
        flags = (np.floor(shares * counts) == levels) * _CATEGORY_FLAG
        shares = np.where(counts > 0, flags, shares)
    return np.where(np.isnan(shares), 0.5, np.minimum(np.maximum(shares, -1e3), 1e3))


def targets(known: Evaluations, least_unit: float = 0.0, stretch: float = 1.0) -> Pair:
    """Return the values that the model is fitted to, and the variance of each one's own error.

    Costs often span many decades, while only the differences among the good ones matter. So a
    target is log(1 + gap / unit), standardised, where the gap is that to the best cost. The unit is
    `stretch` times the lower quartile of the gaps, or `least_unit` if that is larger. Quantiles
    count equal costs once, so that a wide plateau cannot set the scale for the points that are
    better than it.

    Points with neither a value nor an estimate, such as infeasible ones, get targets in the worse
    half, in the order of their costs.
    """
    costs, status = known.costs, known.status
    deviations = np.full(len(costs), np.nan) if known.deviations is None else known.deviations
    measured = ((status == Status.COMPLETE) | (deviations >= 0)) & (costs < STOPPED_COST)
    values, spreads = np.zeros((2, len(costs)))
    floor, ceiling = 0.0, 1.0
    if measured.any():
        gaps = costs[measured] - costs[measured].min()
        if len(distinct := np.unique(gaps)) > 1:
            unit = max(stretch * distinct[1 + (len(distinct) - 2) // 4], least_unit)
            logs = np.log1p(np.fmin(gaps / unit, _LARGEST_GAP))
            usual = np.log1p(distinct[int(_OUTLIER_QUANTILE * (len(distinct) - 1))] / unit)
            values[measured] = np.minimum(logs, usual + _OUTLIER_MARGIN)
            spreads[measured] = np.log1p(np.nan_to_num(deviations[measured] / (gaps + unit)))
        ceiling = max(values.max(), 1.0)
        floor = max(float(np.median(values[measured])), ceiling / 2)
    if not measured.all():
        ranked = costs[~measured]
        ranks = np.searchsorted(np.sort(ranked), ranked, side="right") / len(ranked)
        values[~measured] = floor + (ceiling - floor) * ranks
    scale = values.std() or 1
    return (values - values.mean()) / scale, (spreads / scale) ** 2


def modelled_rows(costs: Floats) -> Indices:
    """Choose the results for a model: the best, the latest, and some of every rank in between."""
    if len(costs) <= _MOST_MODELLED:
        return np.arange(len(costs))
    order = costs.argsort(kind="stable")
    best, rest = np.split(order, [_MOST_MODELLED // 2])
    latest = np.arange(len(costs) - _MOST_MODELLED // 4, len(costs))
    spread = rest[np.linspace(0, len(rest) - 1, _MOST_MODELLED // 4).astype(int)]
    return np.unique(np.concatenate([best, latest, spread]))
