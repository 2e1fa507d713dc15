"""The thorough descent that precedes every claim of convergence."""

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
from .polish import check_for_noise, limited, search_reals

_MOST_FOR_NEWTON = 100  # variables
_WORTH_REPEATING = 0.1  # a relative gain after which the scales may have changed
_STILL_LEARNING = 2.0  # the factor by which CMA-ES must stretch, to be resumed
_PLATEAU_PROBE = 1e-3  # of each variable's scale
_KINK_SIGMA = 1e-3  # likewise; a start that is too small soon grows
_LEAST_GAIN = 1e-12  # relative, when no tol is given


def conclude(run: Run) -> Search[Stop]:
    """Refine the best point until no search gains, and return what can be said of it."""
    subspace, is_confirmed = None, True
    run.fill_with()  # the search is over, so further points would only cost evaluations

    def check(subspace: Subspace) -> Search[None]:
        nonlocal is_confirmed
        is_confirmed = yield from _refine_reals(subspace, thorough=True)

    # Points that were still in flight may turn out better than the one that is being checked.
    while not (subspace and run.best.ties(subspace.cost, run.best.cost)):
        subspace, is_plateau = Subspace.at_best(run, 0.01), False
        yield from descend(subspace, check, _quick_search, thorough=True)
        if subspace.dimension:
            probes = second_steps(subspace, subspace.x, _PLATEAU_PROBE)
            is_plateau = (
                (yield from subspace.along_axes(subspace.x, probes)) == subspace.cost
            ).all()
    if not is_confirmed:
        yield from check_for_noise(run)
    if is_plateau:
        return Stop.PLATEAU
    is_too_large = subspace.dimension > _MOST_FOR_NEWTON  # to measure the curvature at all
    return Stop.CONVERGED if is_confirmed or is_too_large else Stop.UNCONFIRMED


def refine(subspace: Subspace, evaluations: float) -> Search[bool]:
    """Descend at the variables' own scales while that pays, and return whether it finished."""

    def search(subspace: Subspace) -> Search[None]:
        yield from _refine_reals(subspace, thorough=False)

    return limited(descend(subspace, search, _quick_search), subspace.run, evaluations)


def _quick_search(subspace: Subspace) -> Search[None]:
    return search_reals(subspace, bfgs, measure=False)


def _refine_reals(subspace: Subspace, *, thorough: bool) -> Search[bool]:
    """Return whether Newton's method confirms a minimum. A `thorough` search also tries kinks."""
    while True:
        before, is_confirmed = subspace.cost, False
        subspace.is_at_minimum = False
        yield from measure_scales(subspace)
        if subspace.is_constrained:
            is_confirmed = yield from _refine_constrained(subspace, thorough=thorough)
        elif subspace.dimension > _MOST_FOR_NEWTON:
            yield from bfgs(subspace)
        elif (yield from newton(subspace)):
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
    search, elongation = CMAES(subspace, sigma=_KINK_SIGMA), 1.0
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
    lagrangian = yield from sqp(subspace, careful=True)
    if lagrangian is None or subspace.status != Status.COMPLETE:
        return False
    free = subspace.with_merit(lagrangian)
    before = yield from free.evaluate_one(subspace.x)
    is_confirmed = yield from _refine_reals(free, thorough=thorough)
    if _has_gained(free, before):
        end = free.with_merit(None)
        yield from sqp(end, careful=True)
        subspace.take_if_better(end)
    return is_confirmed
