"""A global search along each variable alone, which solves problems with independent variables.

If the objective is a sum of terms in one variable each, the best place along one axis does not
depend on the others. So the lines through one point can be searched separately, and their best
places combined. The search keeps testing whether the changes along the lines do add up, and ends
much sooner if they do not.
"""

import itertools

import numpy as np

from ...._core import Floats, Indices, Search, along_axes
from ..subspace import Subspace

# Each of these tuples says how long the search goes on. It holds the number of unproductive rounds
# in a row that end the search, the most rounds in all, and the fraction by which a round must add
# to the improvement so far in order to be productive. If the objective is a sum of terms in one
# variable each, this search solves the whole problem, and so gets far more rounds.
_EFFORT_IF_ADDITIVE = 40, 150, 1e-5
_EFFORT_OTHERWISE = 2, 30, 0.02
# The objective counts as additive if moving several variables at once changes it by the sum of
# their separate effects, to within this relative error.
_ADDITIVE = 1e-4
# The first round samples both ends of each variable's range, and a random value in each of this
# many equal parts of it.
_FIRST_PARTS = 4
# These two are fractions of the difference between the median and the lowest cost along one axis.
# When the search explores, it aims to beat the lowest cost by _NEW_BEST_MARGIN, because otherwise
# it would only ever halve the intervals beside the best sample. It refines a local minimum only if
# a fitted parabola promises to improve it by _LEAST_DIP_GAIN.
_NEW_BEST_MARGIN, _LEAST_DIP_GAIN = 0.005, 1e-4
# A golden section step goes this share of the way into the longer of two intervals.
_GOLDEN = 0.382
# If one of the two intervals beside the best sample is this many times longer than the other,
# parabolic interpolation converges slowly, so a golden section step is taken instead.
_LOPSIDED = 4


def adds_up(changes: Floats, joint_change: float) -> bool:
    """Whether the changes of the cost from separate moves sum to that from making all at once."""
    return bool(abs(joint_change - changes.sum()) < _ADDITIVE * np.abs(changes).sum())


class CoordinateSearch:
    """Minimises along each axis through one point, by sampling ever more finely.

    Column j of `places` holds the values of variable j that have been tried, in rising order, and
    column j of `costs` their costs. After the first round, each round adds two samples to each
    line: one explores, and one refines a local minimum.
    """

    def __init__(self, subspace: Subspace) -> None:
        self.subspace = subspace
        self.x, self.cost = subspace.x, subspace.cost
        box = subspace.box
        low, high = subspace.shrink(box.low), subspace.shrink(box.high)
        self.ends = np.array([np.minimum(low, self.x), np.maximum(high, self.x)])
        self.places, self.costs = self.x[None], np.full((1, subspace.dimension), self.cost)

    def _step(self) -> Search[None]:
        if len(self.places) == 1:
            rng, (low, high) = self.subspace.run.rng, self.ends
            parts = np.arange(_FIRST_PARTS)[:, None] + rng.random((_FIRST_PARTS, len(low)))
            places = np.vstack([self.ends, low + (high - low) * (parts / _FIRST_PARTS)])
        else:
            places = np.array([self._least_ruled_out(), self._deepest_dip()])
        costs = yield from along_axes(self.subspace.evaluate, self.x, self.subspace.clip(places))
        self.subspace.run.counts.end_iteration()
        places, costs = np.vstack([self.places, places]), np.vstack([self.costs, costs])
        order = places.argsort(axis=0, kind="stable")
        self.places = np.take_along_axis(places, order, axis=0)
        self.costs = np.take_along_axis(costs, order, axis=0)

    def explore(self) -> Search[None]:
        """Sample along the axes while that helps, and then combine each variable's best value."""
        yield from self._step()
        # One evaluation that moves all variables at once shows whether the objective is a sum of
        # terms in one variable each.
        rows = self.subspace.run.rng.integers(1, len(self.places) - 1, self.subspace.dimension)
        additive, idle = (yield from self._move_along_all(rows)), 0
        for rounds in itertools.count(1):
            before = self._gains().sum()
            yield from self._step()
            gain = self._gains().sum() - before
            if additive and gain > 0:
                additive = yield from self._move_along_all(self.costs.argmin(axis=0))
            patience, most, worthwhile = _EFFORT_IF_ADDITIVE if additive else _EFFORT_OTHERWISE
            idle = 0 if gain > worthwhile * before else idle + 1
            if idle > patience or rounds >= most:
                break
        if not additive:
            yield from self._move_along_all(self.costs.argmin(axis=0))

    def _move_along_all(self, rows: Indices) -> Search[bool]:
        """Set every variable to its sample in `rows`, and test if the objective is additive."""
        changes = _pick(self.costs, rows) - self.cost
        cost = yield from self.subspace.evaluate_one(self.subspace.clip(_pick(self.places, rows)))
        return adds_up(changes, cost - self.cost)

    def _gains(self) -> Floats:
        return self.cost - self.costs.min(axis=0)

    def _least_ruled_out(self) -> Floats:
        """Return the middle of the interval on each line that could most easily hide a new best.

        This is the STEP rule: it picks the interval in which a parabola through both ends needs the
        least curvature to dip below the best cost.
        """
        finite = np.where(np.isfinite(self.costs), self.costs, np.nan)
        heights = finite - np.nanmin(finite, axis=0)
        heights = np.where(np.isnan(heights), np.nanmax(heights, axis=0), heights)
        roots = np.sqrt(heights + _NEW_BEST_MARGIN * np.median(heights, axis=0) + 1e-300)
        easiest = (np.diff(self.places, axis=0) / (roots[1:] + roots[:-1])).argmax(axis=0)
        return (_pick(self.places, easiest) + _pick(self.places, easiest + 1)) / 2

    def _deepest_dip(self) -> Floats:
        """Return for each variable the lowest vertex of a parabola through adjacent samples.

        For an axis without a local minimum that is worth refining, return a value beside its best
        sample.
        """
        places, costs = self.places, self.costs
        slopes = np.diff(costs, axis=0) / np.diff(places, axis=0)
        left, right = slopes[:-1], slopes[1:]
        bend = (right - left) / (places[2:] - places[:-2])
        vertex = (places[:-2] + places[1:-1]) / 2 - left / (2 * bend)
        gain = bend * (vertex - places[1:-1]) ** 2
        worthwhile = gain > _LEAST_DIP_GAIN * (np.median(costs, axis=0) - costs.min(axis=0))
        depth = np.where((left < 0) & (right > 0) & worthwhile, costs[1:-1] - gain, np.inf)
        depth[np.isnan(depth)] = np.inf
        deepest = depth.argmin(axis=0)
        has_dip = _pick(depth, deepest) < np.inf
        return np.where(has_dip, _pick(vertex, deepest), self._beside_best(vertex))

    def _beside_best(self, vertices: Floats) -> Floats:
        """Return a value beside each variable's best sample, by a parabola or golden section."""
        best = self.costs.argmin(axis=0).clip(1, len(self.places) - 2)
        left, middle, right = (_pick(self.places, best + side) for side in (-1, 0, 1))
        shorter, longer = np.sort([middle - left, right - middle], axis=0)
        step = np.copysign(np.minimum(_GOLDEN * longer, 2 * shorter), left + right - 2 * middle)
        vertex = _pick(vertices, best - 1)
        is_new = (left < vertex) & (vertex < right) & (vertex != middle)
        return np.where(is_new & (longer < _LOPSIDED * shorter), vertex, middle + step)


def _pick(table: Floats, rows: np.ndarray) -> Floats:
    """Return one entry from each column of `table`, at that column's row in `rows`."""
    return table[rows, np.arange(len(rows))]
