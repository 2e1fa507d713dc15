"""One swarm in turn with its local search."""

import math

from .._ground.run import Steps
from .._parts.convergence import Convergence
from .._parts.local.clus import collective_search
from .._parts.local.neighbours import RealSearch
from .._parts.local.patch import Patch
from .._parts.local.quasi_newton import bfgs, dfp
from .._parts.swarms.base import Swarm
from .._parts.triggers import BudgetTrigger
from .polish import polish, polish_elsewhere
from .refine import refine

_LATEST_CONCLUSION = 0.9  # the share of the budget at which a run with tol checks its answer


class Flight:
    """The life of one swarm, with the local searches that it sets off."""

    def __init__(
        self, swarm: Swarm, trigger: BudgetTrigger, descent: RealSearch | None, *, collective: bool
    ) -> None:
        self.swarm, self.run, self.options = swarm, swarm.run, swarm.options
        self.trigger, self.descent, self.collective = trigger, descent, collective
        # Under constraints a swarm with no descent of its own still ends with SQP.
        self.descends = descent is not None or self.run.constrained
        self.polished = math.inf  # the cost at which a descent last converged
        self.tried = math.inf  # and at which one last ended, converged or not
        self.early_allowance = self.run.budget / 10
        self.unbeaten = 0
        self.refined = math.inf
        self.looked_elsewhere = False

    def until_converged(self) -> Steps[None]:
        swarm, run = self.swarm, self.run
        tol = run.limits.tol
        # A descent supplies the last digits, so the swarm need only find the basin.
        convergence = Convergence(swarm.box, math.sqrt(tol) if tol and self.descends else tol)
        converged = False
        while not converged:
            if self._descent_is_due():
                if tol and self._polish_stands():
                    return
                yield from self._descend()
            if tol and run.progress > _LATEST_CONCLUSION:
                return
            yield from swarm.step()
            if run.offered:
                swarm.adopt(*run.offered)
                run.offered = None
            converged = not run.is_flat and convergence.reached(
                swarm.personal_points, swarm.personal_costs
            )
            early = self.trigger.fires_early(swarm)
            if self.collective and (early or converged or self.trigger.is_due(swarm)):
                run.local = True
                yield from collective_search(swarm, self.options)
                run.local = False
            run.end_iteration()
            if converged and self.descends:
                yield from self._descend()
            elif early and self.descent and swarm.best_cost < self.tried:
                yield from self._descend_early()

    def _descent_is_due(self) -> bool:
        if not self.descends or self.run.is_flat:
            return False
        return (self.trigger.is_due if self.descent else self.trigger.is_late)(self.swarm)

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
        run = self.run
        yield from self._polish_best(run.budget * 0.6 if run.limits.tol else math.inf)
        if run.constrained and not self.looked_elsewhere:
            self.looked_elsewhere = True
            yield from polish_elsewhere(run, 5 + 2 * run.box.dimension)
            self.swarm.adopt(run.best_point, run.best_cost)
        # With tol, the conclusion does this. Searches that take no slopes are left as they are.
        takes_slopes = run.constrained or self.descent in (bfgs, dfp)
        if takes_slopes and not run.limits.tol and self.polished < self.refined:
            patch = Patch(run, *self.swarm.best, 0.01)
            yield from refine(patch, run.budget / 2, kinks=False)
            self.swarm.adopt(patch.point, patch.cost)
            self.refined = self.polished = self.swarm.best_cost

    def _polish_best(self, evaluations: float) -> Steps[None]:
        swarm = self.swarm
        if swarm.best_cost < self.polished:
            patch = Patch(self.run, *swarm.best, swarm.radius())
            evaluations = min(evaluations, self.options.get("local_maxfev") or math.inf)
            if (yield from polish(patch, self.descent, evaluations, measure=True)):
                self.polished = patch.cost
            self.tried = patch.cost
            swarm.adopt(patch.point, patch.cost)
