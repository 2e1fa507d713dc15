"""The method for costly objectives."""

from typing import Annotated, Any, TypedDict

import numpy as np

from .._ground.arrays import Floats
from .._ground.box import Box, check_memory
from .._ground.history import Archive
from .._ground.options import Option, declared, whole
from .._ground.run import Run, Steps, Stop
from .._parts.convergence import Convergence
from .._parts.local.patch import Patch
from .._parts.local.quasi_newton import bfgs
from .._parts.surrogate.screen import Evidence, Screen
from .polish import polish
from .recipe import Recipe
from .refine import conclude
from .starts import descend_from_starts

_LEAST_FOR_DESCENT = 25  # the budget, in gradients, below which the model does better with it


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


class Surrogate(Recipe):
    options = declared(SurrogateOptions)
    default_budget_text = "100 and 20 for each variable, up to 1,000"

    def default_budget(self, dimension: int) -> int:
        return min(100 + 20 * dimension, 1000)

    def check(self, box: Box, options: dict[str, Any]) -> None:
        for name in self.options:
            check_memory(name, options[name], box)

    def search(self, run: Run, options: dict[str, Any]) -> Steps[Stop]:
        box, size = run.search_box(), options["swarm_size"]
        archive = Archive(box)
        archive.add(box.to_positions(run.earlier.points), run.earlier.costs)
        screen = Screen(size, options["moves"])
        convergence = Convergence(box, run.limits.tol)
        taken = set(box.keys(archive.points))
        polished = np.inf

        def remember(point: Floats, cost: float) -> None:
            archive.add(box.to_positions(point[None]), np.array([cost]))

        starts = run.box.snap(run.starts)
        drawn = box.sample(run.rng, max(size - len(archive.costs), 1))[len(starts) :]
        points = np.vstack([starts, box.to_points(box.snap(drawn))])
        batch = box.snap(box.to_positions(points))
        is_new = np.array([_claim(box, position, taken) for position in batch])
        costs = np.full(len(batch), np.inf)
        if is_new.any():
            costs[is_new] = yield points[is_new]
            archive.add(batch[is_new], costs[is_new])
            run.end_iteration()
        if run.budget > _LEAST_FOR_DESCENT * (box.dimension + 1):
            for end, _ in (yield from descend_from_starts(run, costs[: len(starts)], bfgs, 0.5)):
                remember(end.point, end.cost)

        while True:
            superior = archive.costs.argsort()[:size]
            converged = (
                run.limits.tol is not None
                and not run.is_flat
                and convergence.reached(archive.points[superior], archive.costs[superior])
            )
            if run.constrained and (converged or run.progress > 0.6) and run.best_cost < polished:
                yield from polish(Patch(run, run.best_point, run.best_cost, 0.05), None)
                polished = run.best_cost
                remember(run.best_point, polished)
            if converged:
                return (yield from conclude(run))
            if run.is_flat:
                box.stretch(0.05)
            box.follow(box.to_positions(run.best_point))
            if len(taken) > 4000 and not box.discrete.all():  # reals hardly ever repeat
                taken = set(box.keys(archive.points))

            batch = batch[:0]
            for _ in range(min(options["batch_size"], run.budget)):
                points, pending = box.effective(archive.points), box.effective(batch)
                evidence = Evidence(points, archive.costs, pending, taken, len(taken))
                point = screen.propose(box, run.rng, evidence)
                if point is not None and _claim(box, point, taken):
                    batch = np.vstack([batch, point])
            if not len(batch):
                return Stop.EXHAUSTED
            archive.add(batch, (yield box.to_points(batch)))
            run.end_iteration()


def _claim(box: Box, point: Floats, taken: set[int]) -> bool:
    """Add the point to `taken`, and return whether it is new."""
    count = len(taken)
    taken.update(box.keys(point[None]))
    return len(taken) > count
