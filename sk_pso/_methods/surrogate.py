"""The method for costly objectives."""

from typing import Annotated, Any, TypedDict

import numpy as np

from .._ground.arrays import Floats
from .._ground.box import Box, check_memory
from .._ground.options import Option, declared, whole
from .._ground.run import Run, Steps, Stop
from .._parts.convergence import Convergence
from .._parts.local.patch import Patch
from .._parts.surrogate.screen import Evidence, Screen
from .polish import polish
from .recipe import Recipe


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
        box, size, archive = run.box, options["swarm_size"], run.earlier
        screen = Screen(size, options["moves"])
        convergence = Convergence(box, run.limits.tol)
        taken = set(box.keys(archive.points))
        polished = np.inf

        batch = box.sample(run.rng, max(size - len(archive.costs), 1))
        if run.x0 is not None:
            batch[0] = run.x0
        batch = box.snap(batch)
        batch = batch[[_claim(box, point, taken) for point in batch]]
        while True:
            if len(batch):
                archive.add(batch, (yield batch))
                run.end_iteration()
            superior = archive.costs.argsort()[:size]
            converged = (
                run.limits.tol is not None
                and not run.is_flat
                and convergence.reached(archive.points[superior], archive.costs[superior])
            )
            if run.constrained and (converged or run.progress > 0.6) and run.best_cost < polished:
                yield from polish(Patch(run, run.best_point, run.best_cost, 0.05), None)
                polished = run.best_cost
                archive.add(run.best_point[None], np.array([polished]))
            if converged:
                return Stop.CONVERGED
            if run.is_flat:
                box.stretch(0.05)
            box.follow(run.best_point)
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


def _claim(box: Box, point: Floats, taken: set[int]) -> bool:
    """Add the point to `taken`, and return whether it is new."""
    count = len(taken)
    taken.update(box.keys(point[None]))
    return len(taken) > count
