"""`surrogate_pso`, the method for costly objectives.

After a few random points, `Acquisition` chooses each point with a model of the results so far. This
module runs that loop, and adds local searches where they do better than the model: from the user's
starting points if the budget is large, and to meet constraints exactly.
"""

import math
from typing import Annotated, TypedDict

import numpy as np

from .._algorithms.convergence import Convergence
from .._algorithms.local import BFGS, SQP, Subspace
from .._algorithms.surrogate.acquisition import Acquisition
from .._algorithms.surrogate.model import Observations
from .._core import Batch, Box, Floats, Run, Search, Stop, check_memory
from .._core.history import Archive
from .._core.options import Option, declared, documented, whole
from .._core.record import Evaluations
from .base import Method
from .descent import descend
from .noisy import spare_budget
from .refine import conclude
from .starts import descend_from_starts, subspaces_at_starts

# Descents from x0 and init are made only if the budget pays for more than this many gradients.
# A smaller budget is better spent on the model's proposals.
_LEAST_FOR_DESCENT = 25
# Those descents may spend this share of the budget between them.
_STARTS_SHARE = 0.5
# The model alone seldom meets a constraint exactly. So once the share _SQP_FROM of the budget is
# spent, SQP runs from each new best point. If the remaining budget pays for fewer than
# _SQP_GRADIENTS gradients, that begins at half this share.
_SQP_FROM, _SQP_GRADIENTS = 0.6, 25
# SQP expects the optimum at about this distance from the best point, as a share of the scale.
_SQP_RADIUS = 0.05
# The main loop proposes at most this many points at a time. Any further workers that are free get
# their proposals through `Run.fill_with`.
_USUAL_BATCH = 2
# The keys of evaluated points are kept so that no point is proposed twice. Beyond this many keys,
# only those of the archive are kept, provided that some variable is real and repeats are thus rare.
_MOST_KEYS = 4000


@documented
class SurrogateOptions(TypedDict, total=False):
    """The options of `surrogate_pso`.

    Parameters
    ----------
    swarm_size
        The number of particles. It is also the number of points, `x0` and `init` included, that
        are evaluated before the model takes over.
    moves
        Roughly how many candidate points the model scores to choose each point to evaluate.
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
    """The state of one run of `surrogate_pso`.

    The archive and the proposals hold positions, which are in the coordinates of `self.box`. They
    are turned into points in the user's units only to be evaluated.
    """

    def __init__(self, run: Run, options: SurrogateOptions) -> None:
        self.run, self.box, self.size = run, run.search_box(), options["swarm_size"]
        self.archive, self._outside_seen = Archive(self.box), 0
        self.acquisition = Acquisition(self.size, options["moves"])
        # The keys (hashes) of the positions that must not be proposed again.
        self.taken = set[int]()
        self.pending: dict[int, Floats] = {}  # the proposals that have no result yet, by id
        self._learn(run.record.earlier)

    def search(self) -> Search[Stop]:
        run, box, archive = self.run, self.box, self.archive
        convergence, polished = Convergence(box, run.limits.tol), np.inf
        start_costs = yield from self._start()
        if run.budget > _LEAST_FOR_DESCENT * run.iteration_cost:
            starts = subspaces_at_starts(run, start_costs)
            for end, _ in (yield from descend_from_starts(run, starts, [BFGS], _STARTS_SHARE)):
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
                yield from descend(Subspace.at_best(run, _SQP_RADIUS), SQP)
                polished = run.best.cost
                self._observe(run.best.point, polished, run.best.status)
            if converged:
                return (yield from conclude(run))
            if not (yield from self._step(run.budget)):
                return Stop.EXHAUSTED

    def search_noisy(self) -> Search[Floats]:
        """Search a noisy objective, and return the point with the lowest predicted value.

        The point comes as one row, or as no row if there were too few results for a model.
        """
        run, box, archive = self.run, self.box, self.archive
        yield from self._start()
        while most := math.ceil(spare_budget(run)):
            self.taken.clear()  # With noise, a second value at the same point is informative.
            yield from self._step(most)
        known = box.effective(archive.points), archive.costs, archive.status, archive.points[:0]
        believed = self.acquisition.believed_best(box, run.rng, Observations(*known, (), 0))
        return box.to_points(believed)

    def _step(self, most: int) -> Search[bool]:
        """Evaluate a batch of at most `most` proposals, and return whether there were any."""
        run, box = self.run, self.box
        # Where bounds are missing, only a finite region is searched. It widens while all values are
        # equal, and grows to include the best point.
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
        """Evaluate the starts, fill the swarm with random points, and return the starts' costs."""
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
        """Evaluate up to `count` new points. Each is chosen knowing which are still pending."""
        box, archive, keys = self.box, self.archive, []
        if unseen := self.run.record.outside[self._outside_seen :]:
            self._outside_seen += len(unseen)
            self._learn(self.run.record.evaluations(unseen))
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

    def _learn(self, others: Evaluations) -> None:
        """Show the model evaluations that this search has not asked for."""
        positions = self.box.to_positions(others.points)
        self.archive.add(positions, others.costs, others.status)
        self.taken.update(self.box.keys(positions))

    def _observe(self, point: Floats, cost: float, status: int) -> None:
        """Add the end of a descent to the archive, so that the model knows of it."""
        self.archive.add(self.box.to_positions(point[None]), np.array([cost]), np.array([status]))

    def _take(self, position: Floats) -> bool:
        """Remember that the position must not be proposed again, and return whether it is new."""
        count = len(self.taken)
        self.taken.update(self.box.keys(position[None]))
        return len(self.taken) > count
