"""The searches among which `auto_pso` shares its budget."""

import abc
import math
from typing import Any

import numpy as np

from .._ground.arrays import Floats, better_half
from .._ground.box import Box
from .._ground.log_box import around
from .._ground.options import declared, resolve
from .._ground.run import Run, Steps
from .._parts.local.covariance import CovarianceSearch, standard_population
from .._parts.local.patch import Patch
from .._parts.local.quasi_newton import bfgs
from .._parts.local.sweep import Sweep
from .._parts.swarms.base import default_size
from .._parts.swarms.clpso import CLPSOOptions, CLPSOSwarm
from .polish import Pace, polish
from .refine import refine

Found = tuple[Floats, float]  # a point and its cost


def clearly_below(cost: float, other: float) -> bool:
    return cost + 1e-12 * abs(cost) < other


class Player(abc.ABC):
    """A search that advances in turns."""

    share: float  # of the budget, relative to the other players
    wait = 0  # its first debt for each variable, which keeps it out of the smallest budgets

    def __init__(self, run: Run) -> None:
        self.run = run
        # Evaluations spent, each divided by the share that the player had at the time.
        self.debt = float(self.wait * run.box.dimension)
        self._is_near = False
        self.record = math.inf  # the best cost that it reached by itself

    @abc.abstractmethod
    def turn(self) -> Steps[Found | None]:
        """Search for a while, and return a point if it has finished with one."""

    def _note(self, cost: float, inherited: float = math.inf) -> None:
        if clearly_below(cost, inherited):
            self.record = min(self.record, cost)

    def _next_box(self) -> Box:
        """Return the whole box, or every other time a part that suits the best point's size."""
        self._is_near = not self._is_near
        box = self.run.search_box()
        return around(self.run.box, box, self.run.best_point) if self._is_near else box

    def _whole_patch(self, point: Floats, cost: float) -> Patch:
        """Include the discrete variables, which suits a search that takes no differences."""
        return Patch(self.run, point, cost, 0.1, self.run.search_box())


class DescentPlayer(Player):
    """Quasi-Newton descents from random points."""

    share, wait = 1.0, 30

    def turn(self) -> Steps[Found | None]:
        box = self._next_box()
        found = yield from self.descend_from(box.to_points(box.sample(self.run.rng, 1)[0]), 0.1)
        if found:
            self._note(found[1])
        return found

    def descend_from(self, point: Floats, radius: float) -> Steps[Found | None]:
        """Evaluate a new point and descend from it."""
        [cost] = yield point[None]
        return (yield from self.descend(point, cost, radius)) if cost < math.inf else None

    def descend(self, point: Floats, cost: float, radius: float) -> Steps[Found]:
        """Descend from `point`, giving up once the pace is too slow to catch the best point."""
        patch = Patch(self.run, point, cost, radius)
        pace, allowance = Pace(patch, 10), 400 * (self.run.box.dimension + 1)
        yield from polish(patch, bfgs, allowance, pace.falls_behind)
        return patch.point, patch.cost


class RefinementPlayer(Player):
    """Newton's method from the best point, for the valleys in which other searches stall."""

    share = 0.3

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.debt = 3.0 * (run.box.dimension + 4) ** 2  # keeps it out of budgets of few Hessians
        self.refined = math.inf

    def turn(self) -> Steps[Found | None]:
        run = self.run
        if not clearly_below(run.best_cost, self.refined):
            self.debt += 10 * run.box.dimension
            return None
        patch = Patch(run, run.best_point, run.best_cost, 0.01)
        if (yield from refine(patch, max(run.nfev, run.budget / 10))):
            self.refined = patch.cost
        return patch.point, patch.cost


class SwarmPlayer(Player):
    """CLPSO, which recombines the coordinates of all the good points found."""

    share, wait = 0.8, 40

    def __init__(self, run: Run, options: dict[str, Any], descent: DescentPlayer) -> None:
        super().__init__(run)
        self._descent = descent
        size = options["swarm_size"] or default_size(run.budget // 2, run.box.dimension)
        settings = {"swarm_size": size, "inertia": (0.6, 0.2), "boundary": "clip"}
        self.swarm = CLPSOSwarm(run, resolve(settings, declared(CLPSOOptions)))

    def turn(self) -> Steps[Found | None]:
        swarm, before = self.swarm, self.swarm.best_cost
        for _ in range(3):
            yield from self.fly()
            if clearly_below(swarm.best_cost, before):
                self._note(swarm.best_cost)
                return swarm.best
        # A mix of two local optima seldom looks good until a descent has mended the seams.
        found = yield from self._descent.descend_from(self._blend(), radius=0.01)
        if found:
            self._note(found[1], before)
        return found

    def fly(self) -> Steps[None]:
        self.run.local = False
        yield from self.swarm.step()
        self.run.end_iteration()

    def _blend(self) -> Floats:
        """Return the best point with some variables taken from another good particle."""
        swarm, rng = self.swarm, self.run.rng
        good = better_half(swarm.personal_costs)
        donor = good[rng.integers(1, len(good))]
        draws = rng.random(swarm.box.dimension)
        donated = draws <= max(rng.uniform(0.05, 0.5), draws.min())
        return swarm.box.to_points(
            np.where(donated, swarm.personal_points[donor], swarm.best_point)
        )

    def remember(self, point: Floats, cost: float) -> None:
        """Let a point replace a personal best: a close one if there is any, or else the worst."""
        swarm, point = self.swarm, self.swarm.box.to_positions(point)
        distances = (np.abs(swarm.personal_points - point) / swarm.box.span).mean(axis=1)
        row = distances.argmin() if distances.min() < 0.01 else swarm.personal_costs.argmax()
        if cost < swarm.personal_costs[row]:
            swarm.personal_points[row], swarm.personal_costs[row] = point, cost
            swarm.lead(point, cost)


class SweepPlayer(Player):
    """Coordinate sweeps through the best point."""

    share = 0.3

    def turn(self) -> Steps[Found | None]:
        inherited = self.run.best_cost
        patch = Patch(self.run, self.run.best_point, inherited, 0.1, self._next_box())
        yield from Sweep(patch).explore()
        self._note(patch.cost, inherited)
        return patch.point, patch.cost


class CovariancePlayer(Player):
    """CMA-ES over the whole window, with twice the population at each restart."""

    share = 3.0

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._search: CovarianceSearch | None = None
        self._inherited, self._population = math.inf, 0.0

    def turn(self) -> Steps[Found | None]:
        self._search = search = self._search or self._restart()
        for _ in range(4):
            yield from search.step()
        self._note(search.patch.cost, self._inherited)
        # Digits that are small beside its gap to the best point are not worth having.
        if not search.is_spent(negligible=(min(search.bests) - self.run.best_cost) / 20):
            return None
        self._search = None
        return search.patch.point, search.patch.cost

    def _restart(self) -> CovarianceSearch:
        run = self.run
        standard = standard_population(run.box.dimension)
        generations = 150 + 12 * run.box.dimension  # about what one run needs
        affordable = min(run.budget / generations, 2000)
        wanted = 2 * self._population or min(0.3 * affordable, 4 * standard)
        self._population = max(min(wanted, affordable), standard)
        box = run.search_box()
        mean = (box.sample(run.rng, 1)[0] + box.to_positions(run.best_point)) / 2
        patch = self._whole_patch(box.to_points(mean), math.inf)
        return CovarianceSearch(patch, patch.x, 0.2, int(self._population))


class NearbyPlayer(CovariancePlayer):
    """CMA-ES around the best point, with a small population and at a random scale."""

    share, wait = 0.7, 60

    def _restart(self) -> CovarianceSearch:
        run = self.run
        sigma = 0.03 if self._inherited == math.inf else 10 ** run.rng.uniform(-3, -1)
        self._inherited = run.best_cost
        patch = self._whole_patch(run.best_point, math.inf)
        return CovarianceSearch(patch, patch.x, sigma, standard_population(run.box.dimension))
