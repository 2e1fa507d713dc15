"""Pattern search within bounds (Algorithm 2 of the SSG-PSO paper)."""

import numpy as np

from ..._ground.run import Steps
from .patch import Patch


def pattern_search(patch: Patch) -> Steps[None]:
    """Poll both ways along every axis, then along the sum of the moves that helped."""
    step = patch.radius
    while step > patch.resolution.min():
        x, cost = patch.x, patch.cost
        frame = patch.clip(x + np.array([[step], [-step]]))
        costs = yield from patch.along_axes(x, frame)
        helps = costs.min(axis=0) < cost
        if np.count_nonzero(helps) > 1:
            yield from patch.evaluate_one(
                np.where(helps, np.choose(costs.argmin(axis=0), frame), x)
            )
        patch.run.end_iteration()
        if (costs == cost).all():
            return
        step = min(2 * step, 1e50) if helps.any() else step / 2
