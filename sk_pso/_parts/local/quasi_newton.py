"""Quasi-Newton search within bounds (Algorithm 1 of the SSG-PSO paper)."""

import numpy as np

from ..._ground.arrays import Floats
from ..._ground.run import Steps
from .differences import Differences
from .inverse_hessian import BFGS, DFP, MOST_DENSE, LimitedMemory
from .line_search import line_search
from .patch import Patch

# The first step measures the steepest curvature. Other directions may be far flatter, and a line
# search corrects too long a step for a few evaluations, while too short a one costs gradients.
_OPTIMISM = 1e4


def bfgs(patch: Patch) -> Steps[None]:
    return quasi_newton(patch, BFGS)


def dfp(patch: Patch) -> Steps[None]:
    return quasi_newton(patch, DFP)


def quasi_newton(patch: Patch, formula: type[BFGS]) -> Steps[None]:
    """Descend until even the finest differences lead nowhere."""
    estimate = formula if patch.dimension <= MOST_DENSE else LimitedMemory
    differences = Differences(patch)
    x, cost = patch.x, patch.cost
    if patch.run.has_gradient:
        yield from patch.evaluate_one(x, gradient=True)
    gradient = yield from _gradient(patch, differences, x, cost)
    gain = np.inf
    inverse: BFGS | LimitedMemory | None = None

    while True:
        held = ((x <= patch.lower) & (gradient > 0)) | ((x >= patch.upper) & (gradient < 0))
        downhill = np.where(held, 0, -gradient)
        is_fresh = inverse is None
        if inverse is None:
            inverse = estimate(_first_diagonal(patch, downhill, differences.curvature))
        direction = np.where(held, 0, inverse.times(downhill))
        slope = float(gradient @ direction)
        if slope < -4 * gain and not is_fresh:  # expect no more than twice the last gain
            direction, slope = direction * (4 * gain / -slope), -4 * gain

        is_exact = patch.gradient is not None
        shortest = patch.resolution.min() if is_exact else differences.least_step / 100
        new_x, new_cost = x, cost
        if -np.inf < slope < 0:
            new_x, new_cost = yield from line_search(patch, x, cost, direction, slope, shortest)
        patch.run.end_iteration()

        s = new_x - x
        x, cost, gain = new_x, new_cost, cost - new_cost
        # A forward difference is wrong by about its step, so moves as short as that are blind.
        blind = patch.gradient is None and not differences.central
        floor = 2 * differences.least_step if blind else patch.resolution
        if gain > 4 * np.spacing(abs(cost)) and (np.abs(s) > floor).any():
            new_gradient = yield from _gradient(patch, differences, x, cost)
            y = np.where(held, 0, new_gradient - gradient)
            gradient = new_gradient
            if 0 < s @ y < np.inf:
                if is_fresh and differences.curvature is None:
                    inverse = estimate(np.full(patch.dimension, _OPTIMISM * (s @ s) / (s @ y)))
                inverse.learn(s, y)
                differences.note_curvature(y * y / (s @ y))
        # The step failed. Blame the estimate, then the differences, and only then stop.
        elif not (blind or is_fresh):
            inverse = None
        elif patch.gradient is None and differences.refine():
            if is_fresh:
                inverse = None
            x, cost, gain = patch.x, patch.cost, np.inf
            gradient = yield from differences.gradient(x, cost)
        else:
            return


def _gradient(patch: Patch, differences: Differences, x: Floats, cost: float) -> Steps[Floats]:
    if patch.gradient is not None:
        return patch.gradient
    return (yield from differences.gradient(x, cost))


def _first_diagonal(patch: Patch, downhill: Floats, curvature: Floats | None) -> Floats:
    """Scale the first step to the patch's radius, or to the curvature where that is known."""
    by_radius = np.full(patch.dimension, patch.radius / np.abs(downhill).max())
    if curvature is None:
        return by_radius
    return np.where((curvature > 0) & np.isfinite(curvature), 1 / curvature, by_radius)
