"""Measuring the noise in the functions: rounding, float32, or the tolerance of an inner solver."""

import numpy as np

from ...._core import EPS, Floats, Search
from ..subspace import Subspace

# Uneven, so that the rounding of a straight line does not repeat itself.
_PLACES = np.array([0.0, 0.13, 0.3, 0.41, 0.62, 0.79, 1.0])
_DEGREE = 3
_STRETCHES = 100.0 ** np.arange(6)


def measure_noise(subspace: Subspace, x: Floats, line: Floats) -> Search[tuple[Floats, Floats]]:
    """Return each function's noise and slope, along a short `line` that starts at `x`.

    The noise is the deviation from a cubic. The line is lengthened while the objective is too
    coarse to change along it.
    """
    for stretch in _STRETCHES:
        direction = np.copysign(np.maximum(stretch * np.abs(line), 32 * np.spacing(abs(x))), line)
        direction[subspace.clip(x + direction) != x + direction] *= -1
        values = yield from subspace.evaluate_functions(
            subspace.clip(x + _PLACES[:, None] * direction)
        )
        if len(np.unique(values[:, 0])) > len(_PLACES) // 2 or abs(direction).max() > 1e-4:
            break
    basis = np.vander(_PLACES, _DEGREE + 1)
    changes = values - values[0]
    residuals = changes - basis @ (np.linalg.pinv(basis) @ changes)
    noise = np.hypot.reduce(residuals, axis=0) / np.sqrt(len(_PLACES) - _DEGREE - 1)
    noise = np.fmax(np.where(noise < np.inf, noise, 0), EPS * np.abs(values[0]))
    return noise, np.ptp(values, axis=0) / np.abs(direction).max()
