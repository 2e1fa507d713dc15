"""The first evaluations of a run, which find out where to search when the bounds do not say.

A global search draws its first points from a window. For ordinary bounds, the window is the whole
box. But a variable may be open, with a bound missing, or vast, with bounds so wide that they more
likely mean "no bounds". Its window then starts at twice the size of `x0` (at least 2) to either
side of `x0`, and a few probes adjust that reach:

- The reach grows for as long as the objective keeps falling at its ends.
- Vast bounds are taken seriously after all if the objective is flat near `x0`, and the reach is
  extended if a sample far out beats the best point.

`Decades` then decides which variables of the window are searched by order of magnitude.
"""

import copy

import numpy as np

from .._core import Batch, Box, Floats, Indices, Mask, Run, Search, along_axes, costs_at
from .decades import Decades

# Bounds are vast if they are this many times wider than the size of x0, or than 1 if x0 is smaller.
VAST = 1e12
# An open variable whose x0 is below this size may have small units, or may just start near 0. Its
# first reach suits small units, and is given up if the objective hardly changes over it.
TINY = 1e-3
# No sample goes further from x0 than this, since ordinary objectives overflow beyond it.
_FARTHEST = 1e50
# A reach at whose end the objective still falls is lengthened by this factor, for up to this share
# of the budget.
_GROWTH, _GROWING_SHARE = 4, 1 / 5
# The probes must leave most of the budget to the search. So the run needs this many evaluations for
# each variable that is probed, and for each distant sample.
_BUDGET_PER_PROBE = 20
# However large the budget is, about this many distant samples are the most that is drawn.
_MOST_DISTANT_SAMPLES = 64


class WindowProbe:
    """Fits the window to the objective, in the variables that are open or vast.

    The window extends by `reach` to either side of `anchor`, which is `x0` or a point near 0. An
    infinite reach stands for the variable's whole range.
    """

    def __init__(self, run: Run, is_open: Mask) -> None:
        self.run, self.box, self.starts = run, box, starts = run, run.box, run.starts
        anchor = box.snap(starts[0] if len(starts) else np.zeros(box.dimension))
        size = np.maximum(np.abs(anchor), 1)
        # A range that excludes 0, such as (1e-20, 1e20), is meant to be searched by order of
        # magnitude. So it counts as vast only if it is wide enough to overflow the objective.
        excludes_zero = (box.lower > 0) | (box.upper < 0)
        width = box.upper - box.lower
        self.is_vast = ~is_open & (width / np.where(excludes_zero, _FARTHEST, VAST) > size)
        is_tiny = is_open & (anchor != 0) & (np.abs(anchor) < TINY)
        # A variable falls back on this reach if the objective is flat over its first one.
        self.reach_if_flat = np.where(is_open, 2 * size, np.inf)
        self.reach = np.where(self.is_vast, 2 * size, self.reach_if_flat)
        self.reach[is_tiny] = 2 * np.abs(anchor[is_tiny])
        self.typical = anchor.copy() if len(starts) else np.zeros(box.dimension)
        # Without x0 the probes start from the point nearest to 0, or if that is on a bound, from
        # a little further in.
        inwards = 1.0 * (anchor <= box.lower) - (anchor >= box.upper)
        inset = np.minimum(size, width) / 10 * inwards
        self.anchor = anchor if len(starts) else anchor + inset

    def search(self) -> Search[Box]:
        """Make the probes that the problem needs, and return the box for the global searches."""
        run = self.run
        if run.constrained and run.tolerance.points_wanted > run.nfev:
            yield Batch(self._constraint_probes(run))
        [unknown] = np.isfinite(self.reach).nonzero()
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
        covered = np.vstack([self.anchor - self.reach, self.anchor + self.reach, self.starts])
        box.set_window(covered.min(axis=0), covered.max(axis=0))
        return box

    def _inside(self, points: Floats) -> Floats:
        """Return `points`, stopped short of any bound that they would pass."""
        return np.clip(points, *self.box.inner_limits(self.anchor, self.anchor))

    def _constraint_probes(self, run: Run) -> Floats:
        """Return the points to which `Tolerance` fits a linear model of the constraints.

        They are one point, moves from it along the axes, and a last point that tests the model. The
        model shows the size of each constraint's terms, and so how closely it can be met.
        """
        box, count = self.guessed_box(), run.tolerance.points_wanted
        point = self.anchor if len(self.starts) else box.to_points(box.sample(run.rng, 1)[0])
        steps = np.minimum(np.where(point == 0, np.inf, np.abs(point) / 2), box.widths(point) / 10)
        steps = np.maximum(steps, self.box.step)
        steps = np.where(point + steps < self.box.upper, steps, -steps)
        moved = np.arange(count - 1)[:, None] == np.arange(box.dimension) % max(count - 2, 1) + 1
        # The last probe moves all variables by an arbitrary fraction of their steps, except that
        # those which span many decades go to their small end.
        smallest = box.to_points(np.clip(0.0, box.low, box.high))
        last = np.where(box.widths(smallest) < box.widths(), smallest, point + 0.37 * steps)
        return np.vstack([point + moved * steps, last])

    def _probe_axes(self, run: Run, unknown: Indices) -> Search[None]:
        """Adjust the reach of the `unknown` variables, by probing both its ends on each axis."""
        [base] = (yield Batch(self.anchor[None])).costs
        costs = yield from self._probe(unknown)
        # A variable that has no noticeable effect over its reach is probably on a larger scale. The
        # relative change that counts as noticeable is 1e-12 if it is vast, and 1e-3 if it is open.
        noticeable = np.where(np.isinf(self.reach_if_flat[unknown]), 1 / VAST, TINY) * abs(base)
        flat = unknown[((costs == base) | (np.abs(costs - base) < noticeable)).all(axis=0)]
        self.reach[flat], self.typical[flat] = self.reach_if_flat[flat], 0

        lowest, deadline = np.full(len(unknown), base), run.nfev + _GROWING_SHARE * run.budget
        while run.nfev < deadline:
            falls = (costs.min(axis=0) < lowest) & np.isfinite(self.reach[unknown])
            if not falls.any():
                break
            unknown, lowest = unknown[falls], costs.min(axis=0)[falls]
            self.reach[unknown] *= _GROWTH
            costs = yield from self._probe(unknown)

    def _look_afar(self, run: Run) -> Search[None]:
        """Sample the vast variables at every order of magnitude, in case their bounds were meant.

        If a sample beats the best point, the reach is extended well beyond that sample.
        """
        box, to_beat = self.box, run.best.cost
        count = min(run.budget // _BUDGET_PER_PROBE, _MOST_DISTANT_SAMPLES) + 1
        room = np.clip(box.sample(run.rng, count) - self.anchor, -_FARTHEST, _FARTHEST)
        # The first sample is uniform in the box. Later ones are drawn in towards the anchor, and
        # the last lies within a distance of 1.
        shrinkage = np.maximum(np.abs(room), 1) ** -(np.linspace(0, 1, count)[:, None] ** 2)
        points = self.anchor + np.where(self.is_vast, room * shrinkage, 0)
        costs = (yield Batch(self._inside(points))).costs
        if costs.min() < to_beat:
            self.reach = np.maximum(self.reach, 4 * np.abs(points[costs.argmin()] - self.anchor))

    def _probe(self, variables: Indices) -> Search[Floats]:
        """Return the costs at both ends of each variable's reach, with shape (2, variables)."""
        ends = self._inside(self.anchor + np.outer([1, -1], self.reach))[:, variables]
        return along_axes(costs_at, self.anchor, ends, variables)
