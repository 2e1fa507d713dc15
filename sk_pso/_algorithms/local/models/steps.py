"""The best step within the unit ball, according to quadratic models and within bounds.

Under constraints it is a composite step, as in the methods of Byrd and Omojokun and in COBYQA. The
shortest step towards the constraints decides how nearly they can be met, and the objective then
uses the room that is left.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...._core import Floats
from ..constraints.quadratic import DEMANDS, solve_whitened
from .quadratic_fit import Quadratics

_NORMAL_SHARE = 0.8  # The step towards the constraints takes at most this share of the radius.
# Under constraints, this many linearisations follow the models' curvature. They cost no evaluation.
_PASSES = 3
# The logarithms of the least and the largest shift of the Hessian, relative to its size. Under
# constraints the Hessian may be 0, and a tiny shift would then drown them in rounding errors.
_SHIFTS, _CONSTRAINED_SHIFTS = (-30.0, 3.0), (-12.0, 3.0)


class Step(NamedTuple):
    """A `move`, with the constraints' `multipliers`, and the Lagrangian's curvature there.

    The rows of `directions` are the eigenvectors of the Hessian. Its `curvatures` along them are
    made positive, and include that which the edge of the ball adds.
    """

    move: Floats
    multipliers: Floats
    directions: Floats
    curvatures: Floats


def best_step(models: Quadratics, constraints: Floats, walls: Floats, room: Floats) -> Step:
    """Minimise the first of the `models`, while the others keep `constraints` at or below 0.

    `constraints` holds their values at the centre. The bounds are ``walls @ move <= room``.
    """
    slopes, count = models.slopes[1:], len(constraints)
    rows, move, multipliers = np.vstack([slopes, walls]), 0 * models.slopes[0], np.zeros(count)
    for _ in range(_PASSES if count else 1):
        values = constraints + models.changes(move)[1:] - slopes @ move
        normal = _towards(rows, np.append(-values, room))
        limits = np.append(np.maximum(-values, slopes @ normal + 1e-10 * np.abs(values)), room)
        hessian = np.tensordot(np.append(1, multipliers), models.hessians, 1)
        step = _in_ball(hessian, models.slopes[0], rows, limits, normal)
        move, multipliers = step.move, step.multipliers[:count]
    return step._replace(multipliers=multipliers)


def _towards(rows: Floats, limits: Floats) -> Floats:
    """Return a short step that goes as far as it can towards ``rows @ step <= limits``."""
    zero = np.zeros(rows.shape[1])
    for demand in DEMANDS:
        if found := solve_whitened(zero, rows, np.where(limits < 0, demand * limits, limits)):
            return found[0] * _NORMAL_SHARE / max(np.linalg.norm(found[0]), _NORMAL_SHARE)
    return zero


def _in_ball(hessian: Floats, slopes: Floats, rows: Floats, limits: Floats, other: Floats) -> Step:
    """Shift the Hessian's eigenvalues until the quadratic problem's step fits into the ball.

    If that problem has no solution, the `other` move is returned.
    """
    curvatures, vectors = np.linalg.eigh(hessian)
    slopes, rows, convex = slopes @ vectors, rows @ vectors, curvatures - min(curvatures[0], 0)
    size = np.abs(slopes).sum() + np.abs(curvatures).max() or 1.0

    def solve(shift: float) -> tuple[Floats, Floats]:
        units = (convex + size * np.exp(shift)) ** -0.5
        found = solve_whitened(slopes * units, rows * units, limits)
        return (vectors @ (found[0] * units), found[1]) if found else (other, 0 * limits)

    def excess(shift: float) -> float:
        return np.log(np.linalg.norm(solve(shift)[0]) + 1e-300)

    shift, largest = _CONSTRAINED_SHIFTS if len(limits) > 2 * len(slopes) else _SHIFTS
    if excess(shift) > 0:
        shift = brentq(excess, shift, largest, xtol=0.05) if excess(largest) < 0 else largest
    return Step(*solve(shift), vectors.T, np.abs(curvatures) + size * np.exp(shift))
