"""Telling when a population has no more to find."""

import numpy as np

from .._core import EPS, Box, Floats, better_half, resolution


class Convergence:
    """Watches the better half of a population agree, in value or in place.

    With `tol` at None the values must agree to the last digits, and for a while.
    """

    _CHECK_EVERY = 5  # generations

    def __init__(self, box: Box, tol: float | None) -> None:
        self.box, self.tol = box, tol
        self._checks_needed = 6 if tol is None else 2
        self._generation = self._agreements = 0
        self._first_spread = 0.0

    def reached(self, points: Floats, costs: Floats) -> bool:
        """Look at one more generation."""
        self._generation += 1
        if self._generation % self._CHECK_EVERY == 1:
            self._agreements = self._agreements + 1 if self._agree(points, costs) else 0
        return self._agreements >= self._checks_needed

    def _agree(self, points: Floats, costs: Floats) -> bool:
        rows = better_half(costs)
        best, spread = rows[0], costs[rows[-1]] - costs[rows[0]]
        if not spread < np.inf:
            return False
        if spread <= 4 * EPS * abs(costs[best]):
            return True
        if self.tol is None:
            return False
        # The first spread stands in for the size of the values where their offset swamps it.
        self._first_spread = self._first_spread or spread
        if spread <= self.tol * min(abs(costs[best]), self._first_spread):
            return True
        extent = np.ptp(self.box.snap(points[rows]), axis=0)
        return bool((extent <= resolution(points[best], self.box.span, self.tol)).all())
