"""Following a curved valley, in which straight steps soon climb the walls.

BFGS and Newton's method take straight steps, so in such a valley they crawl. This search
extrapolates the path along the valley's floor by a polynomial, drops back to the floor from the
predicted point, and lengthens its stride for as long as that gains.
"""

import numpy as np
from scipy.linalg import lapack

from ...._core import Floats, Search
from ..derivatives.differences import parabolas
from ..subspace import Subspace
from .inverse_hessian import BFGS

# The distance by which the path is extrapolated, called the stride, grows by this factor after a
# success, unless the attempt before it had failed.
_GROWTH = 2.0
# The extrapolation ends after this many strides in a row have not lowered the cost.
_MOST_FAILURES = 2
# A descent is crawling along a valley if two things hold for its last two periods of iterations.
# First, the later period lowers the cost by at least this fraction of what the earlier one did. In
# a converging descent, the reductions shrink faster.
_STEADY_GAIN = 0.3
# Second, the cosine of the angle between the moves of the two periods is above this number.
_STEADY_COURSE = 0.8


class ValleyMonitor:
    """Notices when a quasi-Newton search keeps moving one way, with slow and steady progress."""

    def __init__(self, subspace: Subspace) -> None:
        # A period is a few more iterations than BFGS needs to learn all directions of a quadratic.
        self._subspace, self._period = subspace, subspace.dimension + 3
        # The count of evaluations, the point and the cost after each recent iteration.
        self._trail: list[tuple[int, Floats, float]] = []

    def follow_if_crawling(self, inverse: BFGS, gain: float) -> Search[bool]:
        """Look at one more iteration, and return whether following the valley moved the point."""
        subspace, trail = self._subspace, self._trail
        trail.append((subspace.evaluations, subspace.x, subspace.cost))
        del trail[: -2 * self._period - 1]
        if len(trail) <= 2 * self._period:
            return False
        (_, start, first), (then, halfway, middle), (now, x, cost) = trail[:: self._period]
        early, late = halfway - start, x - halfway
        is_on_course = early @ late > _STEADY_COURSE * np.sqrt((early @ early) * (late @ late))
        if not is_on_course or middle - cost < _STEADY_GAIN * (first - middle):
            return False
        axes, failed = lapack.dpotrf(inverse.matrix)
        if failed:
            return False
        # The first stride is half of the last three moves. The axes are scaled so that a step along
        # each changes the cost by a small fraction of the last reduction, which makes them suitable
        # steps for finite differences.
        yield from follow_valley(subspace, (x - trail[-4][1]) / 2, np.sqrt(gain / 100) * axes)
        if (cost - subspace.cost) / (subspace.evaluations - now) < (middle - cost) / (now - then):
            # Following the valley gained less for each evaluation than BFGS, so try it less often.
            self._period *= 2
        del trail[: -self._period]
        return subspace.cost < cost


def follow_valley(subspace: Subspace, move: Floats, axes: Floats) -> Search[None]:
    """Extrapolate the path, drop back to the valley's floor, and go on while the cost falls.

    `move` is the first stride, in the direction from which the descent came. The rows of `axes`
    are steps for finite differences that each change the cost about equally, so they are long
    where the curvature is low.
    """
    # The longest principal axis runs along the valley, and the others cross it.
    _, lengths, directions = np.linalg.svd(axes, full_matrices=False)
    across = (lengths[:, None] * directions)[:0:-1]
    start, _ = yield from _to_floor(subspace, subspace.x, across)
    times, path = [0.0], [start]
    stride, failures = 1.0, 0
    while failures < _MOST_FAILURES:
        time, before = times[-1] + stride, subspace.cost
        guess = _extrapolate(times, path, time) if len(path) > 1 else start + stride * move
        floor, cost = yield from _to_floor(subspace, subspace.clip(guess), across)
        subspace.run.counts.end_iteration()
        if cost < before:
            times, path = [*times[-3:], time], [*path[-3:], floor]
            stride, failures = stride * (1 if failures else _GROWTH), 0
        else:
            stride, failures = stride / 3, failures + 1


def _extrapolate(times: list[float], path: list[Floats], time: float) -> Floats:
    """Return the polynomial through the path at `time`, by Lagrange's formula."""
    weights = [np.prod([(time - s) / (t - s) for s in times if s != t]) for t in times]
    return path[-1] + weights @ (np.array(path) - path[-1])


def _to_floor(subspace: Subspace, x: Floats, across: Floats) -> Search[tuple[Floats, float]]:
    """Return a point near the valley's floor and its cost.

    It takes one Newton step from `x` along each row of `across` in turn.
    """
    cost = yield from subspace.evaluate_one(x)
    for axis in across:
        costs = yield from subspace.evaluate(subspace.clip(x + np.array([axis, -axis])))
        slope, curvature = parabolas(np.array([1.0, -1.0]), costs - cost)
        if 0 < curvature < np.inf:
            vertex = subspace.clip(x - slope / curvature * axis)
            if (at_vertex := (yield from subspace.evaluate_one(vertex))) < cost:
                x, cost = vertex, at_vertex
    return x, cost
