"""Finding the point that is best in expectation, and a fresh estimate of its value."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._algorithms.local import Subspace, sqp
from .._algorithms.local.sampling.noisy_descent import NoisyDescent
from .._algorithms.swarms.base import Swarm
from .._core import Batch, Floats, Run, Search, Status, Stop, better_half, until

_KEPT_BACK = 0.07  # of the budget, to choose among the candidates and estimate the value
_LEAST_KEPT_BACK, _MOST_KEPT_BACK = 6, 300
_LAST_ITERATIONS = 3  # of maxiter, likewise
_SQP_GRADIENTS = 12
_LEAST_RADIUS = 0.05  # of the descent: a swarm may have gathered around a lucky point
_CLEARLY = 2.0  # standard errors, by which a candidate must beat those before it


def spare_budget(run: Run) -> float:
    """Return what a search may still spend, before `settle` needs the rest."""
    whole = run.nfev + run.budget
    kept_back = min(max(_KEPT_BACK * whole, _LEAST_KEPT_BACK), _MOST_KEPT_BACK, whole / 2)
    return (
        0
        if run.counts.nit + _LAST_ITERATIONS > run.limits.maxiter
        else max(run.budget - kept_back, 0)
    )


def swarm_then_descend(run: Run, swarm: Swarm[Any], share: float) -> Search[Floats]:
    """Give the swarm a `share` of the budget, descend from there, and return the candidates."""
    run.fill_with(swarm.spare_moves)
    swarm.last_progress = share
    yield from swarm.start(inherit=True)
    while (run.counts.progress < share or run.best.is_flat) and spare_budget(run):
        yield from swarm.step()
        run.counts.end_iteration()
    run.fill_with()

    good = swarm.personal_points[better_half(swarm.personal_costs)]
    radius = np.sqrt(np.mean(((good - swarm.best_point) / swarm.box.span) ** 2))
    point = swarm.best[0]
    subspace = Subspace(
        run, point, math.inf, min(max(radius, _LEAST_RADIUS), 0.2), run.search_box(point)
    )
    for_sqp = min(run.constrained * _SQP_GRADIENTS * run.iteration_cost, spare_budget(run) / 4)
    descent = NoisyDescent(subspace, spare_budget(run))
    while spare_budget(run) > for_sqp + descent.batch_size / 2:
        yield from descent.step()

    candidates = [subspace.to_points(descent.mean)]
    if fit := descent.surface():
        surface, feasible = fit
        if len(feasible):
            candidates.insert(0, subspace.to_points(feasible[surface(feasible).argmin()]))
        lowest = surface.bowl(subspace.lower, subspace.upper).lowest
        candidates.insert(0, subspace.to_points(lowest))
        if run.constrained:

            def predict(points: Floats) -> Floats:
                return surface(subspace.shrink(subspace.box.to_positions(points)))

            end = Subspace(run, candidates[1], math.inf, 0.01)
            if end.dimension:
                yield from until(
                    lambda: not spare_budget(run), _with_values(run, sqp(end), predict)
                )
                candidates.insert(0, end.point)
    return np.array(candidates)


def _with_values(
    run: Run, search: Search[Any], predict: Callable[[Floats], Floats]
) -> Search[None]:
    """Run `search` on the true constraints, and on predictions in place of the noisy values."""
    try:
        batch = next(search)
        while True:
            values = predict(run.box.snap(batch.points))
            batch = search.send(dataclasses.replace((yield batch), values=values))
    except StopIteration:
        return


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
