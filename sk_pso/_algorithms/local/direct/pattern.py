"""Pattern search within bounds (Algorithm 2 of the SSG-PSO paper)."""

import numpy as np

from ...._core import Search, along_axes
from ..subspace import Subspace

_LEVEL = 1e-2  # the share of its steepest value to which the slope falls at a minimum


def pattern_search(subspace: Subspace) -> Search[None]:
    """Poll both ways along every axis, then along the sum of the moves that helped."""
    step = subspace.radius
    slope = steepest = 0.0  # of the cost, as the polls that fail see it
    while step > subspace.resolution.min():
        x, cost = subspace.x, subspace.cost
        frame = subspace.clip(x + np.array([[step], [-step]]))
        costs = yield from along_axes(subspace.evaluate, x, frame)
        helps = costs.min(axis=0) < cost
        if np.count_nonzero(helps) > 1:
            yield from subspace.evaluate_one(
                np.where(helps, np.choose(costs.argmin(axis=0), frame), x)
            )
        subspace.run.counts.end_iteration()
        if (costs == cost).all():
            break
        is_free = (frame != x).all(axis=0)
        slope = (costs - cost).max(initial=0, where=is_free) / step
        steepest = max(steepest, slope if slope < np.inf else 0)
        step = min(2 * step, 1e50) if helps.any() else step / 2
    # Near a smooth minimum the slope vanishes. At a kink or on a step of a staircase it does not.
    subspace.is_at_minimum = slope < _LEVEL * steepest
