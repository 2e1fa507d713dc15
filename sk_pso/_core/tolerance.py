"""How closely each constraint must be met."""

import numpy as np

from .arrays import Floats

USUAL_TOLERANCE = 1e-8
_SHARE_OF_SIZE = 1e-7  # about the precision of float32
_MOST_PROBES = 20


def probe_count(dimension: int) -> int:
    """Return from how many of a run's first points the sizes of the constraints are taken."""
    return min(dimension, _MOST_PROBES) + 1


class Tolerance:
    """The `fixed` tolerance, or else the usual one, lowered for constraints in small units.

    The size of a constraint at a point is that of the terms of its linear model, which is fitted
    to the first points of the run.
    """

    def __init__(self, fixed: float | None, dimension: int) -> None:
        self._most = USUAL_TOLERANCE if fixed is None else fixed
        self.points_wanted = probe_count(dimension) if fixed is None else 0
        self._points: list[Floats] = []
        self._constraints: list[Floats] = []
        self._model: tuple[Floats, Floats] | None = None

    def learn(self, points: Floats, constraints: Floats) -> None:
        """Fit the model again, with as many more points as are wanted."""
        self._points += list(points[: self.points_wanted])
        self._constraints += list(constraints[: self.points_wanted])
        self.points_wanted = max(self.points_wanted - len(points), 0)
        anchor, at_anchor = self._points[0], self._constraints[0]
        with np.errstate(all="ignore"):
            moves, changes = np.array(self._points) - anchor, self._constraints - at_anchor
            units = np.abs(moves).max(axis=0)
            units[units == 0] = 1
            slopes = np.linalg.pinv(moves / units) @ changes / units[:, None]
            # The second term keeps the size above 0 at the origin.
            constant = np.abs(at_anchor - anchor @ slopes) + 1e-9 * units @ np.abs(slopes)
        self._model = np.abs(slopes), np.where(slopes.any(axis=0), constant, np.inf)

    def at(self, points: Floats) -> Floats | float:
        """Return the tolerance of each constraint at each point."""
        if self._model is None:
            return self._most
        slopes, constant = self._model
        with np.errstate(all="ignore"):
            return np.fmin(_SHARE_OF_SIZE * (np.abs(points) @ slopes + constant), self._most)
