"""Local search over discrete variables, in turn with a search over the real ones.

A neighbour is a point that differs by one step in one discrete variable. The search moves to better
neighbours, in longer strides while that helps, and combines steps when no single one helps. A
neighbour may also be better only after the real variables have adjusted to it, so these are
searched from the neighbours too, where that is affordable.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._core import NO_RESULTS, Batch, Box, Floats, Run, Search
from ..ends import reach_ends
from ..subspace import Subspace
from .exchange import MOST_MOVES, exchange

RealSearch = Callable[[Subspace], Search[Any]]

# If a point has at most this many neighbours, as it has with four integer variables, the real
# variables are optimised again at each neighbour.
_FEW_MOVES = 8


def with_integer_steps(
    subspace: Subspace, search: RealSearch, quick: RealSearch | None = None, thorough: bool = False
) -> Search[None]:
    """Alternate `search` on the real variables with steps in the others, until neither helps.

    `quick` is a cheaper search, which replaces `search` at neighbours that are only being tried. A
    `thorough` descent searches the reals from all neighbours, however many there are. The end is
    recorded among the run's minima.
    """
    run, start = subspace.run, subspace.point
    while True:
        subspace.is_at_minimum = True
        if subspace.dimension:
            yield from search(subspace)
            yield from reach_ends(subspace)
        if not run.box.has_discrete:
            break
        before = subspace.cost
        neighbours, costs = yield from _stride(subspace)
        # If integer and real variables interact, a step in an integer may pay only once the real
        # variables have been optimised again.
        if subspace.dimension and (thorough or run.constrained or len(costs) <= _FEW_MOVES):
            for row in np.argsort(costs, kind="stable"):
                if subspace.cost < before or costs[row] == np.inf:
                    break
                yield from _follow(subspace, neighbours[row], costs[row], quick or search)
        if subspace.cost >= before:
            # A neighbour that ties shows a plateau, not a minimum.
            subspace.is_at_minimum &= bool((costs > before).all())
            break
    run.minima.add(start, subspace.point, subspace.cost, is_certain=subspace.is_at_minimum)


def _follow(subspace: Subspace, point: Floats, cost: float, search: RealSearch) -> Search[None]:
    """Optimise the real variables from `point`, and adopt the result if it is better.

    After a success, go on in the same direction with a move that is twice as long.
    """
    box = subspace.run.box
    while True:
        other = Subspace(subspace.run, point, cost, subspace.radius)
        if cost < np.inf:
            yield from search(other)
        subspace.evaluations += other.evaluations
        if not other.cost < subspace.cost:
            return
        limits = box.inner_limits(other.point, other.point)
        point = box.snap(np.clip(other.point + 2 * (other.point - subspace.point), *limits))
        subspace.take_if_better(other)
        if (point == other.point)[box.discrete].all():
            return
        [cost] = (yield Batch(point[None], local=True)).costs
        subspace.evaluations += 1


def _stride(subspace: Subspace) -> Search[tuple[Floats, Floats]]:
    """Take discrete steps, longer while they help. Return the last neighbours and their costs."""
    stride = 1.0
    while True:
        neighbours = _neighbours(subspace.run, subspace.point, stride)
        singles = (yield Batch(neighbours, local=True)) if len(neighbours) else NO_RESULTS
        points, tried = neighbours, singles
        if len(singles) and singles.costs.min() >= subspace.cost:
            points, tried = yield from exchange(subspace, neighbours, singles)
        subspace.evaluations += len(singles) + len(tried) * (tried is not singles)
        subspace.run.counts.end_iteration()
        if tried.costs.min(initial=np.inf) < subspace.cost:
            subspace.keep_best(points, tried)
            stride *= 2
        elif stride > 1:
            stride = max(stride // 4, 1)
        else:
            return neighbours, singles.costs


def _neighbours(run: Run, point: Floats, stride: float) -> Floats:
    """Return the points that differ from `point` by one `stride` in one discrete variable."""
    box, variables = run.box, np.flatnonzero(run.box.discrete).tolist()
    moves = [(j, place) for j in variables for place in _places(box, j, point[j], stride)]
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
