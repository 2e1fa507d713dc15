"""A hybrid is a swarm, a local search, and a trigger that switches between them."""

import math
from typing import Annotated, Any, TypedDict

from .._algorithms import triggers
from .._algorithms.convergence import Convergence
from .._algorithms.local import RealSearch, Subspace, bfgs, dfp, nelder_mead, pattern_search
from .._algorithms.local.direct.clus import CLUSOptions, collective_search
from .._algorithms.swarms.base import Swarm
from .._algorithms.swarms.clpso import CLPSOSwarm
from .._algorithms.swarms.dmpso import DMPSOSwarm
from .._algorithms.swarms.inertia import InertiaSwarm
from .._algorithms.swarms.ivl import IVLSwarm
from .._algorithms.swarms.ssg import SSGSwarm
from .._core import WAIT, Batch, Box, Floats, Job, Run, Search, Stop
from .._core.options import Option, declared, documented, one_of, whole
from .base import Method
from .descent import FAR_RADIUS, descend, falls_behind
from .noisy import swarm_then_descend
from .refine import conclude, refine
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
# Each trigger has a rule for starting early, and the options that it adds.
TRIGGERS: dict[str, tuple[Any, list[type]]] = {
    "budget": (triggers.never, [triggers.BudgetOptions]),
    "entropy": (triggers.on_falling_entropy, [triggers.EntropyOptions]),
    "stagnation": (triggers.on_stagnation, [triggers.StagnationOptions]),
    "generation": (triggers.never, []),
}

_STARTS_SHARE = 0.4  # of the budget, for descents from x0 and init; the swarm needs the rest
_NOISY_SHARE = 0.35  # of the budget, for the swarm; beyond that it mostly follows luck
_LATEST_CONCLUSION = 0.9  # the share of the budget at which a run with tol checks its answer
_LATE_SHARE = 0.6  # of what is left, for a local search in such a run; the check needs the rest
_EARLY_SHARE = 0.1  # of the budget, for all early local searches, which may be in the wrong basin
_CHASE = 25  # stretches, as for `falls_behind`, that a descent beside the swarm may need
_MOST_GRADIENTS = 300  # from a random point; SQP that needs more is lost


@documented
class DescentOptions(TypedDict, total=False):
    """The options of a hybrid's descent.

    Parameters
    ----------
    local_maxfev
        Evaluations after which a local search gives way to a generation of the swarm. By default it
        runs until it converges.
    """

    local_maxfev: Annotated[int | None, Option(None, whole(1))]


class HybridOptions(DescentOptions, CLUSOptions, triggers.TriggerOptions):
    """A hybrid finds its own among these, beside those of its swarm."""


class Hybrid(Method[HybridOptions]):
    """The method made from one name out of each table above, or "clus" as the local search."""

    def __init__(
        self, name: str, swarm: str, local_search: str | None = None, trigger: str = "budget"
    ) -> None:
        self.name, self.swarm = name, SWARMS[one_of(*SWARMS).apply("swarm", swarm)]
        self.trigger, local_options = TRIGGERS[one_of(*TRIGGERS).apply("trigger", trigger)]
        if local_search is not None:
            one_of(*filter(None, DESCENTS), "clus").apply("local_search", local_search)
        elif trigger != "budget":
            raise ValueError(f"trigger={trigger!r} has nothing to start; pass a local_search too.")
        self.descent, self.is_collective = DESCENTS.get(local_search), local_search == "clus"
        self.is_always_due = trigger == "generation"
        own_options = DescentOptions if self.descent else CLUSOptions
        self.unused_under_noise = declared(own_options, *local_options) if local_search else {}
        self.options = {**declared(self.swarm.Options), **self.unused_under_noise}
        self.uses_gradient = self.descent in (bfgs, dfp)

    def check(self, box: Box, options: HybridOptions) -> None:
        self.swarm.check(box, options)

    def search_noisy(self, run: Run, options: HybridOptions) -> Search[Floats]:
        return swarm_then_descend(run, self.swarm(run, options), _NOISY_SHARE)

    def search(self, run: Run, options: HybridOptions) -> Search[Stop]:
        local_start = triggers.local_start(options, run.budget, run.box.dimension)
        swarm, has_local_search = self._new_swarm(run, options), self.descent or self.is_collective
        starts = subspaces_at_starts(run, (yield from swarm.start(inherit=True)))
        if has_local_search:
            # Searches that take no slopes are slow over long distances, so BFGS goes first.
            stages = [*filter(None, [None if self.uses_gradient else bfgs, self.descent])]
            ends = yield from descend_from_starts(run, starts, stages, _STARTS_SHARE)
            for end, converged in ends:
                if not converged:
                    swarm.inject(end.point, end.cost)
        while True:
            yield from _Cycle(self, swarm, options).until_converged(local_start)
            if _must_conclude(run) or (run.limits.tol and not run.limits.patience):
                break
            swarm = self._new_swarm(run, options)
            yield from swarm.start(inherit=False)
        if not has_local_search:
            yield from descend_from_starts(run, starts, [bfgs], 1.0)
        return (yield from conclude(run))

    def _new_swarm(self, run: Run, options: HybridOptions) -> Swarm[Any]:
        """Return a swarm, and say what is to run on the workers that it leaves free.

        More particles soon stop paying, while a descent needs many rounds. So descents run beside
        the swarm, unless the user has said when they start or how long they take.
        """
        is_planned = options.get("local_start") is not None or options.get("local_maxfev")
        has_side_descents = self.descent and not is_planned
        # The swarm keeps to half of the workers if the other half can take a gradient at once.
        is_wide = run.counts.workers > 2 * (run.box.dimension + 1)
        run.expect(0.5 if has_side_descents and is_wide else 1.0)
        swarm, side = self.swarm(run, options), run.branch()
        jobs = [Job(side, self._descend_beside(side, swarm))] if has_side_descents else []
        run.fill_with(swarm.spare_moves, lambda: jobs)
        return swarm

    def _descend_beside(self, run: Run, swarm: Swarm[Any]) -> Search[None]:
        """Descend from the swarm's best point, and then from those of random particles."""
        tried = {math.inf}  # the costs of the starting points
        while True:
            costs = swarm.personal_costs
            row = run.rng.integers(swarm.size) if costs.min() in tried else costs.argmin()
            if costs[row] not in tried and not run.best.is_flat:
                tried.add(costs[row])
                start = swarm.box.to_points(swarm.personal_points[row])
                subspace = Subspace(run, start, costs[row], swarm.radius())
                yield from descend(subspace, self.descent, math.inf, falls_behind(subspace, _CHASE))
                swarm.inject(subspace.point, subspace.cost)
                tried.add(subspace.cost)
            yield WAIT


def _must_conclude(run: Run) -> bool:
    """Whether a run with `tol` is out of patience, or needs the rest of its budget for a check."""
    if not run.limits.tol:
        return False
    return run.out_of_patience or run.counts.progress > _LATEST_CONCLUSION


class _Cycle:
    """One swarm from its start to its convergence, with the local searches that it sets off."""

    def __init__(self, method: Hybrid, swarm: Swarm[Any], options: HybridOptions) -> None:
        self.method, self.swarm, self.run, self.options = method, swarm, swarm.run, options
        self.polished = math.inf  # the cost at which a late descent last converged
        self.has_looked_elsewhere = False

    def until_converged(self, local_start: float) -> Search[None]:
        method, swarm, run, tol = self.method, self.swarm, self.run, self.run.limits.tol
        # Under constraints a swarm with no descent of its own still ends with SQP.
        descends = method.descent or run.constrained
        # A descent supplies the last digits, so the swarm need only find the basin.
        convergence = Convergence(swarm.box, math.sqrt(tol) if tol and descends else tol)
        fires_early = method.trigger(swarm, self.options)
        early_allowance, tried = _EARLY_SHARE * run.budget, math.inf
        # Local search is due if one more generation would pass its share of the budget.
        late = local_start - max(swarm.size / run.limits.maxfev, 1 / run.limits.maxiter)
        while True:
            is_due = (method.is_always_due and method.descent) or run.counts.progress > late
            # The swarm may be in a deeper basin, which only a descent would show.
            has_waited = method.descent and run.has_waited_enough()
            if (descends and is_due and not run.best.is_flat) or has_waited:
                yield from self._descend_late()
            if (has_waited and run.has_waited_enough()) or _must_conclude(run):
                return
            yield from swarm.step()
            if run.outside_bests:
                swarm.inject(*run.outside_bests.pop())
            converged = not run.best.is_flat and convergence.reached(
                swarm.personal_points, swarm.personal_costs
            )
            is_early = next(fires_early)
            if method.is_collective and (is_early or converged or is_due or method.is_always_due):
                yield from collective_search(swarm, self.options)
            run.counts.end_iteration()
            if converged:
                return (yield from self._descend_late()) if descends else None
            if is_early and method.descent and early_allowance > 0 and swarm.best_cost < tried:
                before = run.spent
                yield from self._descend(early_allowance)
                early_allowance, tried = early_allowance - (run.spent - before), swarm.best_cost

    def _descend_late(self) -> Search[None]:
        run, swarm, tol = self.run, self.swarm, self.run.limits.tol
        if run.constrained and not self.has_looked_elsewhere:
            self.has_looked_elsewhere = True
            yield from self._descend(_LATE_SHARE * run.budget)
            yield from self._look_elsewhere()
        if not swarm.best_cost < self.polished:
            return
        if subspace := (yield from self._descend(_LATE_SHARE * run.budget if tol else math.inf)):
            # With tol, the conclusion does this. Searches that take no slopes are left as they are.
            if (run.constrained or self.method.uses_gradient) and not tol:
                yield from refine(subspace, run.budget / 2)
                swarm.inject(subspace.point, subspace.cost)
            self.polished = swarm.best_cost

    def _descend(self, evaluations: float) -> Search[Subspace | None]:
        """Descend from the swarm's best point, and return the end if the search converged."""
        subspace = Subspace(self.run, *self.swarm.best, self.swarm.radius())
        subspace.may_widen = True
        evaluations = min(evaluations, self.options.get("local_maxfev") or math.inf)
        converged = yield from descend(subspace, self.method.descent, evaluations, measure=True)
        self.swarm.inject(subspace.point, subspace.cost)
        return subspace if converged else None

    def _look_elsewhere(self) -> Search[None]:
        """Run SQP from random points.

        A swarm that ranks by feasibility stays in the first feasible region it meets, and along an
        equality it hardly moves at all.
        """
        run, box = self.run, self.run.search_box()
        deadline, most = run.nfev + run.budget / 2, _MOST_GRADIENTS * run.iteration_cost
        for point in box.to_points(box.sample(run.rng, 5 + 2 * box.dimension)):
            if run.nfev < deadline and (cost := (yield Batch(point[None])).costs[0]) < math.inf:
                yield from descend(Subspace(run, point, cost, FAR_RADIUS), None, most)
        self.swarm.inject(run.best.point, run.best.cost)
