"""Comprehensive learning PSO (Liang, Qin, Suganthan and Baskar 2006).

No particle is drawn to the swarm's best point. Each variable of a particle follows the personal
best of an exemplar, which is the particle itself or the better of two random others. A particle
draws new exemplars after it has failed to improve for some generations.
"""

from typing import Annotated

import numpy as np

from ..._core import Indices, Run
from ..._core.options import NUMBERS, Option, documented, whole
from .base import Swarm, draw_contestants, tournament
from .options import ACCELERATION, BOUNDARY, INERTIA, Boundary, Inertia, WeightOptions


def _is_pair_of_shares(pair: tuple[float, ...]) -> bool:
    return len(pair) == 2 and all(0 <= share <= 1 for share in pair)


_TWO_SHARES = NUMBERS.only("a pair of numbers from 0 to 1", _is_pair_of_shares)


@documented
class CLPSOOptions(WeightOptions, total=False):
    """The options of CLPSO.

    Parameters
    ----------
    learning_probability
        Chance Pc that a variable follows another particle, for the first and for the last particle.
        It rises exponentially over the particles in between.
    refreshing_gap
        Generations without improvement, not necessarily in a row, after which a particle picks new
        exemplars.
    """

    # With the paper's (0.9, 0.4), a swarm in 30 variables has not reached the best basin when the
    # local search is due.
    inertia: Annotated[Inertia, INERTIA.with_default((0.5, 0.2))]
    acceleration: Annotated[float, ACCELERATION.with_default(1.49445)]
    # Only the coordinates that leave the box are placed at random, so the particle keeps the rest
    # of what it has learnt.
    boundary: Annotated[Boundary, BOUNDARY.with_default("random")]
    learning_probability: Annotated[tuple[float, float], Option((0.05, 0.5), _TWO_SHARES)]
    # The paper prints 7, but the code of CLPSO's authors uses 5.
    refreshing_gap: Annotated[int, Option(5, whole(1))]


class CLPSOSwarm(Swarm[CLPSOOptions]):
    """Each variable of a particle follows the personal best of its own exemplar."""

    Options, options_of_step = CLPSOOptions, ("refreshing_gap",)

    def __init__(self, run: Run, options: CLPSOOptions) -> None:
        super().__init__(run, options)
        first, last = options["learning_probability"]
        rise = np.expm1(10 * np.linspace(0, 1, self.size)) / np.expm1(10)
        self.learning_probabilities = first + (last - first) * rise
        self.exemplars = np.zeros(self.positions.shape, dtype=np.intp)
        # For each particle, the generations without improvement since it last chose its exemplars.
        # The count starts at its limit, so that every particle chooses in the first generation.
        self.failures = np.full(self.size, options["refreshing_gap"])
        self._variables = np.arange(self.box.dimension)

    def move(self) -> None:
        self.failures += self.stalls > 0
        [due] = (self.failures >= self.options["refreshing_gap"]).nonzero()
        if len(due):
            self.exemplars[due] = self._choose_exemplars(due)
            self.failures[due] = 0
        attractors = self.personal_points[self.exemplars, self._variables]
        momentum = self.inertia(self.options["inertia"]) * self.velocities
        self.apply_velocities(momentum + self.pull(attractors))

    def _choose_exemplars(self, particles: Indices) -> Indices:
        draws = self.rng.random((3, len(particles), self.box.dimension))
        learns = draws[0] < self.learning_probabilities[particles, None]
        # The variable with the lowest random number always follows another particle, so that no
        # particle follows only itself.
        learns[np.arange(len(particles)), draws[0].argmin(axis=1)] = True
        own = particles[:, None]
        exemplars = tournament(draw_contestants(draws[1:], self.size, own), self.personal_costs)
        return np.where(learns, exemplars, own)
