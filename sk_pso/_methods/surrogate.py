"""The method for costly objectives."""

import math
from typing import Annotated, TypedDict

import numpy as np

from .._algorithms.convergence import Convergence
from .._algorithms.local import Subspace, bfgs
from .._algorithms.surrogate.acquisition import Acquisition
from .._algorithms.surrogate.model import Observations
from .._core import Batch, Box, Floats, Run, Search, Stop, check_memory
from .._core.history import Archive
from .._core.options import Option, declared, documented, whole
from .base import Method
from .descent import descend
from .noisy import spare_budget
from .refine import conclude
from .starts import descend_from_starts, subspaces_at_starts

_LEAST_FOR_DESCENT = 25  # the budget, in gradients, below which the model does better with it
_STARTS_SHARE = 0.5  # of the budget, for descents from x0 and init
_SQP_FROM = 0.6  # of the budget; the model alone seldom meets a constraint exactly
_SQP_GRADIENTS = 25  # with less budget left than that, SQP starts sooner
_USUAL_BATCH = 2  # further workers get their proposals as spare moves
_MOST_KEYS = 4000  # of points not to repeat; reals hardly ever do, so old ones can be dropped


@documented
class SurrogateOptions(TypedDict, total=False):
    """The options of `surrogate_pso`.

    Parameters
    ----------
    swarm_size
        Particles, and so random points before the model takes over.
    moves
        About how many moves the model screens for each evaluation.
    """

    swarm_size: Annotated[int, Option(8, whole(2))]
    moves: Annotated[int, Option(300, whole(1))]


class Surrogate(Method[SurrogateOptions]):
    name, options = "surrogate_pso", declared(SurrogateOptions)
    default_budget_text = "100 + 20 n for n variables, up to 1,000"

    def default_budget(self, dimension: int) -> int:
        return min(100 + 20 * dimension, 1000)

    def check(self, box: Box, options: SurrogateOptions) -> None:
        check_memory("swarm_size", options["swarm_size"], box)
        check_memory("moves", options["moves"], box)

    def search(self, run: Run, options: SurrogateOptions) -> Search[Stop]:
        return (yield from _SurrogateSearch(run, options).search())

    def search_noisy(self, run: Run, options: SurrogateOptions) -> Search[Floats]:
        return _SurrogateSearch(run, options).search_noisy()


class _SurrogateSearch:
    """Its points are positions in its own `box`."""

    def __init__(self, run: Run, options: SurrogateOptions) -> None:
        self.run, self.box, self.size = run, run.search_box(), options["swarm_size"]
        self.archive, earlier = Archive(self.box), run.earlier
        self.archive.add(self.box.to_positions(earlier.points), earlier.costs, earlier.status)
        self.acquisition = Acquisition(self.size, options["moves"])
        self.taken = set(self.box.keys(self.archive.points))
        self.pending: dict[int, Floats] = {}  # the proposals that have no result yet, by id

    def search(self) -> Search[Stop]:
        run, box, archive = self.run, self.box, self.archive
        convergence, polished = Convergence(box, run.limits.tol), np.inf
        start_costs = yield from self._start()
        if run.budget > _LEAST_FOR_DESCENT * run.iteration_cost:
            starts = subspaces_at_starts(run, start_costs)
            for end, _ in (yield from descend_from_starts(run, starts, [bfgs], _STARTS_SHARE)):
                self._observe(end.point, end.cost, end.status)

        while True:
            superior = archive.costs.argsort()[: self.size]
            converged = run.out_of_patience or (
                run.limits.tol is not None
                and not run.limits.patience
                and not run.best.is_flat
                and convergence.reached(archive.points[superior], archive.costs[superior])
            )
            is_short = run.budget < _SQP_GRADIENTS * run.iteration_cost
            is_late = run.counts.progress > (_SQP_FROM / 2 if is_short else _SQP_FROM)
            if run.constrained and (converged or is_late) and run.best.cost < polished:
                yield from descend(Subspace.at_best(run, 0.05), None)
                polished = run.best.cost
                self._observe(run.best.point, polished, run.best.status)
            if converged:
                return (yield from conclude(run))
            if not (yield from self._step(run.budget)):
                return Stop.EXHAUSTED

    def search_noisy(self) -> Search[Floats]:
        """Return the point at which the model expects the least."""
        run, box, archive = self.run, self.box, self.archive
        yield from self._start()
        while most := math.ceil(spare_budget(run)):
            self.taken.clear()  # a repeat is worth as much as any other value
            yield from self._step(most)
        known = box.effective(archive.points), archive.costs, archive.status, archive.points[:0]
        believed = self.acquisition.believed_best(box, run.rng, Observations(*known, (), 0))
        return box.to_points(believed)

    def _step(self, most: int) -> Search[bool]:
        """Evaluate one batch of proposals, and return whether there were any."""
        run, box = self.run, self.box
        if run.best.is_flat:
            box.stretch()
        box.follow(box.to_positions(run.best.point))
        if len(self.taken) > _MOST_KEYS and not box.discrete.all():
            self.taken = set(box.keys(self.archive.points))
        count = len(self.taken)
        yield from self._propose(min(run.batch_size or _USUAL_BATCH, _USUAL_BATCH, most))
        run.counts.end_iteration()
        return len(self.taken) > count

    def _start(self) -> Search[Floats]:
        """Evaluate the starting points and some random ones, and return the costs of the first."""
        run, box = self.run, self.box
        run.fill_with(self._propose)
        starts = run.box.snap(run.starts)
        if not (count := max(self.size - len(self.archive.costs), len(starts))):
            return np.empty(0)
        drawn = box.sample(run.rng, math.ceil(count / run.width) * run.width)[len(starts) :]
        points = np.vstack([starts, box.to_points(box.snap(drawn))])
        batch = box.snap(box.to_positions(points))
        is_new = np.array([self._take(position) for position in batch], dtype=bool)
        costs = np.full(len(batch), np.inf)
        if is_new.any():
            results = yield Batch(points[is_new])
            costs[is_new] = results.costs
            self.archive.add(batch[is_new], results.costs, results.status)
            run.counts.end_iteration()
        return costs[: len(starts)]

    def _propose(self, count: int) -> Search[None]:
        """Evaluate up to `count` new points, each chosen with those in flight in mind."""
        box, archive, keys = self.box, self.archive, []
        known = box.effective(archive.points), archive.costs, archive.status
        for _ in range(count):
            pending = box.effective(np.reshape([*self.pending.values()], (-1, box.dimension)))
            observations = Observations(*known, pending, self.taken, len(self.taken))
            point = self.acquisition.propose(box, self.run.rng, observations)
            if point is not None and self._take(point):
                keys.append(id(point))
                self.pending[id(point)] = point
        if keys:
            batch = np.array([self.pending[key] for key in keys])
            results = yield Batch(box.to_points(batch))
            archive.add(np.array([*map(self.pending.pop, keys)]), results.costs, results.status)

    def _observe(self, point: Floats, cost: float, status: int) -> None:
        self.archive.add(self.box.to_positions(point[None]), np.array([cost]), np.array([status]))

    def _take(self, position: Floats) -> bool:
        """Add the position to `taken`, and return whether it is new."""
        count = len(self.taken)
        self.taken.update(self.box.keys(position[None]))
        return len(self.taken) > count
