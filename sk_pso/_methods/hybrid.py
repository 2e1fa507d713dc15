"""A hybrid is a swarm, a local search, and a trigger that switches between them."""

from typing import Annotated, Any, TypedDict

import numpy as np

from .._ground.box import Box
from .._ground.options import Option, declared, one_of, whole
from .._ground.run import Run, Steps, Stop
from .._parts.local.clus import CLUSOptions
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
from .flight import Flight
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
        budget, tol = run.budget, run.limits.tol
        swarm = self.swarm(run, options)
        yield from swarm.start(inherit=True)
        while True:
            trigger = self.trigger(options, budget, run.box.dimension)
            flight = Flight(swarm, trigger, self.descent, collective=self.collective)
            yield from flight.until_converged()
            if tol is not None and (flight.descends or (yield from _is_bottom(run, tol))):
                return Stop.CONVERGED
            swarm = self.swarm(run, options)
            yield from swarm.start(inherit=False)
            if tol is not None:  # the last swarm fell short, so carry on from where it got to
                swarm.adopt(run.best_point, run.best_cost)


def _is_bottom(run: Run, tol: float) -> Steps[bool]:
    """Probe around the best point, since a swarm can also collapse on a slope."""
    patch, cost = Patch(run, run.best_point, run.best_cost, 0), run.best_cost
    if patch.dimension:
        steps = 100 * patch.resolution
        yield from patch.along_axes(patch.x, patch.clip(patch.x + np.array([steps, -steps])))
    return patch.cost >= cost - tol * abs(cost)
