"""How closely each constraint must be met."""

from collections.abc import Iterable

import numpy as np

from .arrays import EPS, Floats
from .results import Results

USUAL_TOLERANCE = 1e-8
SHARE_OF_SIZE = 1e-7  # about the precision of float32
_MOST_AXES = 20  # probes for the slopes; further variables share them
_LINEAR = 1e-6  # the relative error of a prediction, up to which a constraint counts as linear


class Tolerance:
    """The `fixed` tolerance, or else the usual one, adapted to each constraint's units.

    The size of a constraint at a point is that of the terms of a linear model, which is fitted
    to the first points of the run. The last of those tests the model.
    """

    def __init__(self, fixed: float | None, dimension: int) -> None:
        self._usual = USUAL_TOLERANCE if fixed is None else fixed
        self.points_wanted = min(dimension, _MOST_AXES) + 2 if fixed is None else 0
        self._first: dict[int, tuple[Floats, Floats]] = {}  # points and constraints, by number
        self._slopes: Floats | None = None

    def learn(self, numbers: Iterable[int], points: Floats, results: Results) -> bool:
        """Keep those that are among the first of the run, and say if that completes the model."""
        if self._slopes is not None or not self.points_wanted:
            return False
        rows = zip(numbers, zip(points, results.constraints()))
        self._first |= {number: row for number, row in rows if number < self.points_wanted}
        if len(self._first) < self.points_wanted:
            return False
        points, constraints = map(np.array, zip(*map(self._first.get, sorted(self._first))))
        with np.errstate(all="ignore"):
            self._fit(points, constraints, results)
        return True

    def _fit(self, points: Floats, constraints: Floats, results: Results) -> None:
        moves, changes = points - points[0], constraints - constraints[0]
        units = np.abs(moves[:-1]).max(axis=0)
        units[units == 0] = 1
        slopes = np.linalg.pinv(moves[:-1] / units) @ changes[:-1] / units[:, None]
        self._slopes = np.abs(slopes)
        error = np.abs(moves[-1] @ slopes - changes[-1])
        self._is_linear = error <= _LINEAR * np.abs(moves[-1]) @ self._slopes
        constant = np.abs(constraints[0] - points[0] @ slopes)
        # A constraint without a constant term still needs a size at the origin.
        constant = np.where(constant > 0, constant, 1e-9 * units @ self._slopes)
        self._constant = np.where(slopes.any(axis=0), constant, np.inf)

        # A curved constraint may be far smaller at the answer than its model says. Its limit
        # shows that, and so does an inequality's value at the last point, which is near 0.
        assert results.inequalities is not None
        is_inequality = np.arange(len(constant)) < results.inequalities.shape[1]
        smallest = np.where(is_inequality, np.abs(constraints[-1]), 0)
        limits = [smallest] if results.limits is None else [smallest, results.limits]
        self._largest = np.where(np.greater(limits, 0) & ~self._is_linear, limits, np.inf).min(
            axis=0
        )

    def at(self, points: Floats) -> Floats | float:
        """Return the tolerance of each constraint at each point."""
        if self._slopes is None:
            return self._usual
        with np.errstate(all="ignore"):
            terms = np.abs(points) @ self._slopes
            tolerance = SHARE_OF_SIZE * np.fmin(terms + self._constant, self._largest)
            # No less than rounding, though only a linear model is trusted to go above the usual.
            rounding = np.fmin(2 * EPS * terms, np.where(self._is_linear, np.inf, self._usual))
            return np.fmax(np.fmin(tolerance, self._usual), np.where(terms < np.inf, rounding, 0))
