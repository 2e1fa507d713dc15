"""The searches among which `auto_pso` shares its budget."""

import abc
import math
from typing import Any

import numpy as np

from .._algorithms.local import CMAES, CoordinateSearch, Subspace, bfgs, standard_population
from .._algorithms.swarms.base import Swarm
from .._algorithms.swarms.differential import LEAST_SIZE, DifferentialSwarm
from .._core import END_ITERATION, Batch, Box, Floats, Run, Search, better_half, until
from .._core.log_box import around
from .polish import ProgressMonitor, polish
from .refine import refine

Solution = tuple[Floats, float]  # a point and its cost

FAR_RADIUS, NEAR_RADIUS = 0.1, 0.01  # of a descent's first step, from a random or a good point
LAST_POLISH = 15, 25  # evaluations left for each variable: just enough to polish the best point
_MOST_GRADIENTS = 200  # in a member's descent, so that one that crawls does not starve the others
_SAME_COST = 1e-7  # relative
_PATIENCES = 25, 4  # as for `ProgressMonitor`, without and with residuals


def clearly_below(cost: float, other: float, share: float = 1e-12) -> bool:
    return cost + share * abs(cost) < other


def descend(
    run: Run, point: Floats, cost: float, radius: float, width: int, gradients: float = math.inf
) -> Search[Solution]:
    """Run BFGS from `point`, and give up once it is too slow to catch up with the best point."""
    subspace = Subspace(run, point, cost, radius)
    subspace.width, monitor = width, ProgressMonitor(subspace, _PATIENCES[run.has_residuals])
    yield from polish(subspace, bfgs, gradients * run.iteration_cost, monitor.falls_behind)
    return subspace.point, subspace.cost


class Member(abc.ABC):
    """A search of the portfolio, which advances a little at a time."""

    share: float  # of the budget, relative to the other members
    with_residuals = 1.0  # the factor on that in a fit, where a descent takes few evaluations
    delay = 0  # its first `usage` for each variable, which keeps it out of the smallest budgets

    def __init__(self, run: Run) -> None:
        self.run = run
        factor = self.with_residuals if run.has_residuals else 1.0
        self.share *= factor
        # Evaluations spent, each divided by the share that the member had at the time.
        self.usage = self.delay * run.box.dimension / factor**2
        self.own_best = math.inf  # the best cost that it reached by itself
        self.portion = 0.0  # of the evaluations, which it gets at present

    @property
    def width(self) -> int:
        """Its part of a round."""
        return max(round(self.run.width * self.portion), 1)

    @abc.abstractmethod
    def advance(self) -> Search[Solution | None]:
        """Search for a while, and return a point if it has finished with one."""

    def _note(self, cost: float, inherited: float = math.inf) -> None:
        if clearly_below(cost, inherited):
            self.own_best = min(self.own_best, cost)

    def _boxes(self) -> list[Box]:
        """Return the whole box and, if the best point is decades smaller, a part that suits it."""
        box = self.run.search_box()
        near = around(self.run.box, box, self.run.best_point)
        return [box] if near is box else [box, near]

    def _descend_from(
        self, batch: Batch, radius: float, inherited: float
    ) -> Search[Solution | None]:
        [cost] = (yield batch).costs
        if cost == math.inf:
            return None
        found = yield from descend(
            self.run, batch.points[0], cost, radius, self.width, _MOST_GRADIENTS
        )
        self._note(found[1], inherited)
        return found


class Multistart(Member):
    """Quasi-Newton descents from random points."""

    share, delay, with_residuals = 1.0, 15, 12.0
    _starts = 0
    _repeated = math.inf  # the last best cost that a descent has reached again

    @property
    def has_reached_the_best_twice(self) -> bool:
        """If so, the basins are few and wide, and a population has no trend to follow."""
        latest = min(self._repeated, self.own_best)
        return self._repeated < math.inf and not clearly_below(
            self.run.best_cost, latest, _SAME_COST
        )

    def advance(self) -> Search[Solution | None]:
        self._starts += 1
        box, best = self._boxes()[-(self._starts % 2)], self.run.best_cost
        start = box.to_points(box.sample(self.run.rng, 1))
        found = yield from self._descend_from(Batch(start, local=True), FAR_RADIUS, math.inf)
        if found and math.isclose(found[1], best, rel_tol=_SAME_COST):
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


class Hopping(Member):
    """Descents from crossovers of the best point with the others that searches have ended at."""

    share, delay, with_residuals = 0.5, 40, 4.0
    CROSSOVER_RATES = 0.05, 0.5  # drawn from this range, as the size of coupled groups is unknown
    SAME_BASIN = 0.01  # a mean distance, as a share of the range

    def __init__(self, run: Run, pool: Swarm[Any]) -> None:
        super().__init__(run)
        self.pool = pool  # its personal bests hold those points

    def advance(self) -> Search[Solution | None]:
        pool, rng = self.pool, self.run.rng
        good = better_half(pool.personal_costs)
        donor = pool.personal_points[good[rng.integers(1, len(good))]]
        draws = rng.random(pool.box.dimension)
        donated = draws <= max(rng.uniform(*self.CROSSOVER_RATES), draws.min())
        start = pool.box.to_points(np.where(donated, donor, pool.best_point))
        return self._descend_from(Batch(start[None]), NEAR_RADIUS, pool.best_cost)

    def add(self, point: Floats, cost: float) -> None:
        """Let a point replace one of the pool: a close one if there is any, or else the worst."""
        pool, point = self.pool, self.pool.box.to_positions(point)
        distances = (np.abs(pool.personal_points - point) / pool.box.span).mean(axis=1)
        is_close = distances.min() < self.SAME_BASIN
        row = distances.argmin() if is_close else pool.personal_costs.argmax()
        if cost < pool.personal_costs[row]:
            pool.personal_points[row], pool.personal_costs[row] = point, cost
            pool.update_best(point, cost)


class Redrawing(Member):
    """For fits: descents from the best point with a variable or two drawn anew.

    A wrong fit usually has most of its terms right, and one in the wrong place.
    """

    share, delay = 24.0, 0
    DRAWS = 2  # for each variable that is drawn; the descent starts from the lowest
    _turn = 0

    def advance(self) -> Search[Solution | None]:
        run, box = self.run, self.run.search_box()
        self._turn += 1
        drawn = run.rng.random(box.dimension) < 1 / box.dimension
        drawn[self._turn % box.dimension] = True
        draws = box.sample(run.rng, self.DRAWS * box.dimension)
        points = box.to_points(np.where(drawn, draws, box.to_positions(run.best_point)))
        best = run.best_cost
        costs = (yield Batch(points)).costs
        # The lowest draws may only lead back, unless they are a dip of their own.
        distances = np.abs(box.shares(draws) - box.shares(box.to_positions(run.best_point)))[
            :, drawn
        ]
        costs = np.where((distances.max(axis=1) > 0.1) | (costs < best), costs, math.inf)
        if costs.min() == math.inf:
            return None
        start = points[costs.argmin()], costs.min()
        found = yield from descend(run, *start, FAR_RADIUS, self.width, _MOST_GRADIENTS)
        self._note(found[1], best)
        return found


class ShrinkingSwarms(Member):
    """Swarms that start large and shrink, so that each has converged when its time is up.

    They get no point from other members, since one good point would draw them in too soon.
    """

    share, delay = 5.0, 15
    FIRST_SPANS = 1000, 10_000  # of the run's evaluations for each variable, with and without tol
    GROWTH, MOST_OF_BUDGET = 8, 0.97  # of each later span; a last polish needs the rest
    SIZE, SIZE_POWER = 0.25, 0.6  # a swarm's first size, from the evaluations that it can expect
    LARGEST = 25  # particles for each variable
    NEGLIGIBLE = 1e-3  # of its gap to the best cost; a swarm that agrees so closely is done
    BUDGETS_TO_PAY = 500, 3000  # for each variable, between which its share rises to the full one
    ROUNDS_TO_PAY = 1000  # with fewer, however wide they are, its share falls in proportion
    GENERATIONS = 4  # at a time

    def __init__(self, run: Run, size: int | None) -> None:
        super().__init__(run)
        self.share *= min((run.budget + 1) / run.width / self.ROUNDS_TO_PAY, 1)
        self.share *= np.interp(run.budget / run.box.dimension, self.BUDGETS_TO_PAY, (0.02, 1))
        self._given_size = size
        self._swarm: DifferentialSwarm | None = None
        self._began, self._span, self._first_size = 0, 0.0, 0

    def advance(self) -> Search[Solution | None]:
        run = self.run
        if not (swarm := self._swarm):
            self._swarm = swarm = self._restart()
            yield from swarm.start(inherit=False)
        last_size = max(LEAST_SIZE, min(self.width, self._first_size))
        for _ in range(self.GENERATIONS):
            swarm.maturity = min((run.nfev - self._began) / self._span, 1)
            swarm.shrink(round(np.interp(swarm.maturity, (0, 1), (self._first_size, last_size))))
            yield from swarm.step()
            yield END_ITERATION
        self._note(best := swarm.best_cost)
        negligible = max(1e-10 * abs(best), self.NEGLIGIBLE * (best - run.best_cost))
        if swarm.maturity < 1 and not np.median(swarm.personal_costs) - best <= negligible:
            return None
        self._swarm = None
        if best == math.inf:
            return None
        found = yield from descend(run, *swarm.best, NEAR_RADIUS, self.width, _MOST_GRADIENTS)
        self._note(found[1])
        return found

    def _restart(self) -> DifferentialSwarm:
        run, dimension = self.run, self.run.box.dimension
        span = self.GROWTH * self._span or self.FIRST_SPANS[run.limits.tol is None] * dimension
        self._began, self._span = run.nfev, max(min(span, self.MOST_OF_BUDGET * run.budget), 1)
        size = min(
            self.SIZE * (self._span * self.portion) ** self.SIZE_POWER, self.LARGEST * dimension
        )
        self._first_size = self._given_size or max(round(size), 2 * LEAST_SIZE, self.width)
        return DifferentialSwarm(run, self._first_size)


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


class GlobalCMA(Member):
    """CMA-ES over the whole window, with twice the population at each restart."""

    share = 3.0
    SIGMA = 0.2  # of the window, so that the first samples cover it
    GENERATIONS = 4  # at a time
    NEGLIGIBLE = 1 / 20  # of its gap to the best cost; progress finer than that cannot close it
    LARGEST_POPULATION = 2000  # bounds the memory
    FIRST_POPULATION = 0.3, 4  # as a share of the affordable one, and at most in standard ones

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._search: CMAES | None = None
        self._inherited, self._population = math.inf, 0.0

    def advance(self) -> Search[Solution | None]:
        self._search = search = self._search or self._restart()
        for _ in range(self.GENERATIONS):
            yield from search.step()
        self._note(search.subspace.cost, self._inherited)
        if not search.should_stop((min(search.bests) - self.run.best_cost) * self.NEGLIGIBLE):
            return None
        self._search = None
        return search.subspace.point, search.subspace.cost

    def _restart(self) -> CMAES:
        run, box, (share, most) = self.run, self.run.search_box(), self.FIRST_POPULATION
        standard = standard_population(box.dimension)
        generations = 150 + 12 * box.dimension  # about what one run needs
        affordable = min(run.budget / generations, self.LARGEST_POPULATION)
        wanted = 2 * self._population or min(share * affordable, most * standard)
        self._population = max(min(wanted, affordable), standard, self.width)
        mean = box.to_points((box.sample(run.rng, 1)[0] + box.to_positions(run.best_point)) / 2)
        return CMAES(Subspace(run, mean, math.inf, self.SIGMA, box), int(self._population))


class LocalCMA(GlobalCMA):
    """CMA-ES around the best point, with a small population and at a random scale."""

    share, delay = 0.7, 60
    SIGMA = 0.03  # at first
    LOG_SIGMAS = -3, -1  # at later restarts, as the size of the ripples is unknown

    def _restart(self) -> CMAES:
        run, is_first = self.run, self._inherited == math.inf
        sigma = self.SIGMA if is_first else 10 ** run.rng.uniform(*self.LOG_SIGMAS)
        self._inherited = run.best_cost
        return CMAES(Subspace(run, run.best_point, math.inf, sigma, run.search_box()))
