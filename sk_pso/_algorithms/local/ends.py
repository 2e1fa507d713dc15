"""The last step of a descent that has run into the end of a range.

Searches keep just inside the bounds, because an objective is often undefined exactly on one.
Where the minimum really is on a bound, users expect to get that very number.
"""

import numpy as np

from ..._core import EPS, STOPPED_COST, Search, along_axes
from .subspace import Subspace

# A variable has run into a bound if it is closer to it than this share of its scale.
_NEAR_END = 1e-9
# Before a variable is put on its bound, the cost is evaluated at these distances from the bound, as
# fractions of the variable's scale. It must be higher at the first distance, and no lower at the
# others, because a descent may have overshot a minimum that lies very close to the bound.
_STEPS_BACK = 1e-6, 1e-9, 1e-12
# The cost is also evaluated at these fractions of the variable's present distance from the bound,
# in case the minimum lies in between.
_NARROWING = 1e-4, 1e-8
# The cost has levelled off if its last fall is below this share of what the earlier falls predict.
_SOONER = 1e-3


def reach_ends(subspace: Subspace) -> Search[None]:
    """Move variables exactly onto their bounds, where the cost falls all the way there."""
    x, cost, box = subspace.x, subspace.cost, subspace.run.box
    if not cost <= subspace.run.best.cost < np.inf:
        return  # only the best point of the run is worth these evaluations
    lower, upper = subspace.shrink(box.lower), subspace.shrink(box.upper)
    ends = np.where(x - lower < upper - x, lower, upper)
    gaps = x - ends
    [near] = np.nonzero((gaps != 0) & (np.abs(gaps) < _NEAR_END * subspace.span))
    if not len(near):
        return
    back = subspace.clip(ends + np.outer(_STEPS_BACK, np.copysign(subspace.span, gaps)))
    closer = ends + np.outer(_NARROWING, gaps)
    places = np.vstack([back, closer])
    # A test point that rounds to the bound itself is replaced by x, since the objective may be
    # undefined on the bound.
    places = np.where(places == ends, x, places)[:, near]
    costs = yield from along_axes(subspace.evaluate, x, places, near)
    behind, ahead = np.split(costs - cost, [len(back)])
    rounding = 100 * EPS * abs(cost)
    is_further = np.abs(back - ends)[:, near] > np.abs(gaps[near])
    falls = (behind[0] > rounding) & ~(is_further & (behind < -rounding)).any(axis=0)
    falls &= (np.diff(ahead, axis=0, prepend=0) <= rounding).all(axis=0)
    # Towards a minimum on the bound, the cost falls like a power of the distance. If it levels off
    # far sooner, a term such as exp(-1 / x) has vanished, and may be undefined on the bound.
    # The costs of infeasible points are only ranks, and show nothing of that.
    far, middle, close = np.where(behind < STOPPED_COST, behind - ahead[-1], np.nan)
    falls &= ~(close + rounding < _SOONER * middle**2 / far)
    if falls.any():
        x[near[falls]] = ends[near[falls]]
        # The gap is so small that the two costs may be equal. The subspace moves only to a strictly
        # lower point, so it is moved to the bound explicitly.
        if (yield from subspace.evaluate_one(x)) <= subspace.cost:
            subspace.point = subspace.to_points(x[None])[0]
