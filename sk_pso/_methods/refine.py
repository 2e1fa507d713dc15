"""The thorough descent that precedes every claim of convergence."""

import functools
import math

from .._ground.run import Run, Steps, Stop
from .._parts.local.covariance import CovarianceSearch, standard_population
from .._parts.local.differences import second_steps
from .._parts.local.neighbours import descend
from .._parts.local.newton import newton
from .._parts.local.patch import Patch
from .._parts.local.quasi_newton import bfgs
from .._parts.local.scales import measure_scales
from .._parts.local.sqp import sqp
from .polish import limited, search_reals

_MOST_FOR_NEWTON = 100  # variables
_LEAST_FOR_KINKS = 500  # evaluations for each variable, which CMA-ES needs to follow a kink
_PLATEAU_PROBE = 1e-3  # of each variable's scale
_LEAST_GAIN = 1e-12  # relative, when no tol is given


def conclude(run: Run) -> Steps[Stop]:
    """Refine the best point, and return what can be said of it."""
    patch = Patch(run, run.best_point, run.best_cost, 0.01)
    yield from refine(patch, math.inf)
    if patch.dimension:
        probes = second_steps(patch, patch.x, _PLATEAU_PROBE)
        if ((yield from patch.along_axes(patch.x, probes)) == patch.cost).all():
            return Stop.PLATEAU
    return Stop.CONVERGED


def refine(patch: Patch, evaluations: float, *, kinks: bool = True) -> Steps[bool]:
    """Descend at the variables' own scales until no search gains, and say whether it got there."""
    kinks = kinks and evaluations > _LEAST_FOR_KINKS * patch.dimension
    thorough = functools.partial(_refine_reals, kinks=kinks)
    quick = functools.partial(search_reals, search=bfgs, measure=False)
    return limited(descend(patch, thorough, quick), patch.run, evaluations)


def _refine_reals(patch: Patch, *, kinks: bool) -> Steps[None]:
    before = math.inf
    while _has_gained(patch, before):
        before = patch.cost
        yield from measure_scales(patch)
        if patch.is_constrained:
            yield from _refine_constrained(patch, kinks=kinks)
        elif patch.dimension > _MOST_FOR_NEWTON:
            yield from bfgs(patch)
        elif (yield from newton(patch)):
            return
        elif kinks and not _has_gained(patch, before):
            yield from _follow_kinks(patch)


def _has_gained(patch: Patch, before: float) -> bool:
    return patch.cost < before - max(patch.run.limits.tol or 0, _LEAST_GAIN) * abs(patch.cost)


def _follow_kinks(patch: Patch) -> Steps[None]:
    """Run CMA-ES, which can follow a kink, or the edge of a region with no values."""
    search = CovarianceSearch(patch, patch.x, 1e-3, standard_population(patch.dimension))
    yield from search.step()
    while not search.is_spent(_LEAST_GAIN * abs(patch.cost)):
        yield from search.step()


def _refine_constrained(patch: Patch, *, kinks: bool) -> Steps[None]:
    """Run SQP, and then search its augmented Lagrangian, in which nothing is constrained."""
    lagrangian = yield from sqp(patch, careful=True)
    if lagrangian is None or not patch.is_feasible:
        return
    free = patch.with_merit(lagrangian)
    yield from free.evaluate_one(patch.x)
    before = free.cost
    yield from _refine_reals(free, kinks=kinks)
    if _has_gained(free, before):
        end = free.with_merit(None)
        yield from sqp(end, careful=True)
        if end.cost < patch.cost:
            patch.point, patch.cost = end.point, end.cost
