"""Planning a step of the trust-region search, and the merit function by which it is judged."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._core import Floats
from .nearby import Nearby
from .quadratic_fit import Quadratics
from .region import Region
from .steps import Step, best_step

# The weight of a violation is this multiple of the multipliers, so that the step lowers the merit.
# It is at least the second number times the objective's slope.
_PENALTY_FACTOR, _LEAST_PENALTY = 1.5, 0.1
# A step that seeks only feasibility aims inside the constraints by this multiple of their errors.
_RESTORING_MARGIN = 3.0


class Errors(NamedTuple):
    """By how much the models of the `inequalities` missed, at a step of this `length`."""

    inequalities: Floats
    length: float


class Plan(NamedTuple):
    models: Quadratics
    step: Step
    merit: Callable[[Floats], Floats]  # of rows that hold the objective and the constraints
    gain: float  # by how much the merit is predicted to fall


def plan_step(near: Nearby, region: Region, errors: Errors, *, is_restoring: bool) -> Plan:
    """Fit the models, and find their best step. If it `is_restoring`, it ignores the objective."""
    models, values, bounds = near.models(region), near.values[0], region.bounds()
    if is_restoring:
        models.slopes[0] = models.hessians[0] = 0
    step = best_step(models, values[1:], *bounds)
    norms = np.hypot.reduce(models.slopes, axis=1, initial=1e-100)
    multipliers = np.hypot.reduce(step.multipliers * norms[1:], initial=0)
    weight = max(_PENALTY_FACTOR * multipliers, _LEAST_PENALTY * norms[0])

    def merit(rows: Floats) -> Floats:
        # Dividing by the slopes turns violations into distances, whatever their units.
        distances = np.linalg.norm(np.maximum(rows[..., 1:], 0) / norms[1:], axis=-1)
        return distances if is_restoring else rows[..., 0] + weight * distances

    def gain(move: Floats) -> float:
        return float(merit(values) - merit(values + models.changes(move)))

    # Only a feasible point can be the answer, and the run may end at any time. So the step aims
    # inside the inequalities by about the models' error, if that costs at most half of its gain.
    share = min(np.linalg.norm(step.move) * region.radius / errors.length, 1)
    margins = errors.inequalities * (_RESTORING_MARGIN * share if is_restoring else share**2)
    if margins.any():
        stricter = values[1:] + np.pad(margins, (0, len(values) - 1 - len(margins)))
        inner = best_step(models, stricter, *bounds)
        spare, loss = abs(gain(step.move)) / 2, gain(step.move) - gain(inner.move)
        blend = spare / loss if loss > spare and not is_restoring else 1
        step = inner._replace(move=step.move + blend * (inner.move - step.move))
    return Plan(models, step, merit, gain(step.move))
