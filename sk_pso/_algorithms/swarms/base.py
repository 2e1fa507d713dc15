"""What all swarms share: the particles, their personal bests, and the handling of bounds.

Unlike in the papers, the whole swarm moves at once and not one particle at a time, so that a
generation can be evaluated in parallel. Distances and speeds are shares of each variable's range,
so that results do not depend on units.
"""

import abc
import copy
import math
from collections.abc import Iterator
from typing import ClassVar, Generic, TypeVar, cast

import numpy as np

from ..._core import Batch, Box, Floats, Indices, Mask, Results, Rows, Run, Search, check_memory
from ..._core.arrays import at_least_one, better_half
from .options import Inertia, MotionOptions

OwnOptions = TypeVar("OwnOptions", bound=MotionOptions)

# A particle that is clipped to a bound has its velocity multiplied by this factor, so that it turns
# back at half its speed. If it kept its outward velocity, it would stick to the bound.
_REBOUND = -0.5
# By default a swarm has _SIZE_FACTOR * sqrt(budget / variables) particles, within these limits. A
# large swarm never gets going on a small budget, and the papers' budgets give their 40 particles.
_SIZE_FACTOR, _LEAST_SIZE, _MOST_SIZE = 0.75, 5, 40
# The swarm's radius sets the first step of a local search. It is kept between these fractions of
# the range, which keeps that step useful when the swarm has collapsed, and local when the swarm is
# still scattered.
_LEAST_RADIUS, _MOST_RADIUS = 1e-3, 0.1


def default_size(budget: int, dimension: int) -> int:
    """Return a number of particles that leaves enough generations within the `budget`."""
    return min(max(round(_SIZE_FACTOR * math.sqrt(budget / dimension)), _LEAST_SIZE), _MOST_SIZE)


class Swarm(abc.ABC, Generic[OwnOptions]):
    """Particles with positions, velocities and personal bests.

    These are all in the coordinates of the swarm's own `box`, which may be partly logarithmic.
    `box.to_points` turns such positions into points in the user's units.

    A subclass declares its `Options` and implements `move`, which is the paper's update rule.
    """

    Options: ClassVar[type]
    # Whether `pull` draws a random factor r for each variable, or one for the whole particle.
    draws_each_variable = True
    # The options that matter only over many generations of `step`, and not to `propose`.
    options_of_step: ClassVar[tuple[str, ...]] = ()

    def __init__(self, run: Run, options: OwnOptions) -> None:
        self.run, self.box, self.rng, self.options = run, run.search_box(), run.rng, options
        usual = max(default_size(run.budget, run.box.dimension), len(run.starts))
        # The number of particles is a multiple of the number of workers, so that none is idle.
        whole_rounds = run.width * max(round(usual / run.width), 1)
        self.size: int = options["swarm_size"] or whole_rounds
        self.positions = self.box.sample(self.rng, self.size)
        self._tile_limits()
        self.velocities = self.rng.uniform(-1, 1, self.positions.shape) * self._speeds[1]
        self._pull_strengths = self._draw_pull_strengths()
        self.personal_points = self.positions.copy()
        self.personal_costs = np.full(self.size, np.inf)
        self.costs = self.personal_costs.copy()
        # For each particle, the generations since its personal best last improved.
        self.stalls = np.zeros(self.size, dtype=np.intp)
        self.best_point, self.best_cost = self.positions[0].copy(), math.inf
        # Schedules such as that of the inertia follow `progress`. It goes from 0 to 1 while the
        # share of the run's budget that is spent goes from `_first_progress` to `last_progress`.
        self.progress = 0.0
        self._first_progress, self.last_progress = 0.0, 1.0
        self._outside_seen = len(run.record.outside)  # see `_learn_from_outside`

    @classmethod
    def check(cls, box: Box, options: OwnOptions) -> None:
        """Refuse options that do not suit the problem, before anything is evaluated."""
        check_memory("swarm_size", options["swarm_size"], box)

    @abc.abstractmethod
    def move(self) -> None:
        """Give each particle its next position."""

    def propose(self, count: int) -> Floats:
        """Return `count` generations that might each come next, with shape (count, size, n).

        The moves are made on copies, so the swarm stays as it is. Only its random numbers go on.
        """
        state = {name: v for name, v in vars(self).items() if type(v) in (np.ndarray, list)}
        twin, generations = copy.copy(self), []
        for _ in range(count):
            vars(twin).update({name: part.copy() for name, part in state.items()})
            twin.move()
            generations.append(twin.positions)
        return np.array(generations)

    def commit(self, positions: Floats, costs: Floats) -> None:
        """Move the particles to `positions` that were chosen for them, and have these `costs`."""
        self.velocities, self.positions = positions - self.positions, positions
        self.update_bests(costs)

    def start(self, *, inherit: bool) -> Search[Floats]:
        """Evaluate the first positions, and return the costs of the user's starting points.

        The positions are a Latin hypercube, which covers each range evenly. With `inherit`, some of
        them are replaced by the user's starting points and by good points that were evaluated
        before the search began. Without it, no costs are returned.
        """
        box, earlier = self.box, self.run.record.earlier
        known, starts = np.empty(0, dtype=np.intp), self.run.starts[:0]
        if inherit:
            positions, starts = box.to_positions(earlier.points), self.run.starts
            self._outside_seen = 0
            known = box.varied(positions, earlier.costs, self.size // 2)
        is_new = np.isnan(start_costs := self.run.known_costs(starts))
        drawn = box.to_points(self.positions[len(known) + is_new.sum() :])
        new_costs = (yield Batch(np.vstack([starts[is_new], drawn]))).costs
        start_costs[is_new], drawn_costs = np.split(new_costs, [is_new.sum()])
        points = np.vstack([earlier.points[known], starts, drawn])
        costs = np.concatenate([earlier.costs[known], start_costs, drawn_costs])
        kept = np.sort(costs.argsort(kind="stable")[: self.size])
        self.positions = box.to_positions(points[kept])
        self.update_bests(costs[kept])
        # A restarted swarm runs its schedules over the budget that is left.
        self._first_progress = 0.0 if inherit else min(self.run.counts.progress, 0.999)
        return start_costs

    @property
    def best(self) -> tuple[Floats, float]:
        """The best point, in the user's units, and its cost."""
        return self.box.to_points(self.best_point), self.best_cost

    def step(self) -> Search[None]:
        """Move and evaluate one generation."""
        first = self._first_progress
        self.progress = min((self.run.counts.progress - first) / (self.last_progress - first), 1)
        if self.best_cost < math.inf and not self.run.best.is_flat:
            self.move()
            if self.box.can_grow:
                self._scatter(self.box.follow(self.best_point))
        else:
            # All evaluations have failed or given the same value, so there is nothing to move
            # towards. Sample at random instead, in a region that grows if the bounds allow.
            self.box.stretch()
            self._scatter(np.ones(self.box.dimension, dtype=bool))
        batch = Batch(self.box.to_points(self.positions), take_late=self._take_late)
        self.update_bests((yield batch).costs)
        if len(self.run.record.outside) > self._outside_seen:
            self._learn_from_outside()

    def _learn_from_outside(self) -> None:
        """Offer each result that no search asked for to the particle whose best is nearest."""
        box, record = self.box, self.run.record
        new = record.evaluations(record.outside[self._outside_seen :])
        self._outside_seen = len(record.outside)
        for position, cost in zip(box.to_positions(new.points), new.costs):
            distances = np.abs((self.personal_points - position) / box.span).sum(axis=1)
            self._offer(distances.argmin(axis=0, keepdims=True), position[None], np.array([cost]))

    def _take_late(self, rows: Rows, points: Floats, results: Results) -> None:
        """Let results that arrive after the swarm has moved on still update the personal bests."""
        # The swarm may have lost particles since those points were sent out, so the rows wrap
        # around.
        self._offer(np.remainder(rows, self.size), self.box.to_positions(points), results.costs)

    def spare_moves(self, count: int) -> Search[None]:
        """Try `count` further points for the personal bests, on workers that would stand idle.

        They are the moves of the bare bones swarm (Kennedy 2003), which need no velocity. In about
        half of its variables, a personal best is drawn anew from a normal distribution between
        itself and another good personal best. A move that changes nothing is replaced by a random
        point.
        """
        box, rng, costs = self.box, self.rng, self.personal_costs
        rows = rng.integers(self.size, size=count)
        own, positions = self.personal_points[rows], box.sample(rng, count)
        if not self.run.best.is_flat and self.best_cost < math.inf:
            contestants = draw_contestants(rng.random((2, count)), self.size, rows)
            exemplars = self.personal_points[tournament(contestants, costs)]
            moved = at_least_one(rng.random(own.shape), 0.5)
            near = np.where(moved, rng.normal((own + exemplars) / 2, np.abs(own - exemplars)), own)
            near = box.snap(near)
            is_new = (near != box.snap(own)).any(axis=1, keepdims=True)
            positions = np.where(is_new, near, positions)
        self._offer(rows, positions, (yield Batch(box.to_points(positions))).costs)

    def _offer(self, rows: Indices, positions: Floats, costs: Floats) -> None:
        """Make each position the personal best of the particle in `rows`, if it is better."""
        for row, position, cost in zip(rows, positions, costs):
            if cost < self.personal_costs[row]:
                self.personal_points[row], self.personal_costs[row] = position, cost
                self.update_best(position, cost)

    def update_bests(self, costs: Floats) -> None:
        """Update the personal and the global bests from the costs of the positions."""
        self.costs = costs
        self.stalls += 1
        self.stalls[costs < self.personal_costs] = 0
        # A position that ties with the personal best replaces it, so particles can cross plateaus.
        replaced = costs <= self.personal_costs
        np.copyto(self.personal_points, self.positions, where=replaced[:, None])
        np.minimum(self.personal_costs, costs, out=self.personal_costs)
        leader = costs.argmin()
        self.update_best(self.positions[leader], costs[leader])

    def update_best(self, point: Floats, cost: float) -> None:
        """Make `point` the global best if it is better."""
        if cost < self.best_cost:
            self.best_point, self.best_cost = point.copy(), float(cost)

    def inject(self, point: Floats, cost: float) -> None:
        """Make a point found elsewhere the best particle's personal best, if it is better."""
        leader = self.personal_costs.argmin(axis=0, keepdims=True)
        self._offer(leader, self.box.to_positions(point)[None], np.array([cost]))

    def radius(self) -> float:
        """Return how far the better personal bests lie from the best, as a share of the range."""
        rows = better_half(self.personal_costs)
        distances = np.abs(self.personal_points[rows] - self.best_point) / self.box.span
        return min(max(float(distances.mean()), _LEAST_RADIUS), _MOST_RADIUS)

    def inertia(self, setting: Inertia) -> float:
        """Return the inertia weight for this generation."""
        if setting == "random":
            return 0.5 + self.rng.random() / 2
        first, last = cast(tuple[float, float], setting)  # the option turns a constant into a pair
        return first + (last - first) * self.progress

    def pull(self, attractors: Floats) -> Floats:
        """Return the term c r (attractor - x) of PSO's velocity update, where r is random."""
        pull = attractors - self.positions
        pull *= next(self._pull_strengths)
        return pull

    def apply_velocities(self, velocities: Floats, damping: Floats | None = None) -> None:
        """Limit the new velocities, move by them and keep the particles in the box.

        `damping` scales this move only, and not the velocities that the particles keep.
        """
        self.velocities = np.minimum(np.maximum(velocities, self._speeds[0]), self._speeds[1])
        moves = self.velocities if damping is None else damping * self.velocities
        wanted = self.positions + moves
        self.place(wanted)
        if self.options["boundary"] == "clip":
            self.velocities[self.positions != wanted] *= _REBOUND

    def place(self, positions: Floats) -> None:
        """Move the particles to `positions`, with the `boundary` rule for those outside."""
        box, boundary = self.box, self.options["boundary"]
        self.positions = np.minimum(np.maximum(positions, self._limits[0]), self._limits[1])
        if boundary != "clip" and (outside := self.positions != positions).any():
            if boundary == "random":
                replacements = box.low + box.span * self.rng.random(positions.shape)
            else:
                replacements = (self.personal_points / self.size).sum(axis=0)
            np.copyto(self.positions, replacements, where=outside)

    def _tile_limits(self) -> None:
        """Store the limits of speed and position with a row for each particle.

        On arrays this small, broadcasting would take longer than the arithmetic.
        """
        box, shape = self.box, (self.size, 1)
        top_speed = np.tile(self.options["max_speed"] * box.span, shape)
        self._speeds = -top_speed, top_speed
        self._limits = np.tile(box.lower, shape), np.tile(box.upper, shape)

    def _draw_pull_strengths(self) -> Iterator[Floats]:
        """Yield the factors c r for one `pull` at a time. Drawing many at once is faster."""
        columns = self.box.dimension if self.draws_each_variable else 1
        shape = max(1, 2**14 // self.positions.size), self.size, columns
        while True:
            yield from self.options["acceleration"] * self.rng.random(shape)

    def _scatter(self, variables: Mask) -> None:
        """Give the particles new random values in the `variables` whose search range has grown."""
        if variables.any():
            self._tile_limits()
            np.copyto(self.positions, self.box.sample(self.rng, self.size), where=variables)


def draw_contestants(draws: Floats, count: int, excluded: Indices) -> Indices:
    """Turn uniform `draws` into indices below `count` that are never `excluded`."""
    contestants = (draws * (count - 1)).astype(np.intp)
    return contestants + (contestants >= excluded)


def tournament(contestants: Indices, costs: Floats) -> Indices:
    """Return whichever of ``contestants[0]`` and ``contestants[1]`` has the lower cost."""
    contested = costs.take(contestants)
    return np.where(contested[0] <= contested[1], contestants[0], contestants[1])


def copy_by_place(values: Floats, donors: Indices, box: Box) -> Floats:
    """Copy values between variables that may have different ranges.

    ``values[..., j]`` belongs to the variable ``donors[..., j]``, and is copied to variable j. It
    keeps its relative place: a value a third of the way up the donor's range ends a third of the
    way up the receiver's.
    """
    low, span = box.low[donors], box.span[donors]
    same_range = (low == box.low) & (span == box.span)  # then the copy is exact
    return np.where(same_range, values, box.low + box.span * ((values - low) / span))
