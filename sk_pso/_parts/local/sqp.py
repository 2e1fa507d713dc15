"""Sequential quadratic programming: the local search that knows the constraints.

It follows Powell's method as Nocedal and Wright give it, with a damped BFGS update, an l1 merit
function and second-order corrections.
"""

import numpy as np

from ..._ground.arrays import Floats
from ..._ground.run import Steps
from .lagrangian import AugmentedLagrangian
from .linearisation import Linearisation
from .patch import Patch

_MOST_CORRECTIONS = 6
_SHORTEST_STEP = 1e-10  # the slopes are not exact enough to guide a shorter one


def sqp(patch: Patch, *, careful: bool = False) -> Steps[AugmentedLagrangian | None]:
    """Descend from the patch's point, feasible or not, and return the Lagrangian at the end.

    `careful` is as for `Linearisation`.
    """
    patch.narrow(1000)
    model = Linearisation(patch, careful=careful)
    model.accept((yield from model.probe(patch.x)))
    if not np.isfinite(model.values).all():
        return None
    yield from model.linearise()
    hessian = np.eye(patch.dimension) * (np.linalg.norm(model.slopes[0]) or 1.0) / 0.1
    weights = multipliers = np.zeros(len(model.values) - 1)

    for _ in range(50 + 10 * patch.dimension):
        solution = model.solve(hessian, model.slopes[0], model.values)
        if solution is None:
            break
        step, multipliers = solution
        weights = np.maximum(1.5 * multipliers, (weights + multipliers) / 2)
        x, slopes = model.x, model.slopes
        moved = yield from _merit_search(model, step, multipliers, weights)
        patch.run.end_iteration()
        if not moved:
            break
        yield from model.linearise()
        change = np.append(1, multipliers) @ (model.slopes - slopes)
        hessian = _damped_update(hessian, model.x - x, change)
    yield from _restore_feasibility(model)
    return model.lagrangian(multipliers)


def _merit_search(
    model: Linearisation, step: Floats, multipliers: Floats, weights: Floats
) -> Steps[bool]:
    """Move along `step` to a point of lower merit, and say whether there was one."""

    def penalty(constraints: Floats) -> float:
        return float(weights @ np.maximum(constraints, 0))

    patch, to_beat = model.patch, model.values[0] + penalty(model.values[1:])
    for _ in range(14):
        if (np.abs(step) <= np.maximum(patch.resolution, _SHORTEST_STEP)).all():
            break
        x, last_miss = patch.clip(model.x + step), np.inf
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
    patch, active = model.patch, errors != 0
    rows = model.slopes[1:][active] * ((x > patch.lower) & (x < patch.upper))
    norms = np.abs(rows).max(axis=1) + np.finfo(float).tiny
    return patch.clip(x - np.linalg.pinv(rows / norms[:, None], 1e-10) @ (errors[active] / norms))


def _damped_update(hessian: Floats, s: Floats, y: Floats) -> Floats:
    hs = hessian @ s
    if s @ y < 0.2 * (s @ hs):
        blend = 0.8 * (s @ hs) / (s @ hs - s @ y)
        y = blend * y + (1 - blend) * hs
    return hessian + np.outer(y, y / (s @ y)) - np.outer(hs, hs / (s @ hs))


def _restore_feasibility(model: Linearisation) -> Steps[None]:
    """SQP approaches from outside, so take the shortest steps that end inside."""
    patch = model.patch
    # The steps shrink, since a coarse constraint such as a float32 one is easily overshot.
    for share in 0.8 ** np.maximum(np.arange(-2, 8), 0):
        if not np.isfinite(model.values).all() or (model.values[1:] <= model.tolerances).all():
            return
        solution = model.solve(np.eye(patch.dimension), np.zeros(patch.dimension), model.values)
        if solution is None or not solution[0].any():
            return
        model.accept((yield from model.probe(patch.clip(model.x + share * solution[0]))))
