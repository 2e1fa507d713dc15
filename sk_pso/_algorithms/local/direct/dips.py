"""Scanning the axes through a point for other minima, from which a fit can start new descents.

A wrong fit usually has most of its terms right, so moving one parameter may reach a better basin. A
dip is a sample that is lower than both its neighbours on the line.
"""

import numpy as np

from ...._core import Floats, Indices, Search
from ..subspace import Subspace

# Each axis is scanned with _FIRST_SAMPLES evenly spaced points, which may be doubled repeatedly up
# to _MOST_SAMPLES.
_FIRST_SAMPLES, _MOST_SAMPLES = 12, 96
# A variable that is on a bound is first moved inwards by this fraction of its search range.
_INWARDS = 0.1
# If a scan has fewer samples than this for each local minimum that it shows, it has probably missed
# further minima, so its samples are doubled.
_SAMPLES_PER_DIP = 5


def other_dips(subspace: Subspace) -> Search[Floats]:
    """Scan each axis, and return its lowest local minimum other than the starting point.

    The minima are returned as points in the user's units, the lowest first.
    """
    x, cost, found = subspace.x, subspace.cost, []
    low, high = subspace.shrink(subspace.box.low), subspace.shrink(subspace.box.high)
    # A parameter on its bound, such as an amplitude of 0, may have switched off a term of the
    # model. The cost would then not depend on that term's other parameters, so move the parameter
    # off its bound first.
    if (inwards := 1.0 * (x <= subspace.lower) - (x >= subspace.upper)).any():
        x = x + _INWARDS * inwards * (high - low)
        cost = yield from subspace.evaluate_one(x)
    for j, is_moved in enumerate(np.eye(len(x), dtype=bool)):
        shares = new = (np.arange(_FIRST_SAMPLES) + subspace.run.rng.random()) / _FIRST_SAMPLES
        xs, costs = x[None], np.array([cost])
        while True:
            added = subspace.clip(np.where(is_moved, low + np.outer(new, high - low), x))
            xs = np.vstack([xs, added])
            costs = np.append(costs, (yield from subspace.evaluate(added)))
            dips = _dips(xs[:, j], costs)
            if len(shares) >= min(len(dips) * _SAMPLES_PER_DIP, _MOST_SAMPLES):
                break
            new = (shares + 0.5 / len(shares)) % 1  # halfway between the samples so far
            shares = np.append(shares, new)
        # Row 0 is the point itself.
        found += [(costs[row], *xs[row]) for row in dips[dips > 0][:1]]
    subspace.run.counts.end_iteration()
    return subspace.to_points(np.reshape(sorted(found), (-1, len(x) + 1))[:, 1:])


def _dips(places: Floats, costs: Floats) -> Indices:
    """Return the rows that are below both their neighbours, the lowest first."""
    order = places.argsort(kind="stable")
    padded = np.concatenate([[np.inf], costs[order], [np.inf]])
    dips = order[(padded[1:-1] < padded[:-2]) & (padded[1:-1] < padded[2:])]
    return dips[costs[dips].argsort(kind="stable")]
