"""The members that move along the differences between good points."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..._algorithms.swarms.base import Swarm
from ..._algorithms.swarms.differential import LEAST_SIZE, DifferentialSwarm
from ..._core import END_ITERATION, Batch, Floats, Run, Search, at_least_one, better_half
from .base import NEAR_RADIUS, Member, Solution


class ShrinkingSwarms(Member):
    """Swarms that start large and shrink, so that each has converged when its time is up.

    They get no point from other members, since one good point would draw them in too soon.
    """

    share, is_global, delay = 4.0, True, 15
    OTHERS_SHARE = 5.0  # what it expects the other members' shares to add up to, in the long run
    FIRST_SPANS = 1000, 10_000  # of the run's evaluations for each variable, with and without tol
    GROWTH, MOST_OF_BUDGET = 8, 0.97  # of each later span; a last polish needs the rest
    SIZE, SIZE_POWER = 0.25, 0.6  # a swarm's first size, from the evaluations that it can expect
    LARGEST = 25  # particles for each variable
    NEGLIGIBLE = 1e-3  # of its gap to the best cost; a swarm that agrees so closely is done
    BUDGETS_TO_PAY = 300, 1500  # for each variable, between which its share rises to the full one
    ROUNDS_TO_PAY = 1000  # with fewer, however wide they are, its share falls in proportion
    GENERATIONS = 4  # at a time

    def __init__(self, run: Run, size: int | None) -> None:
        super().__init__(run)
        self.share *= min((run.budget + 1) / run.width / self.ROUNDS_TO_PAY, 1)
        self.share *= np.interp(run.budget / run.box.dimension, self.BUDGETS_TO_PAY, (0.02, 1))
        self._given_size = size
        self._swarm: DifferentialSwarm | None = None
        self._span = self._deadline = 0.0
        self._first_size = self._spent = 0

    @property
    def _expected(self) -> float:
        """The evaluations that the swarm can still expect."""
        return max(self._deadline - self.run.nfev, 0) / (1 + self.OTHERS_SHARE / self.share)

    def advance(self) -> Search[Solution | None]:
        if not (swarm := self._swarm):
            self._swarm = swarm = self._restart()
            yield from swarm.start(inherit=False)
        last_size = max(LEAST_SIZE, min(self.width, self._first_size))
        for _ in range(self.GENERATIONS):
            self._spent += swarm.size
            swarm.maturity = self._spent / (self._spent + self._expected)
            swarm.shrink(round(np.interp(swarm.maturity, (0, 1), (self._first_size, last_size))))
            yield from swarm.step()
            yield END_ITERATION
        self._note(best := swarm.best_cost)
        negligible = max(1e-10 * abs(best), self.NEGLIGIBLE * (best - self.run.best_cost))
        if swarm.maturity < 1 and not np.median(swarm.personal_costs) - best <= negligible:
            return None
        self._swarm = None
        return (yield from self._descend(swarm.best, NEAR_RADIUS))

    def _restart(self) -> DifferentialSwarm:
        run, dimension = self.run, self.run.box.dimension
        span = self.GROWTH * self._span or self.FIRST_SPANS[run.limits.tol is None] * dimension
        self._span = max(min(span, self.MOST_OF_BUDGET * run.budget), 1)
        self._deadline, self._spent = run.nfev + self._span, 0
        size = min(self.SIZE * self._expected**self.SIZE_POWER, self.LARGEST * dimension)
        self._first_size = self._given_size or max(round(size), 2 * LEAST_SIZE, self.width)
        return DifferentialSwarm(run, self._first_size)


class Hopping(Member):
    """A swarm whose personal bests are the minima that searches have ended at.

    Of each generation, the lowest point starts a descent. Where minima recur at equal distances,
    or groups of variables act apart, such a point lies in a good new basin.
    """

    share, delay, expects_ripples = 1.0, 30, True
    TRIALS, MOST_TRIALS = 3, 300  # in a generation: for each variable, and in all
    CROSSOVER_RATES = 0.05, 0.5  # drawn from this range, as the size of coupled groups is unknown
    SAME_BASIN = 0.01  # a mean distance, as a share of the range
    LEAST_HOP = 0.02  # likewise, from every personal best in at least one variable

    def __init__(self, run: Run, swarm: Swarm[Any]) -> None:
        super().__init__(run)
        self.swarm = swarm

    def advance(self) -> Search[Solution | None]:
        swarm, box = self.swarm, self.swarm.box
        trials = self._moves(max(min(self.TRIALS * box.dimension, self.MOST_TRIALS), self.width))
        hops = cdist(box.shares(trials), box.shares(swarm.personal_points), "chebyshev").min(axis=1)
        points = box.to_points(trials[~(hops < min(self.LEAST_HOP, hops.max()))])
        return self._descend_from_lowest(Batch(points), NEAR_RADIUS, swarm.best_cost)

    def _moves(self, count: int) -> Floats:
        """Return good minima, in part replaced by another or moved by the difference of two."""
        swarm, rng = self.swarm, self.run.rng
        good = rng.choice(better_half(swarm.personal_costs), (3, count))
        starts, heads, tails = swarm.personal_points[good]
        from_best, by_difference, wholly = rng.random((3, count, 1)) < 0.5
        starts = np.where(from_best, swarm.best_point, starts)
        moved = np.where(by_difference, starts + heads - tails, heads)
        moved = np.where((swarm.box.lower <= moved) & (moved <= swarm.box.upper), moved, heads)
        rates = np.where(by_difference & wholly, 1, rng.uniform(*self.CROSSOVER_RATES, (count, 1)))
        return np.where(at_least_one(rng.random(starts.shape), rates), moved, starts)

    def add(self, point: Floats, cost: float) -> None:
        """Let a point replace a personal best: a close one if there is any, or else the worst."""
        swarm, point = self.swarm, self.swarm.box.to_positions(point)
        distances = (np.abs(swarm.personal_points - point) / swarm.box.span).mean(axis=1)
        is_close = distances.min() < self.SAME_BASIN
        row = distances.argmin() if is_close else swarm.personal_costs.argmax()
        if cost < swarm.personal_costs[row]:
            swarm.personal_points[row], swarm.personal_costs[row] = point, cost
            swarm.update_best(point, cost)
