"""Running a local search from a point, whatever the variables and constraints."""

import math
from collections.abc import Callable

from .._ground.run import Run, Steps, until
from .._parts.local.neighbours import RealSearch, descend
from .._parts.local.patch import Patch
from .._parts.local.quasi_newton import bfgs, dfp
from .._parts.local.sqp import sqp


def polish(
    patch: Patch,
    search: RealSearch | None,
    evaluations: float = math.inf,
    hopeless: Callable[[], bool] = lambda: False,
) -> Steps[bool]:
    """Improve the patch's point, and return whether the search converged.

    It ends sooner after `evaluations`, or once it is `hopeless`. Under constraints SQP replaces
    a quasi-Newton `search` and precedes any other.
    """
    run = patch.run
    deadline = run.nfev + evaluations

    def search_reals(patch: Patch) -> Steps[None]:
        if run.constrained:
            yield from sqp(patch)
            if search in (bfgs, dfp):
                return
        if search is not None:
            yield from search(patch)

    run.local = True
    steps = descend(patch, search_reals)
    converged = yield from until(lambda: run.nfev >= deadline or hopeless(), steps, run)
    run.local = False
    return converged


def polish_elsewhere(run: Run, starts: int) -> Steps[None]:
    """Run SQP from random points.

    A swarm that ranks by feasibility stays in the first feasible region it meets, and along an
    equality it hardly moves at all.
    """
    for point in run.box.sample(run.rng, starts):
        [cost] = yield point[None]
        if cost < math.inf:
            yield from polish(Patch(run, point, cost, 0.1), None, 300 * (run.box.dimension + 1))
