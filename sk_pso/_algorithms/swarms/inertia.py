"""PSO with an inertia weight (Shi and Eberhart 1998)."""

from typing import Annotated, TypeVar

from .base import Swarm
from .options import ACCELERATION, WeightOptions


class InertiaOptions(WeightOptions, total=False):
    acceleration: Annotated[float, ACCELERATION.with_default(1.494)]


OwnOptions = TypeVar("OwnOptions", bound=InertiaOptions)


class InertiaSwarm(Swarm[OwnOptions]):
    """Each particle is drawn to its own best point and to the swarm's."""

    Options = InertiaOptions

    def move(self) -> None:
        momentum = self.inertia(self.options["inertia"]) * self.velocities
        velocities = momentum + self.pull(self.personal_points) + self.pull(self.best_point)
        self.apply_velocities(velocities)
