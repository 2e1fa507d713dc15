"""Descents from the user's starting points."""

import math

import numpy as np

from .._algorithms.local import RealSearch, Subspace, bfgs, dfp
from .._core import Floats, Run, Search
from .polish import ProgressMonitor, polish
from .refine import refine

_SHARE_TO_BEGIN = 0.25  # of the budget, after which no further descent begins
_AMPLE_BUDGET = 40  # Hessians, each of at least a few rounds: enough to refine every descent
_REFINING_SHARES = 0.2, 0.05  # of the budget, with and without tol; a set budget has other uses
_PATIENCE = 100  # as for `ProgressMonitor`; a given point deserves far more than a random one
_MOST_GRADIENTS = 400  # before a search that may be crawling gives way to Newton's method


def descend_from_starts(
    run: Run, costs: Floats, search: RealSearch, share: float
) -> Search[list[tuple[Subspace, bool]]]:
    """Descend from the first starting point, and then from the best of the others.

    Together they get a `share` of the budget. Return each one's end, and whether it converged.
    """
    ends, budget, began = [], run.budget, run.nfev
    is_ample = budget > _AMPLE_BUDGET * max((run.box.dimension + 2) ** 2, 4 * run.iteration_cost)
    for row in np.argsort(np.append(-np.inf, costs[1:]), kind="stable")[: len(costs)]:
        if costs[row] < math.inf and run.nfev <= began + _SHARE_TO_BEGIN * budget:
            subspace = Subspace(run, run.starts[row], costs[row], 0.1)
            deadline = began + share * budget
            ends.append(
                (subspace, (yield from _descend(subspace, search, deadline, is_ample=is_ample)))
            )
    return ends


def _descend(
    subspace: Subspace, search: RealSearch, deadline: float, *, is_ample: bool
) -> Search[bool]:
    """Run a quasi-Newton search, then any other `search`, and with an ample budget refine."""
    run = subspace.run
    monitor = ProgressMonitor(subspace, math.inf if is_ample else _PATIENCE)
    for stage in [search] if search in (bfgs, dfp) else [bfgs, search]:
        allowance = deadline - run.nfev
        if is_ample:
            allowance = min(allowance / 2, _MOST_GRADIENTS * run.iteration_cost)
        converged = yield from polish(
            subspace, stage, allowance, monitor.falls_behind, measure=True
        )
        if not (converged or is_ample):
            return False
    share = _REFINING_SHARES[run.limits.tol is None]
    allowance = min(deadline - run.nfev, share * (run.nfev + run.budget))
    return not is_ample or (yield from refine(subspace, allowance))
