"""Telling when a swarm has converged, so that it can be ended or restarted."""

import numpy as np

from .._core import EPS, Box, Floats, better_half, resolution

# The population is checked only once in this many generations, which saves time.
_CHECK_EVERY = 5
# The population must look converged in this many checks in a row. Without a tol, the user has not
# asked for an early end, so the agreement must last longer.
_CHECKS_WITH_TOL, _CHECKS_WITHOUT_TOL = 2, 6


class Convergence:
    """Watches for the better half of a population to agree, in cost or in position.

    With a `tol`, the points agree if their costs or their positions are equal to within that
    relative tolerance. With `tol` at None the costs must be equal to the last digits.
    """

    def __init__(self, box: Box, tol: float | None) -> None:
        self.box, self.tol = box, tol
        self._generation = self._agreements = 0
        self._first_spread = 0.0

    def reached(self, points: Floats, costs: Floats) -> bool:
        """Take note of one more generation, and return whether the population has converged."""
        self._generation += 1
        if self._generation % _CHECK_EVERY == 1:
            self._agreements = self._agreements + 1 if self._agree(points, costs) else 0
        return self._agreements >= (_CHECKS_WITHOUT_TOL if self.tol is None else _CHECKS_WITH_TOL)

    def _agree(self, points: Floats, costs: Floats) -> bool:
        rows = better_half(costs)
        best, spread = rows[0], costs[rows[-1]] - costs[rows[0]]
        if not spread < np.inf:
            return False
        if spread <= 4 * EPS * abs(costs[best]):
            return True
        if self.tol is None:
            return False
        # A large constant in the objective would make any spread look relatively small. So the
        # spread is also compared with the first one that was measured.
        self._first_spread = self._first_spread or spread
        if spread <= self.tol * min(abs(costs[best]), self._first_spread):
            return True
        extent = np.ptp(self.box.snap(points[rows]), axis=0)
        return bool((extent <= resolution(points[best], self.box.span, self.tol)).all())
