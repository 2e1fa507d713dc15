"""A line search on values alone: a value costs one evaluation, a gradient one per variable."""

import bisect
import math

import numpy as np

from ..._core import Floats, Search
from .subspace import Subspace

_MOST_REFINEMENTS = 4
_MOST_GROWTH = 8.0


def line_search(
    subspace: Subspace, x: Floats, cost: float, direction: Floats, slope: float, shortest: float
) -> Search[tuple[Floats, float]]:
    """Return a better point along `direction`, bent at the bounds, or else `x` and `cost`.

    Parabolas place the trials. Moves below `shortest` in every variable are not tried.
    """
    use_gradient = subspace.gradient is not None
    # The dearer the gradient, the more it pays to be exact.
    tolerance = 0.7 if use_gradient else min(0.5, 2 / subspace.dimension + 0.05)
    length = float(np.abs(direction).max())
    steps, costs, points = [0.0], [cost], [x]
    step, refinements = 1.0, 0
    while True:
        point = subspace.clip(x + step * direction)
        place = bisect.bisect(steps, step)
        if (point == points[place - 1]).all():
            break
        steps.insert(place, step)
        points.insert(place, point)
        costs.insert(place, (yield from subspace.evaluate_one(point, gradient=use_gradient)))

        best = costs.index(min(costs))
        if best == 0:
            if step * length <= shortest:
                break
            step *= min(max(_vertex_by_slope(step, costs[1] - cost, slope) / step, 0.02), 0.5)
            continue
        if best == 1 and len(steps) == 2:
            vertex = _vertex_by_slope(steps[1], costs[1] - cost, slope)
        else:
            middle = min(best, len(steps) - 2)
            vertex = vertex_through(steps[middle - 1 : middle + 2], costs[middle - 1 : middle + 2])
        if best < len(steps) - 1:
            refinements += 1
            if not steps[best - 1] < vertex < steps[best + 1]:
                vertex = (steps[best] + steps[best + 1]) / 2
        step = min(vertex, _MOST_GROWTH * steps[best])
        if abs(step - steps[best]) <= tolerance * steps[best] or refinements > _MOST_REFINEMENTS:
            break
    best = costs.index(min(costs))
    return points[best], costs[best]


def _vertex_by_slope(step: float, change: float, slope: float) -> float:
    """Return the lowest point of the parabola with `slope` at 0 and `change` at `step`."""
    bend = change - slope * step
    if bend == math.inf:
        return step / 4
    return -slope * step / bend * step / 2 if bend > 0 else math.inf


def vertex_through(places: list[float], costs: list[float]) -> float:
    """Return the lowest point of the parabola through three points; inf if it has none."""
    (a, b, c), (at_a, at_b, at_c) = places, costs
    left, right = (at_b - at_a) / (b - a), (at_c - at_b) / (c - b)
    if not 0 < right - left < math.inf:
        return math.inf
    return (a + b) / 2 - left / (right - left) * (c - a) / 2
