"""The members that only fits use. A wrong fit usually has most of its terms right."""

import math

import numpy as np

from ..._algorithms.local import Subspace, other_dips
from ..._core import Run, Search, at_least_one
from .base import FAR_RADIUS, Descents, Member, Solution, clearly_below


class Rescanning(Member):
    """Descents from the other dips on the axes through the best point."""

    usual_share = 48.0
    GAIN = 1e-3  # a relative gain, after which the axes are scanned again

    def __init__(self, run: Run, descents: Descents) -> None:
        super().__init__(run, descents)
        self._scanned = math.inf  # the best cost at the last scan
        self._dips: list[Solution] = []
        self._turns = 0  # since the last gain

    @property
    def share(self) -> float:
        """Scanning the same axes again finds little, so it fades faster than other members."""
        return self.usual_share / (1 if self._has_gained() else max(self._turns, 1))

    def _has_gained(self) -> bool:
        return clearly_below(self.run.best.cost, self._scanned, self.GAIN)

    def advance(self) -> Search[Solution | None]:
        run = self.run
        self._turns = 1 if self._has_gained() else self._turns + 1
        if self._has_gained() or not self._dips:
            self._scanned, subspace = run.best.cost, Subspace.at_best(run, 0, self._boxes()[-1])
            xs, costs = yield from other_dips(subspace)
            self._dips = list(zip(subspace.to_points(xs), costs))
        if not self._dips:
            return None
        return (yield from self._descend(self._dips.pop(0), FAR_RADIUS, self._scanned))


class Redrawing(Member):
    """Descents from the best point with some variables, or all, drawn anew."""

    usual_share = 24.0
    DRAWS = 5  # for each variable; the descent starts from the lowest
    DRAWN = 0.3, 1.5  # the range of the share of variables that is drawn, which is cut off at 1

    def advance(self) -> Search[Solution | None]:
        run, box, best = self.run, self.run.search_box(), self.run.best.cost
        drawn = at_least_one(run.rng.random(box.dimension), run.rng.uniform(*self.DRAWN))
        draws = box.sample(run.rng, self.DRAWS * box.dimension)
        points = box.to_points(np.where(drawn, draws, box.to_positions(run.best.point)))
        return self._descend_from_lowest(points, FAR_RADIUS, best)
