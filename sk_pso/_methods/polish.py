"""Running a local search from a point, whatever the variables and constraints."""

import functools
import math
from collections.abc import Callable

from .._algorithms.local import (
    RealSearch,
    Subspace,
    bfgs,
    descend,
    dfp,
    measure_scales,
    reach_ends,
    sqp,
)
from .._core import Batch, Run, Search, until
from .._core.best import NOTICEABLE

_MOST_GRADIENTS = 300  # from a random point; SQP that needs more is lost
_NOISE_CHECKS = 3  # in a whole run; noise in counts can give the same value once or twice
_COLLAPSE = 10  # the factor by which the gains of a converging descent fall in each stretch
_LEAST_FOR_MEASURING = 15  # evaluations for each variable
_MOST_MEASURED_WITH_JAC = 20  # variables; above this, measuring costs more than a whole descent


def polish(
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
    run = subspace.run
    is_affordable = _LEAST_FOR_MEASURING * subspace.dimension <= min(run.budget, evaluations) and (
        subspace.dimension <= _MOST_MEASURED_WITH_JAC or not run.has_gradient
    )

    is_measured = (measure or run.constrained) and is_affordable
    steps = descend(subspace, functools.partial(search_reals, search=search, measure=is_measured))
    has_converged = yield from limited(steps, run, evaluations, give_up)
    if not has_converged:
        yield from reach_ends(subspace)
    if not (has_converged and subspace.is_at_minimum) and search in (bfgs, dfp):
        yield from check_for_noise(run)
    return has_converged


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


def search_reals(subspace: Subspace, search: RealSearch | None, *, measure: bool) -> Search[None]:
    if measure:
        start = subspace.point, subspace.cost, subspace.status
        yield from measure_scales(subspace)
        # A long probe may be lower, yet lie in another basin.
        subspace.point, subspace.cost, subspace.status = start
    if subspace.run.constrained:
        yield from sqp(subspace)
        if search in (bfgs, dfp):
            return
    if search is not None:
        yield from search(subspace)


class ProgressMonitor:
    """Watches what a descent gains in each stretch of about three gradients."""

    def __init__(self, subspace: Subspace, patience: float, least_gain: float = 0.0) -> None:
        self._subspace, self._patience, self._least_gain = subspace, patience, least_gain
        self._checked = subspace.evaluations, subspace.cost
        self._gain = 0.0

    def falls_behind(self) -> bool:
        """Whether it would take more than `patience` stretches to catch up with the best point,
        or a stretch has gained less than the share `least_gain` of the cost.
        """
        (spent, cost), subspace, run = self._checked, self._subspace, self._subspace.run
        # Under constraints the cost says little until the last steps.
        if run.constrained or subspace.evaluations < spent + 3 * run.box.dimension + 9:
            return False
        self._checked = subspace.evaluations, subspace.cost
        wanted = (subspace.cost - run.best.cost) / self._patience + self._least_gain * abs(cost)
        last_gain, self._gain = self._gain, cost - subspace.cost
        # A descent that is about to converge may finish, so that its minimum can be reported.
        is_finishing = not self._least_gain and 0 < self._gain < last_gain / _COLLAPSE
        return self._gain < wanted and not is_finishing


def limited(
    steps: Search[None],
    run: Run,
    evaluations: float = math.inf,
    give_up: Callable[[], bool] = lambda: False,
) -> Search[bool]:
    """Run a local search within the limits of `polish`, and return whether it finished."""
    deadline = run.spent + evaluations
    return (yield from until(lambda: run.spent >= deadline or give_up(), steps))


def polish_elsewhere(run: Run, starts: int) -> Search[None]:
    """Run SQP from random points.

    A swarm that ranks by feasibility stays in the first feasible region it meets, and along an
    equality it hardly moves at all.
    """
    box, deadline = run.search_box(), run.nfev + run.budget / 2
    for point in box.to_points(box.sample(run.rng, starts)):
        if run.nfev >= deadline:
            return
        [cost] = (yield Batch(point[None])).costs
        if cost < math.inf:
            yield from polish(
                Subspace(run, point, cost, 0.1), None, _MOST_GRADIENTS * run.iteration_cost
            )
