"""A smooth function without constraints, whose minimum is at a constrained one."""

import numpy as np

from ...._core import Floats, Mask

_STIFFNESS = 100.0  # of the penalty, relative to the objective's size
_FARTHEST = 0.1  # outside a constraint, as a share of the scale; the penalty may not hold beyond


class AugmentedLagrangian:
    """The Powell-Hestenes-Rockafellar function, for fixed `multipliers`.

    `objective` and `slopes` are those at a constrained optimum, with a row for the objective and
    one for each constraint.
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
        is_near = (np.where(self._is_equality, np.abs(distances), distances) < _FARTHEST).all(
            axis=1
        )
        return np.where(is_near & np.isfinite(values), values, np.inf)
