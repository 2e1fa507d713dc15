"""What all swarms share: particles, their memories and the bounds."""

import abc
import math
from collections.abc import Iterator
from typing import ClassVar, Generic, TypeVar, cast

import numpy as np

from ..._core import (
    Batch,
    Box,
    Floats,
    Indices,
    Mask,
    Results,
    Rows,
    Run,
    Search,
    at_least_one,
    better_half,
    check_memory,
)
from ..._core.history import varied_rows
from .options import Inertia, MotionOptions

OwnOptions = TypeVar("OwnOptions", bound=MotionOptions)

_REBOUND = -0.5


def default_size(budget: int, dimension: int) -> int:
    """Balance particles against generations; the papers' budgets give their 40 particles."""
    return min(max(round(0.75 * math.sqrt(budget / dimension)), 5), 40)


class Swarm(abc.ABC, Generic[OwnOptions]):
    """Particles with positions, velocities and personal bests.

    They are all in the coordinates of the swarm's own `box`.
    A subclass declares its `Options` and implements `move`, which is the paper's update rule.
    """

    Options: ClassVar[type]
    draws_each_variable = True  # its own r in a pull; otherwise a particle has one for all

    def __init__(self, run: Run, options: OwnOptions) -> None:
        self.run, self.box, self.rng, self.options = run, run.search_box(), run.rng, options
        usual = max(default_size(run.budget, run.box.dimension), len(run.starts))
        whole_rounds = run.width * max(round(usual / run.width), 1)
        self.size: int = options["swarm_size"] or whole_rounds
        self.positions = self.box.sample(self.rng, self.size)
        self._tile_limits()
        self.velocities = self.rng.uniform(-1, 1, self.positions.shape) * self._speeds[1]
        self._pull_strengths = self._draw_pull_strengths()
        self.personal_points = self.positions.copy()
        self.personal_costs = np.full(self.size, np.inf)
        self.costs = self.personal_costs.copy()
        self.stalls = np.zeros(self.size, dtype=np.intp)  # generations without improvement
        self.best_point, self.best_cost = self.positions[0].copy(), math.inf
        self.progress = 0.0  # through this swarm's share of the budget
        self._first_progress, self.last_progress = 0.0, 1.0  # the run's, where that share lies

    @classmethod
    def check(cls, box: Box, options: OwnOptions) -> None:
        """Refuse options that do not suit the problem, before anything is evaluated."""
        check_memory("swarm_size", options["swarm_size"], box)

    @abc.abstractmethod
    def move(self) -> None:
        """Give each particle its next position."""

    def start(self, *, inherit: bool) -> Search[Floats]:
        """Evaluate the first positions, and return the costs of the user's starting points.

        With `inherit`, those points and earlier results are among the positions.
        """
        box, earlier = self.box, self.run.earlier
        known, starts = np.empty(0, dtype=np.intp), self.run.starts[:0]
        if inherit:
            positions, starts = box.to_positions(earlier.points), self.run.starts
            known = varied_rows(box, positions, earlier.costs, self.size // 2)
        points = np.vstack([starts, box.to_points(self.positions[len(known) + len(starts) :])])
        new_costs = (yield Batch(points)).costs
        points = np.vstack([earlier.points[known], points])
        costs = np.append(earlier.costs[known], new_costs)
        kept = np.sort(costs.argsort(kind="stable")[: self.size])
        self.positions = box.to_positions(points[kept])
        self.update_bests(costs[kept])
        self._first_progress = 0.0 if inherit else min(self.run.counts.progress, 0.999)
        return new_costs[: len(starts)]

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
        else:  # nothing to learn from yet
            self.box.stretch()
            self._scatter(np.ones(self.box.dimension, dtype=bool))
        batch = Batch(self.box.to_points(self.positions), take_late=self._take_late)
        self.update_bests((yield batch).costs)

    def _take_late(self, rows: Rows, points: Floats, results: Results) -> None:
        # The swarm may have shrunk since those rows were handed out.
        self._offer(np.remainder(rows, self.size), self.box.to_positions(points), results.costs)

    def spare_moves(self, count: int) -> Search[None]:
        """Try `count` further points for the personal bests, on workers that would stand idle.

        They are the moves of Kennedy's bare bones swarm, which need no velocity.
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
        replaced = costs <= self.personal_costs  # ties too, so that plateaus are crossed
        np.copyto(self.personal_points, self.positions, where=replaced[:, None])
        np.minimum(self.personal_costs, costs, out=self.personal_costs)
        leader = costs.argmin()
        self.update_best(self.positions[leader], costs[leader])

    def update_best(self, point: Floats, cost: float) -> None:
        """Make `point` the global best if it is better."""
        if cost < self.best_cost:
            self.best_point, self.best_cost = point.copy(), float(cost)

    def inject(self, point: Floats, cost: float) -> None:
        """Give a point that was found elsewhere to the leading particle, if it is better."""
        point, leader = self.box.to_positions(point), self.personal_costs.argmin()
        if cost < self.personal_costs[leader]:
            self.personal_points[leader], self.personal_costs[leader] = point, cost
            self.update_best(point, cost)

    def radius(self) -> float:
        """Return how far the better personal bests lie from the best, as a share of the range."""
        rows = better_half(self.personal_costs)
        distances = np.abs(self.personal_points[rows] - self.best_point) / self.box.span
        return min(max(float(distances.mean()), 1e-3), 0.1)

    def inertia(self, setting: Inertia) -> float:
        if setting == "random":
            return 0.5 + self.rng.random() / 2
        first, last = cast(tuple[float, float], setting)  # a constant has become a pair
        return first + (last - first) * self.progress

    def pull(self, attractors: Floats) -> Floats:
        """Return the term c r (attractor - x) of the velocity update."""
        pull = attractors - self.positions
        pull *= next(self._pull_strengths)
        return pull

    def apply_velocities(self, velocities: Floats, damping: Floats | None = None) -> None:
        """Limit the new velocities, move by them and keep the particles in the box."""
        self.velocities = np.minimum(np.maximum(velocities, self._speeds[0]), self._speeds[1])
        moves = self.velocities if damping is None else damping * self.velocities
        wanted = self.positions + moves
        self.place(wanted)
        if self.options["boundary"] == "clip":
            # A particle that kept its outward velocity would stick to the bound.
            self.velocities[self.positions != wanted] *= _REBOUND

    def place(self, positions: Floats) -> None:
        box, boundary = self.box, self.options["boundary"]
        self.positions = np.minimum(np.maximum(positions, self._limits[0]), self._limits[1])
        if boundary != "clip" and (outside := self.positions != positions).any():
            if boundary == "random":
                replacements = box.low + box.span * self.rng.random(positions.shape)
            else:
                replacements = (self.personal_points / self.size).sum(axis=0)
            np.copyto(self.positions, replacements, where=outside)

    def _tile_limits(self) -> None:
        # On arrays this small, broadcasting takes longer than the arithmetic.
        box, shape = self.box, (self.size, 1)
        top_speed = np.tile(self.options["max_speed"] * box.span, shape)
        self._speeds = -top_speed, top_speed
        self._limits = np.tile(box.lower, shape), np.tile(box.upper, shape)

    def _draw_pull_strengths(self) -> Iterator[Floats]:
        columns = self.box.dimension if self.draws_each_variable else 1
        shape = max(1, 2**14 // self.positions.size), self.size, columns
        while True:
            yield from self.options["acceleration"] * self.rng.random(shape)

    def _scatter(self, variables: Mask) -> None:
        """Spread the particles anew in variables whose window has changed."""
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
    """Carry `values` of the variables `donors` to the same place in each column's own range."""
    low, span = box.low[donors], box.span[donors]
    same_range = (low == box.low) & (span == box.span)  # then the copy is exact
    return np.where(same_range, values, box.low + box.span * ((values - low) / span))
