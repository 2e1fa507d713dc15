"""Running a local search from a point, whatever the variables and constraints."""

import functools
import math
from collections.abc import Callable

from .._algorithms.local import (
    RealSearch,
    Subspace,
    bfgs,
    dfp,
    measure_scales,
    reach_ends,
    sqp,
    with_integer_steps,
)
from .._core import Batch, Run, Search, until
from .._core.best import NOTICEABLE

# The length of a descent's first step, as a share of the range, from a random or a good point.
FAR_RADIUS, NEAR_RADIUS = 0.1, 0.01

_NOISE_CHECKS = 3  # in a whole run; noise in counts can give the same value once or twice
_COLLAPSE = 10  # the factor by which the gains of a converging descent fall in each stretch
_LEAST_FOR_MEASURING = 15  # evaluations for each variable
_MOST_MEASURED_WITH_JAC = 20  # variables; above this, measuring costs more than a whole descent


def descend(
    subspace: Subspace,
    search: RealSearch | None,
    evaluations: float = math.inf,
    give_up: Callable[[], bool] = lambda: False,
    *,
    measure: bool = False,
) -> Search[bool]:
    """Improve the subspace's point, and return whether the search converged.

    It ends sooner after `evaluations`, or once `give_up` says so. Under constraints SQP replaces
    a quasi-Newton `search` and precedes any other.
    With `measure`, or under constraints, it first measures the variables' scales.
    """
    run, n, deadline = subspace.run, subspace.dimension, subspace.run.spent + evaluations
    is_affordable = _LEAST_FOR_MEASURING * n <= min(run.budget, evaluations)
    is_affordable &= n <= _MOST_MEASURED_WITH_JAC or not run.has_gradient
    measure = (measure or run.constrained) and is_affordable
    steps = with_integer_steps(subspace, functools.partial(search_reals, search, measure))
    has_converged = yield from until(lambda: run.spent >= deadline or give_up(), steps)
    if not has_converged:
        yield from reach_ends(subspace)
    if not (has_converged and subspace.is_at_minimum) and search in (bfgs, dfp):
        yield from check_for_noise(run)
    return has_converged


def search_reals(search: RealSearch | None, measure: bool, subspace: Subspace) -> Search[None]:
    if measure:
        start = subspace.point, subspace.cost, subspace.status
        yield from measure_scales(subspace)
        # A long probe may be lower, yet lie in another basin.
        subspace.point, subspace.cost, subspace.status = start
    if subspace.run.constrained:
        yield from sqp(subspace)
    if search and not (subspace.run.constrained and search in (bfgs, dfp)):
        yield from search(subspace)


def check_for_noise(run: Run) -> Search[None]:
    """Evaluate the best point again, so that the run can tell the user if noise has stopped it.

    A vectorised objective may sum in another order when its batch has another size, and near a
    value of 0 that changes every digit. So only two identical calls can prove noise.
    """
    repeats, batch, values = run.repeats, Batch(run.best.point[None], local=True), [run.best.value]
    if repeats.checks < _NOISE_CHECKS and not (repeats.shows_noise or run.box.has_discrete):
        repeats.checks += 1
        for _ in range(2):
            values += [*(yield batch).values]
            if not abs(values[-1] - values[-2]) > NOTICEABLE * abs(values[-2]):
                return
        repeats.shows_noise = True


def falls_behind(subspace: Subspace, stretches: float, least_gain: float = 0) -> Callable[[], bool]:
    """Return a rule for giving up, which looks at each stretch of about three gradients.

    A descent is given up if, at the pace of its last stretch, it would need more than `stretches`
    to catch up with the best point. So is one that gained under the share `least_gain` of its cost.
    """
    run, spent, cost, gain = subspace.run, subspace.evaluations, subspace.cost, 0.0

    def is_too_slow() -> bool:
        nonlocal spent, cost, gain
        # Under constraints the cost says little until the last steps.
        if run.constrained or subspace.evaluations < spent + 3 * run.box.dimension + 9:
            return False
        wanted = (subspace.cost - run.best.cost) / stretches + least_gain * abs(cost)
        last_gain, gain = gain, cost - subspace.cost
        spent, cost = subspace.evaluations, subspace.cost
        # A descent that is about to converge may finish, so that its minimum can be reported.
        is_finishing = not least_gain and 0 < gain < last_gain / _COLLAPSE
        return gain < wanted and not is_finishing

    return is_too_slow
