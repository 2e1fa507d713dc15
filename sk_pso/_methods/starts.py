"""Descents from the user's starting points, which are `x0` and the rows of `init`."""

import math

import numpy as np

from .._algorithms.local import LocalSearch, Subspace
from .._core import Floats, Run, Search
from .descent import FAR_RADIUS, NEAR_RADIUS, descend, falls_behind
from .refine import refine

# Once the descents from x0 and init have spent this fraction of the budget, no further one begins.
_SHARE_TO_BEGIN = 0.25
# A budget is ample if it pays for this many Hessians. Every descent then ends with Newton's method.
_AMPLE_BUDGET = 40
# Newton's method gets at most the first of these fractions of the budget in a run with tol. Without
# tol it gets only the second, because the global search will then use all that is left.
_REFINING_SHARES = 0.2, 0.05
# Unless the budget is ample, a descent is given up if, at its recent rate of progress, it would
# need more than about 3 * _PATIENCE iterations to reach the best cost. A point that the user gave
# deserves far more patience than a random one.
_PATIENCE = 100
# With an ample budget, a local search that has taken this many gradients may be crawling, and gives
# way to Newton's method.
_MOST_GRADIENTS = 400
# With a `jac`, the descent from x0 first gets up to this share of the budget. Its first step is the
# second share of the range, which is short because x0 may lie in a narrow basin.
_GRADIENT_SHARE, _FIRST_STEP = 0.4, 1e-3


def follow_gradient(run: Run, search: LocalSearch) -> Search[tuple[Floats, float]]:
    """Descend from x0 with the user's `jac`, and return the point and the cost at the end.

    Finding the region to search and the variables' scales takes several evaluations for each
    variable, which is more than this whole descent may need. So it comes before them.
    """
    subspace = Subspace(run, run.starts[0], math.inf, _FIRST_STEP)
    yield from descend(subspace, search, _GRADIENT_SHARE * run.budget)
    return subspace.point, subspace.cost


def subspaces_at_starts(run: Run, costs: Floats) -> list[Subspace]:
    """Return a subspace at each starting point that has a value, given the `costs` of all.

    Any x0 stays first, and the rows of init follow from the best to the worst.
    """
    rows = np.argsort(np.where(np.arange(len(costs)) < run.has_x0, -np.inf, costs), kind="stable")
    rows = rows[(costs[rows] < np.inf) & run.wants_descents]
    starts = {**dict(enumerate(zip(run.starts, costs))), **run.descended}
    subspaces = [Subspace(run, *starts[row], FAR_RADIUS) for row in rows]
    # Where a bound is missing, the window has grown for as long as the objective fell along an
    # axis. That may be far out on a plateau, so a descent keeps to the scale of its own point.
    box = run.search_box()
    is_open = (box.low > box.lower) | (box.high < box.upper)
    for subspace in subspaces:
        lengths = np.where(is_open, 4 * np.maximum(np.abs(subspace.point), 1), np.inf)
        subspace.rescale(np.minimum(subspace.span, subspace.shrink(lengths)))
    return subspaces


def descend_from_starts(
    run: Run, subspaces: list[Subspace], stages: list[LocalSearch], share: float
) -> Search[list[tuple[Subspace, bool]]]:
    """Descend from each of the `subspaces` in turn, within a `share` of the budget for them all.

    A descent runs the local searches in `stages` one after another. Return the subspaces that got a
    descent, each with whether it converged.
    """
    ends, budget, began = [], run.budget, run.spent
    for subspace in subspaces:
        if run.spent <= began + _SHARE_TO_BEGIN * budget:
            converged = yield from _descend(subspace, stages, began + share * budget)
            ends.append((subspace, converged))
    return ends


def has_ample_budget(run: Run) -> bool:
    """Whether the budget can pay for Newton's method at the end of a descent."""
    # With many workers, other searches spend evaluations while a Hessian is being taken. So its
    # cost is at least that of a few iterations on all workers.
    hessian_cost = max((run.box.dimension + 2) ** 2, 4 * run.iteration_cost)
    return run.nfev + run.budget > _AMPLE_BUDGET * hessian_cost


def _descend(subspace: Subspace, stages: list[LocalSearch], deadline: float) -> Search[bool]:
    """Run the `stages` in turn, then Newton's method if the budget is ample.

    Return whether the descent converged before ``run.spent`` reached the `deadline`.
    """
    run, is_ample, subspace.wants_scales = subspace.run, has_ample_budget(subspace.run), True
    give_up = falls_behind(subspace, math.inf if is_ample else _PATIENCE)
    # A long first step could leave a narrow basin, while a line search soon lengthens a short one.
    subspace.radius = NEAR_RADIUS if stages[0].takes_gradients else subspace.radius
    for stage in stages:
        allowance = deadline - run.spent
        if is_ample:
            allowance = min(allowance / 2, _MOST_GRADIENTS * run.iteration_cost)
        converged = yield from descend(subspace, stage, allowance, give_up)
        if not (converged or is_ample):
            return False
    share = _REFINING_SHARES[run.limits.tol is None]
    allowance = min(deadline - run.spent, share * (run.nfev + run.budget))
    return not is_ample or (yield from refine(subspace, allowance))
