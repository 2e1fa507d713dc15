"""Searching a noisy objective for the point that is best in expectation.

Under noise the lowest value seen is mostly luck, and finite differences are useless. So a swarm
only finds the region, and the trend search then takes the place of every local search: the lowest
point of its fitted quadratic is the answer. The last evaluations check that answer against a few
other points, and estimate its value afresh.
"""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

from .._algorithms.local import Subspace, TrendSearch, sqp, trend_generation
from .._algorithms.swarms.base import Swarm
from .._core import Batch, Floats, Run, Search, Status, Stop
from .descent import NEAR_RADIUS

# This fraction of the budget is kept for the end, where `settle` compares the best points and
# estimates the winner's value. The two limits below are numbers of evaluations.
_KEPT_BACK = 0.07
_LEAST_KEPT_BACK, _MOST_KEPT_BACK = 6, 300
# If maxiter limits the run, this many iterations are kept for the end too.
_LAST_ITERATIONS = 3
# Under constraints, enough of the budget for this many gradients is kept for a final run of SQP.
_SQP_GRADIENTS = 12
# The samples for the fitted quadratic start with this standard deviation, as a fraction of the
# range. It is large because the swarm may have gathered around a point that was merely lucky.
_FIRST_SPREAD = 0.2
# The quadratic has cross terms only if the budget pays for this many generations with them.
_LEAST_GENERATIONS = 6
# Where noise dominates, the quadratic is fitted to about this many generations of samples at most.
# A larger budget goes into larger generations, which also smooth out ripples.
_MOST_GENERATIONS = 60
# A candidate replaces an earlier one only if its mean is lower by this many standard errors.
_CLEARLY = 2.0


def spare_budget(run: Run) -> float:
    """Return how many evaluations a search may still make before the final estimate begins."""
    whole = run.nfev + run.budget
    kept_back = min(max(_KEPT_BACK * whole, _LEAST_KEPT_BACK), _MOST_KEPT_BACK)
    # The search's last round is filled up with further points, and a whole round must still follow.
    kept_back = min(max(kept_back, 2 * run.counts.workers - 1), whole / 2)
    if run.counts.nit + _LAST_ITERATIONS > run.limits.maxiter:
        return 0
    return max(run.budget - kept_back, 0)


def swarm_then_descend(run: Run, swarm: Swarm[Any], share: float) -> Search[Floats]:
    """Give the swarm a `share` of the budget, and run the trend search from its best point.

    Return the candidates for the answer: the end of SQP if there are constraints, and the lowest
    point of the last quadratic.
    """
    run.fill_with(swarm.spare_moves)
    swarm.last_progress = share
    yield from swarm.start(inherit=True)
    while (run.counts.progress < share or run.best.is_flat) and spare_budget(run):
        yield from swarm.step()
        run.counts.end_iteration()
    run.fill_with()

    point = swarm.best[0]
    subspace = Subspace(run, point, math.inf, _FIRST_SPREAD, run.search_box(point))
    for_sqp = min(run.constrained * _SQP_GRADIENTS * run.iteration_cost, spare_budget(run) / 4)
    cross_terms = spare_budget(run) > _LEAST_GENERATIONS * trend_generation(subspace.dimension)
    search = TrendSearch(subspace, cross_terms=cross_terms, repeats=1)
    least = spare_budget(run) / _MOST_GENERATIONS
    while (most := spare_budget(run) - for_sqp) > 2:
        # Each generation evaluates its centre, which is the answer if the run is cut short there.
        run.repeats.believe(run.box.snap(point))
        yield from search.step(least * search.noise_share, most)
        [point] = subspace.to_points(search.mean[None])

    end, surface = Subspace(run, point, math.inf, NEAR_RADIUS), search.surface
    if run.constrained and surface and end.dimension:
        # The fitted constraints are only approximate, so SQP meets the true ones. It is shown the
        # quadratic's predictions in place of the objective's noisy values.
        steps = sqp(end)
        with contextlib.suppress(StopIteration):
            batch = next(steps)
            while spare_budget(run):
                values = surface(subspace.shrink(subspace.box.to_positions(batch.points)))
                batch = steps.send(dataclasses.replace((yield batch), values=values))
    return np.array([end.point, point])


def settle(run: Run, candidates: Floats) -> Search[Stop]:
    """Choose the answer among the `candidates` and the lowest point seen, and estimate its value.

    Half of the evaluations compare the points. The first candidate wins unless another is clearly
    better. The values that chose the winner are biased low, so only the other half, made
    afterwards, enters the estimate.
    """
    run.fill_with()
    candidates = run.box.snap(np.vstack([candidates, run.best.point]))
    candidates = candidates[np.sort(np.unique(candidates, axis=0, return_index=True)[1])]
    left, chosen = min(run.budget, _MOST_KEPT_BACK), 0
    # The comparison takes whole rounds, so it is left out unless the estimate gets a round too.
    rounds = left // 2 // run.counts.workers
    if (repeats := rounds * run.counts.workers // len(candidates)) and len(candidates) > 1:
        results = yield Batch(np.repeat(candidates, repeats, axis=0))
        chosen = _choose(results.values.reshape(-1, repeats), results.status.reshape(-1, repeats))
        left = min(run.budget, _MOST_KEPT_BACK)
    run.repeats.believe(candidates[chosen])
    yield Batch(np.tile(candidates[chosen], (left, 1)))
    return Stop.NEAR_BUDGET


def _choose(values: Floats, status: np.ndarray) -> int:
    """Return the row of `values` with the lowest mean. A later row must win by a clear margin."""
    is_complete = status == Status.COMPLETE
    counts = is_complete.sum(axis=1)
    means = np.where(is_complete, values, 0).sum(axis=1) / counts
    variances = (np.where(is_complete, values - means[:, None], 0) ** 2).sum(axis=1) / (counts - 1)
    chosen = int((counts > 0).argmax()) if counts.any() else len(values) - 1
    for row in range(chosen + 1, len(values)):
        pair = [chosen, row]
        error = np.sqrt(variances[pair].mean() * (1 / counts[pair]).sum())
        # With few repeats the standard error is itself uncertain, so the margin is wider.
        if means[chosen] - means[row] > _CLEARLY * (1 + 2 / counts[row]) * error:
            chosen = row
    return chosen
