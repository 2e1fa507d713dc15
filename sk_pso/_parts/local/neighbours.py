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
    moves = [(j, move) for j in np.flatnonzero(run.box.discrete) for move in _moves(run.box, j, stride)]
    chosen = run.rng.permutation(len(moves))[:_MOST_MOVES]
    points = np.tile(point, (len(chosen), 1))
    for row, (variable, move) in enumerate(moves[i] for i in chosen):
        points[row, variable] += move
    points = run.box.snap(points[((points >= run.box.lower) & (points <= run.box.upper)).all(axis=1)])
    return points[(points != point).any(axis=1)]


def _moves(box: Box, variable: int, stride: float) -> Floats:
    count = box.categories[variable]
    return box.step[variable] * (np.arange(1 - count, count) if count else np.array([-stride, stride]))
