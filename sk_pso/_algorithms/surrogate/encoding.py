"""Points and costs in the form that the Gaussian process models well."""

import numpy as np

from ..._core import Box, Floats, Indices, Status

_MOST_MODELLED = 120  # results, which bounds the time for each proposal
_PENALTY = 1e170  # a value this large is a user's way to say that a point failed
_OUTLIER_QUANTILE, _OUTLIER_MARGIN = 0.85, 1.5  # logarithms further above that are capped
_CATEGORY_FLAG = 0.35  # so that two categories are about half a range apart


def feature_owners(box: Box) -> Indices:
    """Return the variable behind each column of `features`."""
    return np.repeat(np.arange(box.dimension), np.maximum(box.categories, 1))


def features(box: Box, points: Floats) -> Floats:
    """Return shares of the range, and a flag for each category. NaN becomes a neutral value."""
    shares = box.shares(points)
    if box.categories.any():
        owners = feature_owners(box)
        counts, shares = box.categories[owners], shares[:, owners]
        levels = np.arange(len(owners)) - np.searchsorted(owners, owners)
        shares = np.where(
            counts > 0, (np.floor(shares * counts) == levels) * _CATEGORY_FLAG, shares
        )
    return np.where(np.isnan(shares), 0.5, np.minimum(np.maximum(shares, -1e3), 1e3))


def targets(
    costs: Floats,
    status: Indices,
    deviations: Floats | None = None,
    knee: float = 1.0,
    least_unit: float = 0.0,
) -> tuple[Floats, Floats]:
    """Return standardised logarithms of the gaps to the best cost, and the variance of each.

    The logarithm tames the gaps above `knee` times their lower quartile, or above `least_unit`.
    `deviations` is as in `Observations`. Points without a value or an estimate take their places at
    the bad end, in the order of their costs.
    """
    deviations = np.full(len(costs), np.nan) if deviations is None else deviations
    measured = ((status == Status.COMPLETE) | (deviations >= 0)) & (costs < _PENALTY)
    values, spreads = np.zeros((2, len(costs)))
    floor, ceiling = 0.0, 1.0
    if measured.any():
        gaps = costs[measured] - costs[measured].min()
        if len(positive := np.sort(gaps[gaps > 0])):
            unit = max(knee * positive[(len(positive) - 1) // 4], least_unit)
            logs = np.log1p(np.fmin(gaps / unit, 1e4))
            cap = np.sort(logs)[int(_OUTLIER_QUANTILE * (len(logs) - 1))] + _OUTLIER_MARGIN
            values[measured] = np.minimum(logs, cap)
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
    """Choose a bounded number of results: the best, the latest and a spread of the rest."""
    if len(costs) <= _MOST_MODELLED:
        return np.arange(len(costs))
    order = costs.argsort(kind="stable")
    best, rest = np.split(order, [_MOST_MODELLED // 2])
    latest = np.arange(len(costs) - _MOST_MODELLED // 4, len(costs))
    spread = rest[np.linspace(0, len(rest) - 1, _MOST_MODELLED // 4).astype(int)]
    return np.unique(np.concatenate([best, latest, spread]))
