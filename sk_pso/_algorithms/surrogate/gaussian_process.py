"""A small Gaussian process with a Matérn 5/2 kernel and one length scale for each variable.

`fit_kernel` finds the hyperparameters, which is the slow part. `Posterior` then predicts with them,
and can be rebuilt cheaply for each new result. The inputs are called features, and the values to be
modelled are called targets; `encoding.py` makes both.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize
from scipy.special import log_ndtr

from ..._core import Floats, Indices

# Every modelled value has at least this variance of noise, which keeps the covariance matrix
# invertible.
_LEAST_NOISE = 1e-6
# With few results, the likelihood alone does not settle the hyperparameters, so they have
# log-normal priors. With n variables, each scaled to (0, 1), the median length scale is
# _USUAL_LENGTH * sqrt(n), since distances grow as sqrt(n). The logarithm of the noise's variance
# has the mean _LOG_NOISE and the wide deviation _LOG_NOISE_WIDTH, as objectives may be exact or
# noisy.
_USUAL_LENGTH, _LOG_NOISE, _LOG_NOISE_WIDTH = 0.27, -5.0, 3.0


class Kernel(NamedTuple):
    """Fitted hyperparameters, for targets of unit variance."""

    inverse_lengths: Floats  # one for each feature
    signal: float  # the variance of the modelled function
    noise: float  # the variance of the noise in each target


def _matern(left: Floats, right: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the correlation of each row of `left` with each row of `right`, then r and exp(-r).

    The rows are features divided by their length scales, and r is √5 times the distance between two
    rows. The correlation is (1 + r + r²/3) exp(-r). Its gradient needs the other two arrays.
    """
    squares = left @ (-10 * right.T)
    squares += 5 * np.einsum("ij,ij->i", left, left)[:, None]
    squares += 5 * np.einsum("ij,ij->i", right, right)
    r = np.sqrt(np.abs(squares, out=squares))
    decay = np.exp(-r)
    squares /= 3
    squares += r
    squares += 1
    squares *= decay
    return squares, r, decay


def _factor(correlations: Floats, signal: float, noise: Floats | float) -> Floats:
    """Return the inverse of the covariance's lower Cholesky factor."""
    # If rounding makes the factorisation fail, ever more is added to the diagonal until it works.
    for jitter in (0, 1e-4, 1e-2, 1):
        covariance = signal * correlations
        covariance.flat[:: len(covariance) + 1] += noise + jitter * signal
        factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        if not failed:
            break
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


def fit_kernel(features: Floats, owners: Indices, targets: Floats, own_noise: Any = 0.0) -> Kernel:
    """Return the most probable hyperparameters, given the data and the priors.

    Feature j belongs to the variable `owners[j]`, and the features of one variable share a length
    scale. `own_noise` is a known variance of each target, which is added to the fitted noise.
    """
    variables = int(owners.max()) + 1
    # The means and deviations of the logarithms of the inverse lengths, the signal and the noise.
    # The optimiser works on `scaled`, which counts each logarithm in deviations from its mean.
    log_length = np.log(_USUAL_LENGTH * np.sqrt(variables))
    centre = np.append(np.full(variables, -log_length), [0.0, _LOG_NOISE])
    width = np.append(np.ones(variables + 1), _LOG_NOISE_WIDTH)

    def unpack(scaled: Floats) -> Kernel:
        values = np.exp(centre + width * scaled)
        return Kernel(values[owners], values[-2], values[-1] + _LEAST_NOISE)

    def loss(scaled: Floats) -> tuple[float, Floats]:
        """Return the negative logarithm of the posterior density, and its gradient."""
        kernel = unpack(scaled)
        x = features * kernel.inverse_lengths
        correlations, r, decay = _matern(x, x)
        root = _factor(correlations, kernel.signal, kernel.noise + own_noise)
        precision = root.T @ root
        weights = _weights(precision, targets)[1]
        value = targets @ weights / 2 - np.log(root.diagonal()).sum() + scaled @ scaled / 2

        sensitivity = precision - np.outer(weights, weights)  # twice d loss / d covariance
        pairs = sensitivity * (1 + r) * decay
        by_feature = pairs.sum(axis=0) @ x**2 - np.einsum("ij,ij->j", x, pairs @ x)
        by_length = np.bincount(owners, -5 / 3 * kernel.signal * by_feature)
        by_signal = kernel.signal * np.vdot(sensitivity, correlations) / 2
        by_noise = (kernel.noise - _LEAST_NOISE) * sensitivity.trace() / 2
        gradient = np.append(by_length, [by_signal, by_noise])
        return float(value), gradient * width + scaled

    start, bounds = np.zeros(len(centre)), [(-4, 4)] * len(centre)
    # The fit is kept rough, because every evaluation of the loss factorises a matrix.
    options = {"maxfun": 15, "ftol": 1e-3}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return unpack(found.x)


def _weights(precision: Floats, targets: Floats) -> tuple[float, Floats]:
    """Return the most likely constant mean, and the weight of each target in a prediction.

    `precision` is the inverse of the targets' covariance matrix.
    """
    sums = precision.sum(axis=0)
    mean = float(sums @ targets / sums.sum())
    return mean, precision @ (targets - mean)


class Posterior:
    """The predictions of the Gaussian process, given the `targets` at the `features`.

    `pending` holds the features of points whose evaluation is still running. `own_noise` is as for
    `fit_kernel`.
    """

    def __init__(
        self, kernel: Kernel, features: Floats, targets: Floats, pending: Floats, own_noise: Any = 0
    ) -> None:
        self.kernel = kernel
        self.x = np.vstack([features, pending]) * kernel.inverse_lengths
        known = len(targets)
        correlations = _matern(self.x, self.x)[0]
        # A pending point is taken to turn out exactly as predicted. That removes the uncertainty
        # near it, so the next proposal goes elsewhere.
        noise = np.where(np.arange(len(self.x)) < known, kernel.noise, _LEAST_NOISE)
        noise[:known] += own_noise
        self.root = _factor(correlations, kernel.signal, noise)
        root = self.root[:known, :known]
        self.mean, weights = _weights(root.T @ root, targets)
        self.weights = kernel.signal * np.append(weights, np.zeros(len(pending)))
        # The value to beat is the lowest prediction at the points so far. The lowest target would
        # not do, since it may owe its place to noise.
        self.incumbent = self.mean + (correlations @ self.weights).min()

    def predict_mean(self, features: Floats) -> Floats:
        return self.mean + _matern(features * self.kernel.inverse_lengths, self.x)[0] @ self.weights

    def predict(self, features: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation, without noise, for each row of `features`."""
        signal = self.kernel.signal
        correlations = _matern(features * self.kernel.inverse_lengths, self.x)[0]
        explained = blas.dtrmm(signal, self.root, correlations.T, lower=True)
        deviation = np.sqrt(np.maximum(signal - np.einsum("ij,ij->j", explained, explained), 1e-12))
        return self.mean + correlations @ self.weights, deviation

    def log_expected_improvement(self, features: Floats, margin: float = 0.0) -> Floats:
        """Return the logarithm of the expected improvement on the incumbent less `margin`."""
        mean, deviation = self.predict(features)
        z = np.maximum((self.incumbent - margin - mean) / deviation, -1e3)
        log_chance = log_ndtr(z)
        density_ratio = np.exp(-z * z / 2 - log_chance) / np.sqrt(2 * np.pi)
        # This factor makes it the "augmented" expected improvement. It discounts the points where
        # the model's uncertainty is small beside the noise, since a result there teaches little.
        deviation *= 1 - np.sqrt(self.kernel.noise / (self.kernel.noise + deviation**2))
        return np.log(deviation * np.maximum(z + density_ratio, 1e-300)) + log_chance
