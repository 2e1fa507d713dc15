"""A hybrid is a swarm, a local search, and a trigger that switches between them."""

from typing import Annotated, Any, TypedDict

from .._ground.box import Box
from .._ground.options import Option, declared, one_of, whole
from .._ground.run import Run, Steps, Stop
from .._parts.local.clus import CLUSOptions
from .._parts.local.neighbours import RealSearch
from .._parts.local.nelder_mead import nelder_mead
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
from .refine import conclude
from .starts import descend_from_starts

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

_STARTS_SHARE = 0.4  # of the budget, for descents from x0 and init; the swarm needs the rest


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
        start_costs = yield from swarm.start(inherit=True)
        if self.descent or self.collective:
            for end, converged in (
                yield from descend_from_starts(
                    run, start_costs, self.descent or bfgs, _STARTS_SHARE
                )
            ):
                if not converged:
                    swarm.adopt(end.point, end.cost)
        while True:
            trigger = self.trigger(options, budget, run.box.dimension)
            flight = Flight(swarm, trigger, self.descent, collective=self.collective)
            yield from flight.until_converged()
            if tol is not None:
                break
            swarm = self.swarm(run, options)
            yield from swarm.start(inherit=False)
        if not (self.descent or self.collective):
            yield from descend_from_starts(run, start_costs, bfgs, 1.0)
        return (yield from conclude(run))
