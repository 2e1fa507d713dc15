"""The first evaluations of a run, which learn what the bounds do not say."""

import copy

import numpy as np

from .._core import Batch, Box, Floats, Indices, Mask, Run, Search, along_axes, costs_at
from .decades import Decades

VAST = 1e12  # a box this many times wider than x0 is large is more likely a way to say "none"
TINY = 1e-3  # an unbounded x0 below this may mean small units, or may just be near zero
_FARTHEST = 1e50  # beyond this, ordinary objectives overflow


class WindowProbe:
    """Fits the window to the objective, in the variables that are open or vast."""

    def __init__(self, run: Run, is_open: Mask) -> None:
        self.run, self.box, self.starts = run, box, starts = run, run.box, run.starts
        anchor = box.snap(starts[0] if len(starts) else np.zeros(box.dimension))
        size = np.maximum(np.abs(anchor), 1)
        # A range such as (1e-20, 1e20) is meant to be searched, by order of magnitude.
        excludes_zero = (box.lower > 0) | (box.upper < 0)
        width = box.upper - box.lower
        self.is_vast = ~is_open & (width / np.where(excludes_zero, _FARTHEST, VAST) > size)
        is_tiny = is_open & (anchor != 0) & (np.abs(anchor) < TINY)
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
        """Return the box of the global searches, after the probes that it needs."""
        run = self.run
        if run.constrained and run.tolerance.points_wanted > run.nfev:
            yield Batch(self._constraint_probes(run))
        [unknown] = np.isfinite(self.reach).nonzero()
        if 0 < len(unknown) <= run.budget / 20:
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
        """Return a point and moves from it along the axes, which show each constraint's units."""
        box, count = self.guessed_box(), run.tolerance.points_wanted
        point = self.anchor if len(self.starts) else box.to_points(box.sample(run.rng, 1)[0])
        steps = np.minimum(np.where(point == 0, np.inf, np.abs(point) / 2), box.widths(point) / 10)
        steps = np.maximum(steps, self.box.step)
        steps = np.where(point + steps < self.box.upper, steps, -steps)
        moved = np.arange(count - 1)[:, None] == np.arange(box.dimension) % max(count - 2, 1) + 1
        # The last probe moves all variables, and takes those of many decades to their small end.
        smallest = box.to_points(np.clip(0.0, box.low, box.high))
        last = np.where(box.widths(smallest) < box.widths(), smallest, point + 0.37 * steps)
        return np.vstack([point + moved * steps, last])

    def _probe_axes(self, run: Run, unknown: Indices) -> Search[None]:
        """Ask of each variable: is its scale as guessed, and how far does the objective fall?"""
        [base] = (yield Batch(self.anchor[None])).costs
        costs = yield from self._probe(unknown)
        noticeable = np.where(np.isinf(self.reach_if_flat[unknown]), 1 / VAST, TINY) * abs(base)
        flat = unknown[((costs == base) | (np.abs(costs - base) < noticeable)).all(axis=0)]
        self.reach[flat], self.typical[flat] = self.reach_if_flat[flat], 0

        lowest, deadline = np.full(len(unknown), base), run.nfev + run.budget / 5
        while run.nfev < deadline:
            falls = (costs.min(axis=0) < lowest) & np.isfinite(self.reach[unknown])
            if not falls.any():
                break
            unknown, lowest = unknown[falls], costs.min(axis=0)[falls]
            self.reach[unknown] *= 4
            costs = yield from self._probe(unknown)

    def _look_afar(self, run: Run) -> Search[None]:
        """Sample vast variables at every order of magnitude, and reach as far as a winner."""
        box, to_beat = self.box, run.best.cost
        count = min(run.budget // 20, 64) + 1
        room = np.clip(box.sample(run.rng, count) - self.anchor, -_FARTHEST, _FARTHEST)
        shrinkage = np.maximum(np.abs(room), 1) ** -(np.linspace(0, 1, count)[:, None] ** 2)
        points = self.anchor + np.where(self.is_vast, room * shrinkage, 0)
        costs = (yield Batch(self._inside(points))).costs
        if costs.min() < to_beat:
            self.reach = np.maximum(self.reach, 4 * np.abs(points[costs.argmin()] - self.anchor))

    def _probe(self, variables: Indices) -> Search[Floats]:
        """Return the costs at both ends of each variable's reach, with shape (2, variables)."""
        ends = self._inside(self.anchor + np.outer([1, -1], self.reach))[:, variables]
        return along_axes(costs_at, self.anchor, ends, variables)
