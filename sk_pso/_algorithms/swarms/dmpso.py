"""Double flight-modes PSO (Wang, Li and Li 2013).

In each generation a random threshold splits the swarm by rank. The better particles fly
"rotationally": each of their coordinates copies a random coordinate of the best point. The others
fly as in PSO, with a weight that grows with their distance d from the best point:

    w = weight_limit * (1 - exp(-weight_growth * d))
"""

from typing import Annotated, Literal

import numpy as np

from ..._core.options import POSITIVE, Option, documented, one_of
from .base import Swarm, copy_by_place
from .options import MotionOptions


@documented
class DMPSOOptions(MotionOptions, total=False):
    """The options of DMPSO.

    Parameters
    ----------
    weight_limit
        Limit μ that a particle's weight approaches far from the best point.
    weight_growth
        How fast the weight grows with the distance from the best point, measured as a share of the
        range. It is the paper's rho times the range.
    weighted
        With 'inertia' the weight multiplies the old velocity. With 'step' it multiplies the move,
        as the paper prints it, which makes particles freeze near the best point.
    """

    weight_limit: Annotated[float, Option(0.8, POSITIVE)]
    # The paper's rho of 5 is in the user's units. On Rastrigin's box it is about the same as this.
    weight_growth: Annotated[float, Option(50.0, POSITIVE)]
    weighted: Annotated[Literal["inertia", "step"], Option("inertia", one_of("inertia", "step"))]


class DMPSOSwarm(Swarm[DMPSOOptions]):
    """The better particles copy coordinates of the best point; the others fly towards it."""

    # A particle draws the random factors r1 and r2 once for all its variables. Only that reading
    # gives results as precise as the paper's.
    Options, draws_each_variable = DMPSOOptions, False

    def move(self) -> None:
        ranks = self.costs.argsort(kind="stable").argsort()
        rotational = (ranks / (self.size - 1) <= self.rng.random())[:, None]  # equations 7 and 8

        distance = np.abs(self.best_point - self.positions) / self.box.span
        weight = -self.options["weight_limit"] * np.expm1(-self.options["weight_growth"] * distance)
        inertia, damping = (weight, None) if self.options["weighted"] == "inertia" else (1, weight)
        pulls = self.pull(self.personal_points) + self.pull(self.best_point)
        velocities = np.where(rotational, 0, inertia * self.velocities + pulls)  # equation 6
        self.apply_velocities(velocities, damping)

        donors = self.rng.integers(self.box.dimension, size=self.positions.shape)
        copies = copy_by_place(self.best_point[donors], donors, self.box)  # equation 5
        self.place(np.where(rotational, copies, self.positions))
