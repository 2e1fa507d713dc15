"""The augmented Lagrangian, which turns a constrained minimum into an unconstrained one.

Newton's method and CMA-ES know nothing of constraints. On this function they can still check, or
improve, the point at which SQP has ended.
"""

import numpy as np

from ...._core import Floats, Mask

# The weight of the quadratic penalty is this factor times |f| + |∇f|, so that it follows the
# objective's units.
_STIFFNESS = 100.0
# Points that lie further outside a constraint than this share of the variables' scale get an
# infinite value, because that far out the objective may fall faster than the penalty rises.
_FARTHEST = 0.1


class AugmentedLagrangian:
    """The Powell-Hestenes-Rockafellar function, for fixed `multipliers`.

    `objective` is the value at a constrained optimum. `slopes` holds the gradients there, with a
    row for the objective and one for each constraint. Each constraint is divided by the length of
    its gradient, so that its value is a distance and one penalty weight suits them all.
    """

    def __init__(
        self, objective: float, slopes: Floats, multipliers: Floats, is_equality: Mask
    ) -> None:
        norms = np.linalg.norm(slopes, axis=1)
        self._units = np.where(norms[1:] > 0, norms[1:], 1)
        self._stiffness = _STIFFNESS * (abs(objective) + norms[0] or 1.0)
        self._multipliers, self._is_equality = multipliers * self._units, is_equality

    def __call__(self, functions: Floats) -> Floats:
        """Return its value for each row of objective and constraint values."""
        distances = functions[:, 1:] / self._units
        slack = np.where(self._is_equality, -np.inf, -self._multipliers / self._stiffness)
        distances = np.maximum(distances, slack)
        terms = distances * (self._multipliers + self._stiffness / 2 * distances)
        values = functions[:, 0] + terms.sum(axis=1)
        is_near = np.where(self._is_equality, np.abs(distances), distances) < _FARTHEST
        return np.where(is_near.all(axis=1) & np.isfinite(values), values, np.inf)
