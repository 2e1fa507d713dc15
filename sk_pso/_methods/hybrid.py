"""A hybrid is a swarm, a local search, and a trigger that switches between them."""

import math
from typing import Annotated, Any, TypedDict

import numpy as np

from .._ground.box import Box
from .._ground.options import Option, declared, one_of, whole
from .._ground.run import Run, Steps, Stop
from .._parts.convergence import Convergence
from .._parts.local.clus import CLUSOptions, collective_search
from .._parts.local.neighbours import RealSearch
from .._parts.local.nelder_mead import nelder_mead
from .._parts.local.patch import Patch
from .._parts.local.pattern import pattern_search
from .._parts.local.quasi_newton import bfgs, dfp
from .._parts.swarms.base import Swarm
from .._parts.swarms.clpso import CLPSOSwarm
from .._parts.swarms.dmpso import DMPSOSwarm
from .._parts.swarms.inertia import InertiaSwarm
from .._parts.swarms.ivl import IVLSwarm
from .._parts.swarms.ssg import SSGSwarm
from .._parts.triggers import BudgetTrigger, EntropyTrigger, GenerationTrigger, StagnationTrigger
from .polish import polish, polish_elsewhere
from .recipe import Recipe

SWARMS: dict[str, type[Swarm]] = {
    "pso": InertiaSwarm,
    "ssg": SSGSwarm,
    "clpso": CLPSOSwarm,
    "dmpso": DMPSOSwarm,
    "ivl": IVLSwarm,
}
DESCENTS: dict[str | None, RealSearch] = {
    "bfgs": bfgs,
    "dfp": dfp,
    "nelder_mead": nelder_mead,
    "pattern": pattern_search,
}
TRIGGERS: dict[str, type[BudgetTrigger]] = {
    "budget": BudgetTrigger,
    "entropy": EntropyTrigger,
    "stagnation": StagnationTrigger,
    "generation": GenerationTrigger,
}


class DescentOptions(TypedDict, total=False):
    local_maxfev: Annotated[
        int | None,
        Option(
            None,
            whole(1),
            "Evaluations after which a local search gives way to a generation of the swarm. "
            "By default it runs until it converges.",
        ),
    ]


class Hybrid(Recipe):
    """The recipe made from one name out of each table above, or "clus" as the local search."""

    def __init__(self, swarm: str, local_search: str | None, trigger: str) -> None:
        self.swarm = SWARMS[one_of(*SWARMS).apply("swarm", swarm)]
        self.trigger = TRIGGERS[one_of(*TRIGGERS).apply("trigger", trigger)]
        self.descent, self.collective = None, False
        option_sets = [self.swarm.Options]
        if local_search is not None:
            one_of(*filter(None, DESCENTS), "clus").apply("local_search", local_search)
            self.descent, self.collective = DESCENTS.get(local_search), local_search == "clus"
            option_sets += [
                CLUSOptions if self.collective else DescentOptions,
                self.trigger.Options,
            ]
        elif trigger != "budget":
            raise ValueError(f"trigger={trigger!r} has nothing to start; pass a local_search too.")
        self.options = declared(*option_sets)
        self.uses_gradient = self.descent in (bfgs, dfp)

    def check(self, box: Box, options: dict[str, Any]) -> None:
        self.swarm.check(box, options)

    def search(self, run: Run, options: dict[str, Any]) -> Steps[Stop]:
        trigger_basis = options, run.budget, run.box.dimension
        swarm = self.swarm(run, options)
        yield from swarm.start(inherit=True)
        while True:
            yield from _Flight(self, swarm, *trigger_basis).until_converged()
            if run.limits.tol is not None and (self.descent or (yield from _is_bottom(run))):
                return Stop.CONVERGED
            swarm = self.swarm(run, options)
            yield from swarm.start(inherit=False)
            if run.limits.tol is not None:
                swarm.adopt(run.best_point, run.best_cost)


def _is_bottom(run: Run) -> Steps[bool]:
    """Probe around the best point, since a swarm can also collapse on a slope."""
    patch, cost = Patch(run, run.best_point, run.best_cost, 0), run.best_cost
    if patch.dimension:
        steps = 100 * patch.resolution
        yield from patch.along_axes(patch.x, patch.clip(patch.x + np.array([steps, -steps])))
    return patch.cost >= cost


class _Flight:
    """The life of one swarm, with the local searches that it sets off."""

    def __init__(
        self, hybrid: Hybrid, swarm: Swarm, options: dict[str, Any], budget: int, dimension: int
    ) -> None:
        self.hybrid, self.swarm, self.run, self.options = hybrid, swarm, swarm.run, options
        self.trigger = hybrid.trigger(options, budget, dimension)
        self.descends = hybrid.descent is not None or self.run.constrained
        # Under constraints a swarm with no descent of its own still ends with SQP.
        own = hybrid.descent is not None
        self.descent_trigger = self.trigger if own else BudgetTrigger({}, budget, dimension)
        self.polished = self.tried = math.inf
        self.early_allowance = self.run.budget / 10
        self.unbeaten = 0
        self.looked_elsewhere = False

    def until_converged(self) -> Steps[None]:
        swarm, run = self.swarm, self.run
        tol = run.limits.tol
        # A descent supplies the last digits, so the swarm need only find the basin.
        convergence = Convergence(run.box, math.sqrt(tol) if tol and self.descends else tol)
        converged = False
        while not converged:
            if self.descends and not run.is_flat and self.descent_trigger.is_due(swarm):
                if tol and self._polish_stands():
                    return
                yield from self._descend()
            yield from swarm.step()
            if run.offered:
                swarm.adopt(*run.offered)
                run.offered = None
            converged = not run.is_flat and convergence.reached(
                swarm.personal_points, swarm.personal_costs
            )
            early = self.trigger.fires_early(swarm)
            if self.hybrid.collective and (early or converged or self.trigger.is_due(swarm)):
                run.local = True
                yield from collective_search(swarm, self.options)
                run.local = False
            run.end_iteration()
            if converged and self.descends:
                yield from self._descend()
            elif early and self.hybrid.descent and swarm.best_cost < self.tried:
                yield from self._descend_early()

    def _polish_stands(self) -> bool:
        """Whether the swarm has long failed to beat the point at which a descent converged."""
        self.unbeaten = self.unbeaten + 1 if self.swarm.best_cost >= self.polished else 0
        return self.unbeaten > 10

    def _descend_early(self) -> Steps[None]:
        """Early searches may be in the wrong basin, so together they get a limited budget."""
        if self.early_allowance > 0:
            before = self.run.nfev
            yield from self._polish_best(self.early_allowance)
            self.early_allowance -= self.run.nfev - before

    def _descend(self) -> Steps[None]:
        yield from self._polish_best(math.inf)
        if self.run.constrained and not self.looked_elsewhere:
            self.looked_elsewhere = True
            yield from polish_elsewhere(self.run, 5 + 2 * self.run.box.dimension)
            self.swarm.adopt(self.run.best_point, self.run.best_cost)

    def _polish_best(self, evaluations: float) -> Steps[None]:
        swarm = self.swarm
        if swarm.best_cost < self.polished:
            patch = Patch(self.run, swarm.best_point, swarm.best_cost, swarm.radius())
            evaluations = min(evaluations, self.options.get("local_maxfev") or math.inf)
            if (yield from polish(patch, self.hybrid.descent, evaluations)):
                self.polished = patch.cost
            self.tried = patch.cost
            swarm.adopt(patch.point, patch.cost)
