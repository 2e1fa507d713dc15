"""A quadratic fitted to many noisy or rippled values, which pools what each of them says."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ...._core import Floats
from ..constraints.quadratic import step_within

_POINTS_PER_TERM = 3  # the least that a fit in principal axes needs
_MOST_CROSS_TERMS = 300  # in such a fit
_REACH = 1.5  # axes' lengths, within which the fit is trusted
_DOUBT = 0.3  # of the error that noise gives the curvatures, which is added to them
_RIDGE = 1e-10


def count_terms(dimension: int) -> int:
    return (dimension + 1) * (dimension + 2) // 2


class Bowl(NamedTuple):
    """The convex part of a fit. Lengths are in units of the fit's axes."""

    lowest: Floats  # in the points' own coordinates
    directions: Floats  # the principal ones, a row each
    curvatures: Floats  # along those
    step: Floats  # along those, from the centre to the lowest point
    errors: Floats  # the standard ones of that step


class ResponseSurface:
    """The weighted least squares fit to `values` at `xs`, around `centre`.

    The rows of `axes` should be about the points' spread. Without `cross_terms`, they are taken
    to be the function's own axes.
    """

    def __init__(
        self,
        xs: Floats,
        values: Floats,
        centre: Floats,
        axes: Floats,
        weights: Floats | None = None,
        cross_terms: bool = True,
    ) -> None:
        self._centre, self._axes, self._inverse = centre, axes, np.linalg.inv(axes)
        self._cross_terms, self._level = cross_terms, values.min()
        roots = np.ones(len(xs)) if weights is None else np.sqrt(weights)
        terms, heights = self._terms(xs, roots), roots * (values - self._level)
        products = blas.dsyrk(1.0, terms.T, trans=1)
        products[np.diag_indices(len(terms))] += _RIDGE * products.diagonal().max()
        inverse_factor = lapack.dtrtri(lapack.dpotrf(products)[0])[0]
        self._coefficients = inverse_factor @ (terms @ heights @ inverse_factor)
        residuals = heights - self._coefficients @ terms
        self.variance = residuals @ residuals / max(len(xs) - len(terms), 1)
        self._variances = self.variance * np.einsum("ij,ij->i", inverse_factor, inverse_factor)

    @classmethod
    def in_principal_axes(cls, xs: Floats, values: Floats) -> "ResponseSurface":
        """Fit around the points' mean, with cross terms if the points are enough for those."""
        (count, dimension), centre = xs.shape, xs.mean(axis=0)
        _, lengths, turn = np.linalg.svd(xs - centre, full_matrices=False)
        lengths = np.maximum(lengths / np.sqrt(count), 1e-9 * lengths.max() + 1e-300)
        most_terms = min(count / _POINTS_PER_TERM, _MOST_CROSS_TERMS)
        axes = lengths[:, None] * turn
        return cls(xs, values, centre, axes, cross_terms=count_terms(dimension) <= most_terms)

    @staticmethod
    def least_points(dimension: int) -> int:
        return _POINTS_PER_TERM * (2 * dimension + 1)

    def __call__(self, xs: Floats) -> Floats:
        return self._level + self._coefficients @ self._terms(xs, np.ones(len(xs)))

    def _terms(self, xs: Floats, factors: Floats) -> Floats:
        """Return a row for each term: the constant, the linear ones and the quadratic ones."""
        z = self._inverse.T @ (xs - self._centre).T
        linear = z * factors
        if not self._cross_terms:
            return np.vstack([factors, linear, linear * z])
        return np.vstack([factors, linear, *(row * z[i:] for i, row in enumerate(linear))])

    def bowl(self, lower: Floats, upper: Floats) -> Bowl:
        """Return the lowest point within the bounds and near the centre, and the shape there."""
        n = len(self._centre)
        triangle = np.zeros((n, n))
        places = np.triu_indices(n) if self._cross_terms else np.diag_indices(n)
        triangle[places] = self._coefficients[n + 1 :]
        curvatures, turn = np.linalg.eigh(triangle + triangle.T)
        slopes = self._coefficients[1 : n + 1] @ turn
        # A slope that is lost in the noise must not send the point far along a flat direction.
        doubt = np.sqrt(self._variances[n + 1 :].mean() * n) * _DOUBT + 1e-300
        curvatures = np.maximum(np.maximum(curvatures, 0) + doubt, np.abs(slopes) / _REACH)
        lengths, directions = curvatures**-0.5, turn.T @ self._axes
        room = lower - self._centre, upper - self._centre
        step = step_within(lengths[:, None] * directions, lengths * slopes, *room)
        step = np.zeros(n) if step is None else step * lengths
        errors = np.sqrt(self._variances[1 : n + 1].mean()) / curvatures
        lowest = np.clip(self._centre + step @ directions, lower, upper)
        return Bowl(lowest, directions, curvatures, step, errors)
