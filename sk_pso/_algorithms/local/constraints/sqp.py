"""Sequential quadratic programming: the local search that knows the constraints.

It follows Powell's method as Nocedal and Wright give it, with a damped BFGS update, an l1 merit
function and second-order corrections.
"""

import numpy as np

from ...._core import Floats, Search
from ..subspace import Subspace
from .lagrangian import AugmentedLagrangian
from .linearisation import Linearisation

_MOST_CORRECTIONS = 6
_CONVERGED_STEP = 1e-5  # if a longer step fails, the model is wrong and the search has stalled
_SHORTEST_STEP = 1e-10  # the slopes are not exact enough to guide a shorter one


def sqp(subspace: Subspace, *, careful: bool = False) -> Search[AugmentedLagrangian | None]:
    """Descend from the subspace's point, feasible or not, and return the Lagrangian at the end.

    `careful` is as for `Linearisation`.
    """
    subspace.narrow(1000)
    model = Linearisation(subspace, careful=careful)
    model.accept((yield from model.probe(subspace.x)))
    if not np.isfinite(model.values).all():
        return None
    yield from model.linearise()
    hessian = np.eye(subspace.dimension) * (np.linalg.norm(model.slopes[0]) or 1.0) / 0.1
    weights = multipliers = np.zeros(len(model.values) - 1)

    subspace.is_at_minimum = False
    for _ in range(50 + 10 * subspace.dimension):
        solution = model.solve(hessian, model.slopes[0], model.values)
        if solution is None:
            break
        step, multipliers = solution
        weights = np.maximum(1.5 * multipliers, (weights + multipliers) / 2)
        x, slopes = model.x, model.slopes
        moved = yield from _merit_search(model, step, multipliers, weights)
        subspace.run.counts.end_iteration()
        if not moved:
            is_short = np.abs(step).max() < _CONVERGED_STEP
            subspace.is_at_minimum = bool(is_short and model.slopes[0].any())
            break
        yield from model.linearise()
        change = np.append(1, multipliers) @ (model.slopes - slopes)
        hessian = _damped_update(hessian, model.x - x, change)
    yield from _restore_feasibility(model)
    return model.lagrangian(multipliers)


def _merit_search(
    model: Linearisation, step: Floats, multipliers: Floats, weights: Floats
) -> Search[bool]:
    """Move along `step` to a point of lower merit, and say whether there was one."""

    def penalty(constraints: Floats) -> float:
        return float(weights @ np.maximum(constraints, 0))

    subspace, to_beat = model.subspace, model.values[0] + penalty(model.values[1:])
    for _ in range(14):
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
            # A good step can fail just because the constraints curve; bend it back onto them.
            errors = np.where(multipliers > 0, values[1:] - expected, 0)
            miss = float(multipliers @ np.abs(errors))
            could_win = values[0] + multipliers @ errors + penalty(expected) < to_beat + miss / 10
            if not (could_win and 0 < miss < 0.7 * last_miss):
                break
            x, last_miss = _corrected(model, x, errors), miss
        step = step / 3
    return False


def _corrected(model: Linearisation, x: Floats, errors: Floats) -> Floats:
    """Return the point nearest to `x` that undoes the constraints' nonzero `errors`."""
    subspace, active = model.subspace, errors != 0
    rows = model.slopes[1:][active] * ((x > subspace.lower) & (x < subspace.upper))
    norms = np.abs(rows).max(axis=1) + np.finfo(float).tiny
    return subspace.clip(
        x - np.linalg.pinv(rows / norms[:, None], 1e-10) @ (errors[active] / norms)
    )


def _damped_update(hessian: Floats, s: Floats, y: Floats) -> Floats:
    hs = hessian @ s
    if s @ y < 0.2 * (s @ hs):
        blend = 0.8 * (s @ hs) / (s @ hs - s @ y)
        y = blend * y + (1 - blend) * hs
    return hessian + np.outer(y, y / (s @ y)) - np.outer(hs, hs / (s @ hs))


def _restore_feasibility(model: Linearisation) -> Search[None]:
    """SQP approaches from outside, so take the shortest steps that end inside."""
    subspace = model.subspace
    # The steps shrink, since a coarse constraint such as a float32 one is easily overshot.
    for share in 0.8 ** np.maximum(np.arange(-2, 8), 0):
        if not np.isfinite(model.values).all() or (model.values[1:] <= model.tolerances).all():
            return
        solution = model.solve(
            np.eye(subspace.dimension), np.zeros(subspace.dimension), model.values
        )
        if solution is None or not solution[0].any():
            return
        model.accept((yield from model.probe(subspace.clip(model.x + share * solution[0]))))
