"""The methods for costly objectives: `surrogate_pso`, and the loop that it shares with screening.

After a few random points, `Acquisition` chooses each point with a model of the results so far. This
module runs that loop, and adds local searches where they do better than the model: from the user's
starting points if the budget is large, and to meet constraints exactly.
"""

import abc
import math
from typing import Annotated, TypedDict

import numpy as np

from .._algorithms.convergence import Convergence
from .._algorithms.local import BFGS, TRUST_REGION, Subspace
from .._algorithms.surrogate.acquisition import Acquisition
from .._algorithms.surrogate.moves import Source, SurrogateSwarm
from .._core import Batch, Box, Evaluations, Floats, Run, Search, Status, Stop, check_memory
from .._core.options import Option, declared, documented, whole
from .base import Method, Options
from .descent import FAR_RADIUS, descend, suits_models
from .noisy import spare_budget
from .refine import conclude
from .starts import descend_from_starts, subspaces_at_starts

# Descents from x0 and init are made only if the budget pays for more than this many gradients.
# A smaller budget is better spent on the model's proposals.
_LEAST_FOR_DESCENT = 25
# Those descents may spend this share of the budget between them.
_STARTS_SHARE = 0.5
# The model alone seldom meets a constraint exactly. So once this share of the budget is spent, a
# local search runs from each new best point.
_DESCENTS_FROM = 0.25
# The main loop proposes at most this many points at a time. Any further workers that are free get
# their proposals through `Run.fill_with`.
_USUAL_BATCH = 2
_SWARM_SIZE, _MOVES = 8, 300  # the defaults of the options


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

    swarm_size: Annotated[int, Option(_SWARM_SIZE, whole(2))]
    moves: Annotated[int, Option(_MOVES, whole(1))]


def usual_swarm(size: int | None) -> Source:
    """Return the swarm of `surrogate_pso` with its default options, but for any given `size`."""
    return SurrogateSwarm(size or _SWARM_SIZE, _MOVES)


class Modelled(Method[Options]):
    """A method whose points `Acquisition` chooses, among the candidates of a `source`."""

    default_budget_text = "100 + 20 n for n variables, up to 1,000"
    descends_from_starts = False

    def default_budget(self, dimension: int) -> int:
        return min(100 + 20 * dimension, 1000)

    @abc.abstractmethod
    def source(self, options: Options, budget: float) -> Source:
        """Return the swarm for a run of `budget` evaluations, which is infinite if unknown."""

    def search(self, run: Run, options: Options) -> Search[Stop]:
        search = SurrogateSearch(run, self.source(options, run.limits.maxfev))
        return (yield from search.search(self.descends_from_starts))

    def search_noisy(self, run: Run, options: Options) -> Search[Floats]:
        return SurrogateSearch(run, self.source(options, run.limits.maxfev)).search_noisy()


class Surrogate(Modelled[SurrogateOptions]):
    name, options, descends_from_starts = "surrogate_pso", declared(SurrogateOptions), True

    def check(self, box: Box, options: SurrogateOptions) -> None:
        super().check(box, options)
        check_memory("moves", options["moves"], box)

    def source(self, options: SurrogateOptions, budget: float) -> Source:
        return SurrogateSwarm(options["swarm_size"], options["moves"])


class SurrogateSearch:
    """The state of one run of a `Modelled` method.

    The model and the proposals use positions, which are in the coordinates of `self.box`. They
    are turned into points in the user's units only to be evaluated.
    """

    def __init__(self, run: Run, source: Source) -> None:
        self.run, self.box, self.size = run, run.search_box(), source.size
        self.acquisition = Acquisition(source)
        # The keys (hashes) of the positions that must not be proposed again.
        self.taken = set[int]()
        self._rows_seen = 0  # the rows of the record whose keys are among those
        # The rows that were spent on finding the region to search. They say little about it.
        self._probes = np.setdiff1d(range(run.record.first_own, run.nfev), run.record.outside)
        self._movers: dict[bytes, int] = {}  # the particle that has moved to each proposed point
        self._particles = np.empty(0, dtype=np.intp)  # the same for each row of the record
        self.pending: dict[int, Floats] = {}  # the proposals that have no result yet, by id

    def search(self, descends_from_starts: bool) -> Search[Stop]:
        run, box = self.run, self.box
        convergence, polished = Convergence(box, run.limits.tol), np.inf
        local = TRUST_REGION if suits_models(run) else BFGS
        start_costs = yield from self.start()
        if descends_from_starts and run.budget > _LEAST_FOR_DESCENT * run.iteration_cost:
            starts = subspaces_at_starts(run, start_costs)
            yield from descend_from_starts(run, starts, [local], _STARTS_SHARE)

        while True:
            has_tol = run.limits.tol and not (run.limits.patience or run.best.is_flat)
            converged = run.out_of_patience or (has_tol and convergence.reached(*self._superior()))
            is_late = run.wants_descents and run.counts.progress > _DESCENTS_FROM
            if run.constrained and (converged or is_late) and run.best.cost < polished:
                yield from descend(Subspace.at_best(run, FAR_RADIUS), local)
                polished = run.best.cost
            if converged:
                return (yield from conclude(run))
            if not (yield from self.step(run.budget)):
                return Stop.EXHAUSTED

    def search_noisy(self) -> Search[Floats]:
        """Search a noisy objective, and return the point with the lowest predicted value.

        The point comes as one row, or as no row if there were too few results for a model.
        """
        run, box = self.run, self.box
        yield from self.start()
        while most := math.ceil(spare_budget(run)):
            # With noise, a second value at the same point is informative.
            self.taken, self._rows_seen = set(), run.record.size
            yield from self.step(most)
        return box.to_points(self.acquisition.believed_best(box, run.rng, self._known()))

    def step(self, most: int) -> Search[bool]:
        """Evaluate a batch of at most `most` proposals, and return whether there were any."""
        run, box = self.run, self.box
        # Where bounds are missing, only a finite region is searched. It widens while all values are
        # equal, and grows to include the best point.
        if run.best.is_flat:
            box.stretch()
        box.follow(box.to_positions(run.best.point))
        spent = run.spent
        yield from self._propose(min(run.batch_size or _USUAL_BATCH, _USUAL_BATCH, most))
        run.counts.end_iteration()
        return run.spent > spent

    def start(self) -> Search[Floats]:
        """Evaluate the starts, fill the swarm with random points, and return the starts' costs."""
        run, box = self.run, self.box
        run.fill_with(self._propose)
        starts = run.box.snap(run.starts)
        if count := max(self.size - len(self._known().costs), len(starts)):
            drawn = box.sample(run.rng, math.ceil(count / run.width) * run.width)[len(starts) :]
            points = np.vstack([starts, box.to_points(box.snap(drawn))])
            is_new = [self._take(position) for position in box.snap(box.to_positions(points))]
            if any(is_new):
                yield Batch(points[is_new])
                run.counts.end_iteration()
        # A start may have been evaluated before, in finding the region to search.
        return np.fmin(run.known_costs(starts), np.inf)

    def _propose(self, count: int) -> Search[None]:
        """Evaluate up to `count` new points. Each is chosen knowing which are still pending."""
        box, known, keys = self.box, self._known(), []
        for _ in range(count):
            pending = box.effective(np.reshape([*self.pending.values()], (-1, box.dimension)))
            found = self.acquisition.propose(box, self.run.rng, (known, pending, self.taken))
            if found and self._take(point := found[0]):
                keys.append(id(point))
                self.pending[id(point)] = point
                self._movers[self.run.box.snap(box.to_points(point)).tobytes()] = found[1]
        if keys:
            yield Batch(box.to_points(np.array([self.pending[key] for key in keys])))
        for key in keys:
            del self.pending[key]

    def _known(self) -> Evaluations:
        """Return the record as the model sees it, and note that its points are taken.

        A descent's points lie so close together that they would crowd the others out of the model.
        So of those that are near each other, only the best is shown.
        """
        box, record = self.box, self.run.record
        known = record.evaluations()
        # If a fold fails for every candidate, those that got furthest are as complete as can be.
        if known.status.min(initial=Status.FAILED) == Status.STOPPED_EARLY:
            reached, values = record["stopped_at"][known.rows], record["values"][known.rows]
            is_furthest = reached == np.nanmax(reached)
            known.costs[is_furthest] = values[is_furthest]
            known.status[is_furthest] = Status.COMPLETE
        positions, is_local = box.to_positions(known.points), record["local"][known.rows]
        self.taken.update(box.keys(positions[known.rows >= self._rows_seen]))
        new = known.points[len(self._particles) :]
        movers = np.fromiter((self._movers.get(point.tobytes(), -1) for point in new), np.intp)
        self._particles = np.append(self._particles, movers)
        self._rows_seen, is_shown = record.size, ~is_local & ~np.isin(known.rows, self._probes)
        varied = box.varied(positions[is_local], known.costs[is_local])
        is_shown[np.flatnonzero(is_local)[varied]] = True
        known = known._replace(points=box.effective(positions), particles=self._particles)
        return known.only(is_shown)

    def _superior(self) -> tuple[Floats, Floats]:
        """Return the best few positions and their costs."""
        known = self._known()
        best = known.costs.argsort()[: self.size]
        return known.points[best], known.costs[best]

    def _take(self, position: Floats) -> bool:
        """Remember that the position must not be proposed again, and return whether it is new."""
        count = len(self.taken)
        self.taken.update(self.box.keys(position[None]))
        return len(self.taken) > count
