"""Local search over discrete variables, in turn with a search over the real ones."""

from collections.abc import Callable

import numpy as np

from ..._core import END_ITERATION, Batch, Box, Floats, Results, Run, Search
from .exchange import MOST_MOVES, exchange
from .subspace import Subspace

RealSearch = Callable[[Subspace], Search[None]]

_FEW_MOVES = 8  # for which a search of the reals from every neighbour is affordable


def descend(
    subspace: Subspace, search: RealSearch, quick: RealSearch | None = None
) -> Search[None]:
    """Run `search` on the real variables, and whole steps on the others, until neither helps.

    `quick` may stand in for `search` at neighbours that are only being tried.
    """
    box = subspace.run.box
    while True:
        if subspace.dimension:
            yield from search(subspace)
        if not box.has_discrete:
            return
        before = subspace.cost
        neighbours, costs = yield from _stride(subspace)
        # Where the variables are coupled, a neighbour wins only after the reals have adjusted.
        if subspace.dimension and (subspace.run.constrained or len(costs) <= _FEW_MOVES):
            for row in np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]:
                if subspace.cost < before:
                    break
                other = Subspace(subspace.run, neighbours[row], costs[row], subspace.radius)
                yield from (quick or search)(other)
                subspace.take_if_better(other)
                subspace.evaluations += other.evaluations
        if subspace.cost >= before:
            return


def _stride(subspace: Subspace) -> Search[tuple[Floats, Floats]]:
    """Take discrete steps, longer while they help. Return the last neighbours and their costs."""
    stride = 1.0
    while True:
        neighbours = _neighbours(subspace.run, subspace.point, stride)
        points, singles = neighbours, Results(np.empty(0))
        tried = singles = (yield Batch(neighbours, local=True)) if len(neighbours) else singles
        if len(singles) and singles.costs.min() >= subspace.cost:
            points, tried = yield from exchange(subspace, neighbours, singles)
        subspace.evaluations += len(singles) + len(tried) * (tried is not singles)
        yield END_ITERATION
        if tried.costs.min(initial=np.inf) < subspace.cost:
            subspace.keep_best(points, tried)
            stride *= 2
        elif stride > 1:
            stride = max(stride // 4, 1)
        else:
            return neighbours, singles.costs


def _neighbours(run: Run, point: Floats, stride: float) -> Floats:
    box = run.box
    moves = [
        (variable, place)
        for variable in np.flatnonzero(box.discrete).tolist()
        for place in _places(box, variable, point[variable], stride)
    ]
    chosen = run.rng.permutation(len(moves))[:MOST_MOVES]
    points = np.tile(point, (len(chosen), 1))
    for row, (variable, place) in enumerate(moves[i] for i in chosen):
        points[row, variable] = place
    points = box.snap(points)
    return points[(points != point).any(axis=1)]


def _places(box: Box, variable: int, place: float, stride: float) -> Floats:
    """Return every category, or else the values one stride to either side."""
    if count := box.categories[variable]:
        return box.lower[variable] + box.step[variable] * (np.arange(count) + 0.5)
    return place + box.step[variable] * np.array([-stride, stride])
