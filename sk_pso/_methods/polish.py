"""Running a local search from a point, whatever the variables and constraints."""

import functools
import math
from collections.abc import Callable

from .._ground.run import Run, Steps, until
from .._parts.local.neighbours import RealSearch, descend
from .._parts.local.patch import Patch
from .._parts.local.quasi_newton import bfgs, dfp
from .._parts.local.scales import measure_scales
from .._parts.local.sqp import sqp

_LEAST_FOR_MEASURING = 15  # evaluations for each variable
_MOST_MEASURED_WITH_JAC = 20  # variables; above this, measuring costs more than a whole descent


def polish(
    patch: Patch,
    search: RealSearch | None,
    evaluations: float = math.inf,
    hopeless: Callable[[], bool] = lambda: False,
    *,
    measure: bool = False,
) -> Steps[bool]:
    """Improve the patch's point, and return whether the search converged.

    It ends sooner after `evaluations`, or once it is `hopeless`. Under constraints SQP replaces
    a quasi-Newton `search` and precedes any other. With `measure`, or under constraints, it
    first measures the variables' scales.
    """
    run = patch.run
    is_affordable = _LEAST_FOR_MEASURING * patch.dimension <= min(run.budget, evaluations) and (
        patch.dimension <= _MOST_MEASURED_WITH_JAC or not run.has_gradient
    )

    is_measured = (measure or run.constrained) and is_affordable
    steps = descend(patch, functools.partial(search_reals, search=search, measure=is_measured))
    return limited(steps, run, evaluations, hopeless)


def search_reals(patch: Patch, search: RealSearch | None, *, measure: bool) -> Steps[None]:
    if measure:
        start = patch.point, patch.cost
        yield from measure_scales(patch)
        patch.point, patch.cost = start  # a long probe may be lower, yet in another basin
    if patch.run.constrained:
        yield from sqp(patch)
        if search in (bfgs, dfp):
            return
    if search is not None:
        yield from search(patch)


class Pace:
    """Watches what a descent gains in each stretch of about three gradients."""

    def __init__(self, patch: Patch, patience: float) -> None:
        self._patch, self._patience = patch, patience
        self._checked = patch.run.nfev, patch.cost

    def falls_behind(self) -> bool:
        """Whether it would take more than `patience` stretches to catch up with the best point."""
        (nfev, cost), patch, run = self._checked, self._patch, self._patch.run
        # Under constraints the cost says little until the last steps.
        if run.constrained or run.nfev < nfev + 3 * run.box.dimension + 9:
            return False
        self._checked = run.nfev, patch.cost
        return cost - patch.cost < (patch.cost - run.best_cost) / self._patience


def limited(
    steps: Steps[None],
    run: Run,
    evaluations: float = math.inf,
    hopeless: Callable[[], bool] = lambda: False,
) -> Steps[bool]:
    """Run a local search within the limits of `polish`, and return whether it finished."""
    deadline = run.nfev + evaluations
    run.local = True
    finished = yield from until(lambda: run.nfev >= deadline or hopeless(), steps, run)
    run.local = False
    return finished


def polish_elsewhere(run: Run, starts: int) -> Steps[None]:
    """Run SQP from random points.

    A swarm that ranks by feasibility stays in the first feasible region it meets, and along an
    equality it hardly moves at all.
    """
    box, deadline = run.search_box(), run.nfev + run.budget / 2
    for point in box.to_points(box.sample(run.rng, starts)):
        if run.nfev >= deadline:
            return
        [cost] = yield point[None]
        if cost < math.inf:
            yield from polish(Patch(run, point, cost, 0.1), None, 300 * (run.box.dimension + 1))
