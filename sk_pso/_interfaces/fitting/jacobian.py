"""The Jacobian at the answer, from which its covariance follows."""

from collections.abc import Callable, Iterable

import numpy as np

from ..._algorithms.local.derivatives.differences import parabolas
from ..._core import Floats

# Relative steps: the usual one, one for a variable that is mostly an offset, and one for float32.
_STEPS = 1e-5, 1e-10, 3e-3
_STRAIGHT = 1e-3  # the change of slope over a step, relative to that slope
MOST_ROUNDS = len(_STEPS) + 1  # of two evaluations for each variable


def jacobian_at(
    residuals: Callable[[Floats], Iterable[Floats | None]],
    x: Floats,
    values: Floats,
    start: Floats,
    bounds: tuple[Floats, Floats],
    rounds: int,
) -> tuple[Floats, int]:
    """Return second-order differences, and the evaluations that they took.

    Steps are tried until the residuals are straight along one, or else the straightest is kept.
    """
    (lower, upper), spent = bounds, 0
    jacobian, bends = np.zeros((len(values), len(x))), np.full(len(x), np.inf)
    # The last step is for a variable that has ended next to 0.
    fallback = _STEPS[0] * np.where(start != 0, np.abs(start), 1)
    trials = [*(np.where(x != 0, step * np.abs(x), fallback) for step in _STEPS), fallback]
    for steps in trials[:rounds]:
        for j in np.flatnonzero(bends > _STRAIGHT):
            step = min(steps[j], (upper[j] - lower[j]) / 4)
            step *= 1 if x[j] + 2 * step <= upper[j] else -1
            points = np.tile(x, (2, 1))
            points[:, j] += step, -step if lower[j] <= x[j] - step <= upper[j] else 2 * step
            probes, spent = list(residuals(points)), spent + 2
            if any(probe is None for probe in probes):
                continue
            with np.errstate(all="ignore"):
                slopes, curvatures = parabolas(points[:, [j]] - x[j], np.array(probes) - values)
                bend = np.hypot.reduce(curvatures * step) / np.hypot.reduce(slopes)
            if bend < bends[j]:
                jacobian[:, j], bends[j] = slopes, bend
    return jacobian, spent
