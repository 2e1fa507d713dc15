"""The thorough descent that precedes every claim of convergence."""

import functools

from .._algorithms import local
from .._algorithms.local import Subspace
from .._core import Run, Search, Status, Stop, along_axes, until
from .descent import NEAR_RADIUS, check_for_noise, search_reals

_MOST_FOR_NEWTON = 100  # variables
_WORTH_REPEATING = 0.1  # a relative gain after which the scales may have changed
_STILL_LEARNING = 2.0  # the factor by which CMA-ES must stretch, to be resumed
_PLATEAU_PROBE = 1e-3  # of each variable's scale
_KINK_SIGMA = 1e-3  # likewise; a start that is too small soon grows
_LEAST_GAIN = 1e-12  # relative, when no tol is given


_quick_search = functools.partial(search_reals, local.bfgs, False)


def conclude(run: Run) -> Search[Stop]:
    """Refine the best point until no search gains, and return what can be said of it."""
    subspace, is_confirmed = None, True
    run.expect(1.0)
    run.fill_with()  # the search is over, so further points would only cost evaluations

    def check(subspace: Subspace) -> Search[None]:
        nonlocal is_confirmed
        is_confirmed = yield from _refine_reals(subspace, thorough=True)

    # Points that were still in flight may turn out better than the one that is being checked.
    while not (subspace and run.best.ties(subspace.cost, run.best.cost)):
        subspace, is_plateau = Subspace.at_best(run, NEAR_RADIUS), False
        yield from local.with_integer_steps(subspace, check, _quick_search, thorough=True)
        if subspace.dimension:
            probes = local.second_steps(subspace, subspace.x, _PLATEAU_PROBE)
            costs = yield from along_axes(subspace.evaluate, subspace.x, probes)
            is_plateau = (costs == subspace.cost).all()
    if not is_confirmed:
        yield from check_for_noise(run)
    if is_plateau:
        return Stop.PLATEAU
    is_too_large = subspace.dimension > _MOST_FOR_NEWTON  # to measure the curvature at all
    return Stop.CONVERGED if is_confirmed or is_too_large else Stop.UNCONFIRMED


def refine(subspace: Subspace, evaluations: float) -> Search[bool]:
    """Descend at the variables' own scales while that pays, and return whether it finished."""
    run, deadline = subspace.run, subspace.run.spent + evaluations
    steps = local.with_integer_steps(subspace, _refine_reals, _quick_search)
    return until(lambda: run.spent >= deadline, steps)


def _refine_reals(subspace: Subspace, *, thorough: bool = False) -> Search[bool]:
    """Return whether Newton's method confirms a minimum. A `thorough` search also tries kinks."""
    while True:
        before, is_confirmed = subspace.cost, False
        subspace.is_at_minimum = False
        yield from local.measure_scales(subspace)
        if subspace.is_constrained:
            is_confirmed = yield from _refine_constrained(subspace, thorough=thorough)
        elif subspace.dimension > _MOST_FOR_NEWTON:
            yield from local.bfgs(subspace)
        elif (yield from local.newton(subspace)):
            subspace.is_at_minimum = True
            return True
        elif thorough and not _has_gained(subspace, before, _WORTH_REPEATING):
            yield from _follow_kinks(subspace)
        if not _has_gained(subspace, before, 0 if thorough else _WORTH_REPEATING):
            return is_confirmed


def _has_gained(subspace: Subspace, before: float, share: float = 0) -> bool:
    share = max(share, subspace.run.limits.tol or _LEAST_GAIN)
    return subspace.cost < before - share * abs(subspace.cost)


def _follow_kinks(subspace: Subspace) -> Search[None]:
    """Run CMA-ES, which can follow a kink, or the edge of a region with no values.

    It may shrink onto a kink before it has learnt the direction, so it resumes while it learns.
    """
    search, elongation = local.CMAES(subspace, sigma=_KINK_SIGMA), 1.0
    while True:
        yield from search.step()
        while not search.should_stop(_LEAST_GAIN * abs(subspace.cost)):
            yield from search.step()
        last, elongation = elongation, search.lengths.max() / search.lengths.min()
        if not elongation > _STILL_LEARNING * last:
            return
        search.resume(_KINK_SIGMA)


def _refine_constrained(subspace: Subspace, *, thorough: bool) -> Search[bool]:
    """Run SQP, and then search its augmented Lagrangian, in which nothing is constrained."""
    lagrangian = yield from local.sqp(subspace, careful=True)
    if lagrangian is None or subspace.status != Status.COMPLETE:
        return False
    free = subspace.with_merit(lagrangian)
    before = yield from free.evaluate_one(subspace.x)
    is_confirmed = yield from _refine_reals(free, thorough=thorough)
    if _has_gained(free, before):
        end = free.with_merit(None)
        yield from local.sqp(end, careful=True)
        subspace.take_if_better(end)
    return is_confirmed
