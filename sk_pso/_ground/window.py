"""Where to start searching when the bounds do not say."""

import numpy as np

from .arrays import Floats, Indices, Mask
from .box import Box
from .run import Run, Steps

VAST = 1e12  # a box this many times wider than x0 is large is more likely a way to say "none"
TINY = 1e-3  # an unbounded x0 below this may mean small units, or may just be near zero
_FARTHEST = 1e50  # beyond this, ordinary objectives overflow


class Window:
    """Fits the box's window to the objective, in the variables that are open or vast."""

    def __init__(self, box: Box, x0: Floats | None, is_open: Mask) -> None:
        self.box = box
        self.anchor = anchor = box.snap(np.zeros(box.dimension) if x0 is None else x0)
        size = np.maximum(np.abs(anchor), 1)
        is_vast = ~is_open & ((box.upper - box.lower) / VAST > size)
        self.is_vast = is_vast
        is_tiny = is_open & (anchor != 0) & (np.abs(anchor) < TINY)
        self.reach_if_flat = np.where(is_open, 2 * size, np.inf)
        self.reach = np.where(is_vast, 2 * size, self.reach_if_flat)
        self.reach[is_tiny] = 2 * np.abs(anchor[is_tiny])

    def settle(self, run: Run) -> Steps[None]:
        """Probe along each such variable: is its scale as guessed, and how far does it fall?"""
        [unknown] = np.isfinite(self.reach).nonzero()
        if 0 < len(unknown) <= run.budget / 20:
            [base] = yield self.anchor[None]
            costs = yield from self._probe(unknown)
            noticeable = np.where(np.isinf(self.reach_if_flat[unknown]), 1 / VAST, TINY) * abs(base)
            flat = unknown[((costs == base) | (np.abs(costs - base) < noticeable)).all(axis=0)]
            self.reach[flat] = self.reach_if_flat[flat]

            lowest, deadline = np.full(len(unknown), base), run.nfev + run.budget / 5
            while run.nfev < deadline:
                falls = (costs.min(axis=0) < lowest) & np.isfinite(self.reach[unknown])
                if not falls.any():
                    break
                unknown, lowest = unknown[falls], costs.min(axis=0)[falls]
                self.reach[unknown] *= 4
                costs = yield from self._probe(unknown)
            if self.is_vast.any():
                yield from self._look_afar(run)
        self.box.set_window(self.anchor - self.reach, self.anchor + self.reach)

    def _look_afar(self, run: Run) -> Steps[None]:
        """Sample vast variables at every order of magnitude, and reach as far as a winner."""
        box, to_beat = self.box, run.best_cost
        count = min(run.budget // 20, 64) + 1
        room = np.clip(box.sample(run.rng, count) - self.anchor, -_FARTHEST, _FARTHEST)
        shrinkage = np.maximum(np.abs(room), 1) ** -(np.linspace(0, 1, count)[:, None] ** 2)
        points = self.anchor + np.where(self.is_vast, room * shrinkage, 0)
        costs = yield points
        if costs.min() < to_beat:
            self.reach = np.maximum(self.reach, 4 * np.abs(points[costs.argmin()] - self.anchor))

    def _probe(self, variables: Indices) -> Steps[Floats]:
        """Return the costs at both ends of each variable's reach, with shape (2, variables)."""
        costs = []
        for group in np.array_split(variables, len(variables) // 256 + 1):
            probes = np.tile(self.anchor, (2, len(group), 1))
            probes[:, np.arange(len(group)), group] += np.outer([1, -1], self.reach[group])
            costs.append((yield probes.reshape(2 * len(group), -1)).reshape(2, -1))
        return np.hstack(costs)
