"""Measuring each variable's scale from the functions themselves, whatever its bounds are.

Bounds may say nothing of a variable's scale, and local searches do badly when the scales differ by
decades. Here the scale is the distance over which the objective changes by about its own size, or a
constraint bends by about its own size. Probes to both sides along each axis find it: their step is
adjusted until it changes the functions by a set share of their size.
"""

import numpy as np

from ...._core import EPS, Floats, Search, along_axes
from ..subspace import Subspace
from .differences import parabolas, second_steps

# A variable's scale is measured by a step that is meant to be this fraction of it. Such a step is
# well above the rounding of float32.
_PROBE = 2.5e-3
# That step has the right length when it changes the objective, or a constraint, by about this
# fraction of its magnitude.
_PROBE_CHANGE = 1e-2
# A large constant in the objective does not count towards that magnitude. But at least this
# fraction of the value does, so that the changes are not lost to rounding.
_LEAST_SIZE = 1e-9
# A step is accepted once it is within this factor of the right length.
_CLOSE_ENOUGH = 16.0
# Each step is adjusted repeatedly, by predicting the right length from the values at its present
# length. That prediction is rough, so one adjustment changes a step by at most this factor.
_MOST_FACTOR = 1e4
# The steps that have not settled after this many rounds are used as they are.
_MOST_ROUNDS = 12


def measure_scales(subspace: Subspace) -> Search[None]:
    """Rescale the subspace, so that a unit step in any variable changes a function by its size.

    It takes two evaluations for each variable, and two more in each round for every variable whose
    step is still far off.
    """
    x, longest = subspace.x, _PROBE * np.maximum(subspace.window, subspace.span)
    shortest = np.maximum(16 * np.spacing(np.abs(x)), EPS**2 * longest)
    centre = np.array([subspace.cost])
    if subspace.is_constrained:
        [centre] = yield from subspace.evaluate_functions(x[None])
    # The objective's size is its value, unless that is mostly a constant offset. Then the size is
    # how much the objective has varied in the run.
    variation = max(subspace.run.best.highest_value - centre[0], _LEAST_SIZE * abs(centre[0]))
    objective_size = min(abs(centre[0]), variation)

    first_steps = np.maximum(_PROBE * subspace.span, shortest)
    steps, pending = first_steps.copy(), np.arange(len(x))
    slopes, curvatures = np.zeros((2, len(x), len(centre)))
    # For each variable, how far the objective fell on the better side of `x`.
    falls = np.zeros(len(x))
    for _ in range(_MOST_ROUNDS):
        probes = second_steps(subspace, x, steps)[:, pending]
        values = yield from along_axes(subspace.evaluate_functions, x, probes, pending)
        offsets = (probes - x[pending]) / steps[pending]
        changes = values - centre
        # If the evaluation on one side has failed, extrapolate linearly from the other side.
        mirrored = (changes / offsets[..., None])[::-1] * offsets[..., None]
        changes = np.where(np.isfinite(changes), changes, mirrored)
        slopes[pending], curvatures[pending] = parabolas(offsets[..., None], changes)
        falls[pending] = -np.fmin(changes[..., 0], 0).min(axis=0)

        # A function may happen to be 0 at `x`, so its value alone does not tell its typical
        # magnitude. For a constraint, add the magnitudes of its linear terms. For the objective,
        # allow for how steeply it falls.
        is_straight = np.abs(curvatures) < np.abs(slopes) / 2
        sizes = np.abs(centre) + (np.abs(x) / steps) @ np.where(is_straight, np.abs(slopes), 0)
        sizes[0] = max(objective_size, falls[is_straight[:, 0]].max(initial=0) / _PROBE_CHANGE)
        excess = _excess(sizes, slopes, curvatures)
        wanted = np.clip(steps / np.clip(excess, 1 / _MOST_FACTOR, _MOST_FACTOR), shortest, longest)
        is_off = np.maximum(wanted / steps, steps / wanted) > _CLOSE_ENOUGH
        if not len(pending := pending[is_off[pending]]):
            break
        steps[pending] = wanted[pending]

    if (steps != first_steps).any():
        # If even the shortest step changes a function too much, the cause is noise or a jump. That
        # says nothing of the scale, so the variable keeps its first one.
        is_noise = (steps <= _CLOSE_ENOUGH * shortest) & ~(excess < _CLOSE_ENOUGH)
        subspace.rescale(np.where(is_noise, first_steps, wanted) / _PROBE)


def _excess(sizes: Floats, slopes: Floats, curvatures: Floats) -> Floats:
    """Return the factor by which each step is too long.

    `slopes` and `curvatures` are measured in steps, with a row for each variable and a column for
    each function. Only the curvature of a constraint counts, since SQP models its slope exactly.
    """
    excess = np.sqrt(np.abs(curvatures) / sizes)
    excess[:, 0] = np.maximum(excess[:, 0], np.abs(slopes[:, 0]) / sizes[0])
    excess = np.where(np.isnan(excess), np.inf, excess)[:, (sizes > 0) & (sizes < np.inf)]
    return excess.max(axis=1) / _PROBE_CHANGE if excess.size else np.ones(len(slopes))
