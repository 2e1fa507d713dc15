"""The Jacobian of a model that has noise of its own, such as the error of an adaptive ODE solver.

Such a model looks smooth over a short step, but with the wrong slope. As Moré and Wild do (2011 and
2012), we measure the noise along a line, and choose steps that are long enough to rise above it.
"""

import numpy as np

from ..._core import Floats
from ..._core.arrays import rounding_error
from .jacobian import Neighbourhood, column_norms, norm

# Along the line, each parameter changes the residuals by at most this share of their length, and
# itself by at most the second share. That is the scale on which the error bars are decided.
_LINE, _LONGEST = 0.1, 0.01
# The first two places test the Jacobian. If it is within _AGREES of them, the others are left out.
_PLACES, _AGREES = np.array([1, -1, 0.71, 0.27, -0.19, -0.46, -0.83]), 1e-3
# What polynomials of these degrees leave unexplained is noise, if the higher leaves nearly as much.
_DEGREES, _SAME_LEVEL = (3, 5), 0.25
# The steps to try change the residuals by these multiples of the noise.
_ABOVE_NOISE = 20, 60, 180, 540
_SIGNAL = 3  # A change below this multiple of the noise shows no slope.
#: The most calls that this takes: a fixed number, and a number for each parameter.
MOST_CALLS = len(_PLACES), 2 * len(_ABOVE_NOISE)
# The error bars are reliable if the next best steps change them by less than this factor.
_RELIABLE = 2.0


def allow_for_noise(at: Neighbourhood, jacobian: Floats, sizes: Floats) -> tuple[float, bool]:
    """Mend the `jacobian` in place. Return the noise, and whether the result is reliable.

    If it is not, the noise is given as 0, so that it cannot excuse a poor minimum.
    """
    if (noise := _noise(at, jacobian)) is None:
        return 0.0, False
    if not noise:
        return 0.0, True
    others = np.zeros_like(jacobian)
    for j in range(len(at.x)):
        tried = list[tuple[float, Floats]]()
        for multiple in _ABOVE_NOISE:
            # If the noise has hidden a slope so far, the step is relative to the parameter's size.
            slope = norm(jacobian[:, j]) or _ABOVE_NOISE[1] * noise / (_LONGEST * sizes[j])
            if not (found := at.difference(j, multiple * noise / slope)):
                break
            # The slope is off by the noise over the step, and by about the square of its bend.
            slopes, bend, step = found
            if not tried and step * norm(slopes) < _SIGNAL * noise:
                jacobian[:, j] = 0  # what had passed for a slope was noise
            elif np.isfinite(error := noise / (step * norm(slopes)) + bend**2):
                tried = sorted([*tried, (float(error), slopes)], key=lambda pair: pair[0])
                jacobian[:, j], others[:, j] = tried[0][1], tried[1][1] if tried[1:] else 0
                if error > tried[0][0]:
                    break
    units = np.maximum(column_norms(jacobian), 1e-300)
    inverses = (np.linalg.pinv(np.nan_to_num(m / units)) for m in (jacobian, others))
    best, second = (column_norms(inverse.T) for inverse in inverses)
    is_reliable = bool((np.maximum(best / second, second / best) < _RELIABLE).all())
    return noise * is_reliable, is_reliable


def _noise(at: Neighbourhood, jacobian: Floats) -> float | None:
    """Return the length of the noise in the residuals, or None if it shows but is not measured."""
    evaluate, x, values, (lower, upper) = at
    room = np.minimum.reduce([x - lower, upper - x, _LONGEST * np.abs(x)])
    line = np.minimum(_LINE * norm(values) / column_norms(jacobian), room)
    # The moves are unequal, so that those of two parameters do not cancel.
    line *= np.linspace(1, 0.5, len(x))
    # A parameter without a slope may be the place of a jump. Only noise can hide all the slopes.
    line *= jacobian.any(axis=0) | ~jacobian.any()
    rounding = rounding_error(np.append(column_norms(jacobian), norm(values)), np.append(x, 1))
    size = norm(np.abs(jacobian) @ line)
    if not size < np.inf or 0 < size < 100 * rounding or not line.any():
        return 0.0
    ahead, behind = evaluate(x + np.outer(_PLACES[:2], line))
    if ahead is None or behind is None:
        return 0.0
    if norm((ahead - behind) / 2 - jacobian @ line) < _AGREES * size:
        return 0.0
    rows = [values, ahead, behind, *evaluate(x + np.outer(_PLACES[2:], line))]
    if any(row is None for row in rows):
        return None
    levels, changes = [], np.array(rows) - values
    for degree in _DEGREES:
        basis = np.vander(np.append(0, _PLACES), degree + 1)
        left = changes - basis @ (np.linalg.pinv(basis) @ changes)
        levels.append(norm(left.ravel()) / np.sqrt(len(rows) - degree - 1))
    return float(levels[0]) if levels[1] > max(_SAME_LEVEL * levels[0], rounding) else 0.0
