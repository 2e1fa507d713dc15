"""Local search over discrete variables, in turn with a search over the real ones."""

from collections.abc import Callable

import numpy as np

from ..._ground.arrays import Floats
from ..._ground.box import Box
from ..._ground.outcome import INFEASIBLE, Outcome
from ..._ground.run import Run, Steps
from .patch import Patch

RealSearch = Callable[[Patch], Steps[None]]

_MOST_MOVES = 500
_FEW_MOVES = 8


def descend(patch: Patch, search: RealSearch, quick: RealSearch | None = None) -> Steps[None]:
    """Run `search` on the real variables, and whole steps on the others, until neither helps.

    `quick` may stand in for `search` at neighbours that are only being tried.
    """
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
                yield from (quick or search)(other)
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
        points, tried = neighbours, costs
        if len(costs) and costs.min() >= patch.cost:
            points, tried = yield from _exchange(patch, neighbours, patch.run.outcome)
        patch.run.end_iteration()
        if tried.min(initial=np.inf) < patch.cost:
            patch.point, patch.cost = points[tried.argmin()], float(tried.min())
            stride *= 2
        elif stride > 1:
            stride = max(stride // 4, 1)
        else:
            return neighbours, costs


def _exchange(patch: Patch, neighbours: Floats, singles: Outcome) -> Steps[tuple[Floats, Floats]]:
    """Try steps in two variables at once, as a fixed sum needs. Return the last batch tried.

    The pairs go in the order that the single steps suggest, were their effects to add up.
    """
    run, moves = patch.run, neighbours - patch.point
    variables, signs = np.abs(moves).argmax(axis=1), np.sign(moves.sum(axis=1))
    first, second = np.triu_indices(len(moves), 1)
    is_ordered = run.box.categories[variables] == 0
    useful = (variables[first] != variables[second]) & is_ordered[first] & is_ordered[second]
    if not run.constrained:  # a penalty may still hold a sum
        useful &= signs[first] != signs[second]
    first, second = first[useful], second[useful]
    if not len(first):
        return neighbours[:0], np.empty(0)

    predicted, count = singles.values[first] + singles.values[second], len(moves)
    if run.constrained:
        yield patch.point[None]
        assert singles.inequalities is not None
        table = singles.constraints()
        sums = table[first] + table[second] - run.outcome.constraints()
        inequalities, equalities = np.hsplit(sums, [singles.inequalities.shape[1]])
        guess = Outcome(np.nan_to_num(predicted), inequalities, equalities)
        predicted = guess.costs(run.tolerance.at(patch.point))
        count = min(count + int(np.count_nonzero(predicted < INFEASIBLE)), _MOST_MOVES)
    pairs = predicted.argsort(kind="stable")[:count]
    for start in range(0, len(pairs), len(moves)):
        batch = pairs[start : start + len(moves)]
        points = run.box.snap(neighbours[first[batch]] + moves[second[batch]])
        costs = yield points
        if costs.min() < patch.cost:
            break
    return points, costs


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
