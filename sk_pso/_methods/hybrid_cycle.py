"""One swarm in turn with its local search."""

import math
from typing import Annotated, Any, TypedDict

from .._algorithms.convergence import Convergence
from .._algorithms.local import RealSearch, Subspace, bfgs, dfp
from .._algorithms.local.direct.clus import CLUSOptions, collective_search
from .._algorithms.swarms.base import Swarm
from .._algorithms.triggers import BudgetTrigger, TriggerOptions
from .._core import Run, Search
from .._core.options import Option, whole
from .polish import polish, polish_elsewhere
from .refine import refine

_LATEST_CONCLUSION = 0.9  # the share of the budget at which a run with tol checks its answer
_LATE_SHARE = 0.6  # of what is left, for a local search in such a run; the check needs the rest
_EARLY_SHARE = 0.1  # of the budget, for all early local searches, which may be in the wrong basin
_UNBEATEN_GENERATIONS = 10  # that a polished point must stand for, before such a run ends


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


class HybridOptions(DescentOptions, CLUSOptions, TriggerOptions):
    """A hybrid finds its own among these, beside those of its swarm."""


def must_conclude(run: Run) -> bool:
    """Whether a run with `tol` needs the rest of its budget to check its answer."""
    return run.limits.tol is not None and run.counts.progress > _LATEST_CONCLUSION


class HybridCycle:
    """One swarm from its start to its convergence, with the local searches that it sets off."""

    def __init__(
        self,
        swarm: Swarm[Any],
        trigger: BudgetTrigger,
        descent: RealSearch | None,
        options: HybridOptions,
        *,
        collective: bool,
    ) -> None:
        self.swarm, self.run, self.options = swarm, swarm.run, options
        self.trigger, self.descent, self.collective = trigger, descent, collective
        # Under constraints a swarm with no descent of its own still ends with SQP.
        self.descends = descent is not None or self.run.constrained
        self.polished = math.inf  # the cost at which a descent last converged
        self.tried = math.inf  # and at which one last ended, converged or not
        self.early_allowance = self.run.budget * _EARLY_SHARE
        self.unbeaten = 0
        self.refined = math.inf
        self.looked_elsewhere = False

    def until_converged(self) -> Search[None]:
        swarm, run = self.swarm, self.run
        tol = run.limits.tol
        # A descent supplies the last digits, so the swarm need only find the basin.
        convergence = Convergence(swarm.box, math.sqrt(tol) if tol and self.descends else tol)
        converged = False
        while not converged:
            if self._descent_is_due():
                if tol and not run.limits.patience and self._polish_stands():
                    return
                yield from self._descend()
            if self.descent and run.has_waited_enough():
                # The swarm may be in a deeper basin, which only a descent would show.
                yield from self._descend()
                if run.has_waited_enough():
                    return
            if run.out_of_patience or must_conclude(run):
                return
            yield from swarm.step()
            if run.outside_bests:
                swarm.inject(*run.outside_bests.pop())
            converged = not run.best.is_flat and convergence.reached(
                swarm.personal_points, swarm.personal_costs
            )
            early = self.trigger.fires_early(swarm)
            if self.collective and (early or converged or self.trigger.is_due(swarm)):
                yield from collective_search(swarm, self.options)
            run.counts.end_iteration()
            if converged and self.descends:
                yield from self._descend()
            elif early and self.descent and swarm.best_cost < self.tried:
                yield from self._descend_early()

    def _descent_is_due(self) -> bool:
        if not self.descends or self.run.best.is_flat:
            return False
        return (self.trigger.is_due if self.descent else self.trigger.is_late)(self.swarm)

    def _polish_stands(self) -> bool:
        """Whether the swarm has long failed to beat the point at which a descent converged."""
        self.unbeaten = self.unbeaten + 1 if self.swarm.best_cost >= self.polished else 0
        return self.unbeaten > _UNBEATEN_GENERATIONS

    def _descend_early(self) -> Search[None]:
        if self.early_allowance > 0:
            before = self.run.nfev
            yield from self._polish_best(self.early_allowance)
            self.early_allowance -= self.run.nfev - before

    def _descend(self) -> Search[None]:
        run = self.run
        yield from self._polish_best(run.budget * _LATE_SHARE if run.limits.tol else math.inf)
        if run.constrained and not self.looked_elsewhere:
            self.looked_elsewhere = True
            yield from polish_elsewhere(run, 5 + 2 * run.box.dimension)
            self.swarm.inject(run.best.point, run.best.cost)
        # With tol, the conclusion does this. Searches that take no slopes are left as they are.
        takes_slopes = run.constrained or self.descent in (bfgs, dfp)
        if takes_slopes and not run.limits.tol and self.polished < self.refined:
            subspace = Subspace(run, *self.swarm.best, 0.01)
            yield from refine(subspace, run.budget / 2)
            self.swarm.inject(subspace.point, subspace.cost)
            self.refined = self.polished = self.swarm.best_cost

    def _polish_best(self, evaluations: float) -> Search[None]:
        swarm = self.swarm
        if swarm.best_cost < self.polished:
            subspace = Subspace(self.run, *swarm.best, swarm.radius())
            subspace.may_widen = True
            evaluations = min(evaluations, self.options.get("local_maxfev") or math.inf)
            if (yield from polish(subspace, self.descent, evaluations, measure=True)):
                self.polished = subspace.cost
            self.tried = subspace.cost
            swarm.inject(subspace.point, subspace.cost)
