"""The searches among which `auto_pso` shares its budget."""

import abc
import math
from typing import Any

import numpy as np

from .._ground.arrays import Floats
from .._ground.options import declared, resolve
from .._ground.run import Run, Steps, limited
from .._parts.local.covariance import CovarianceSearch, standard_population
from .._parts.local.patch import Patch
from .._parts.local.quasi_newton import bfgs
from .._parts.local.sweep import Sweep
from .._parts.swarms.base import default_size
from .._parts.swarms.clpso import CLPSOOptions, CLPSOSwarm
from .polish import polish

import os
K = {k: float(os.environ.get(k, d)) for k, d in dict(WD=1,WS=.3,WC=2,WL=.7,WP=.4,BOOST=3,GIVE=.1,NEG=.05,POP0=1,GROWP=2,SIG=.2,ROUNDS0=6,CAP=400,SS=.5,MEAN=1,LPOP=1,SMALL=1e-3).items()}


class Player(abc.ABC):
    """A search that advances in turns. `record` is the best cost that it reached by itself."""

    share: float

    def __init__(self, run: Run) -> None:
        self.run = run
        self.spent, self.record = 0.0, math.inf
        #: A point that it has finished with, for the others to polish and remember.
        self.result: tuple[Floats, float] | None = None

    @abc.abstractmethod
    def turn(self) -> Steps[None]: ...

    def _patch(self, point: Floats, cost: float) -> Patch:
        """Return a patch over all variables; these searches may leave the rounding to the run."""
        patch = Patch(self.run, point, cost, 0.1)
        patch.select(np.arange(self.run.box.dimension))
        return patch

    def _note(self, cost: float, start: float = math.inf) -> None:
        """Count `cost` as this player's own, unless it is just where it started."""
        if cost < start - 1e-9 * abs(cost):
            self.record = min(self.record, cost)


class SwarmPlayer(Player):
    """CLPSO, which recombines the coordinates of all the good points found."""

    share = K["WP"]

    def __init__(self, run: Run, options: dict[str, Any]) -> None:
        super().__init__(run)
        size = options["swarm_size"] or default_size(int(run.budget * K["SS"]), run.box.dimension)
        settings = {"swarm_size": size, "inertia": (0.6, 0.2), "boundary": "clip"}
        self.swarm = CLPSOSwarm(run, resolve(settings, declared(CLPSOOptions)))

    def turn(self) -> Steps[None]:
        swarm, before = self.swarm, self.swarm.best_cost
        self.run.local = False
        yield from swarm.step()
        self.run.end_iteration()
        self._note(swarm.best_cost, before)
        if swarm.best_cost < before - 1e-9 * abs(before):
            self.result = swarm.best_point, swarm.best_cost

    def remember(self, point: Floats, cost: float) -> None:
        """Let a point take the place of the nearest personal best, if it is better."""
        swarm = self.swarm
        distances = (np.abs(swarm.personal_points - point) / swarm.box.span).mean(axis=1)
        row = distances.argmin() if distances.min() < 0.01 else swarm.personal_costs.argmax()
        if cost < swarm.personal_costs[row]:
            swarm.personal_points[row], swarm.personal_costs[row] = point, cost
            swarm.lead(point, cost)


class DescentPlayer(Player):
    """Quasi-Newton descents from random points, each dropped once it cannot catch up."""

    share = K["WD"]

    def turn(self) -> Steps[None]:
        points = self.run.box.sample(self.run.rng, 1)
        [cost] = yield points
        if cost < math.inf:
            yield from self.descend(points[0], cost, 0.1)
            self._note(self.result[1])

    def descend(self, point: Floats, cost: float, radius: float) -> Steps[None]:
        run = self.run
        patch = Patch(run, point, cost, radius)
        gradient = run.box.dimension + 1
        steps = polish(patch, bfgs, K["CAP"] * gradient)
        mark, checked = cost, run.nfev
        try:
            points = next(steps)
            while True:
                points = steps.send((yield points))
                if run.nfev >= checked + 3 * gradient + 6 and not run.constrained:
                    if mark - patch.cost < K["GIVE"] * (patch.cost - run.best_cost):
                        run.wants_gradient = False
                        break
                    mark, checked = patch.cost, run.nfev
        except StopIteration:
            pass
        self.result = patch.point, patch.cost


class SweepPlayer(Player):
    """Sweeps through the best point, kept up for as long as the variables act independently."""

    share = K["WS"]

    def turn(self) -> Steps[None]:
        run = self.run
        patch = self._patch(run.best_point, run.best_cost)
        sweep = Sweep(patch)
        yield from sweep.step()
        additive = yield from sweep.is_additive()
        rounds, last_gain = 0, 0
        while rounds < min(last_gain + (60 if additive else K["ROUNDS0"]), 150 if additive else 30):
            before = sweep.gains().sum()
            yield from sweep.step()
            rounds += 1
            if sweep.gains().sum() > 1.02 * before:
                last_gain = rounds
                if additive:
                    yield from patch.evaluate_one(sweep.combined())
        if not additive:
            yield from sweep.combine_greedily()
        self._note(patch.cost, sweep.cost)
        self.result = patch.point, patch.cost
        if additive:
            self.spent -= rounds * run.box.dimension if patch.cost < sweep.cost else 0


class CovariancePlayer(Player):
    """CMA-ES over the whole window, with a larger population at each restart."""

    share = K["WC"]

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.search: CovarianceSearch | None = None
        self.restarts = 0

    def turn(self) -> Steps[None]:
        run = self.run
        if self.search is None:
            self.search, self.restarts = self._restart(), self.restarts + 1
        search, patch = self.search, self.search.patch
        for _ in range(4):
            yield from search.step()
        self._note(patch.cost, self.start)
        if search.is_spent(K["NEG"] * (min(search.bests) - run.best_cost)):
            self.search, self.result = None, (patch.point, patch.cost)

    def _restart(self) -> CovarianceSearch:
        run, dimension = self.run, self.run.box.dimension
        self.start = math.inf
        standard = standard_population(dimension)
        affordable = run.budget / (150 + 12 * dimension)
        population = int(max(min(standard * K["POP0"] * K["GROWP"] ** min(self.restarts, 20), affordable, 2000), standard))
        start = run.box.sample(run.rng, 1)[0]
        start = start + (run.best_point - start) * K["MEAN"] / 2
        patch = self._patch(start, math.inf)
        return CovarianceSearch(patch, patch.x, K["SIG"], population)


class NearbyPlayer(CovariancePlayer):
    """CMA-ES around the best point, at a random scale."""

    share = K["WL"]

    def _restart(self) -> CovarianceSearch:
        run = self.run
        self.start = run.best_cost
        patch = self._patch(run.best_point, math.inf)
        sigma = 0.1 * (10*K["SMALL"]) ** run.rng.random() if self.restarts else 0.03
        population = int(standard_population(run.box.dimension) * K["LPOP"]**run.rng.random())
        return CovarianceSearch(patch, patch.x, sigma, population)
