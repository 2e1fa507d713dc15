"""Scanning the axes through a point for minima other than its own."""

import numpy as np

from ...._core import Floats, Indices, Search
from ..subspace import Subspace

_FIRST_SAMPLES, _MOST_SAMPLES = 12, 96  # on each line
_INWARDS = 0.1  # of the window
_SAMPLES_PER_DIP = 5  # with fewer, a line probably has dips between its samples


def other_dips(subspace: Subspace) -> Search[Floats]:
    """Return each line's lowest dip but for the point's own, in the user's units, lowest first."""
    x, cost, found = subspace.x, subspace.cost, []
    low, high = subspace.shrink(subspace.box.low), subspace.shrink(subspace.box.high)
    # A variable on its bound may have switched a term off, whose lines would then be flat.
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
        found += [(costs[row], *xs[row]) for row in dips[dips > 0][:1]]
    subspace.run.counts.end_iteration()
    return subspace.to_points(np.reshape(sorted(found), (-1, len(x) + 1))[:, 1:])


def _dips(places: Floats, costs: Floats) -> Indices:
    """Return the rows that are below both their neighbours, the lowest first."""
    order = places.argsort(kind="stable")
    padded = np.concatenate([[np.inf], costs[order], [np.inf]])
    dips = order[(padded[1:-1] < padded[:-2]) & (padded[1:-1] < padded[2:])]
    return dips[costs[dips].argsort(kind="stable")]
