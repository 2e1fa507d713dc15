"""Quadratic models of several functions around one point, from any number of scattered results.

The fit is a Bayesian regression. The constant and the slopes are free, and the Hessian has a normal
prior, so n + 1 points are enough. What a quadratic leaves unexplained is taken to be a cubic term
and some roughness, which both grow with the cube of the distance. So far points count for little,
unless the function proves to be quadratic, and ripples or noise are smoothed and not interpolated.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...._core import Floats

# Within this squared distance of the centre, the errors no longer shrink.
_NEAR = 0.03
# The variance of the roughness, as a share of that of the cubic term.
_ROUGHNESS = 0.03
# The variance of the errors, relative to that of the Hessian, is the most probable of these values.
_ERROR_RATIOS = np.logspace(-12, 4, 33)[:, None, None]
# A broad log-normal prior decides among them while the results are too few to do so.
_PRIOR_DEVIANCES = (np.log(_ERROR_RATIOS[:, 0]) + 5) ** 2 / 50
# Variables often act nearly on their own, so the prior allows this much more variance for the
# curvature along them.
_SEPARABLE = 10.0


class Quadratics(NamedTuple):
    """The `slopes` and `hessians` at the centre, with one entry for each function."""

    slopes: Floats
    hessians: Floats

    def changes(self, step: Floats) -> Floats:
        """Predict how much each function changes from the centre to `step`."""
        return (self.slopes + self.hessians @ step / 2) @ step


def fit_quadratics(offsets: Floats, values: Floats, variables: Floats) -> Quadratics:
    """Fit each column of `values`, at the `offsets` from the centre, whose usual length is 1.

    The product of an offset with a column of `variables` is in proportion to one variable's change.
    """
    count, n = offsets.shape
    products, lengths = offsets @ offsets.T, np.sqrt(_NEAR + (offsets**2).sum(axis=1))
    weights, squares = lengths[:, None] ** -3, (offsets @ variables) ** 2
    # These are the covariances of the curved part and of the errors, after weighting the results.
    curvature = (products**2 + _SEPARABLE * squares @ squares.T) * weights * weights.T
    errors = (products / np.outer(lengths, lengths)) ** 3 + _ROUGHNESS * np.eye(count)
    linear = np.column_stack([np.ones(count), offsets]) * weights
    sizes = np.abs(values * weights).max(axis=0) + np.finfo(float).tiny
    targets = values * weights / sizes

    # The combinations of the results that no linear function affects show the curvature. One
    # eigendecomposition then gives their likelihood for every ratio, and for every function.
    basis = linalg.qr(linear, check_finite=False)[0][:, n + 1 :]
    duals = unexplained = np.zeros_like(targets)
    if count > n + 1:
        pencil = basis.T @ curvature @ basis, basis.T @ errors @ basis
        spectrum, vectors = linalg.eigh(*pencil, check_finite=False)
        basis, variances = basis @ vectors, np.maximum(spectrum, 0)[:, None] + _ERROR_RATIOS
        parts = basis.T @ targets
        deviances = len(parts) * np.log((parts**2 / variances).sum(axis=1) + 1e-300)
        chosen = (deviances + np.log(variances).sum(axis=1) + _PRIOR_DEVIANCES).argmin(axis=0)
        duals = basis @ (parts / variances[chosen, :, 0].T)
        unexplained = errors @ duals * _ERROR_RATIOS[chosen, 0, 0]
    slopes = np.linalg.lstsq(linear, targets - curvature @ duals - unexplained, rcond=None)[0][1:]
    duals = (duals * weights * sizes).T[:, None]
    hessians = (offsets.T * duals) @ offsets
    hessians += _SEPARABLE * (variables * (duals @ squares)) @ variables.T
    return Quadratics((slopes * sizes).T, 2 * hessians)
