"""Pattern search within bounds (Algorithm 2 of the SSG-PSO paper)."""

import numpy as np

from ...._core import Search, along_axes
from ..subspace import Subspace

# The final point counts as a minimum if the slope there is below this fraction of the steepest
# slope that the search has met.
_LEVEL = 1e-2


def pattern_search(subspace: Subspace) -> Search[None]:
    """Poll both ways along every axis as one batch, then try the sum of the moves that helped.

    The step doubles after a success and halves after a failure. Any decrease is a success, since
    asking for a sufficient one would depend on the objective's units.
    """
    step = subspace.radius
    # The steepest rise of the cost in the latest poll, and in any poll so far.
    slope = steepest = 0.0
    while step > subspace.resolution.min():
        x, cost = subspace.x, subspace.cost
        frame = subspace.clip(x + np.array([[step], [-step]]))
        costs = yield from along_axes(subspace.evaluate, x, frame)
        helps = costs.min(axis=0) < cost
        if np.count_nonzero(helps) > 1:
            better_sides = np.choose(costs.argmin(axis=0), frame)
            yield from subspace.evaluate_one(np.where(helps, better_sides, x))
        subspace.run.counts.end_iteration()
        if (costs == cost).all():
            break
        is_free = (frame != x).all(axis=0)
        slope = (costs - cost).max(initial=0, where=is_free) / step
        steepest = max(steepest, slope if slope < np.inf else 0)
        step = min(2 * step, 1e50) if helps.any() else step / 2
    # Near a smooth minimum the slope vanishes. At a kink or on a step of a staircase it does not.
    subspace.is_at_minimum = slope < _LEVEL * steepest
