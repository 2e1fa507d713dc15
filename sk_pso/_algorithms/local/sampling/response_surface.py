"""A quadratic that is fitted to many values, so that their noise or ripples average out.

The fit measures lengths along given axes, each about one standard deviation of the samples long.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ...._core import Floats
from ..constraints.quadratic import solve_quadratic

# The fitted quadratic is trusted up to this many standard deviations of the samples from their
# centre. So no step goes further along a principal direction, unless a constraint demands it.
_REACH = 1.5
# Each fitted curvature is increased by this fraction of its standard error, so that an uncertain
# fit takes a shorter step.
_DOUBT = 0.3
# This share of the largest diagonal entry is added to the normal equations, to keep them solvable.
_RIDGE = 1e-10
# Each constraint is relaxed by this many standard deviations of the samples, so that the two
# inequalities which stand for an equality can both hold.
_SLACK = 1e-6


class Bowl(NamedTuple):
    """The minimum and the shape of a fitted quadratic, after it has been made convex.

    Lengths are in standard deviations of the samples.
    """

    lowest: Floats  # the lowest point, in the same coordinates as the samples
    directions: Floats  # the principal directions of the quadratic, one to a row
    curvatures: Floats  # the curvature along each direction
    step: Floats  # the step from the centre to the lowest point, along each direction
    errors: Floats  # the standard error of that step, along each direction
    multipliers: Floats  # the Lagrange multipliers of the constraints at the lowest point


class ResponseSurface:
    """The weighted least squares fit to some `samples`, around `centre`.

    Each sample is a row: a point, its objective, and any constraints, which are met at 0 or below.
    The rows of `axes` should be about as long as the points are spread. Without `cross` terms, the
    quadratic has no products of different variables, so `axes` are also its principal axes.
    """

    def __init__(
        self, samples: Floats, weights: Floats, centre: Floats, axes: Floats, cross: bool
    ) -> None:
        self._centre, self._axes, self._inverse = centre, axes, np.linalg.inv(axes)
        xs, functions = np.hsplit(samples, [len(centre)])
        self._cross_terms, levels, roots = cross, functions.min(axis=0), np.sqrt(weights)
        terms, heights = self._terms(xs, roots), roots[:, None] * (functions - levels)
        # Solve the normal equations by a Cholesky factor, whose inverse also gives the variances of
        # the coefficients.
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
        """Return a row for each term: the constant, the linear ones and the quadratic ones.

        There is a column for each of `xs`, which is multiplied by its entry in `factors`.
        """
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
        # Make every curvature positive, and large enough that a slope which may be mere noise
        # cannot send the point far along a flat direction.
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
