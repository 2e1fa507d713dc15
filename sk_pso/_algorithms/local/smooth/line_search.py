"""A line search that uses values alone, and places its trials by fitting parabolas.

A value costs one evaluation, while a finite-difference gradient costs one for each variable. So the
search takes no slopes along the line, and spends a few more values on a good step instead.

With spare workers it tries several step lengths at once. It can also take the next gradient
together with the trial that it expects to accept.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np

from ...._core import Evaluate, Floats, Search
from ..subspace import Subspace

# Once the minimum is bracketed, at most this many further trials locate it more exactly.
_MOST_REFINEMENTS = 4
# While the cost still falls along the line, the next trial step is at most this many times as long
# as the best step so far.
_MOST_GROWTH = 8.0
# Steps grow eightfold or at least halve, so this many trials cover any useful range of lengths.
_MOST_TRIALS = 100
# If there are spare workers, they try these multiples of a trial step at the same time. With few
# workers, only the earlier entries are used.
_LADDER = 0.3, 3.0, 0.08, 10.0, 0.01
# If the gradient has already been evaluated at a trial point, that point is accepted provided that
# it achieves this fraction of the best trial's reduction in cost.
_GOOD_ENOUGH = 0.8


class Line(NamedTuple):
    """A `direction` from `x`, where the `cost` has this `slope` for one whole step along it."""

    x: Floats
    cost: float
    direction: Floats
    slope: float
    is_sure: bool = False  # whether one whole step is likely to be accepted


def line_search(
    subspace: Subspace, line: Line, shortest: float, with_gradient: Evaluate | None = None
) -> Search[tuple[Floats, float]]:
    """Return a better point along the `line` and its cost, or else the line's start and its cost.

    Trials are clipped to the bounds, so the line may bend there.

    Parameters
    ----------
    shortest
        The search gives up once a failed trial has moved no variable further than this.
    with_gradient
        Evaluates some trials, and in the same batch the differences at the first of them. It is
        used for the trials that are likely to be accepted.
    """
    (x, cost, direction, slope, is_sure), use_gradient = line, subspace.gradient is not None
    # The search ends when the next trial would change the best step by less than this share. With
    # more variables a gradient costs more evaluations, so an exact line search pays better. A `jac`
    # makes gradients cheap.
    tolerance = 0.7 if use_gradient else min(0.5, 2 / subspace.dimension + 0.05)
    length = float(np.abs(direction).max())
    # The trials so far, in the order of their step lengths.
    steps, costs, points = [0.0], [cost], [x]
    step, refinements, best = 1.0, 0, 0
    for _ in range(_MOST_TRIALS if math.isfinite(length) else 0):
        point = subspace.clip(x + step * direction)
        if (point == points[bisect.bisect(steps, step) - 1]).all():
            break  # the bounds or rounding make this trial the same as a shorter one
        speculate = with_gradient if refinements or (is_sure and len(steps) == 1) else None
        room = subspace.run.width - 1 - (subspace.dimension if speculate else 0)
        trials = [step]
        if room > 0 and not (refinements or use_gradient):
            low, high = (steps[-1], math.inf) if best else (0, [*steps, math.inf][1])
            trials += [step * factor for factor in _LADDER if low < step * factor < high][:room]
        xs = subspace.clip(x + np.array(trials)[:, None] * direction)
        if use_gradient:
            new_costs = np.array([(yield from subspace.evaluate_one(point, gradient=True))])
        else:
            new_costs = yield from (speculate(xs) if speculate else _ladder(subspace, xs))
        for trial, at, new_cost in zip(trials, xs, new_costs):
            place = bisect.bisect(steps, trial)
            if trial == step or (new_cost < np.inf and (at != points[place - 1]).any()):
                steps.insert(place, trial)
                points.insert(place, at)
                costs.insert(place, new_cost)

        best = costs.index(min(costs))
        if best == 0:
            # No trial has lowered the cost yet, so try between 2% and 50% of the shortest step so
            # far.
            if (step := steps[1]) * length <= shortest:
                break
            step *= min(max(_vertex_by_slope(step, costs[1] - cost, slope) / step, 0.02), 0.5)
            continue
        if best == 1 and len(steps) == 2:
            vertex = _vertex_by_slope(steps[1], costs[1] - cost, slope)
        else:
            middle = min(best, len(steps) - 2)
            vertex = _vertex_through(steps[middle - 1 : middle + 2], costs[middle - 1 : middle + 2])
        is_good_enough = cost - new_costs[0] > _GOOD_ENOUGH * (cost - costs[best])
        if speculate and is_good_enough and (refinements or abs(vertex - step) < step / 2):
            return point, new_costs[0]
        if best < len(steps) - 1:
            refinements += 1
            if not steps[best - 1] < vertex < steps[best + 1]:
                vertex = (steps[best] + steps[best + 1]) / 2
        step = min(vertex, _MOST_GROWTH * steps[best])
        # The next gradient has to be waited for in any case, so one more trial in the same batch
        # costs no time.
        is_free = with_gradient and refinements == 1 and step != steps[best]
        is_close = abs(step - steps[best]) <= tolerance * steps[best]
        if (is_close and not is_free) or refinements > _MOST_REFINEMENTS:
            break
    return points[best], costs[best]


def _ladder(subspace: Subspace, xs: Floats) -> Search[Floats]:
    """Return the costs of some trials, waiting only for the first one and for half of them all.

    The trials that have not returned by then get an infinite cost.
    """

    def still_needs(missing: set[int]) -> set[int]:
        return missing if 2 * len(missing) > len(xs) else missing & {0}

    return subspace.evaluate(xs, still_needs=still_needs)


def _vertex_by_slope(step: float, change: float, slope: float) -> float:
    """Return the lowest point of the parabola with `slope` at 0 and `change` at `step`."""
    bend = change - slope * step
    if bend == math.inf:  # the trial has no value, so there is no parabola
        return step / 4
    return -slope * step / bend * step / 2 if bend > 0 else math.inf


def _vertex_through(places: list[float], costs: list[float]) -> float:
    """Return the lowest point of the parabola through three points; inf if it has none."""
    (a, b, c), (at_a, at_b, at_c) = places, costs
    left, right = (at_b - at_a) / (b - a), (at_c - at_b) / (c - b)
    if not 0 < right - left < math.inf:
        return math.inf
    return (a + b) / 2 - left / (right - left) * (c - a) / 2
