"""Quasi-Newton search within bounds (Algorithm 1 of the SSG-PSO paper).

Beyond the paper, the search goes on until no remedy is left. When a step fails, it resets its
estimate of the inverse Hessian or asks for more exact differences. When it crawls along a curved
valley, it follows that valley by extrapolation.
"""

import functools
from typing import cast

import numpy as np
from scipy.linalg import lapack

from ...._core import Floats, Mask, Search
from ..constraints.quadratic import step_within
from ..derivatives.differences import Differences, WideDifferences
from ..subspace import Subspace
from .inverse_hessian import BFGS, DFP, MOST_DENSE, LimitedMemory
from .line_search import Line, line_search
from .valley import ValleyMonitor

Inverse = BFGS | LimitedMemory

# The first step mostly measures the steepest curvature, and other directions may be far flatter. A
# line search corrects too long a step in a few evaluations, while too short a step costs gradients.
# So without a `jac`, the first inverse Hessian is this many times larger than that step suggests.
_OPTIMISM = 10
# Inexact differences can keep a descent crawling by tiny steps. So once this share of its recent
# steps has been blocked, they count as failed.
_MISLED = 0.85
# Two refinements are used up to this many variables: solving exactly for the best step within the
# bounds, and extrapolating along curved valleys. Both need the inverse Hessian to be factorised,
# which takes too long in more variables.
_MOST_EXACT = 100
# With the user's `jac`, the final point counts as a minimum if the gradient has fallen to this
# fraction of its size at the start.
_LEVEL = 1e-3
# If a step is below this fraction of the expected distance to the optimum, the search may be caught
# in a small local minimum.
_SHORT_MOVE = 0.003


def quasi_newton(formula: type[BFGS], subspace: Subspace, *, uses_jac: bool = True) -> Search[None]:
    """Descend until even the most exact finite differences give no step that lowers the cost.

    If `subspace.may_widen` is set, a search that may be caught in a small local minimum switches to
    differences with long steps, which average out such ripples. It ends with short steps again.
    """
    if not uses_jac:
        subspace.gradient = None
    elif subspace.run.has_gradient:
        yield from subspace.evaluate_one(subspace.x, gradient=True)
        if subspace.cost == np.inf:
            return
    elif subspace.may_widen:
        # Ordinary differences go first, since those with long steps are slow in a curved valley.
        short = _SHORT_MOVE * subspace.radius * subspace.window
        yield from _descend(subspace, formula, Differences(subspace), short)
        yield from _descend(subspace, formula, WideDifferences(subspace))
    yield from _descend(subspace, formula, Differences(subspace))


bfgs, dfp = functools.partial(quasi_newton, BFGS), functools.partial(quasi_newton, DFP)


def _descend(
    subspace: Subspace, formula: type[BFGS], differences: Differences, short: Floats | float = 0.0
) -> Search[None]:
    """Run the quasi-Newton iteration, and make the `differences` more exact when it stalls.

    It ends once they can be made no more exact, or once a move is shorter than `short`.
    """
    estimate = formula if subspace.dimension <= MOST_DENSE else LimitedMemory
    x, cost = subspace.x, subspace.cost
    gradient = yield from _gradient(differences, x, cost)
    gain, valley = np.inf, ValleyMonitor(subspace)
    can_follow = 1 < subspace.dimension <= _MOST_EXACT and subspace.gradient is None
    inverse: Inverse | None = None
    # Whether the last line search ended near the full quasi-Newton step.
    was_whole = False
    first_slope = np.abs(gradient).max()

    while True:
        # A variable is held if it is on a bound and the gradient pushes it outwards.
        held = ((x <= subspace.lower) & (gradient > 0)) | ((x >= subspace.upper) & (gradient < 0))
        downhill = np.where(held, 0, -gradient)
        is_fresh = inverse is None
        if inverse is None:
            inverse = estimate(_first_diagonal(subspace, downhill, differences.curvature))
        # The quadratic model predicts that the cost falls by half the slope along the step. So this
        # limit on the slope keeps the prediction within twice the last iteration's reduction.
        most = np.inf if is_fresh else 4 * gain
        direction = _direction(subspace, x, inverse, gradient, held, most)
        slope = float(gradient @ direction)

        is_exact = subspace.gradient is not None
        shortest = subspace.resolution.min() if is_exact else differences.least_step / 100
        new_x, new_cost = x, cost
        is_worthwhile = -np.inf < slope < -np.spacing(abs(cost))
        if is_worthwhile:
            speculate = differences.speculate if differences.can_speculate else None
            line = Line(x, cost, direction, slope, was_whole)
            new_x, new_cost = yield from line_search(subspace, line, shortest, speculate)
        subspace.run.counts.end_iteration()

        s = new_x - x
        if (np.abs(s) < short).all():
            return
        was_whole = np.abs(s - direction).max() < np.abs(direction).max() / 2
        x, cost, gain = new_x, new_cost, cost - new_cost
        # A forward or a long difference is too inexact to guide a move that is about as short as
        # its own step.
        blind = subspace.gradient is None and differences.is_coarse
        floor = differences.least_move if blind else subspace.resolution
        has_moved = gain > 4 * np.spacing(abs(cost)) and (np.abs(s) > floor).any()
        if has_moved and (is_exact or subspace.blocked_share < _MISLED):
            new_gradient = yield from _gradient(differences, x, cost)
            # On a smooth function, a line search ends where the slope along the line has nearly
            # vanished. If over half of the slope is left, a kink has probably blocked the step.
            is_blocked = bool(abs(new_gradient @ s) > abs(gradient @ s) / 2)
            subspace.blocked_share += (is_blocked - subspace.blocked_share) / 10
            y = np.where(held & (subspace.dimension > _MOST_EXACT), 0, new_gradient - gradient)
            gradient = new_gradient
            if 0 < s @ y < np.inf:
                if is_fresh and differences.curvature is None:
                    factor = 1 if is_exact else _OPTIMISM
                    inverse = estimate(np.full(subspace.dimension, factor * (s @ s) / (s @ y)))
                inverse.learn(s, y)
                differences.note_curvature(y * y / (s @ y))
            if can_follow and (yield from valley.follow_if_crawling(cast(BFGS, inverse), gain)):
                x, cost = subspace.x, subspace.cost
                gradient = yield from differences.gradient(x, cost)
        # The step has failed. First reset the inverse Hessian, unless it was just reset or an
        # inexact gradient is the likelier cause. Next try better differences, and only then stop.
        elif not (blind or is_fresh):
            inverse = None
        elif subspace.gradient is None and (blind or is_worthwhile) and differences.refine():
            if is_fresh or differences.smooths:
                inverse = None
            x, cost, gain = subspace.x, subspace.cost, np.inf
            subspace.blocked_share = min(subspace.blocked_share, _MISLED / 2)
            gradient = yield from differences.gradient(x, cost)
        else:
            has_levelled = bool(np.abs(downhill).max() < _LEVEL * first_slope)
            subspace.is_at_minimum = has_levelled if is_exact else differences.shows_minimum(held)
            return


def _direction(
    subspace: Subspace, x: Floats, inverse: Inverse, gradient: Floats, held: Mask, steepest: float
) -> Floats:
    """Return the quasi-Newton step, kept within the bounds.

    The step is shortened if the slope of the cost along it would exceed `steepest` in size.
    """
    direction = np.where(held, 0, inverse.times(np.where(held, 0, -gradient)))
    share = min(steepest / abs(gradient @ direction), 1)
    direction *= share
    is_inside = not held.any() and (subspace.clip(x + direction) == x + direction).all()
    if is_inside or subspace.dimension > _MOST_EXACT or not isinstance(inverse, BFGS):
        return direction
    # Clipping the step at the bounds would ignore how the Hessian couples the variables. So solve
    # for the best step within the bounds, with a Cholesky factor of the estimate.
    axes, failed = lapack.dpotrf(inverse.matrix)
    room = np.array([subspace.lower, subspace.upper]) - x
    if failed or (step := step_within(axes, share * axes @ gradient, *room)) is None:
        return direction
    direction = step @ axes
    # Rounding must not leave a variable just short of its bound.
    room = np.where(direction > 0, room[1], room[0])
    direction = np.where(np.abs(room - direction) < 1e-9 * np.abs(direction).max(), room, direction)
    return np.where(held & (np.abs(direction) < 1e-9 * np.abs(direction).max()), 0, direction)


def _gradient(differences: Differences, x: Floats, cost: float) -> Search[Floats]:
    given = differences.subspace.gradient
    return (yield from differences.gradient(x, cost)) if given is None else given


def _first_diagonal(subspace: Subspace, downhill: Floats, curvature: Floats | None) -> Floats:
    """Return the diagonal of a fresh estimate of the inverse Hessian.

    It is the inverse of the `curvature` where that is known. Elsewhere it makes the first step as
    long as `subspace.radius`, the expected distance to the optimum.
    """
    by_radius = np.full(subspace.dimension, subspace.radius / np.abs(downhill).max())
    if curvature is None:
        return by_radius
    return np.where((curvature > 0) & np.isfinite(curvature), 1 / curvature, by_radius)
