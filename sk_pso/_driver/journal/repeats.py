"""Telling, from repeats, whether a stored result differs from fresh ones by more than noise."""

from collections.abc import Callable

import numpy as np

from ..._core import Floats

_ROUNDING = 1e-9  # relative; another machine may sum in another order
_LAST_DIGITS = 1e-5  # relative; so far a sum in float32 may vary
_MOST_REPEATS, _REPEATS_WITHOUT_NOISE = 8, 3
_PLAUSIBLE, _POSSIBLE = 3.0, 8.0  # deviations; noise passes the second once in 10,000 times


def is_equal(stored: Floats, fresh: Floats, slack: Floats | float = 0.0) -> bool:
    return stored.shape == fresh.shape and bool(_close(stored, fresh, slack).all())


def varies(stored: Floats, first: Floats, repeat: Callable[[], Floats], is_coarse: bool) -> bool:
    """Whether a repeat differs from `first`, which itself differs from `stored`."""
    repeats = range(_steady_repeats(stored, first, is_coarse) - 1)
    return not all(np.array_equal(first, repeat(), equal_nan=True) for _ in repeats)


def is_noise(stored: Floats, first: Floats, repeat: Callable[[], Floats], is_coarse: bool) -> bool:
    """Whether noise explains why `first` differs from `stored`. It repeats as little as it can."""
    fresh = first[None]
    while stored.shape == first.shape and len(fresh) < _MOST_REPEATS:
        fresh = np.vstack([fresh, repeat()])
        is_finite = np.isfinite(fresh)
        counts = is_finite.sum(axis=0)
        with np.errstate(all="ignore"):
            mean = np.where(is_finite, fresh, 0).sum(axis=0) / counts
            squares = np.where(is_finite, fresh - mean, 0) ** 2
            deviation = np.sqrt(squares.sum(axis=0) / (counts - 1))
            limit = _POSSIBLE if len(fresh) == _MOST_REPEATS else _PLAUSIBLE
            is_near = np.abs(stored - mean) <= limit * deviation
        if (is_near | _close(stored, fresh).any(axis=0)).all():
            return True
        is_steady = is_finite.any() and np.array_equal(fresh[1:], fresh[:-1], equal_nan=True)
        if is_steady and len(fresh) == _steady_repeats(stored, first, is_coarse):
            break
    return False


def _steady_repeats(stored: Floats, first: Floats, is_coarse: bool) -> int:
    """Return how many equal results rule out noise. Counts and last digits often come again."""
    is_slight = is_equal(stored, first, _LAST_DIGITS * np.nan_to_num(np.abs(stored), posinf=0))
    return _MOST_REPEATS if is_coarse or is_slight else _REPEATS_WITHOUT_NOISE


def _close(stored: Floats, fresh: Floats, slack: Floats | float = 0.0) -> np.ndarray:
    return np.isclose(fresh, stored, rtol=_ROUNDING, atol=slack, equal_nan=True)
