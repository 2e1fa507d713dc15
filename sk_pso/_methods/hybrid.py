"""The papers' methods, each made of a swarm, a local search, and a trigger that starts the latter.

A run has these phases:

- A hybrid first descends from the user's starting points, because a swarm would drop a good guess
  as soon as any plateau beat it.
- The swarm runs until it has converged. Local search starts from its best point when the trigger
  fires, and in any case late in the budget.
- Without `tol`, or with `patience`, a new swarm then starts, so the budget is not left unused.
- With `tol`, the run ends with the check of `conclude`, because a swarm can also collapse on a
  slope. A plain swarm descends from the starting points just before that check.
"""

import math
from typing import Annotated, Any, TypedDict

from .._algorithms import triggers
from .._algorithms.convergence import Convergence
from .._algorithms.local import BFGS, DFP, NELDER_MEAD, PATTERN, SQP, Subspace
from .._algorithms.local.direct.clus import CLUSOptions, collective_search
from .._algorithms.swarms import SWARMS, Swarm
from .._core import WAIT, Batch, Box, Floats, Job, Run, Search, Stop
from .._core.options import FLAG, Option, declared, documented, one_of, warn, whole
from .base import Method
from .descent import FAR_RADIUS, descend, falls_behind
from .noisy import swarm_then_descend
from .refine import conclude, refine
from .screening import ScreenedSwarm
from .starts import descend_from_starts, subspaces_at_starts
from .surrogate import Modelled

DESCENTS = {"bfgs": BFGS, "dfp": DFP, "nelder_mead": NELDER_MEAD, "pattern": PATTERN}
# Each trigger has a rule for starting local search early, and the option sets that it adds.
# "generation" needs no rule, because with it local search is always due.
TRIGGERS: dict[str, tuple[Any, list[type]]] = {
    "budget": (triggers.never, [triggers.BudgetOptions]),
    "entropy": (triggers.on_falling_entropy, [triggers.EntropyOptions]),
    "stagnation": (triggers.on_stagnation, [triggers.StagnationOptions]),
    "generation": (triggers.never, []),
}

# The descents from x0 and init get at most this share of the budget. The swarm needs the rest.
_STARTS_SHARE = 0.4
# With noisy=True the swarm gets this share of the budget. Beyond that it mostly follows lucky
# values.
_NOISY_SHARE = 0.35
# A run with tol starts its final check once this share of the budget is spent, at the latest.
_LATEST_CONCLUSION = 0.9
# In a run with tol, a late local search gets at most this share of the remaining budget, because
# the final check must follow it.
_LATE_SHARE = 0.6
# A trigger may start local searches before the swarm has found the best basin. So all such early
# searches together get only this fraction of the budget.
_EARLY_SHARE = 0.1
# A descent that runs on spare workers is given up if, at its recent rate of progress, it would need
# more than about 3 * _CHASE iterations to reach the best cost.
_CHASE = 25
# Under constraints, SQP also starts from _RANDOM_STARTS + n * _STARTS_PER_VARIABLE random points,
# where n is the number of variables.
_RANDOM_STARTS, _STARTS_PER_VARIABLE = 5, 2
# From each of them it may take this many gradients. A descent that needs more is unlikely to
# converge.
_MOST_GRADIENTS = 300


@documented
class ScreeningOptions(TypedDict, total=False):
    """The option of every paper's method.

    Parameters
    ----------
    screening
        Let a model of the results choose among many of the swarm's moves, and run the local search
        on that model. This is our addition to the papers. It suits up to a few hundred costly
        evaluations, and is the default when tuning.
    """

    screening: Annotated[bool, Option(False, FLAG)]


@documented
class DescentOptions(TypedDict, total=False):
    """The options of a hybrid's descent.

    Parameters
    ----------
    local_maxfev
        Evaluations after which a local search from the swarm's best point gives way to a generation
        of the swarm. By default it runs until it converges. The descents from `x0` and `init`, and
        the refinement of a point that has converged, are not limited by it.
    """

    local_maxfev: Annotated[int | None, Option(None, whole(1))]


class HybridOptions(ScreeningOptions, DescentOptions, CLUSOptions, triggers.TriggerOptions):
    """The options of all local searches and triggers, as one type.

    At run time, a hybrid's options hold only those of its own parts, and those of its swarm.
    """


class Hybrid(Method[HybridOptions]):
    """A method made of a swarm, an optional local search and a trigger.

    They are named by keys of `SWARMS`, `DESCENTS` and `TRIGGERS`. The local `search` may also be
    "clus", which is not a descent from one point, but samples from the whole swarm.
    """

    def __init__(
        self, name: str, swarm: str, search: str | None = None, trigger: str = "budget"
    ) -> None:
        self.name, self.swarm = name, SWARMS[one_of(*SWARMS).apply("swarm", swarm)]
        self.trigger, local_options = TRIGGERS[one_of(*TRIGGERS).apply("trigger", trigger)]
        if search is not None:
            one_of(*DESCENTS, "clus").apply("local_search", search)
        elif trigger != "budget":
            raise ValueError(f"trigger={trigger!r} has nothing to start; pass a local_search too.")
        self.descent, self.is_collective = DESCENTS.get(search or ""), search == "clus"
        self.is_always_due = trigger == "generation"
        own_options = DescentOptions if self.descent else CLUSOptions
        self.unused_under_noise = declared(own_options, *local_options) if search else {}
        self.options = {**declared(self.swarm.Options, ScreeningOptions), **self.unused_under_noise}

    def check(self, box: Box, options: HybridOptions) -> None:
        self.swarm.check(box, options)

    def variant(self, options: HybridOptions) -> Method[Any]:
        if not options["screening"]:
            return self
        for name in self.swarm.options_of_step:
            if dict(options)[name] != self.options[name].default:
                warn(f"With screening, {name} has no effect; remove it, or pass screening=False.")
        return Screened(self)

    def search_noisy(self, run: Run, options: HybridOptions) -> Search[Floats]:
        return swarm_then_descend(run, self.swarm(run, options), _NOISY_SHARE)

    def search(self, run: Run, options: HybridOptions) -> Search[Stop]:
        local_start = triggers.local_start(options, run.budget, run.box.dimension)
        swarm, has_local_search = self._new_swarm(run, options), self.descent or self.is_collective
        starts = subspaces_at_starts(run, (yield from swarm.start(inherit=True)))
        if has_local_search:
            # Nelder-Mead and pattern search are slow over long distances, so BFGS goes first.
            stages = [*filter(None, [None if self.uses_gradient else BFGS, self.descent])]
            ends = yield from descend_from_starts(run, starts, stages, _STARTS_SHARE)
            # The swarm is told only of descents that were cut short, so that it can carry them on.
            # A finished one is already recorded in the run, and the swarm should look elsewhere.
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
            yield from descend_from_starts(run, starts, [BFGS], 1.0)
        return (yield from conclude(run))

    def _new_swarm(self, run: Run, options: HybridOptions) -> Swarm[Any]:
        """Return a swarm, and tell the run what to do on the workers that the swarm leaves free.

        More particles soon stop paying, while a descent needs many rounds of evaluations one after
        another. So descents run beside the swarm, unless the user has set when they start or how
        long they take.
        """
        is_planned = options.get("local_start") is not None or options.get("local_maxfev")
        has_side_descents = self.descent and not is_planned
        # The swarm is sized for half of the workers, if the other half are enough to evaluate a
        # finite-difference gradient all at once.
        is_wide = run.counts.workers > 2 * (run.box.dimension + 1)
        run.portion = 0.5 if has_side_descents and is_wide else 1.0
        swarm, side = self.swarm(run, options), run.branch()
        jobs = [Job(side, self._descend_beside(side, swarm))] if has_side_descents else []
        run.fill_with(swarm.spare_moves, lambda: jobs)
        return swarm

    def _descend_beside(self, run: Run, swarm: Swarm[Any]) -> Search[None]:
        """Descend from the swarm's best point, and then from those of random particles."""
        assert self.descent
        tried = {math.inf}  # the costs of earlier starts and ends, which identify those points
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


class Screened(Modelled[HybridOptions]):
    """A `Hybrid` with ``screening=True``."""

    def __init__(self, plain: Hybrid) -> None:
        self._plain, self.name, self.options = plain, plain.name, plain.options

    def check(self, box: Box, options: HybridOptions) -> None:
        self._plain.check(box, options)

    def source(self, options: HybridOptions, budget: float) -> ScreenedSwarm:
        return ScreenedSwarm(self._plain, options, budget)


def _must_conclude(run: Run) -> bool:
    """Whether a run with `tol` must go to its final check of convergence now.

    That is so once the user's `patience` has passed without improvement, or the budget is nearly
    spent.
    """
    is_over = run.out_of_patience or run.counts.progress > _LATEST_CONCLUSION
    return bool(run.limits.tol and is_over)


class _Cycle:
    """One swarm from its start to its convergence, with the local searches that it sets off."""

    def __init__(self, method: Hybrid, swarm: Swarm[Any], options: HybridOptions) -> None:
        self.method, self.swarm, self.run, self.options = method, swarm, swarm.run, options
        # The cost at which a descent from the swarm's best point last converged. Another descent is
        # needed only once the swarm has found a lower cost.
        self.polished = math.inf
        self.has_looked_elsewhere = False

    def until_converged(self, local_start: float) -> Search[None]:
        """Run generations and local searches, until the swarm converges or the run must end.

        `local_start` is the share of the budget after which local search is due in any case.
        """
        method, swarm, run, tol = self.method, self.swarm, self.run, self.run.limits.tol
        # Under constraints a swarm with no descent of its own still ends with SQP.
        descends = method.descent or run.constrained
        # A local search will supply the last digits, so the swarm need only converge to the square
        # root of tol.
        convergence = Convergence(swarm.box, math.sqrt(tol) if tol and descends else tol)
        fires_early = method.trigger(swarm, self.options)
        early_allowance, tried = _EARLY_SHARE * run.budget, math.inf
        # Local search is due as soon as one more generation would go beyond `local_start`.
        late = local_start - max(swarm.size / run.limits.maxfev, 1 / run.limits.maxiter)
        while True:
            is_due = (method.is_always_due and method.descent) or run.counts.progress > late
            # Before a run ends for lack of improvement, descend once more. The swarm may be in a
            # deeper basin than the best point so far, which only a descent would show.
            has_waited = method.descent and run.has_waited_enough()
            if (descends and is_due and not run.best.is_flat) or has_waited:
                yield from self._descend_late()
            if (has_waited and run.has_waited_enough()) or _must_conclude(run):
                return
            yield from swarm.step()
            points, costs = swarm.personal_points, swarm.personal_costs
            converged = not run.best.is_flat and convergence.reached(points, costs)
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
        """Descend from the swarm's best point, unless a descent has already converged there."""
        run, swarm, tol = self.run, self.swarm, self.run.limits.tol
        end, evaluations = None, _LATE_SHARE * run.budget if tol else math.inf
        if swarm.best_cost < self.polished:
            end = yield from self._descend(evaluations)
        if run.constrained and not self.has_looked_elsewhere:
            self.has_looked_elsewhere = True
            yield from self._look_elsewhere()
        # BFGS, DFP and SQP stall in narrow valleys, so Newton's method finishes their work. A run
        # with tol leaves that to its final check.
        if end and (run.constrained or self.method.uses_gradient) and not tol:
            yield from refine(end, run.budget / 2)
            swarm.inject(end.point, end.cost)
        self.polished = end.cost if end else self.polished

    def _descend(self, evaluations: float) -> Search[Subspace | None]:
        """Descend from the swarm's best point, and return the end if the search converged."""
        subspace = Subspace(self.run, *self.swarm.best, self.swarm.radius())
        subspace.may_widen = subspace.wants_scales = True
        evaluations = min(evaluations, self.options.get("local_maxfev") or math.inf)
        search = self.method.descent or SQP  # a plain swarm descends only under constraints
        converged = yield from descend(subspace, search, evaluations)
        self.swarm.inject(subspace.point, subspace.cost)
        return subspace if converged else None

    def _look_elsewhere(self) -> Search[None]:
        """Run SQP from random points, for up to half of the remaining budget.

        A swarm that ranks by feasibility stays in the first feasible region it meets, and along an
        equality it hardly moves at all.
        """
        run, box = self.run, self.run.search_box()
        deadline, most = run.nfev + run.budget / 2, _MOST_GRADIENTS * run.iteration_cost
        count = _RANDOM_STARTS + _STARTS_PER_VARIABLE * box.dimension
        for point in box.to_points(box.sample(run.rng, count)):
            if run.nfev < deadline and (cost := (yield Batch(point[None])).costs[0]) < math.inf:
                yield from descend(Subspace(run, point, cost, FAR_RADIUS), SQP, most)
        self.swarm.inject(run.best.point, run.best.cost)
