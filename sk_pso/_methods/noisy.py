"""Finding the point that is best in expectation, and a fresh estimate of its value."""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

from .._algorithms.local import Subspace, TrendSearch, sqp, trend_generation
from .._algorithms.swarms.base import Swarm
from .._core import Batch, Floats, Run, Search, Status, Stop
from .descent import NEAR_RADIUS

_KEPT_BACK = 0.07  # of the budget, to choose among the candidates and estimate the value
_LEAST_KEPT_BACK, _MOST_KEPT_BACK = 6, 300
_LAST_ITERATIONS = 3  # of maxiter, likewise
_SQP_GRADIENTS = 12
_FIRST_SPREAD = 0.2  # as a share of the range; the swarm may have gathered around a lucky point
# A fit has cross terms if the budget pays for this many of its generations.
_LEAST_GENERATIONS = 6
_MOST_GENERATIONS = 60  # a larger budget goes into larger samples, which smooth out ripples too
_CLEARLY = 2.0  # standard errors, by which a candidate must beat those before it


def spare_budget(run: Run) -> float:
    """Return what a search may still spend, before `settle` needs the rest."""
    whole = run.nfev + run.budget
    kept_back = min(max(_KEPT_BACK * whole, _LEAST_KEPT_BACK), _MOST_KEPT_BACK, whole / 2)
    if run.counts.nit + _LAST_ITERATIONS > run.limits.maxiter:
        return 0
    return max(run.budget - kept_back, 0)


def swarm_then_descend(run: Run, swarm: Swarm[Any], share: float) -> Search[Floats]:
    """Give the swarm a `share` of the budget, descend from there, and return the candidates."""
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
        run.repeats.believe(run.box.snap(point))  # each generation evaluates its centre
        yield from search.step(least * search.noise_share, most)
        [point] = subspace.to_points(search.mean[None])

    end, surface = Subspace(run, point, math.inf, NEAR_RADIUS), search.surface
    if run.constrained and surface and end.dimension:
        # SQP meets the true constraints, and sees predictions in place of the noisy values.
        steps = sqp(end)
        with contextlib.suppress(StopIteration):
            batch = next(steps)
            while spare_budget(run):
                values = surface(subspace.shrink(subspace.box.to_positions(batch.points)))
                batch = steps.send(dataclasses.replace((yield batch), values=values))
    return np.array([end.point, point])


def settle(run: Run, candidates: Floats) -> Search[Stop]:
    """Take the first candidate, unless repeats show that another is better, and estimate it anew.

    The values that chose it are lucky ones, so they have no part in the estimate.
    """
    run.fill_with()
    candidates = run.box.snap(np.vstack([candidates, run.best.point]))
    candidates = candidates[np.sort(np.unique(candidates, axis=0, return_index=True)[1])]
    left, chosen = min(run.budget, _MOST_KEPT_BACK), 0
    if (repeats := left // 2 // len(candidates)) and len(candidates) > 1:
        results = yield Batch(np.repeat(candidates, repeats, axis=0))
        chosen = _choose(results.values.reshape(-1, repeats), results.status.reshape(-1, repeats))
        left = min(run.budget, _MOST_KEPT_BACK)
    run.repeats.believe(candidates[chosen])
    yield Batch(np.tile(candidates[chosen], (left, 1)))
    return Stop.NEAR_BUDGET


def _choose(values: Floats, status: np.ndarray) -> int:
    """Return the best row, with a head start for the earlier ones."""
    is_complete = status == Status.COMPLETE
    counts = is_complete.sum(axis=1)
    means = np.where(is_complete, values, 0).sum(axis=1) / counts
    variances = (np.where(is_complete, values - means[:, None], 0) ** 2).sum(axis=1) / (counts - 1)
    chosen = int((counts > 0).argmax()) if counts.any() else len(values) - 1
    for row in range(chosen + 1, len(values)):
        pair = [chosen, row]
        error = np.sqrt(variances[pair].mean() * (1 / counts[pair]).sum())
        # With few repeats the error is itself in doubt.
        if means[chosen] - means[row] > _CLEARLY * (1 + 2 / counts[row]) * error:
            chosen = row
    return chosen
