"""Judging from its residuals whether a fit has anything left to explain.

At a wrong minimum the model misses some feature of the data. The residuals of neighbouring points
are then alike, or they hold a wave, or a few of them stand out. If they show none of this, and are
small beside the data, then they are noise, and no other minimum can be much better.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special
from scipy.spatial import KDTree

from ..._core import Floats
from ..._core.arrays import EPS, rounding_error
from .jacobian import column_norms, norm

# Each test for structure takes true noise for structure with about this probability.
_CHANCE = 1e-3
# Residuals count as zero if their norm is below this fraction of the variation in the data.
_VANISHING = 1e-7
# Residuals count as small if they have at most the fraction _UNEXPLAINED of the data's variance.
# Spare points are those beyond the number of parameters. With fewer than _ENOUGH_POINTS of them,
# the tests for structure are weak, so the stricter _UNEXPLAINED_IF_FEW applies.
_UNEXPLAINED, _UNEXPLAINED_IF_FEW, _ENOUGH_POINTS = 0.1, 0.03, 20
# A wrong curve can match a few points by luck. With s spare points, it leaves only the fraction u
# of the variance with a chance of about u ** (s / 2). A model may have thousands of wrong minima,
# so that chance must be below this number.
_LUCK = 1e-6
_MOST_LAGS = 10  # The Ljung-Box test compares residuals that are up to this many points apart.
# To judge whether a residual stands out, the noise near it is estimated from this many points on
# each side.
_SURROUNDING = 12
# The noise is estimated from the median of the absolute residuals, which is _MEDIAN_SIZE standard
# deviations for normal noise. That estimate is as accurate as a standard deviation taken from the
# share _MEDIAN_EFFICIENCY of the points, which gives the degrees of freedom of the bump test.
_MEDIAN_SIZE, _MEDIAN_EFFICIENCY = 0.6745, 0.37
# The periodogram's grid has _OVERSAMPLING cells for each point. To bound the time, it has at most
# _LARGE_GRID cells, unless there are more points than that.
_OVERSAMPLING, _LARGE_GRID = 16, 2**16
# Evenly spaced points cannot tell a wave from its faster aliases. So the slowest wave is taken
# among those that have at least this share of the highest power.
_ALIAS_POWER = 0.8
# The neighbour test compares each residual with this many neighbours. To bound the time, it uses at
# most _MOST_POINTS points, and the tests along an axis use at most _MOST_AXES predictors.
_NEIGHBOURS, _MOST_POINTS, _MOST_AXES = 4, 2000, 8
# If JᵀJ, with the columns of J scaled to length 1, has an eigenvalue below this, some combination
# of the parameters has no effect. A term of the model may then be unused, so the search goes on.
_DEPENDENT = 1e-12


class Data(NamedTuple):
    """What `curve_fit` knows beyond the residuals."""

    places: Floats | None  # a row of coordinates for each point, if they are numbers
    heights: Floats  # the data at those points, or their real parts
    variation: float  # the length of the data less their mean, weighted as the residuals are


class Diagnosis(NamedTuple):
    signal: float  # the size of what there is to explain, in the units of the residuals
    is_close: bool  # the residuals are small beside the data
    is_determined: bool  # every parameter has an effect of its own
    is_random: bool  # the residuals show no structure
    vanishes: bool = False  # the residuals are all but zero, so the model fits exactly

    @property
    def is_noise(self) -> bool:
        return self.is_close and self.is_determined and self.is_random


def diagnose(residuals: Floats, jacobian: Floats, x: Floats, data: Data | None) -> Diagnosis:
    """Judge the `residuals` at a minimum `x`."""
    norms, size = column_norms(jacobian), norm(residuals)
    effects = np.sort(norms * np.abs(x))
    # The residuals are compared with a signal, which is the variation of the data. `least_squares`
    # has no data, so there it is how far the residuals move if the median parameter is doubled.
    signal = data.variation if data else effects[(len(x) - 1) // 2]
    if size <= max(_VANISHING * signal, rounding_error(norms, x)):
        return Diagnosis(signal, True, True, True, vanishes=True)

    spare, columns = len(residuals) - len(x), jacobian / np.where(norms > 0, norms, 1)
    share = _UNEXPLAINED if spare >= _ENOUGH_POINTS else _UNEXPLAINED_IF_FEW
    is_close = spare > 0 and size < min(share**0.5, _LUCK ** (1 / spare)) * signal
    is_determined = np.isfinite(columns).all()
    is_determined = is_determined and np.linalg.eigvalsh(columns.T @ columns)[0] > _DEPENDENT
    if data and data.places is not None:  # complex residuals come in two parts
        parts = (residuals / size).reshape(-1, len(data.places))
        is_random = all(_is_random(part, data.places) for part in parts)
    else:
        # Without coordinates, points count as neighbours if their rows of the Jacobian are alike.
        is_random = _is_random(residuals / size, columns, are_axes=False)
    return Diagnosis(signal, bool(is_close), bool(is_determined), is_random)


def _is_random(residuals: Floats, places: Floats, *, are_axes: bool = True) -> bool:
    """Whether the residuals pass as noise in their given order, along each axis and by neighbours.

    `places` has a row for each residual. If `are_axes` is False, its columns are not coordinates of
    the data, and serve only to find neighbours.
    """
    if len(residuals) <= _NEIGHBOURS or not residuals.any():
        return True
    chances = [_ljung_box(residuals), _bump_test(residuals)]
    for axis in places.T[:_MOST_AXES] if are_axes else [np.arange(len(residuals), dtype=float)]:
        if (np.diff(axis) < 0).any():
            in_order = residuals[axis.argsort(kind="stable")]
            chances += _ljung_box(in_order), _bump_test(in_order)
        if np.ptp(axis) > 0:
            chances.append(strongest_wave(axis, residuals)[1])
    if places.shape[1] > 1 or not are_axes:
        stride = len(residuals) // _MOST_POINTS + 1
        chances.append(_neighbour_test(residuals[::stride], places[::stride]))
    return bool(min(chances) > _CHANCE)


def _ljung_box(residuals: Floats) -> float:
    """Return the chance that noise is as strongly correlated with itself at short lags."""
    count = len(residuals)
    lags = np.arange(1, min(_MOST_LAGS, max(count // 5, 1)) + 1)
    products = np.array([residuals[lag:] @ residuals[:-lag] for lag in lags])
    squares = (products / (residuals @ residuals)) ** 2
    return special.chdtrc(len(lags), count * (count + 2) * (squares / (count - lags)).sum())


def _bump_test(residuals: Floats) -> float:
    """Return the chance that noise has as large a sum of 1, 2 or 4 neighbours.

    This finds a narrow peak that the model has missed, which hardly shows in the correlations.
    The noise may be stronger in some places, so the sum must also stand out from its surroundings.
    """
    count, sums, score = len(residuals), residuals, 0.0
    usual = np.median(np.abs(residuals[:: count // _MOST_POINTS + 1]))
    for width in 1, 2, 4:
        top = int(np.abs(sums).argmax())
        nearby = np.median(np.abs(residuals[max(top - _SURROUNDING, 0) : top + _SURROUNDING + 1]))
        score = max(score, abs(sums[top]) / width**0.5 / (max(usual, nearby, EPS) / _MEDIAN_SIZE))
        sums = sums[:-width] + sums[width:]
    # The factor counts the chances of a large sum: two signs, three widths and `count` places.
    return 6 * count * special.stdtr(_MEDIAN_EFFICIENCY * count, -score)


def strongest_wave(places: Floats, values: Floats) -> tuple[float, float]:
    """Return the frequency of the periodogram's highest peak, and the p-value of that peak.

    At uneven places a fast wave looks like noise from one point to the next, but it shows here. The
    places are rounded to a fine grid, so that an FFT can take the periodogram.
    """
    count, span = len(values), np.ptp(places)
    cells = max(min(_OVERSAMPLING * count, _LARGE_GRID), count)
    grid = np.bincount(np.rint((places - places.min()) / span * (cells - 1)).astype(int), values)
    length = fft.next_fast_len(2 * cells, real=True)
    # Single precision is ample for finding a peak, and saves time when there are many points.
    power = np.abs(fft.rfft((grid / norm(values)).astype(np.float32), length)) ** 2
    peak = (power >= _ALIAS_POWER * power.max()).argmax()
    share = min(2 * float(power.max()) / count, 1)
    return peak / length * (cells - 1) / span, cells / 2 * (1 - share) ** ((count - 3) / 2)


def _neighbour_test(residuals: Floats, places: Floats) -> float:
    """Return the chance that noise agrees as well with its nearest neighbours."""
    places = places / np.where(places.std(axis=0) > 0, places.std(axis=0), 1)
    rows = KDTree(places).query(places, _NEIGHBOURS + 1)[1]
    products = (residuals[:, None] * residuals[rows])[rows != np.arange(len(rows))[:, None]]
    # Most neighbours are mutual, which doubles the variance of the sum.
    return special.ndtr(-products.sum() / (np.sqrt(2 * products @ products) or 1))
