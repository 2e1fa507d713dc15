"""Superior solution guided PSO (Wu, Qiu, Yu, Pedrycz, Ma and Li 2014).

Each particle follows its own personal best, except in a few random variables. In each of those it
follows the better of two random members of the superior set. A particle that has long stopped
improving and has almost stopped moving counts as trapped, and gets a mutation.
"""

from collections.abc import Iterator
from typing import Annotated

import numpy as np

from ..._core import Box, Floats, Indices, Run, check_memory
from ..._core.options import NON_NEGATIVE, Option, documented, whole
from .base import Swarm, draw_contestants, tournament
from .options import INERTIA, Inertia, WeightOptions


@documented
class SSGOptions(WeightOptions, total=False):
    """The options of SSG-PSO.

    Parameters
    ----------
    archive_size
        Size of the set S2, which keeps the best points that are not personal bests, for particles
        to learn from. By default half the swarm.
    learning_dimensions
        Number m of random variables in which a particle learns from others in each generation.
    trap_generations
        Generations t without improvement after which a particle is tested for being trapped. A
        trapped particle mutates.
    trap_memory
        Number n of past positions that the trap test looks at. The test runs every n generations.
    trap_distance
        A particle is trapped if its mean distance from those positions is below this value λ, with
        each variable measured as a share of its range.
    mutation_decay
        Exponent b by which mutations shrink over the budget. With 0 they do not shrink.
    """

    # The printed (1, 0.5) does not converge within the paper's budget. This schedule reproduces the
    # paper's table of results.
    inertia: Annotated[Inertia, INERTIA.with_default((0.25, 0.0))]
    archive_size: Annotated[int | None, Option(None, whole(0))]
    learning_dimensions: Annotated[int, Option(2, whole(1))]
    trap_generations: Annotated[int, Option(50, whole(0))]
    trap_memory: Annotated[int, Option(5, whole(1))]
    trap_distance: Annotated[float, Option(1e-5, NON_NEGATIVE)]
    mutation_decay: Annotated[float, Option(5.0, NON_NEGATIVE)]


class SSGSwarm(Swarm[SSGOptions]):
    """Particles learn a few variables at a time from a set of superior solutions.

    That set is S1, the personal bests, followed by S2, the best of the discarded points: former
    personal bests, and positions that failed to become one.
    """

    Options = SSGOptions
    options_of_step = "trap_generations", "trap_memory", "trap_distance", "mutation_decay"

    def __init__(self, run: Run, options: SSGOptions) -> None:
        super().__init__(run, options)
        spare = self.size // 2 if options["archive_size"] is None else options["archive_size"]
        self.superior_points = np.vstack([self.positions, np.zeros((spare, self.box.dimension))])
        self.superior_costs = np.full(self.size + spare, np.inf)
        self.superior_count = self.size
        # The personal bests are views of the first rows of these arrays, so updating them also
        # updates the set of superior solutions.
        self.personal_points = self.superior_points[: self.size]
        self.personal_costs = self.superior_costs[: self.size]
        self.trail: list[Floats] = []  # the latest positions, for the trap test
        self._learning_sets = self._draw_learning_sets()

    @classmethod
    def check(cls, box: Box, options: SSGOptions) -> None:
        super().check(box, options)
        check_memory("archive_size", options["archive_size"], box)

    def move(self) -> None:
        # Testing for traps in every generation would take a quarter of the swarm's time.
        if len(self.trail) == self.options["trap_memory"]:
            self._mutate(self._trapped())
            self.trail = []
        self.trail.append(self.positions)

        cells, variables, contestants = next(self._learning_sets)
        exemplars = tournament(contestants, self.superior_costs)
        attractors = self.personal_points.copy()
        attractors.put(cells, self.superior_points[exemplars, variables])
        momentum = self.inertia(self.options["inertia"]) * self.velocities
        self.apply_velocities(momentum + self.pull(attractors))  # equation 3

    def update_bests(self, costs: Floats) -> None:
        self._archive_discarded(costs)
        super().update_bests(costs)

    def _draw_learning_sets(self) -> Iterator[tuple[Indices, Indices, Indices]]:
        """Yield, for each generation, the variables in which each particle learns (the paper's M).

        An item holds their flat indices into the positions, their columns, and for each of them two
        superior solutions that compete to be the exemplar. Drawing many generations at once is much
        faster, but must wait until S2 is full, since the draws depend on its size.
        """
        dimension, particles = self.box.dimension, np.arange(self.size)[:, None]
        count = min(self.options["learning_dimensions"], dimension)
        while True:
            is_filling = self.superior_count < len(self.superior_costs)
            generations = 1 if is_filling else max(1, 4096 // (self.size * count))
            # Floyd's algorithm picks distinct variables without shuffling all of them.
            variables = np.empty((generations, self.size, count), dtype=np.intp)
            for i, last in enumerate(range(dimension - count, dimension)):
                pick = self.rng.integers(last + 1, size=(generations, self.size, 1))
                taken = (variables[..., :i] == pick).any(axis=-1)
                variables[..., i] = np.where(taken, last, pick[..., 0])
            draws = self.rng.random((generations, 2, self.size, count))
            contestants = draw_contestants(draws, self.superior_count, particles)
            yield from zip(particles * dimension + variables, variables, contestants)

    def _archive_discarded(self, costs: Floats) -> None:
        """Archive the worse of each particle's old best and new position, if it is good enough.

        The archive is the paper's set S2. This follows the prose of the paper's section 3, because
        its Algorithm 3 is garbled.
        """
        points, kept = self.superior_points[self.size :], self.superior_costs[self.size :]
        discarded = np.maximum(costs, self.personal_costs)
        if not len(kept) or discarded[discarded.argmin()] >= kept[kept.argmax()]:
            return
        # The k-th best new point replaces the k-th worst archived one, provided that it is better.
        newcomers = discarded.argsort(kind="stable")[: len(kept)]
        places = (-kept).argsort(kind="stable")[: self.size]
        count = np.count_nonzero(discarded[newcomers] < kept[places])
        newcomers, places = newcomers[:count], places[:count]
        improved = (costs <= self.personal_costs)[:, None]
        points[places] = np.where(improved, self.personal_points, self.positions)[newcomers]
        kept[places] = discarded[newcomers]
        self.superior_count = min(self.superior_count + int(count), len(self.superior_costs))

    def _trapped(self) -> Indices:
        is_stalled = self.stalls > self.options["trap_generations"]  # equation 6
        # A particle is trapped if its mean distance from its recent positions is below
        # `trap_distance`. One large distance is enough to rule that out, and is far cheaper to
        # compute than the mean. So the mean is computed only for the particles that are close to
        # their oldest stored position.
        longest = np.abs((self.trail[0] - self.positions) / self.box.span).max(axis=1)
        is_slow = longest < len(self.trail) * self.options["trap_distance"]
        [stalled] = (is_stalled & is_slow).nonzero()
        if not len(stalled):
            return stalled
        moves = (np.array(self.trail)[:, stalled] - self.positions[stalled]) / self.box.span
        distances = np.sqrt(np.einsum("tpd,tpd->tp", moves, moves)).sum(axis=0) / len(moves)
        return stalled[distances < self.options["trap_distance"]]  # equation 7

    def _mutate(self, particles: Indices) -> None:
        """Apply the non-uniform mutation of equations 8 and 9."""
        if len(particles):
            positions = self.positions[particles]
            sides, sizes = self.rng.random((2, *positions.shape))
            room = np.where(sides <= 0.5, self.box.high, self.box.low) - positions
            share = 1 - sizes ** ((1 - self.progress) ** self.options["mutation_decay"])
            self.positions[particles] = positions + room * share
