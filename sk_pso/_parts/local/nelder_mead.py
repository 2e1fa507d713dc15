"""Nelder-Mead simplex search within bounds."""

import numpy as np

from ..._ground.run import Steps
from .differences import inward_steps
from .patch import Patch


def nelder_mead(patch: Patch) -> Steps[None]:
    """Search from fresh simplices while that helps: one that flattens on a bound stays flat."""
    patch.narrow(1000)
    while True:
        before, start = patch.cost, patch.x
        yield from _shrink_simplex(patch)
        moved = np.abs(patch.x - start)
        if patch.cost >= before or (moved <= 100 * patch.resolution).all():
            return
        patch.radius = min(patch.radius, max(float(moved.max()), patch.radius / 100))


def _shrink_simplex(patch: Patch) -> Steps[None]:
    n = patch.dimension
    # Gao and Han's coefficients: the classic ones in 2-D, and better ones above.
    m = max(n, 2)
    expansion, contraction, shrinkage = 1 + 2 / m, 0.75 - 0.5 / m, 1 - 1 / m

    x, cost = patch.x, patch.cost
    simplex = patch.clip(np.vstack([x, x + np.diag(inward_steps(patch, x, patch.radius))]))
    costs = np.append(cost, (yield from patch.evaluate(simplex[1:])))
    while True:
        for _ in range(n + 1):
            order = costs.argsort(kind="stable")
            best, runner_up, worst = order[0], order[-2], order[-1]
            # Offsets from the best vertex keep their precision as the simplex shrinks.
            offsets = simplex - simplex[best]
            centre = simplex[best] + (offsets.sum(axis=0) - offsets[worst]) / n
            away = centre - simplex[worst]

            point = patch.clip(centre + away)
            cost = yield from patch.evaluate_one(point)
            to_beat = np.inf
            if cost < costs[best]:
                farther = patch.clip(centre + expansion * away)
                if (farther_cost := (yield from patch.evaluate_one(farther))) < cost:
                    point, cost = farther, farther_cost
            elif cost >= costs[runner_up]:
                side = 1 if cost < costs[worst] else -1
                to_beat = min(cost, costs[worst])
                point = patch.clip(centre + side * contraction * away)
                cost = yield from patch.evaluate_one(point)

            if cost < to_beat:
                simplex[worst], costs[worst] = point, cost
            else:
                simplex = patch.clip(simplex[best] + shrinkage * offsets)
                costs[order[1:]] = yield from patch.evaluate(simplex[order[1:]])
            patch.run.end_iteration()
        level = np.ptp(costs) <= 2 * np.spacing(abs(costs.min()))
        if level or (np.ptp(simplex, axis=0) <= 4 * n * patch.resolution).all():
            return
