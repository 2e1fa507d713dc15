"""PSO with an inertia weight (Shi and Eberhart 1998)."""

from typing import Annotated

from .base import (
    Boundary,
    Inertia,
    Swarm,
    SwarmOptions,
    acceleration_option,
    boundary_option,
    inertia_option,
    speed_option,
)


class InertiaOptions(SwarmOptions, total=False):
    inertia: Annotated[Inertia, inertia_option((0.9, 0.4))]
    acceleration: Annotated[float, acceleration_option(1.494)]
    max_speed: Annotated[float, speed_option(0.2)]
    boundary: Annotated[Boundary, boundary_option("clip")]


class InertiaSwarm(Swarm):
    """Each particle is drawn to its own best point and to the swarm's."""

    Options = InertiaOptions

    def move(self) -> None:
        momentum = self.inertia() * self.velocities
        self.fly(momentum + self.pull(self.personal_points) + self.pull(self.best_point))
