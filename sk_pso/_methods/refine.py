"""The thorough descent that precedes every claim of convergence.

A swarm can collapse on a slope, and BFGS can stall in a narrow valley or at a kink. So the best
point is checked by repeating these steps, until a round gains less than `tol`:

- Measure the variables' scales.
- Run Newton's method. If its model confirms a minimum, the check is over.
- Otherwise there may be a kink or an edge, so run a small CMA-ES.

Under constraints SQP runs first, and the steps apply to its augmented Lagrangian. A valley that is
both kinked and extremely narrow can defeat the check, which then ends unconfirmed.
"""

import functools

from .._algorithms import local
from .._algorithms.local import Subspace
from .._core import Run, Search, Status, Stop, along_axes, until
from .descent import NEAR_RADIUS, check_for_noise, search_reals

# An iteration of Newton's method takes about n² / 2 evaluations. Above this many variables, BFGS
# replaces both it and CMA-ES, and confirms nothing.
_MOST_FOR_NEWTON = 100
# After the cost has fallen by this fraction, the variables' scales may have changed, so they are
# measured again.
_WORTH_REPEATING = 0.1
# The final point is on a plateau if no step of this share of a variable's scale changes the cost.
_PLATEAU_PROBE = 1e-3
# CMA-ES starts with this standard deviation, as a fraction of the variables' scales. If that is too
# small, it soon grows.
_KINK_SIGMA = 1e-3
# A relative improvement below this is negligible, for CMA-ES and for a run that has no tol.
_LEAST_GAIN = 1e-12


# After each trial step in an integer variable, the real variables are optimised again. That uses
# plain BFGS, which is far cheaper than the full check.
_quick_search = functools.partial(search_reals, local.BFGS, False)


def conclude(run: Run) -> Search[Stop]:
    """Refine the best point until it stops improving, and return why the run has ended.

    The reason says whether the point is a confirmed minimum, an unconfirmed one, or on a plateau.
    """
    subspace, is_confirmed = None, True
    # The global search is over. So the final check may use all workers, and no other search runs on
    # those that it leaves idle.
    run.portion = 1.0
    run.fill_with()

    def check(subspace: Subspace) -> Search[None]:
        nonlocal is_confirmed
        is_confirmed = yield from _refine_reals(subspace, thorough=True)

    # Points that were still being evaluated may turn out better than the one that was checked. The
    # check then starts again from the new best point.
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
    # Where the curvature is not measured at all, the lack of a confirmation is no cause for doubt.
    is_too_large = subspace.dimension > _MOST_FOR_NEWTON
    return Stop.CONVERGED if is_confirmed or is_too_large else Stop.UNCONFIRMED


def refine(subspace: Subspace, evaluations: float) -> Search[bool]:
    """Finish a descent with Newton's method, and return whether it ended within `evaluations`.

    This is the check of `conclude` without CMA-ES, and it is repeated only after large
    improvements.
    """
    run, deadline = subspace.run, subspace.run.spent + evaluations
    steps = local.with_integer_steps(subspace, _refine_reals, _quick_search)
    return until(lambda: run.spent >= deadline, steps)


def _refine_reals(subspace: Subspace, *, thorough: bool = False) -> Search[bool]:
    """Refine the real variables, and return whether Newton's method confirms a minimum.

    A `thorough` search also tries CMA-ES, and repeats for as long as the cost falls at all.
    """
    while True:
        before, is_confirmed = subspace.cost, False
        subspace.is_at_minimum = False
        yield from local.measure_scales(subspace)
        if subspace.is_constrained:
            is_confirmed = yield from _refine_constrained(subspace, thorough=thorough)
        elif subspace.dimension > _MOST_FOR_NEWTON:
            yield from local.bfgs(subspace)
            if thorough and subspace.run.has_gradient:  # a wrong `jac` must not pass the check
                yield from local.bfgs(subspace, uses_jac=False)
        elif (yield from local.newton(subspace)):
            subspace.is_at_minimum = True
            return True
        elif thorough and not _has_gained(subspace, before, _WORTH_REPEATING):
            yield from _follow_kinks(subspace)
        if not _has_gained(subspace, before, 0 if thorough else _WORTH_REPEATING):
            return is_confirmed


def _has_gained(subspace: Subspace, before: float, share: float = 0) -> bool:
    """Whether the cost is below `before` by a relative `share`, and by the run's tolerance."""
    share = max(share, subspace.run.limits.tol or _LEAST_GAIN)
    return subspace.cost < before - share * abs(subspace.cost)


def _follow_kinks(subspace: Subspace) -> Search[None]:
    """Run CMA-ES, which can follow a kink, or the edge of a region with no values."""
    search = local.CMAES(subspace, sigma=_KINK_SIGMA)
    yield from search.step()
    while not search.should_stop(_LEAST_GAIN * abs(subspace.cost)):
        yield from search.step()


def _refine_constrained(subspace: Subspace, *, thorough: bool) -> Search[bool]:
    """Run SQP, and then refine its end on the augmented Lagrangian, which has no constraints."""
    lagrangian = yield from local.sqp(subspace, careful=True)
    if lagrangian is None or subspace.status != Status.COMPLETE:
        return False
    free = subspace.with_merit(lagrangian)
    before = yield from free.evaluate_one(subspace.x)
    is_confirmed = yield from _refine_reals(free, thorough=thorough)
    if _has_gained(free, before):
        # The Lagrangian's minimum may lie slightly outside the constraints, so SQP meets them anew.
        end = free.with_merit(None)
        yield from local.sqp(end, careful=True)
        subspace.take_if_better(end)
    return is_confirmed
