"""The searches among which `auto_pso` shares its budget."""

import abc
import math

import numpy as np

from .._algorithms.local import CMAES, CoordinateSearch, Subspace, bfgs, standard_population
from .._algorithms.swarms.base import default_size
from .._algorithms.swarms.clpso import CLPSOOptions, CLPSOSwarm
from .._core import END_ITERATION, Batch, Box, Floats, Run, Search, better_half, until
from .._core.log_box import around
from .._core.options import declared, resolve
from .polish import ProgressMonitor, polish
from .refine import refine

Solution = tuple[Floats, float]  # a point and its cost

FAR_RADIUS, NEAR_RADIUS = 0.1, 0.01  # of a descent's first step, from a random or a good point
LAST_POLISH = 15, 25  # evaluations left for each variable: just enough to polish the best point
_MOST_GRADIENTS = 400  # in one descent, so that one that crawls does not starve the others
_ALL_SHARES = 6.0  # about the sum of the members' shares
_PATIENCE = 10  # as for `ProgressMonitor`; another random start is cheap


def clearly_below(cost: float, other: float) -> bool:
    return cost + 1e-12 * abs(cost) < other


def descend(run: Run, point: Floats, cost: float, radius: float, width: int) -> Search[Solution]:
    """Run BFGS from `point`, and give up once it is too slow to catch up with the best point."""
    subspace = Subspace(run, point, cost, radius)
    subspace.width, allowance = width, _MOST_GRADIENTS * run.iteration_cost
    yield from polish(subspace, bfgs, allowance, ProgressMonitor(subspace, _PATIENCE).falls_behind)
    return subspace.point, subspace.cost


class Member(abc.ABC):
    """A search of the portfolio, which advances a little at a time."""

    share: float  # of the budget, relative to the other members
    delay = 0  # its first `usage` for each variable, which keeps it out of the smallest budgets

    def __init__(self, run: Run) -> None:
        self.run = run
        # Evaluations spent, each divided by the share that the member had at the time.
        self.usage = float(self.delay * run.box.dimension)
        self.own_best = math.inf  # the best cost that it reached by itself
        self.width = max(round(run.width * self.share / _ALL_SHARES), 1)  # its part of a round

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
        found = yield from descend(self.run, batch.points[0], cost, radius, self.width)
        self._note(found[1], inherited)
        return found


class Multistart(Member):
    """Quasi-Newton descents from random points."""

    share, delay = 1.0, 30
    _starts = 0

    def advance(self) -> Search[Solution | None]:
        self._starts += 1
        box = self._boxes()[-(self._starts % 2)]
        start = box.to_points(box.sample(self.run.rng, 1))
        return self._descend_from(Batch(start, local=True), FAR_RADIUS, math.inf)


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


class Recombination(Member):
    """CLPSO, which recombines the coordinates of all the good points found."""

    share, delay = 0.8, 40
    INERTIA = 0.6, 0.2
    GENERATIONS = 3  # without a gain, before it descends from a crossover instead
    CROSSOVER_RATES = 0.05, 0.5  # drawn from this range, as the size of coupled groups is unknown
    SAME_BASIN = 0.01  # a mean distance, as a share of the range

    def __init__(self, run: Run, swarm_size: int | None) -> None:
        super().__init__(run)
        size = swarm_size or max(default_size(run.budget // 2, run.box.dimension), self.width)
        settings = {"swarm_size": size, "inertia": self.INERTIA, "boundary": "clip"}
        self.swarm = CLPSOSwarm(run, resolve(settings, declared(CLPSOOptions)))

    def advance(self) -> Search[Solution | None]:
        swarm, before = self.swarm, self.swarm.best_cost
        for _ in range(self.GENERATIONS):
            yield from self.generation()
            if clearly_below(swarm.best_cost, before):
                self._note(swarm.best_cost)
                return swarm.best
        # A crossover of two local optima is seldom good until a descent has adjusted it.
        return (yield from self._descend_from(Batch(self._crossover()[None]), NEAR_RADIUS, before))

    def generation(self) -> Search[None]:
        yield from self.swarm.step()
        yield END_ITERATION

    def _crossover(self) -> Floats:
        """Return the best point with some variables taken from another good particle."""
        swarm, rng = self.swarm, self.run.rng
        good = better_half(swarm.personal_costs)
        donor = swarm.personal_points[good[rng.integers(1, len(good))]]
        draws = rng.random(swarm.box.dimension)
        donated = draws <= max(rng.uniform(*self.CROSSOVER_RATES), draws.min())
        return swarm.box.to_points(np.where(donated, donor, swarm.best_point))

    def add(self, point: Floats, cost: float) -> None:
        """Let a point replace a personal best: a close one if there is any, or else the worst."""
        swarm, point = self.swarm, self.swarm.box.to_positions(point)
        distances = (np.abs(swarm.personal_points - point) / swarm.box.span).mean(axis=1)
        is_close = distances.min() < self.SAME_BASIN
        row = distances.argmin() if is_close else swarm.personal_costs.argmax()
        if cost < swarm.personal_costs[row]:
            swarm.personal_points[row], swarm.personal_costs[row] = point, cost
            swarm.update_best(point, cost)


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
