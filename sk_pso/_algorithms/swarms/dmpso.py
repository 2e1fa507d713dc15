"""Double flight-modes PSO (Wang, Li and Li 2013)."""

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
        Weight μ of a particle that is far from the best point.
    weight_growth
        How fast the weight grows with distance: rho times the range.
    weighted
        Apply the weight to the old velocity, or to the step as the paper prints it.
    """

    weight_limit: Annotated[float, Option(0.8, POSITIVE)]
    weight_growth: Annotated[float, Option(50.0, POSITIVE)]
    weighted: Annotated[Literal["inertia", "step"], Option("inertia", one_of("inertia", "step"))]


class DMPSOSwarm(Swarm[DMPSOOptions]):
    """The better particles copy coordinates of the best point; the others fly towards it."""

    Options, draws_each_variable = DMPSOOptions, False

    def move(self) -> None:
        ranks = self.costs.argsort(kind="stable").argsort()
        rotational = (ranks / (self.size - 1) <= self.rng.random())[:, None]  # equations 7 and 8

        distance = np.abs(self.best_point - self.positions) / self.box.span
        weight = -self.options["weight_limit"] * np.expm1(-self.options["weight_growth"] * distance)
        inertia, damping = (weight, None) if self.options["weighted"] == "inertia" else (1, weight)
        pulls = self.pull(self.personal_points) + self.pull(self.best_point)
        self.apply_velocities(
            np.where(rotational, 0, inertia * self.velocities + pulls), damping
        )  # equation 6

        donors = self.rng.integers(self.box.dimension, size=self.positions.shape)
        copies = copy_by_place(self.best_point[donors], donors, self.box)  # equation 5
        self.place(np.where(rotational, copies, self.positions))
