"""Measuring each variable's scale from the functions themselves, whatever its bounds are."""

import numpy as np

from ...._core import EPS, Floats, Search, along_axes
from ..subspace import Subspace
from .differences import parabolas, second_steps

_PROBE = 2.5e-3  # as a share of the scale: well above the rounding of float32
_PROBE_CHANGE = 1e-2  # what such a step changes, as a share of a function's size
_LEAST_SIZE = 1e-9  # of the objective's value, so that those changes survive rounding
_CLOSE_ENOUGH = 16.0  # the factor by which a scale may be off
_MOST_FACTOR = 1e4  # on a step in one round
_MOST_ROUNDS = 12


def measure_scales(subspace: Subspace) -> Search[None]:
    """Rescale the subspace, so that a unit step in any variable changes a function by its size.

    It takes two evaluations for each variable, and two more for each that was far off.
    """
    x, longest = subspace.x, _PROBE * np.maximum(subspace.window, subspace.span)
    shortest = np.maximum(16 * np.spacing(np.abs(x)), EPS**2 * longest)
    centre = np.array([subspace.cost])
    if subspace.is_constrained:
        [centre] = yield from subspace.evaluate_functions(x[None])
    # An offset that dwarfs all of the objective's variation is no part of its size.
    variation = max(subspace.run.best.highest_value - centre[0], _LEAST_SIZE * abs(centre[0]))
    objective_size = min(abs(centre[0]), variation)

    first_steps = np.maximum(_PROBE * subspace.span, shortest)
    steps, pending = first_steps.copy(), np.arange(len(x))
    slopes, curvatures = np.zeros((2, len(x), len(centre)))
    # The steps that proved too short and too long, between which the right one lies.
    below, above = np.zeros(len(x)), np.full(len(x), np.inf)
    falls = np.zeros(len(x))
    for _ in range(_MOST_ROUNDS):
        probes = second_steps(subspace, x, steps)[:, pending]
        values = yield from along_axes(subspace.evaluate_functions, x, probes, pending)
        offsets = (probes - x[pending]) / steps[pending]
        changes = values - centre
        # Beside a region with no values, the other side must do, as if it were straight.
        mirrored = (changes / offsets[..., None])[::-1] * offsets[..., None]
        changes = np.where(np.isfinite(changes), changes, mirrored)
        slopes[pending], curvatures[pending] = parabolas(offsets[..., None], changes)
        falls[pending] = -np.fmin(changes[..., 0], 0).min(axis=0)

        # A function may pass through 0, so its value alone does not tell its size.
        is_straight = np.abs(curvatures) < np.abs(slopes) / 2
        sizes = np.abs(centre) + (np.abs(x) / steps) @ np.where(is_straight, np.abs(slopes), 0)
        sizes[0] = max(objective_size, falls[is_straight[:, 0]].max(initial=0) / _PROBE_CHANGE)
        excess = _excess(sizes, slopes, curvatures)
        wanted = np.clip(steps / np.clip(excess, 1 / _MOST_FACTOR, _MOST_FACTOR), shortest, longest)
        below[pending] = np.where(wanted > steps, steps, below)[pending]
        above[pending] = np.where(wanted < steps, steps, above)[pending]
        wanted = np.where((wanted <= below) | (wanted >= above), np.sqrt(below * above), wanted)
        wanted = np.where(np.isfinite(wanted) & (wanted > 0), wanted, steps)
        is_off = np.maximum(wanted / steps, steps / wanted) > _CLOSE_ENOUGH
        if not len(pending := pending[is_off[pending]]):
            break
        steps[pending] = wanted[pending]

    if (steps != first_steps).any():
        # What no step is short enough for is noise or an edge, and says nothing of the scale.
        is_noise = (steps <= _CLOSE_ENOUGH * shortest) & ~(excess < _CLOSE_ENOUGH)
        subspace.rescale(np.where(is_noise, first_steps, wanted) / _PROBE)


def _excess(sizes: Floats, slopes: Floats, curvatures: Floats) -> Floats:
    """Return the factor by which each step is too long.

    `slopes` and `curvatures` are for a step, with a row for each variable and a column for each
    function. A constraint may be as steep as it likes, since SQP models its slope.
    """
    excess = np.sqrt(np.abs(curvatures) / sizes)
    excess[:, 0] = np.maximum(excess[:, 0], np.abs(slopes[:, 0]) / sizes[0])
    excess = np.where(np.isnan(excess), np.inf, excess)[:, (sizes > 0) & (sizes < np.inf)]
    return excess.max(axis=1) / _PROBE_CHANGE if excess.size else np.ones(len(slopes))
