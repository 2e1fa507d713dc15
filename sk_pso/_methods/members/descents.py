"""The members that descend, each from its own kind of start."""

import math
import statistics
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..._algorithms.local import CoordinateSearch, Subspace, other_dips
from ..._core import Batch, Run, Search, at_least_one, until
from ..refine import refine
from .base import FAR_RADIUS, LAST_POLISH, NEAR_RADIUS, Member, Solution, clearly_below


class Multistart(Member):
    """Quasi-Newton descents from random points."""

    share, is_global, delay = 0.6, True, 6
    FEW_BASINS_BONUS = 15.0
    SAME_COST = 1e-7  # relative
    LATEST = 30  # descents that it judges by, and the number after which its bonus has halved

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._starts = 0
        self._ends: deque[float] = deque(maxlen=self.LATEST)
        self._repeated = math.inf  # the last best cost that a descent has reached again

    def share_among(self, members: Sequence[Member]) -> float:
        """More while its best end is near the best cost, as compared with its usual end."""
        best = self.run.best_cost
        latest = min(self._repeated, self.own_best)
        if self._repeated < math.inf and not clearly_below(best, latest, self.SAME_COST):
            # The basins are few and wide, so a population has no trend to follow.
            return self.share + self.FEW_BASINS_BONUS
        nearness = float(self.own_best <= best)
        if not nearness and self._ends and (usual_gap := statistics.median(self._ends) - best) > 0:
            nearness = max(1 - (self.own_best - best) / usual_gap, 0) ** 4
        return self.share + self.bonus * nearness / (1 + self._starts / self.LATEST)

    def advance(self) -> Search[Solution | None]:
        self._starts += 1
        box, best = self._boxes()[-(self._starts % 2)], self.run.best_cost
        start = box.to_points(box.sample(self.run.rng, 1))
        if found := (yield from self._descend_from_lowest(Batch(start, local=True), FAR_RADIUS)):
            self._ends.append(found[1])
            if math.isclose(found[1], best, rel_tol=self.SAME_COST):
                self._repeated = best
        return found


class Refinement(Member):
    """Newton's method from the best point, for the valleys in which other searches stall."""

    share = 0.3
    IDLE_USAGE = 10  # for each variable, until it looks again for a new best point
    ALLOWANCE = 0.1  # of the whole budget at a time, so that a valley can be followed to its end

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.usage = 3.0 * (run.box.dimension + 4) ** 2  # keeps it out of budgets of few Hessians
        self.refined = math.inf

    def advance(self) -> Search[Solution | None]:
        run = self.run
        if not clearly_below(run.best_cost, self.refined):
            self.usage += self.IDLE_USAGE * run.box.dimension
            return None
        subspace = Subspace.at_best(run, NEAR_RADIUS)
        if (yield from refine(subspace, (run.nfev + run.budget) * self.ALLOWANCE)):
            self.refined = subspace.cost
        return subspace.point, subspace.cost


class Rescanning(Member):
    """For fits: descents from the other dips on the axes through the best point.

    A wrong fit usually has most of its terms right, and one in the wrong place.
    """

    share = 48.0
    GAIN = 1e-3  # relative, after which the axes are scanned again

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._scanned = math.inf  # the best cost at the last scan
        self._dips: list[Solution] = []
        self._turns = 0  # since the last gain

    def share_among(self, members: Sequence[Member]) -> float:
        return self.share if self._has_gained() else self.share / max(self._turns, 1)

    def _has_gained(self) -> bool:
        return clearly_below(self.run.best_cost, self._scanned, self.GAIN)

    def advance(self) -> Search[Solution | None]:
        run = self.run
        self._turns = 1 if self._has_gained() else self._turns + 1
        if self._has_gained() or not self._dips:
            self._scanned, subspace = run.best_cost, Subspace.at_best(run, 0, self._boxes()[-1])
            xs, costs = yield from other_dips(subspace)
            self._dips = list(zip(subspace.to_points(xs), costs))
        if not self._dips:
            return None
        return (yield from self._descend(self._dips.pop(0), FAR_RADIUS, self._scanned))


class Redrawing(Member):
    """For fits: descents from the best point with some variables, or all, drawn anew."""

    share = 24.0
    DRAWS = 5  # for each variable; the descent starts from the lowest
    DRAWN = 0.3, 1.5  # the range of the share of variables that is drawn, which is cut off at 1

    def advance(self) -> Search[Solution | None]:
        run, box, best = self.run, self.run.search_box(), self.run.best_cost
        drawn = at_least_one(run.rng.random(box.dimension), run.rng.uniform(*self.DRAWN))
        draws = box.sample(run.rng, self.DRAWS * box.dimension)
        points = box.to_points(np.where(drawn, draws, box.to_positions(run.best_point)))
        return self._descend_from_lowest(Batch(points), FAR_RADIUS, best)


class CoordinateSearches(Member):
    """Global searches along each axis through the best point."""

    share = 0.3

    def advance(self) -> Search[Solution | None]:
        run, inherited = self.run, self.run.best_cost
        reserve = LAST_POLISH[1] * run.box.dimension
        has_room = run.budget > reserve
        for box in self._boxes():
            subspace = Subspace.at_best(run, FAR_RADIUS, box)
            search = CoordinateSearch(subspace).explore()
            if not (yield from until(lambda: has_room and run.budget < reserve, search)):
                break
        self._note(subspace.cost, inherited)
        return subspace.point, subspace.cost
