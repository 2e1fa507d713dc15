"""A quadratic fitted to many noisy values, which pools what each of them says."""

import numpy as np

from ..._core import Floats
from .quadratic import step_within

_POINTS_PER_TERM = 3  # the least that a fit needs
_MOST_CROSS_TERMS = 300
_REACH = 2.0  # deviations of the points, within which the fit is trusted


class ResponseSurface:
    """The least squares fit to `values` at `xs`, in the principal axes of those points.

    With too few points for a whole quadratic, those axes are taken to be the function's own.
    """

    def __init__(self, xs: Floats, values: Floats) -> None:
        count, dimension = xs.shape
        self._centre = xs.mean(axis=0)
        _, lengths, turn = np.linalg.svd(xs - self._centre, full_matrices=False)
        lengths = np.maximum(lengths / np.sqrt(count), 1e-9 * lengths.max() + 1e-300)
        self._axes, self._inverse = lengths[:, None] * turn, turn.T / lengths
        pairs = dimension * (dimension + 1) // 2
        is_whole = pairs <= _MOST_CROSS_TERMS and count >= _POINTS_PER_TERM * (
            pairs + dimension + 1
        )
        self._pairs = np.triu_indices(dimension) if is_whole else np.diag_indices(dimension)
        terms = self._terms(xs)
        self._level = values.mean()
        self._weights = np.linalg.lstsq(terms, values - self._level, rcond=None)[0]
        residuals = values - self(xs)
        self.variance = residuals @ residuals / (count - terms.shape[1])
        self._error = np.sqrt(self.variance / count)  # about that of each weight

    @staticmethod
    def least_points(dimension: int) -> int:
        return _POINTS_PER_TERM * (2 * dimension + 1)

    def __call__(self, xs: Floats) -> Floats:
        return self._level + self._terms(xs) @ self._weights

    def _terms(self, xs: Floats) -> Floats:
        z, (rows, columns) = (xs - self._centre) @ self._inverse, self._pairs
        return np.column_stack([np.ones(len(z)), z, z[:, rows] * z[:, columns]])

    def lowest(self, lower: Floats, upper: Floats) -> Floats:
        """Return the lowest point within the bounds, and not far from the points."""
        dimension = len(self._centre)
        upper_triangle = np.zeros((dimension, dimension))
        upper_triangle[self._pairs] = self._weights[dimension + 1 :]
        curvatures, turn = np.linalg.eigh(upper_triangle + upper_triangle.T)
        slopes = self._weights[1 : dimension + 1] @ turn
        # A slope that is lost in the noise must not send the point far along a flat direction.
        doubt = self._error
        lengths = (np.maximum(curvatures, np.abs(slopes) / _REACH) + doubt + 1e-300) ** -0.5
        axes = lengths[:, None] * (turn.T @ self._axes)
        step = step_within(axes, lengths * slopes, lower - self._centre, upper - self._centre)
        return self._centre if step is None else self._centre + step @ axes
