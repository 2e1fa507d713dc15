"""Scanning the axes through a point for minima other than its own."""

import numpy as np

from ...._core import Floats, Indices, Search
from ..subspace import Subspace

_FIRST_SAMPLES, _MOST_SAMPLES = 12, 96  # on each line
_INWARDS = 0.1  # of the window
_SAMPLES_PER_DIP = 5  # with fewer, a line probably has dips between its samples


def other_dips(subspace: Subspace) -> Search[tuple[Floats, Floats]]:
    """Return each line's lowest dip but for the point's own, with its cost, the lowest first."""
    x, cost, n = subspace.x, subspace.cost, subspace.dimension
    low, high = subspace.shrink(subspace.box.low), subspace.shrink(subspace.box.high)
    # A variable on its bound may have switched a term off, whose lines would then be flat.
    if (inwards := 1.0 * (x <= subspace.lower) - (x >= subspace.upper)).any():
        x = x + _INWARDS * inwards * (high - low)
        cost = yield from subspace.evaluate_one(x)
    places, costs = x[None], np.full((1, n), cost)  # a column for each line
    lowest, depths = x.copy(), np.full(n, np.inf)
    shares = new = (
        np.arange(_FIRST_SAMPLES)[:, None] + subspace.run.rng.random(n)
    ) / _FIRST_SAMPLES
    lines = np.arange(n)
    while len(lines):
        added, added_costs = subspace.clip(low + (high - low) * new), np.full(new.shape, np.inf)
        # One batch for all lines could run far into the evaluations that a fit keeps for its end.
        for line in lines[:, None]:
            added_costs[:, line] = yield from subspace.along_axes(x, added[:, line], line)
        subspace.run.counts.end_iteration()
        places, costs = np.vstack([places, added]), np.vstack([costs, added_costs])
        counts = np.zeros(n)
        for j in lines:
            counts[j] = len(dips := _dips(places[:, j], costs[:, j]))
            if len(others := dips[dips > 0]):
                lowest[j], depths[j] = places[others[0], j], costs[others[0], j]
        [lines] = np.nonzero(counts * _SAMPLES_PER_DIP > len(shares))
        if len(shares) >= _MOST_SAMPLES:
            break
        new = (shares + 0.5 / len(shares)) % 1
        shares = np.vstack([shares, new])
    found = depths.argsort(kind="stable")[: np.isfinite(depths).sum()]
    return np.where(np.eye(n, dtype=bool), lowest, x)[found], depths[found]


def _dips(places: Floats, costs: Floats) -> Indices:
    """Return the rows that are below both their neighbours, the lowest first."""
    order = places.argsort(kind="stable")
    padded = np.concatenate([[np.inf], costs[order], [np.inf]])
    dips = order[(padded[1:-1] < padded[:-2]) & (padded[1:-1] < padded[2:])]
    return dips[costs[dips].argsort(kind="stable")]
