"""How closely each constraint must be met.

A fixed tolerance of 1e-8 would ignore a constraint whose values are in nanometres, and could never
be met by one between Unix times, where rounding alone is larger. So unless the user gives
`constraint_tol`, the tolerance follows the size of each constraint's terms. That size comes from a
linear model, which is fitted to the first n + 2 points of the run (22 at most). Those are a
starting point, moves from it along the axes, and a last point that tests whether the constraint is
linear.
"""

from collections.abc import Iterable

import numpy as np

from .arrays import EPS, Floats
from .results import Results

# The violation that is tolerated by default, in the constraint's own units. It is lowered for a
# constraint whose values are tiny.
USUAL_TOLERANCE = 1e-8
# The tolerance is at most this fraction of the magnitude of the terms that make up a constraint.
# The fraction is about the precision of float32.
SHARE_OF_SIZE = 1e-7
# At most this many evaluations are spent on the constraints' slopes. If there are more variables
# than that, each evaluation moves several of them.
_MOST_AXES = 20
# A constraint counts as linear if its linear fit predicts one further point within this relative
# error.
_LINEAR = 1e-6


class Tolerance:
    """The tolerance that the user has `fixed`, or else one that suits each constraint's units.

    For a constraint that is approximated by a·x + b, the size of the terms at x is |a|·|x| + |b|.
    `points_wanted` is the number of points that this linear fit needs.
    """

    def __init__(self, fixed: float | None, dimension: int) -> None:
        self._usual = USUAL_TOLERANCE if fixed is None else fixed
        self.points_wanted = min(dimension, _MOST_AXES) + 2 if fixed is None else 0
        # The run's first points with their constraint values. The key is a point's position in the
        # order in which points were handed out.
        self._first: dict[int, tuple[Floats, Floats]] = {}
        self._slopes: Floats | None = None

    def learn(self, numbers: Iterable[int], points: Floats, results: Results) -> bool:
        """Collect the first points of the run, and then fit a linear model to each constraint.

        `numbers` gives the order of the `points` in the run, since results may arrive in any order.
        Return True if the last of the needed points has just arrived, so that the tolerances have
        changed.
        """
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
        # A constraint without a constant term would get a tolerance of 0 at the origin, so give it
        # a tiny one.
        constant = np.where(constant > 0, constant, 1e-9 * units @ self._slopes)
        # If a constraint had the same value at all the points, its magnitude is unknown, and it
        # keeps the usual tolerance.
        self._constant = np.where(slopes.any(axis=0), constant, np.inf)

        # A curved constraint may be far smaller at the answer than its linear model says. So its
        # size is capped by its own `lb` or `ub`. For an inequality it is also capped by its value
        # at the last of the points, where any variable that spans many decades is at the small end
        # of its range.
        assert results.inequalities is not None
        is_inequality = np.arange(len(constant)) < results.inequalities.shape[1]
        smallest = np.where(is_inequality, np.abs(constraints[-1]), 0)
        limits = [smallest] if results.limits is None else [smallest, results.limits]
        is_cap = np.greater(limits, 0) & ~self._is_linear
        self._largest = np.where(is_cap, limits, np.inf).min(axis=0)

    def at(self, points: Floats) -> Floats | float:
        """Return the tolerance of each constraint at each point."""
        if self._slopes is None:
            return self._usual
        with np.errstate(all="ignore"):
            terms = np.abs(points) @ self._slopes
            tolerance = SHARE_OF_SIZE * np.fmin(terms + self._constant, self._largest)
            # The tolerance is never below the rounding error of the terms. That may raise it above
            # the usual tolerance only for a linear constraint, whose model holds everywhere.
            rounding = np.fmin(2 * EPS * terms, np.where(self._is_linear, np.inf, self._usual))
            return np.fmax(np.fmin(tolerance, self._usual), np.where(terms < np.inf, rounding, 0))
