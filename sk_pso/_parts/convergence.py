"""Telling when a swarm has no more to find."""

import numpy as np

from .._ground.arrays import EPS
from .swarms.base import Swarm


class Convergence:
    """Watches the better half of the personal bests agree, in place or in value.

    With `tol` at None they must agree to the last digits, and for a while.
    """

    _CHECK_EVERY = 5  # generations

    def __init__(self, swarm: Swarm, tol: float | None) -> None:
        self.swarm, self.tol = swarm, 4 * EPS if tol is None else tol
        self._checks_needed = 6 if tol is None else 2
        self._generation = self._agreements = 0
        self._first_spread = 0.0

    def reached(self) -> bool:
        """Look at one more generation."""
        self._generation += 1
        if self._generation % self._CHECK_EVERY == 1:
            self._agreements = self._agreements + 1 if self._agree() else 0
        return self._agreements >= self._checks_needed

    def _agree(self) -> bool:
        swarm, tol = self.swarm, self.tol
        better_half = swarm.personal_costs.argsort()[: swarm.size // 2 + 1]
        costs = swarm.personal_costs[better_half]
        spread = costs[-1] - costs[0]
        if not spread < np.inf:
            return False
        self._first_spread = self._first_spread or spread
        # The first spread stands in for the size of the values where their offset swamps it.
        if spread <= max(tol * min(abs(costs[0]), self._first_spread), 4 * EPS * abs(costs[0])):
            return True
        if swarm.run.limits.tol is None:
            return False
        extent = np.ptp(swarm.box.snap(swarm.personal_points[better_half]), axis=0)
        return bool((extent <= swarm.box.resolution(swarm.best_point, tol)).all())
