"""Screening: a paper's method, in which a model chooses among the moves before any is evaluated.

The swarm draws many generations by its own update rule, and `Acquisition` picks the one move with
the highest expected improvement. When the method's trigger says so, its local search first improves
that move on the model, which costs no evaluations. The result then belongs to the particle that
made the move.

The swarm is put together anew from the results for each proposal. So a study needs to store nothing
but the particle of each trial, and a result may change its cost, as that of a pruned trial does.
"""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._algorithms import triggers
from .._algorithms.local import Subspace
from .._algorithms.local.direct.clus import collective_search
from .._algorithms.surrogate.choices import Branch
from .._algorithms.surrogate.moves import Candidates, Gain
from .._algorithms.swarms.base import Swarm
from .._core import Box, Evaluations, Floats, Indices, Job, Limits, Mask, Results, Rng, Run
from .._core.options import draw_seed

if TYPE_CHECKING:
    from .hybrid import Hybrid

# Each particle begins with a random point, so a larger swarm would keep the model waiting.
_USUAL_SIZE = 8
_GENERATIONS = 30  # This many generations are drawn for each proposal.
# Nothing lies between two categories, so a move draws each anew with this chance.
_REDRAWN = 0.2
# The papers' schedules, such as when to start the local search, need a budget. But a study may end
# at any trial. So they follow stages instead, which end after this many results, twice as many, and
# so on.
_FIRST_STAGE = 24
_MOST_BATCHES = 20  # A local search may call the model this often, which bounds its time.


@dataclasses.dataclass
class ScreenedSwarm:
    """The `Source` of candidates for a paper's `method`. `budget` is infinite if it is unknown."""

    method: "Hybrid"
    options: Any
    budget: float

    def __post_init__(self) -> None:
        self.size: int = self.options["swarm_size"] or _USUAL_SIZE

    def candidates(
        self, box: Box, rng: Rng, known: Evaluations, pending: int, branch: Branch | None
    ) -> Candidates:
        count, turns = len(known.costs) + pending, np.arange(len(known.costs))
        # Results that were no particle's move, such as the first ones, go to the particles in turn.
        owners = np.where(known.particles < 0, turns, known.particles) % self.size
        if branch:
            known, owners = known.only(branch.rows), owners[branch.rows]
        swarm = self._swarm(box, rng, known, owners)
        stage = min(_FIRST_STAGE * 2 ** (count // _FIRST_STAGE).bit_length(), self.budget)
        swarm.progress = min(count / stage, 1)

        moves = swarm.propose(_GENERATIONS).reshape(-1, box.dimension)
        points = _rounded_at_random(box, rng, moves)
        is_redrawn = (box.categories > 0) & (rng.random(points.shape) < _REDRAWN)
        points = np.where(is_redrawn, box.sample(rng, len(points)), points)
        if branch:
            points[:, branch.column] = branch.choice

        def refine(leaders: Floats, gain: Gain, is_free: Mask) -> Floats:
            if not self._is_due(swarm, known.costs, owners, count, stage):
                return leaders[:0]
            passed = self._local_search(swarm, leaders[0], gain, is_free)
            return np.vstack([passed, _rounded_at_random(box, rng, passed)])

        def particle_of(point: Floats) -> int:
            """Return the particle with the nearest move, which a local search may have shifted."""
            return int(np.abs((points - point) / box.span).sum(axis=1).argmin()) % self.size

        return Candidates(points, refine, particle_of)

    def _swarm(self, box: Box, rng: Rng, known: Evaluations, owners: Indices) -> Swarm[Any]:
        """Return the swarm whose particles, the `owners`, have made the `known` moves."""
        # Its run is on the model, where all variables are real. Far outside the window the model
        # knows nothing, so the run's box ends near that.
        reach = box.low - box.span / 2, box.high + box.span / 2
        reals = Box(np.maximum(box.lower, reach[0]), np.minimum(box.upper, reach[1]))
        reals.set_window(box.low, box.high)
        reals.labels = box.labels
        run = Run(reals, draw_seed(rng), Limits(), known.points[:0])
        swarm = self.method.swarm(run, {**self.options, "swarm_size": self.size})
        swarm.box, drawn = box, swarm.positions

        # Four moves of each particle give all that a swarm remembers: its second best for an
        # archive, its best, and its last two for the velocity. A particle without any has row -1.
        rows, stalls = np.full((4, self.size), -1), np.zeros(self.size, dtype=np.intp)
        for particle in np.unique(owners):
            [own] = np.nonzero(owners == particle)
            ranked = own[known.costs[own].argsort(kind="stable")]
            rows[:, particle] = ranked[:2][-1], ranked[0], own[-2:][0], own[-1]
            stalls[particle] = np.count_nonzero(own > ranked[0])
        for chosen in rows:
            is_unknown = (chosen[:, None] < 0) | np.isnan(known.points[chosen])
            positions = np.where(is_unknown, drawn, known.points[chosen])
            swarm.commit(positions, np.where(chosen < 0, np.inf, known.costs[chosen]))
        swarm.stalls = stalls
        return swarm

    def _is_due(self, swarm: Any, costs: Floats, owners: Indices, count: int, stage: float) -> bool:
        """Whether the method's rule starts its local search, after `count` points."""
        method, options = self.method, self.options
        if method.is_always_due or not (method.descent or method.is_collective):
            return method.is_always_due
        is_planned = options["local_start"] is not None and self.budget < math.inf
        whole = int(self.budget if is_planned else stage)
        if count >= whole * triggers.local_start(options, whole, swarm.box.dimension):
            return True
        # A trigger compares the personal bests with those of the first generation, or of the last
        # `patience` ones. A generation is as many results as there are particles.
        own_costs = np.where(owners[:, None] == range(self.size), costs[:, None], np.inf)
        bests = np.minimum.accumulate(own_costs)
        generations = [*bests[self.size - 1 :: self.size], bests[-1]]
        fires, has_fired = method.trigger(swarm, options), False
        for personal in generations[:1] + generations[-(options.get("patience") or 0) - 2 :]:
            swarm.personal_costs[:], swarm.best_cost = personal, personal.min()
            has_fired = next(fires)
        return has_fired

    def _local_search(self, swarm: Swarm[Any], start: Floats, gain: Gain, is_free: Mask) -> Floats:
        """Run the method's local search on the model, and return the best point of each batch."""
        box, run, passed = swarm.box, swarm.run, [start]
        is_free = is_free & (box.categories == 0) & ~np.isnan(box.effective(start[None])[0])
        [cost], left = -gain(start[None]), self.options.get("local_maxfev") or math.inf
        if descent := self.method.descent:
            subspace = Subspace(run, start, cost, swarm.radius())
            subspace.select(np.flatnonzero(is_free))
            job = Job(run, descent.steps(subspace))
        else:
            swarm.best_cost, job = cost, Job(run, collective_search(swarm, self.options))
        while is_free.any() and len(passed) <= _MOST_BATCHES and left > 0 and job.poll():
            points, tell = job.take(len(job.waiting))
            points = np.where(is_free, points, start)
            costs, left = -gain(points), left - len(points)
            passed.append(points[costs.argmin()])
            tell(Results(costs))
        return np.array(passed)


def _rounded_at_random(box: Box, rng: Rng, points: Floats) -> Floats:
    """Shift discrete variables by up to half a step, so that even a short move can change them."""
    return points + box.step * (rng.random(points.shape) - 0.5)
