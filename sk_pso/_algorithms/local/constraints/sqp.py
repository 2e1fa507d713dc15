"""Sequential quadratic programming: the local search that knows the constraints.

It follows Powell's method as Nocedal and Wright give it, with a damped BFGS update, an l1 merit
function and second-order corrections. It also copes with kinks, such as those of a penalty or of a
price that differs between buying and selling, by the null steps of bundle methods.
"""

import numpy as np

from ...._core import Floats, Search
from ..subspace import Subspace
from .lagrangian import AugmentedLagrangian
from .linearisation import Linearisation

# A descent takes at most this many iterations, and this many more for each variable.
_BASE_ITERATIONS, _ITERATIONS_PER_VARIABLE = 50, 10
# The initial Hessian is scaled so that the first step has this length, as a fraction of the
# variables' scale.
_FIRST_STEP = 0.1
# A step that fails is divided by this factor and tried again, up to this many times.
_BACKTRACKING, _MOST_BACKTRACKS = 3, 14
# A step that fails gets second-order corrections, with at most this many evaluations in all.
_MOST_CORRECTIONS = 6
# If a step fails that was shorter than this share of the scale, the search has converged.
_CONVERGED_STEP = 1e-5
# If a longer step fails, a kink may block it. The search then takes a null step, which is a very
# short one that may go uphill, and the gradient beyond the kink teaches the Hessian where it lies.
# A null step has this length as a share of the scale, and is at most a tenth of the failed step.
_NULL_STEP = 1e-4
# A full step may show less curvature than the Hessian predicts. The whole Hessian then shrinks, by
# a factor of no less than this, since updates alone would correct only one direction at a time.
_SOFTENING = 0.3
# The slopes are not exact enough to guide a step that is shorter than this share of the scale.
_SHORTEST_STEP = 1e-10
_KEPT_BACK = 8  # This many evaluations at the end of the budget are kept for restoring feasibility.
# Such a step aims inside each violated inequality by this share of its violation.
_OVERSHOOT = 0.1


def sqp(subspace: Subspace, *, careful: bool = False) -> Search[AugmentedLagrangian | None]:
    """Run SQP from `subspace.x`, feasible or not, and return the Lagrangian where it ends.

    Return None if a function has no value at the start. With `careful`, all derivatives are central
    differences, even if the user gave a `jac`.
    """
    subspace.narrow()
    model = Linearisation(subspace, careful=careful)
    model.accept((yield from model.probe(subspace.x)))
    if not np.isfinite(model.values).all():
        return None
    before = subspace.run.nfev
    yield from model.linearise()
    kept_back = _KEPT_BACK + subspace.run.nfev - before
    hessian = np.eye(subspace.dimension) * (np.linalg.norm(model.slopes[0]) or 1.0) / _FIRST_STEP
    weights = multipliers = np.zeros(len(model.values) - 1)
    null_steps = subspace.dimension + 3  # a minimum can lie on one kink for each variable

    subspace.is_at_minimum = False
    for _ in range(_BASE_ITERATIONS + _ITERATIONS_PER_VARIABLE * subspace.dimension):
        solution = model.solve(hessian, model.slopes[0], model.values)
        if solution is None:
            break
        step, multipliers = solution
        # The merit function falls along the step only if each penalty weight exceeds its
        # multiplier. As in Powell's rule, a weight that is too large comes down only gradually.
        weights = np.maximum(1.5 * multipliers, (weights + multipliers) / 2)
        x, slopes, length = model.x, model.slopes, np.abs(step).max()
        moved = yield from _merit_search(model, step, multipliers, weights)
        subspace.run.counts.end_iteration()
        if not moved:
            if length < _CONVERGED_STEP or (null_steps := null_steps - 1) < 0:
                subspace.is_at_minimum = bool(length < _CONVERGED_STEP and model.slopes[0].any())
                break
            values = yield from model.probe(subspace.clip(x + step * min(_NULL_STEP / length, 0.1)))
            if not np.isfinite(values).all():
                break
            model.accept(values)
        # If the budget ended during the next gradient, the gains so far would be lost, since an
        # infeasible point cannot be the answer.
        if subspace.budget < kept_back:
            yield from _restore_feasibility(model)
            if not np.isfinite(model.values).all():
                break
        yield from model.linearise()
        s, y = model.x - x, np.append(1, multipliers) @ (model.slopes - slopes)
        if np.abs(s).max() > length / 2:
            hessian = hessian * np.clip(s @ y / (s @ hessian @ s), _SOFTENING, 1)
        hessian = _damped_update(hessian, s, y)
    yield from _restore_feasibility(model)
    return model.lagrangian(multipliers)


def _merit_search(
    model: Linearisation, step: Floats, duals: Floats, weights: Floats
) -> Search[bool]:
    """Move along `step` to a point of lower merit, and return whether there was one.

    The merit is the objective plus each constraint's violation times its entry in `weights`.
    `duals` holds the constraints' Lagrange multipliers.
    """

    def penalty(constraints: Floats) -> float:
        return float(weights @ np.maximum(constraints, 0))

    subspace, to_beat = model.subspace, model.values[0] + penalty(model.values[1:])
    for _ in range(_MOST_BACKTRACKS):
        if (np.abs(step) <= np.maximum(subspace.resolution, _SHORTEST_STEP)).all():
            break
        x, last_miss = subspace.clip(model.x + step), np.inf
        expected = model.values[1:] + model.slopes[1:] @ step
        for _ in range(_MOST_CORRECTIONS):
            values = yield from model.probe(x)
            if not np.isfinite(values).all():
                break
            if values[0] + penalty(values[1:]) < to_beat:
                model.accept(values)
                return True
            # A good step can fail just because the active constraints curve away from their linear
            # model. A second-order correction moves it back onto them. Corrections go on while the
            # corrected point is predicted to win, and the last one has clearly reduced the error in
            # the constraints.
            errors = np.where(duals > 0, values[1:] - expected, 0)
            miss = float(duals @ np.abs(errors))
            could_win = values[0] + duals @ errors + penalty(expected) < to_beat + miss / 10
            if not (could_win and 0 < miss < 0.7 * last_miss):
                break
            x, last_miss = _corrected(model, x, errors), miss
        step = step / _BACKTRACKING
    return False


def _corrected(model: Linearisation, x: Floats, errors: Floats) -> Floats:
    """Return the point nearest to `x` that undoes the constraints' nonzero `errors`."""
    subspace, active = model.subspace, errors != 0
    rows = model.slopes[1:][active] * ((x > subspace.lower) & (x < subspace.upper))
    norms = np.abs(rows).max(axis=1) + np.finfo(float).tiny
    correction = np.linalg.pinv(rows / norms[:, None], 1e-10) @ (errors[active] / norms)
    return subspace.clip(x - correction)


def _damped_update(hessian: Floats, s: Floats, y: Floats) -> Floats:
    """Return the BFGS update for a step `s` and a change `y` of the Lagrangian's gradient.

    Powell's damping keeps the Hessian positive definite where the Lagrangian is not convex.
    """
    hs = hessian @ s
    if s @ y < 0.2 * (s @ hs):
        blend = 0.8 * (s @ hs) / (s @ hs - s @ y)
        y = blend * y + (1 - blend) * hs
    return hessian + np.outer(y, y / (s @ y)) - np.outer(hs, hs / (s @ hs))


def _restore_feasibility(model: Linearisation) -> Search[None]:
    """Take the shortest steps that meet the constraints, since SQP tends to end just outside."""
    subspace, n = model.subspace, model.subspace.dimension
    # The first three steps are taken in full, and seven more at a shrinking share of their length,
    # since a coarse constraint such as a float32 one is easily overshot.
    for share in 0.8 ** np.maximum(np.arange(-2, 8), 0):
        if not np.isfinite(model.values).all() or (model.values[1:] <= model.tolerances).all():
            return
        margins = _OVERSHOOT * np.maximum(model.values, 0)
        margins[np.count_nonzero(~model.is_equality) :] = 0
        solution = model.solve(np.eye(n), np.zeros(n), model.values + margins)
        if solution is None or not solution[0].any():
            return
        model.accept((yield from model.probe(subspace.clip(model.x + share * solution[0]))))
