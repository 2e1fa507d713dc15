"""Running a local search from a point, whatever the variables and constraints.

The local searches themselves handle only real variables within bounds. A descent adds the rest:
steps in the integers, SQP under constraints, a limit on the evaluations, and a rule for giving up.
"""

import functools
import math
from collections.abc import Callable

from .._algorithms import local
from .._algorithms.local import SQP, TRUST_REGION, LocalSearch, Subspace
from .._core import NOTICEABLE, Batch, GiveUp, Run, Search, until

Progress = Callable[[], tuple[int, float]]  # gives a descent's evaluations so far, and its cost

# The length of a descent's first step, as a share of the range, from a random or a good point.
FAR_RADIUS, NEAR_RADIUS = 0.1, 0.01

# A run checks for noise at most this many times. One check is not enough, because a noisy objective
# with whole-number values can repeat a value by chance.
_NOISE_CHECKS = 3
# A descent's progress is measured over stretches of about three iterations. It is taken to be about
# to converge if its reduction in cost shrinks by this factor from one stretch to the next.
_COLLAPSE = 10
# Measuring the variables' scales costs evaluations. It is done only if the descent may spend at
# least this many for each variable.
_LEAST_FOR_MEASURING = 15
# With a `jac` and more variables than this, measuring the scales costs more than a whole descent.
_MOST_MEASURED_WITH_JAC = 20
# With more variables than this, quadratic models take too long to fit.
_MOST_MODELLED = 100


def suits_models(run: Run) -> bool:
    """Whether the trust-region search needs fewer evaluations than one that takes gradients."""
    return not run.has_all_slopes and run.box.dimension <= _MOST_MODELLED


def descend(
    subspace: Subspace, search: LocalSearch, most: float = math.inf, give_up: GiveUp = lambda: False
) -> Search[bool]:
    """Improve the subspace's point, and return whether the search converged.

    It ends sooner after `most` evaluations, or once `give_up` returns True. Before SQP, or if the
    subspace `wants_scales`, it first measures the variables' scales if it can afford to.
    """
    run, n, subspace.deadline = subspace.run, subspace.dimension, subspace.run.spent + most
    measure = subspace.wants_scales or (run.constrained and search != TRUST_REGION)
    measure &= _LEAST_FOR_MEASURING * n <= subspace.budget
    measure &= n <= _MOST_MEASURED_WITH_JAC or not run.has_gradient
    steps = local.with_integer_steps(subspace, functools.partial(search_reals, search, measure))
    has_converged = yield from until(lambda: subspace.budget <= 0 or give_up(), steps)
    subspace.deadline = math.inf
    if not has_converged:
        yield from local.reach_ends(subspace)
    # Noise ruins finite differences, so it may be why a quasi-Newton search found no minimum.
    is_quasi_newton = search.takes_gradients and not search.takes_constraints
    if is_quasi_newton and not (has_converged and subspace.is_at_minimum):
        yield from check_for_noise(run)
    return has_converged


def search_reals(search: LocalSearch, measure: bool, subspace: Subspace) -> Search[None]:
    """Search the real variables once, after measuring their scales if `measure` is set.

    If `search` takes no constraints, SQP replaces it if it needs gradients, and else precedes it.
    """
    if measure:
        start = subspace.point, subspace.cost, subspace.status
        yield from local.measure_scales(subspace)
        # Go back to the start, because a long step of that measurement may have found a lower point
        # in another basin.
        subspace.point, subspace.cost, subspace.status = start
    if needs_sqp := subspace.run.constrained and not search.takes_constraints:
        yield from SQP.steps(subspace)
    if not (needs_sqp and search.takes_gradients):
        yield from search.steps(subspace)


def check_for_noise(run: Run) -> Search[None]:
    """Evaluate the best point again, so that the run can tell the user if noise has stopped it.

    One differing value proves nothing: a vectorised objective may sum in another order when its
    batch has another size, and near a value of 0 that changes every digit. So if the first repeat
    differs, a second one is made, and only a difference between these identical calls is noise.
    """
    repeats, batch, values = run.repeats, Batch(run.best.point[None], local=True), [run.best.value]
    if repeats.checks < _NOISE_CHECKS and not (repeats.shows_noise or run.box.has_discrete):
        repeats.checks += 1
        for _ in range(2):
            values += [*(yield batch).values]
            if not abs(values[-1] - values[-2]) > NOTICEABLE * abs(values[-2]):
                return
        repeats.shows_noise = True


def falls_behind(subspace: Subspace, stretches: float, least_gain: float = 0) -> GiveUp:
    """Return a function that tells `descend` when to give up, by the rule of `too_slow`."""
    progress = lambda: (subspace.evaluations, subspace.cost)  # noqa: E731
    return too_slow(subspace.run, progress, stretches, least_gain)


def too_slow(run: Run, progress: Progress, stretches: float, least_gain: float) -> GiveUp:
    """Return a test of whether to give up a descent.

    It measures the gain over each stretch of about three gradients with their line searches. The
    descent is given up if, at the pace of its last stretch, it would need more than `stretches` of
    them to catch up with the run's best cost. With `least_gain`, each stretch must also gain that
    share of the cost.
    """
    (spent, cost), gain = progress(), 0.0
    stretch = 3 * ((1 if run.has_gradient else run.box.dimension) + 3)

    def is_too_slow() -> bool:
        nonlocal spent, cost, gain
        evaluations, lowest = progress()
        # SQP's points are often infeasible until its last steps, so their costs do not show how
        # fast it progresses.
        if run.constrained or evaluations < spent + stretch:
            return False
        wanted = (lowest - run.best.cost) / stretches + least_gain * abs(cost)
        last_gain, gain, spent, cost = gain, cost - lowest, evaluations, lowest
        # A descent that is about to converge may finish, so that its minimum can be reported.
        is_finishing = not least_gain and 0 < gain < last_gain / _COLLAPSE
        return gain < wanted and not is_finishing

    return is_too_slow
