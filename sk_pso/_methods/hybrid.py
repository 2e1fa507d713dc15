"""A hybrid is a swarm, a local search, and a trigger that switches between them."""

from typing import Any

from .._algorithms.local import RealSearch, bfgs, dfp, nelder_mead, pattern_search
from .._algorithms.local.direct.clus import CLUSOptions
from .._algorithms.swarms.base import Swarm
from .._algorithms.swarms.clpso import CLPSOSwarm
from .._algorithms.swarms.dmpso import DMPSOSwarm
from .._algorithms.swarms.inertia import InertiaSwarm
from .._algorithms.swarms.ivl import IVLSwarm
from .._algorithms.swarms.ssg import SSGSwarm
from .._algorithms.triggers import (
    BudgetTrigger,
    EntropyTrigger,
    GenerationTrigger,
    StagnationTrigger,
)
from .._core import Box, Floats, Run, Search, Stop
from .._core.options import declared, one_of
from .base import Method
from .hybrid_cycle import DescentOptions, HybridCycle, HybridOptions, must_conclude
from .noisy import swarm_then_descend
from .refine import conclude
from .starts import descend_from_starts, subspaces_at_starts

SWARMS: dict[str, type[Swarm[Any]]] = {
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
_NOISY_SHARE = 0.35  # of the budget, for the swarm; beyond that it mostly follows luck


class Hybrid(Method[HybridOptions]):
    """The method made from one name out of each table above, or "clus" as the local search."""

    def __init__(
        self, name: str, swarm: str, local_search: str | None = None, trigger: str = "budget"
    ) -> None:
        self.name = name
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
        self.unused_under_noise = declared(*option_sets[1:])
        self.uses_gradient = self.descent in (bfgs, dfp)

    def check(self, box: Box, options: HybridOptions) -> None:
        self.swarm.check(box, options)

    def search_noisy(self, run: Run, options: HybridOptions) -> Search[Floats]:
        return swarm_then_descend(run, self.swarm(run, options), _NOISY_SHARE)

    def search(self, run: Run, options: HybridOptions) -> Search[Stop]:
        budget, tol = run.budget, run.limits.tol
        swarm = self.swarm(run, options)
        run.fill_with(swarm.spare_moves)
        starts = subspaces_at_starts(run, (yield from swarm.start(inherit=True)))
        if self.descent or self.collective:
            # Searches that take no slopes are slow over long distances, so BFGS goes first.
            stages = [self.descent] if self.uses_gradient else [bfgs, self.descent]
            ends = yield from descend_from_starts(
                run, starts, [*filter(None, stages)], _STARTS_SHARE
            )
            for end, converged in ends:
                if not converged:
                    swarm.inject(end.point, end.cost)
        while True:
            trigger = self.trigger(options, budget, run.box.dimension)
            cycle = HybridCycle(swarm, trigger, self.descent, options, collective=self.collective)
            yield from cycle.until_converged()
            if run.out_of_patience or must_conclude(run) or (tol and not run.limits.patience):
                break
            swarm = self.swarm(run, options)
            run.fill_with(swarm.spare_moves)
            yield from swarm.start(inherit=False)
        if not (self.descent or self.collective):
            yield from descend_from_starts(run, starts, [bfgs], 1.0)
        return (yield from conclude(run))
