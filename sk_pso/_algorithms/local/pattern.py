"""Pattern search within bounds (Algorithm 2 of the SSG-PSO paper)."""

import numpy as np

from ..._core import END_ITERATION, Search
from .subspace import Subspace


def pattern_search(subspace: Subspace) -> Search[None]:
    """Poll both ways along every axis, then along the sum of the moves that helped."""
    step = subspace.radius
    while step > subspace.resolution.min():
        x, cost = subspace.x, subspace.cost
        frame = subspace.clip(x + np.array([[step], [-step]]))
        costs = yield from subspace.along_axes(x, frame)
        helps = costs.min(axis=0) < cost
        if np.count_nonzero(helps) > 1:
            yield from subspace.evaluate_one(
                np.where(helps, np.choose(costs.argmin(axis=0), frame), x)
            )
        yield END_ITERATION
        if (costs == cost).all():
            return
        step = min(2 * step, 1e50) if helps.any() else step / 2
