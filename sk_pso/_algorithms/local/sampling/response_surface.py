"""A quadratic fitted to many noisy or rippled values, which pools what each of them says."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ...._core import Floats
from ..constraints.quadratic import solve_quadratic

_REACH = 1.5  # axes' lengths, within which the fit is trusted
_DOUBT = 0.3  # of the error that noise gives the curvatures, which is added to them
_RIDGE = 1e-10
_SLACK = 1e-6  # in axes' lengths; it leaves room between the two sides of an equality


class Bowl(NamedTuple):
    """The convex part of a fit. Lengths are in units of the fit's axes."""

    lowest: Floats  # in the points' own coordinates
    directions: Floats  # the principal ones, a row each
    curvatures: Floats  # along those
    step: Floats  # along those, from the centre to the lowest point
    errors: Floats  # the standard ones of that step
    multipliers: Floats  # of the constraints there


class ResponseSurface:
    """The weighted least squares fit to each column of `functions` at `xs`, around `centre`.

    The first column is the objective, and any others are constraints that are met at 0 or below.
    The rows of `axes` should be about the points' spread. Without `cross_terms`, they are taken
    to be the function's own axes.
    """

    def __init__(
        self,
        xs: Floats,
        functions: Floats,
        weights: Floats,
        centre: Floats,
        axes: Floats,
        cross_terms: bool,
    ) -> None:
        self._centre, self._axes, self._inverse = centre, axes, np.linalg.inv(axes)
        self._cross_terms, levels, roots = cross_terms, functions.min(axis=0), np.sqrt(weights)
        terms, heights = self._terms(xs, roots), roots[:, None] * (functions - levels)
        products = blas.dsyrk(1.0, terms.T, trans=1)
        products[np.diag_indices(len(terms))] += _RIDGE * products.diagonal().max()
        inverse_factor = lapack.dtrtri(lapack.dpotrf(products)[0])[0]
        self._coefficients = inverse_factor @ (inverse_factor.T @ (terms @ heights))
        residuals = heights[:, 0] - self._coefficients[:, 0] @ terms
        self._coefficients[0] += levels
        self.variance = residuals @ residuals / max(len(xs) - len(terms), 1)
        self._variances = self.variance * np.einsum("ij,ij->i", inverse_factor, inverse_factor)

    def __call__(self, xs: Floats) -> Floats:
        """Return the fitted objective."""
        return self._coefficients[:, 0] @ self._terms(xs, np.ones(len(xs)))

    def _terms(self, xs: Floats, factors: Floats) -> Floats:
        """Return a row for each term: the constant, the linear ones and the quadratic ones."""
        z = self._inverse.T @ (xs - self._centre).T
        linear = z * factors
        if not self._cross_terms:
            return np.vstack([factors, linear, linear * z])
        return np.vstack([factors, linear, *(row * z[i:] for i, row in enumerate(linear))])

    def bowl(self, lower: Floats, upper: Floats, multipliers: Floats | float) -> Bowl:
        """Return the lowest point within the bounds and near the centre, and the shape there.

        Under constraints this is a step of SQP, from the `multipliers` of the step before.
        """
        n, constraints = len(self._centre), self._coefficients[:, 1:]
        triangle = np.zeros((n, n))
        places = np.triu_indices(n) if self._cross_terms else np.diag_indices(n)
        lagrangian = self._coefficients[:, 0] + (constraints * multipliers).sum(axis=1)
        triangle[places] = lagrangian[n + 1 :]
        curvatures, turn = np.linalg.eigh(triangle + triangle.T)
        # A slope that is lost in the noise must not send the point far along a flat direction.
        doubt = np.sqrt(self._variances[n + 1 :].mean() * n) * _DOUBT + 1e-300
        least = np.abs(lagrangian[1 : n + 1] @ turn) / _REACH
        curvatures = np.maximum(np.maximum(curvatures, 0) + doubt, least)

        slopes, directions = self._coefficients[1 : n + 1].T @ turn, turn.T @ self._axes
        room = _SLACK * np.linalg.norm(slopes[1:], axis=1) - constraints[0]
        rows = np.vstack([slopes[1:], directions.T, -directions.T])
        limits = np.concatenate([room, upper - self._centre, self._centre - lower])
        solution = solve_quadratic(np.diag(curvatures), slopes[0], rows, limits)
        step, found = solution or (np.zeros(n), np.zeros(len(room)))
        errors = np.sqrt(self._variances[1 : n + 1].mean()) / curvatures
        lowest = np.clip(self._centre + step @ directions, lower, upper)
        return Bowl(lowest, directions, curvatures, step, errors, found[: len(room)])
