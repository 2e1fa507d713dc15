"""Measuring the noise in the functions: rounding, float32, or the tolerance of an inner solver."""

import numpy as np

from ...._core import EPS, Floats, Search
from ..subspace import Subspace

# The noise is measured from evaluations at these fractions of the way along a short line. They are
# unevenly spaced, because even steps along a straight line could all be rounded alike, which would
# hide the noise.
_PLACES = np.array([0.0, 0.13, 0.3, 0.41, 0.62, 0.79, 1.0])
# A polynomial of this degree is fitted to those values, and what it cannot fit counts as noise.
_DEGREE = 3
# If the objective is rounded so coarsely that it hardly changes along the line, the line is
# lengthened by these factors in turn, until it is longer than _LONG_ENOUGH times the variables'
# scale.
_STRETCHES, _LONG_ENOUGH = 100.0 ** np.arange(6), 1e-4


def measure_noise(subspace: Subspace, x: Floats, line: Floats) -> Search[tuple[Floats, Floats]]:
    """Return the noise and the slope of each function, along a short `line` that starts at `x`.

    The functions are the objective and any constraints. The noise is the standard deviation of
    their values from a fitted cubic, and at least the rounding of float64.
    """
    for stretch in _STRETCHES:
        direction = np.copysign(np.maximum(stretch * np.abs(line), 32 * np.spacing(abs(x))), line)
        direction[subspace.clip(x + direction) != x + direction] *= -1
        probes = subspace.clip(x + _PLACES[:, None] * direction)
        values = yield from subspace.evaluate_functions(probes)
        if len(np.unique(values[:, 0])) > len(_PLACES) // 2 or abs(direction).max() > _LONG_ENOUGH:
            break
    basis = np.vander(_PLACES, _DEGREE + 1)
    changes = values - values[0]
    residuals = changes - basis @ (np.linalg.pinv(basis) @ changes)
    noise = np.hypot.reduce(residuals, axis=0) / np.sqrt(len(_PLACES) - _DEGREE - 1)
    noise = np.fmax(np.where(noise < np.inf, noise, 0), EPS * np.abs(values[0]))
    return noise, np.ptp(values, axis=0) / np.abs(direction).max()
