"""The first evaluations of a run, which find out where to search when the bounds do not say.

A global search draws its first points from a window. For ordinary bounds, the window is the whole
box. But a variable may be open, with a bound missing, or vast, with bounds so wide that they more
likely mean "no bounds". Its window then starts at twice the size of `x0` (at least 2) to either
side of `x0`, and a few evaluations adjust it:

- The window grows for as long as the objective keeps falling at its ends.
- Vast bounds are taken seriously after all if the objective is flat near `x0`, and the window is
  extended if a sample far out beats the best point.

`Decades` then decides which variables of the window are searched by order of magnitude.
"""

import copy

import numpy as np

from .._core import Batch, Box, Floats, Indices, Mask, Run, Search, along_axes, costs_at
from .._core.results import STOPPED_COST
from .decades import Decades

# Bounds count as vast, and are treated almost as if they were missing, if their width exceeds VAST
# * max(|x0|, 1).
VAST = 1e12
# An unbounded variable whose x0 is below this size may have small units, or may just start near 0.
# Its search range first suits small units, and is widened if the objective hardly changes across
# it.
TINY = 1e-3
# No sample goes further from x0 than this, since ordinary objectives overflow beyond it.
_FARTHEST = 1e50
# While the objective still falls at the end of a variable's search range, the range is widened by
# the factor _GROWTH. That may use up the fraction _GROWING_SHARE of the budget.
_GROWTH, _GROWING_SHARE = 4, 1 / 5
# It stops growing once a widening lowers the cost by less than this share of what the one before
# did. The objective is then levelling off, as a saturating function does far from its minimum.
_LEVELLED = 0.1
# Finding the search ranges must leave most of the budget to the search. So the budget must have
# this many evaluations for each variable that is tested, and for each sample that is drawn far from
# x0.
_BUDGET_PER_PROBE = 20
# However large the budget is, at most about this many samples are drawn far from x0.
_MOST_DISTANT_SAMPLES = 64


class WindowProbe:
    """Finds the region to search, for the variables whose bounds are missing or far too wide.

    That region, the window, extends by `radius` to either side of `anchor`, which is `x0` or a
    point near 0. An infinite radius stands for the variable's whole range.
    """

    def __init__(self, run: Run, is_open: Mask) -> None:
        self.run, self.box, self.starts = run, box, starts = run, run.box, run.starts
        anchor = box.snap(starts[0] if len(starts) else np.zeros(box.dimension))
        size = np.maximum(np.abs(anchor), 1)
        # A range that excludes 0, such as (1e-20, 1e20), is meant to be searched by order of
        # magnitude. So it counts as too wide to sample only if it is wide enough to overflow the
        # objective.
        excludes_zero = (box.lower > 0) | (box.upper < 0)
        width = box.upper - box.lower
        self.is_vast = ~is_open & (width / np.where(excludes_zero, _FARTHEST, VAST) > size)
        is_tiny = is_open & (anchor != 0) & (np.abs(anchor) < TINY)
        # `radius` is half the width of each variable's search range. If the objective turns out to
        # be flat across that range, the larger `radius_if_flat` is used instead.
        self.radius_if_flat = np.where(is_open, 2 * size, np.inf)
        self.radius = np.where(self.is_vast, 2 * size, self.radius_if_flat)
        self.radius[is_tiny] = 2 * np.abs(anchor[is_tiny])
        self.typical = anchor.copy() if len(starts) else np.zeros(box.dimension)
        # Without x0 the ranges are centred on the point nearest to 0, or if that is on a bound,
        # from a little further in.
        inwards = 1.0 * (anchor <= box.lower) - (anchor >= box.upper)
        inset = np.minimum(size, width) / 10 * inwards
        self.anchor = anchor if len(starts) else anchor + inset

    def search(self) -> Search[Box]:
        """Evaluate the points that show where to search, and return the box for global searches."""
        run = self.run
        if run.constrained and run.tolerance.points_wanted > run.nfev:
            yield Batch(self._constraint_probes(run))
        [unknown] = np.isfinite(self.radius).nonzero()
        if 0 < len(unknown) <= run.budget / _BUDGET_PER_PROBE:
            yield from self._probe_axes(run, unknown)
            if self.is_vast.any():
                yield from self._look_afar(run)
        return (yield from Decades(self._window(), self.typical).measured_box(run))

    def guessed_box(self) -> Box:
        """Return the box that the bounds and `x0` suggest, before anything is evaluated."""
        return Decades(self._window(), self.typical).guessed_box()

    def _window(self) -> Box:
        box = copy.copy(self.box)
        covered = np.vstack([self.anchor - self.radius, self.anchor + self.radius, self.starts])
        box.set_window(covered.min(axis=0), covered.max(axis=0))
        return box

    def _inside(self, points: Floats) -> Floats:
        """Return `points`, stopped short of any bound that they would pass."""
        return np.clip(points, *self.box.inner_limits(self.anchor, self.anchor))

    def _constraint_probes(self, run: Run) -> Floats:
        """Return the points to which `Tolerance` fits a linear model of the constraints.

        They are one point, moves from it along the axes, and a last point that tests whether the
        constraints are linear. The fit shows the size of each constraint's terms, and so how
        closely it can be met.
        """
        box, count = self.guessed_box(), run.tolerance.points_wanted
        point = self.anchor if len(self.starts) else box.to_points(box.sample(run.rng, 1)[0])
        steps = np.minimum(np.where(point == 0, np.inf, np.abs(point) / 2), box.widths(point) / 10)
        steps = np.maximum(steps, self.box.step)
        steps = np.where(point + steps < self.box.upper, steps, -steps)
        moved = np.arange(count - 1)[:, None] == np.arange(box.dimension) % max(count - 2, 1) + 1
        # The last point moves all variables by an arbitrary fraction of their steps, except that
        # those which span many decades go to their small end.
        smallest = box.to_points(np.clip(0.0, box.low, box.high))
        last = np.where(box.widths(smallest) < box.widths(), smallest, point + 0.37 * steps)
        return np.vstack([point + moved * steps, last])

    def _probe_axes(self, run: Run, unknown: Indices) -> Search[None]:
        """Adjust the search range of each `unknown` variable, by evaluating both ends of it."""
        if np.isnan(base := run.known_costs(self.anchor[None])[0]):
            [base] = (yield Batch(self.anchor[None])).costs
        costs = yield from self._probe(unknown)
        # A variable that has no noticeable effect across its search range is probably on a larger
        # scale. A relative change of 1e-12 counts as noticeable if the variable has huge bounds,
        # and one of 1e-3 if it lacks a bound.
        noticeable = np.where(np.isinf(self.radius_if_flat[unknown]), 1 / VAST, TINY) * abs(base)
        flat = unknown[((costs == base) | (np.abs(costs - base) < noticeable)).all(axis=0)]
        self.radius[flat], self.typical[flat] = self.radius_if_flat[flat], 0

        # For each variable, the lowest cost so far, and by how much the next probes must beat it.
        lowest, least_gains = np.outer([base, 0], np.ones(len(unknown)))
        deadline = run.nfev + _GROWING_SHARE * run.budget
        while run.nfev < deadline:
            gains = lowest - costs.min(axis=0)
            if not (falls := (gains > least_gains) & np.isfinite(self.radius[unknown])).any():
                break
            unknown, lowest = unknown[falls], costs.min(axis=0)[falls]
            least_gains = _LEVELLED * np.where(gains < STOPPED_COST, gains, 0)[falls]
            self.radius[unknown] *= _GROWTH
            costs = yield from self._probe(unknown)

    def _look_afar(self, run: Run) -> Search[None]:
        """Sample variables with huge bounds at every magnitude, in case the optimum is far out.

        If a sample beats the best point, the search range is extended well beyond that sample.
        """
        box, to_beat = self.box, run.best.cost
        count = min(run.budget // _BUDGET_PER_PROBE, _MOST_DISTANT_SAMPLES) + 1
        room = np.clip(box.sample(run.rng, count) - self.anchor, -_FARTHEST, _FARTHEST)
        # The first sample is uniform in the box. Later ones lie ever closer to the starting point,
        # and the last is within a distance of 1 from it.
        shrinkage = np.maximum(np.abs(room), 1) ** -(np.linspace(0, 1, count)[:, None] ** 2)
        points = self.anchor + np.where(self.is_vast, room * shrinkage, 0)
        costs = (yield Batch(self._inside(points))).costs
        if costs.min() < to_beat:
            self.radius = np.maximum(self.radius, 4 * np.abs(points[costs.argmin()] - self.anchor))

    def _probe(self, variables: Indices) -> Search[Floats]:
        """Return the costs at both ends of each variable's search range, as a (2, n) array."""
        ends = self._inside(self.anchor + np.outer([1, -1], self.radius))[:, variables]
        return along_axes(costs_at, self.anchor, ends, variables)
