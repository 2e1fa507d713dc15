"""Small grids, on which any search would soon repeat itself."""

import itertools
import math

import numpy as np

from .._core import END_ITERATION, Batch, Run, Search, Stop

_MOST_POINTS, _BATCH = 200, 20


def is_small_grid(run: Run) -> bool:
    """Whether all variables are integers or fixed, with few enough points to try them all."""
    sizes = (np.floor(run.box.upper) - np.ceil(run.box.lower) + 1).tolist()
    return bool(run.box.discrete.all()) and math.prod(sizes) <= min(run.budget, _MOST_POINTS)


def visit_all(run: Run) -> Search[Stop]:
    """Evaluate every point once: the starting points first, and the others in random order."""
    ends = zip(np.ceil(run.box.lower), np.floor(run.box.upper))
    grid = list(itertools.product(*(np.arange(low, high + 1) for low, high in ends)))
    points = np.array(grid)[run.rng.permutation(len(grid))]
    for start in run.box.snap(run.starts)[::-1]:
        points = points[np.argsort((points != start).any(axis=1), kind="stable")]
    size = run.batch_size or _BATCH
    for first in range(0, len(points), size):
        yield Batch(points[first : first + size])
        yield END_ITERATION
    return Stop.EXHAUSTED
