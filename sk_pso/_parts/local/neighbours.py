"""Local search over discrete variables, in turn with a search over the real ones."""

from collections.abc import Callable

import numpy as np

from ..._ground.arrays import Floats
from ..._ground.box import Box
from ..._ground.run import Run, Steps
from .patch import Patch

RealSearch = Callable[[Patch], Steps[None]]

_MOST_MOVES = 500
_FEW_MOVES = 8


def descend(patch: Patch, search: RealSearch) -> Steps[None]:
    """Run `search` on the real variables, and whole steps on the others, until neither helps."""
    box = patch.run.box
    while True:
        if patch.dimension:
            yield from search(patch)
        if not box.has_discrete:
            return
        before = patch.cost
        neighbours, costs = yield from _stride(patch)
        # Where the variables are coupled, a neighbour wins only after the reals have adjusted.
        if patch.dimension and (patch.run.constrained or len(costs) <= _FEW_MOVES):
            for row in np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]:
                if patch.cost < before:
                    break
                other = Patch(patch.run, neighbours[row], costs[row], patch.radius)
                yield from search(other)
                if other.cost < patch.cost:
                    patch.point, patch.cost = other.point, other.cost
        if patch.cost >= before:
            return


def _stride(patch: Patch) -> Steps[tuple[Floats, Floats]]:
    """Take discrete steps, longer while they help. Return the last neighbours and their costs."""
    stride = 1.0
    while True:
        neighbours = _neighbours(patch.run, patch.point, stride)
        costs = (yield neighbours) if len(neighbours) else np.empty(0)
        patch.run.end_iteration()
        if costs.min(initial=np.inf) < patch.cost:
            patch.point, patch.cost = neighbours[costs.argmin()], float(costs.min())
            stride *= 2
        elif stride > 1:
            stride = max(stride // 4, 1)
        else:
            return neighbours, costs


def _neighbours(run: Run, point: Floats, stride: float) -> Floats:
    box = run.box
    moves = [
        (variable, place)
        for variable in np.flatnonzero(box.discrete).tolist()
        for place in _places(box, variable, point[variable], stride)
    ]
    chosen = run.rng.permutation(len(moves))[:_MOST_MOVES]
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
