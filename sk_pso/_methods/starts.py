"""Descents from the user's starting points."""

import math

import numpy as np

from .._algorithms.local import RealSearch, Subspace
from .._core import Floats, Run, Search
from .descent import FAR_RADIUS, descend, falls_behind
from .refine import refine

_SHARE_TO_BEGIN = 0.25  # of the budget, after which no further descent begins
_AMPLE_BUDGET = 40  # Hessians, each of at least a few rounds: enough to refine every descent
_REFINING_SHARES = 0.2, 0.05  # of the budget, with and without tol; a set budget has other uses
_PATIENCE = 100  # as for `falls_behind`; a given point deserves far more than a random one
_MOST_GRADIENTS = 400  # before a search that may be crawling gives way to Newton's method


def subspaces_at_starts(run: Run, costs: Floats) -> list[Subspace]:
    """Return the starting points that have a value: the first one, and then the best others."""
    rows = np.argsort(np.append(-np.inf, costs[1:]), kind="stable")[: len(costs)]
    return [Subspace(run, run.starts[i], costs[i], FAR_RADIUS) for i in rows if costs[i] < np.inf]


def descend_from_starts(
    run: Run, subspaces: list[Subspace], stages: list[RealSearch], share: float
) -> Search[list[tuple[Subspace, bool]]]:
    """Run the `stages` from each of the `subspaces` in turn, within a `share` of the budget.

    Return those that got a descent, each with whether it converged.
    """
    ends, budget, began = [], run.budget, run.spent
    is_ample = has_ample_budget(run)
    for subspace in subspaces:
        if run.spent <= began + _SHARE_TO_BEGIN * budget:
            converged = yield from _descend(subspace, stages, began + share * budget, is_ample)
            ends.append((subspace, converged))
    return ends


def has_ample_budget(run: Run) -> bool:
    """Whether the budget can pay for Newton's method at the end of a descent."""
    hessian_cost = max((run.box.dimension + 2) ** 2, 4 * run.iteration_cost)
    return run.nfev + run.budget > _AMPLE_BUDGET * hessian_cost


def _descend(
    subspace: Subspace, stages: list[RealSearch], deadline: float, is_ample: bool
) -> Search[bool]:
    """Run the `stages` in turn, and with an ample budget Newton's method."""
    run = subspace.run
    give_up = falls_behind(subspace, math.inf if is_ample else _PATIENCE)
    for stage in stages:
        allowance = deadline - run.spent
        if is_ample:
            allowance = min(allowance / 2, _MOST_GRADIENTS * run.iteration_cost)
        converged = yield from descend(subspace, stage, allowance, give_up, measure=True)
        if not (converged or is_ample):
            return False
    share = _REFINING_SHARES[run.limits.tol is None]
    allowance = min(deadline - run.spent, share * (run.nfev + run.budget))
    return not is_ample or (yield from refine(subspace, allowance))
