"""The thorough descent that precedes every claim of convergence."""

import functools
import math

from .._algorithms.local import (
    CMAES,
    Subspace,
    bfgs,
    descend,
    measure_scales,
    newton,
    second_steps,
    sqp,
)
from .._core import Run, Search, Status, Stop
from .polish import limited, search_reals

_MOST_FOR_NEWTON = 100  # variables
_LEAST_FOR_KINKS = 500  # evaluations for each variable, which CMA-ES needs to follow a kink
_PLATEAU_PROBE = 1e-3  # of each variable's scale
_KINK_SIGMA = 1e-3  # likewise; a start that is too small soon grows
_LEAST_GAIN = 1e-12  # relative, when no tol is given


def conclude(run: Run) -> Search[Stop]:
    """Refine the best point, and return what can be said of it."""
    subspace = Subspace.at_best(run, 0.01)
    yield from refine(subspace, math.inf)
    if subspace.dimension:
        probes = second_steps(subspace, subspace.x, _PLATEAU_PROBE)
        if ((yield from subspace.along_axes(subspace.x, probes)) == subspace.cost).all():
            return Stop.PLATEAU
    return Stop.CONVERGED


def refine(subspace: Subspace, evaluations: float, *, kinks: bool = True) -> Search[bool]:
    """Descend at the variables' own scales until no search gains, and say whether it got there."""
    kinks = kinks and evaluations > _LEAST_FOR_KINKS * subspace.dimension
    thorough = functools.partial(_refine_reals, kinks=kinks)
    quick = functools.partial(search_reals, search=bfgs, measure=False)
    return limited(descend(subspace, thorough, quick), subspace.run, evaluations)


def _refine_reals(subspace: Subspace, *, kinks: bool) -> Search[None]:
    before = math.inf
    while _has_gained(subspace, before):
        before = subspace.cost
        yield from measure_scales(subspace)
        if subspace.is_constrained:
            yield from _refine_constrained(subspace, kinks=kinks)
        elif subspace.dimension > _MOST_FOR_NEWTON:
            yield from bfgs(subspace)
        elif (yield from newton(subspace)):
            return
        elif kinks and not _has_gained(subspace, before):
            yield from _follow_kinks(subspace)


def _has_gained(subspace: Subspace, before: float) -> bool:
    return subspace.cost < before - max(subspace.run.limits.tol or 0, _LEAST_GAIN) * abs(
        subspace.cost
    )


def _follow_kinks(subspace: Subspace) -> Search[None]:
    """Run CMA-ES, which can follow a kink, or the edge of a region with no values."""
    search = CMAES(subspace, sigma=_KINK_SIGMA)
    yield from search.step()
    while not search.should_stop(_LEAST_GAIN * abs(subspace.cost)):
        yield from search.step()


def _refine_constrained(subspace: Subspace, *, kinks: bool) -> Search[None]:
    """Run SQP, and then search its augmented Lagrangian, in which nothing is constrained."""
    lagrangian = yield from sqp(subspace, careful=True)
    if lagrangian is None or subspace.status != Status.COMPLETE:
        return
    free = subspace.with_merit(lagrangian)
    yield from free.evaluate_one(subspace.x)
    before = free.cost
    yield from _refine_reals(free, kinks=kinks)
    if _has_gained(free, before):
        end = free.with_merit(None)
        yield from sqp(end, careful=True)
        subspace.take_if_better(end)
