"""Nelder-Mead simplex search within bounds."""

import numpy as np

from ...._core import Search
from ..derivatives.differences import inward_steps
from ..subspace import Subspace

# A simplex whose costs are all equal lies on a plateau, not at a minimum, if it is still wider than
# this share of the scale.
_PLATEAU = 1e-5


def nelder_mead(subspace: Subspace) -> Search[None]:
    """Run Nelder-Mead, and restart it with a fresh simplex for as long as that helps.

    A simplex that is clipped to a bound becomes flat, and cannot leave that bound by itself.
    """
    subspace.narrow()
    while True:
        before, start = subspace.cost, subspace.x
        yield from _shrink_simplex(subspace)
        moved = np.abs(subspace.x - start)
        if subspace.cost >= before or (moved <= 100 * subspace.resolution).all():
            return
        # The next simplex is as large as the last move, but shrinks by at most a factor of 100.
        subspace.radius = min(subspace.radius, max(float(moved.max()), subspace.radius / 100))


def _shrink_simplex(subspace: Subspace) -> Search[None]:
    """Search from a new simplex at the best point so far, until that simplex has collapsed."""
    n = subspace.dimension
    # Gao and Han's coefficients, which equal the classic ones in 2-D and suit more variables
    # better.
    m = max(n, 2)
    expansion, contraction, shrinkage = 1 + 2 / m, 0.75 - 0.5 / m, 1 - 1 / m

    x, cost = subspace.x, subspace.cost
    simplex = subspace.clip(np.vstack([x, x + np.diag(inward_steps(subspace, x, subspace.radius))]))
    costs = np.append(cost, (yield from subspace.evaluate(simplex[1:])))
    while True:
        for _ in range(n + 1):
            order = costs.argsort(kind="stable")
            best, runner_up, worst = order[0], order[-2], order[-1]
            # Offsets from the best vertex keep their precision as the simplex shrinks.
            offsets = simplex - simplex[best]
            centre = simplex[best] + (offsets.sum(axis=0) - offsets[worst]) / n
            away = centre - simplex[worst]

            point = subspace.clip(centre + away)
            cost = yield from subspace.evaluate_one(point)
            to_beat = np.inf
            if cost < costs[best]:
                farther = subspace.clip(centre + expansion * away)
                if (farther_cost := (yield from subspace.evaluate_one(farther))) < cost:
                    point, cost = farther, farther_cost
            elif cost >= costs[runner_up]:
                side = 1 if cost < costs[worst] else -1
                to_beat = min(cost, costs[worst])
                point = subspace.clip(centre + side * contraction * away)
                cost = yield from subspace.evaluate_one(point)

            if cost < to_beat:
                simplex[worst], costs[worst] = point, cost
            else:
                simplex = subspace.clip(simplex[best] + shrinkage * offsets)
                costs[order[1:]] = yield from subspace.evaluate(simplex[order[1:]])
            subspace.run.counts.end_iteration()
        level = np.ptp(costs) <= 2 * np.spacing(abs(costs.min()))
        extent = np.ptp(simplex, axis=0)
        if level or (extent <= 4 * n * subspace.resolution).all():
            subspace.is_at_minimum = bool((extent < _PLATEAU * subspace.span).all())
            return
