"""The method for costly objectives."""

from typing import Annotated, TypedDict

import numpy as np

from .._algorithms.convergence import Convergence
from .._algorithms.local import Subspace, bfgs
from .._algorithms.surrogate.acquisition import Acquisition
from .._algorithms.surrogate.model import Observations
from .._core import END_ITERATION, Batch, Box, Floats, Run, Search, Stop, check_memory
from .._core.history import Archive
from .._core.options import Option, declared, whole
from .base import Method
from .polish import polish
from .refine import conclude
from .starts import descend_from_starts

_LEAST_FOR_DESCENT = 25  # the budget, in gradients, below which the model does better with it
_STARTS_SHARE = 0.5  # of the budget, for descents from x0 and init
_SQP_FROM = 0.6  # of the budget; the model alone seldom meets a constraint exactly
_SQP_GRADIENTS = 25  # with less budget left than that, SQP starts sooner
_MOST_KEYS = 4000  # of points not to repeat; reals hardly ever do, so old ones can be dropped


class SurrogateOptions(TypedDict, total=False):
    swarm_size: Annotated[
        int, Option(8, whole(2), "Particles, and so random points before the model takes over.")
    ]
    moves: Annotated[
        int, Option(300, whole(1), "About how many moves the model screens for each evaluation.")
    ]
    batch_size: Annotated[
        int,
        Option(2, whole(1), "Points proposed together. Raise it to keep many workers busy."),
    ]


class Surrogate(Method[SurrogateOptions]):
    name, options = "surrogate_pso", declared(SurrogateOptions)
    default_budget_text = "100 and 20 for each variable, up to 1,000"

    def default_budget(self, dimension: int) -> int:
        return min(100 + 20 * dimension, 1000)

    def check(self, box: Box, options: SurrogateOptions) -> None:
        check_memory("swarm_size", options["swarm_size"], box)
        check_memory("moves", options["moves"], box)
        check_memory("batch_size", options["batch_size"], box)

    def search(self, run: Run, options: SurrogateOptions) -> Search[Stop]:
        box, size = run.search_box(), options["swarm_size"]
        archive = Archive(box)
        archive.add(box.to_positions(run.earlier.points), run.earlier.costs, run.earlier.status)
        acquisition = Acquisition(size, options["moves"])
        convergence = Convergence(box, run.limits.tol)
        taken = set(box.keys(archive.points))
        polished = np.inf

        def observe(point: Floats, cost: float, status: int) -> None:
            archive.add(box.to_positions(point[None]), np.array([cost]), np.array([status]))

        starts = run.box.snap(run.starts)
        drawn = box.sample(run.rng, max(size - len(archive.costs), 1))[len(starts) :]
        points = np.vstack([starts, box.to_points(box.snap(drawn))])
        batch = box.snap(box.to_positions(points))
        is_new = np.array([_take(box, position, taken) for position in batch])
        costs = np.full(len(batch), np.inf)
        if is_new.any():
            results = yield Batch(points[is_new])
            costs[is_new] = results.costs
            archive.add(batch[is_new], results.costs, results.status)
            yield END_ITERATION
        if run.budget > _LEAST_FOR_DESCENT * (box.dimension + 1):
            for end, _ in (
                yield from descend_from_starts(run, costs[: len(starts)], bfgs, _STARTS_SHARE)
            ):
                observe(end.point, end.cost, end.status)

        while True:
            superior = archive.costs.argsort()[:size]
            converged = (
                run.limits.tol is not None
                and not run.is_flat
                and convergence.reached(archive.points[superior], archive.costs[superior])
            )
            is_short = run.budget < _SQP_GRADIENTS * (box.dimension + 1)
            is_late = run.progress > (_SQP_FROM / 2 if is_short else _SQP_FROM)
            if run.constrained and (converged or is_late) and run.best_cost < polished:
                yield from polish(Subspace.at_best(run, 0.05), None)
                polished = run.best_cost
                observe(run.best_point, polished, run.best_status)
            if converged:
                return (yield from conclude(run))
            if run.is_flat:
                box.stretch()
            box.follow(box.to_positions(run.best_point))
            if len(taken) > _MOST_KEYS and not box.discrete.all():
                taken = set(box.keys(archive.points))

            batch = batch[:0]
            for _ in range(min(options["batch_size"], run.budget)):
                points, pending = box.effective(archive.points), box.effective(batch)
                observations = Observations(
                    points, archive.costs, archive.status, pending, taken, len(taken)
                )
                point = acquisition.propose(box, run.rng, observations)
                if point is not None and _take(box, point, taken):
                    batch = np.vstack([batch, point])
            if not len(batch):
                return Stop.EXHAUSTED
            results = yield Batch(box.to_points(batch))
            archive.add(batch, results.costs, results.status)
            yield END_ITERATION


def _take(box: Box, point: Floats, taken: set[int]) -> bool:
    """Add the point to `taken`, and return whether it is new."""
    count = len(taken)
    taken.update(box.keys(point[None]))
    return len(taken) > count
