"""A small Gaussian process with a Matérn 5/2 kernel and one length scale for each variable."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize
from scipy.special import log_ndtr

from ..._core import Floats, Indices

_LEAST_NOISE = 1e-6


class Kernel(NamedTuple):
    """Fitted hyperparameters, for targets of unit variance."""

    inverse_lengths: Floats  # one for each feature
    signal: float
    noise: float


def _matern(left: Floats, right: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the correlations of scaled features, with r = √5 distance and exp(-r)."""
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
    for jitter in (0, 1e-4, 1e-2, 1):
        covariance = signal * correlations
        covariance.flat[:: len(covariance) + 1] += noise + jitter * signal
        factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        if not failed:
            break
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


def fit_kernel(
    features: Floats, owners: Indices, targets: Floats, own_noise: Floats | float = 0.0
) -> Kernel:
    """Maximise the posterior of the hyperparameters. Feature j belongs to variable `owners[j]`.

    `own_noise` is the variance that each target has beyond the fitted one.
    """
    variables = int(owners.max()) + 1
    # Log-normal priors on the inverse lengths, the signal and the noise.
    centre = np.append(np.full(variables, -np.log(0.27 * np.sqrt(variables))), [0.0, -5.0])
    width = np.append(np.ones(variables + 1), 3.0)

    def unpack(scaled: Floats) -> Kernel:
        values = np.exp(centre + width * scaled)
        return Kernel(values[owners], values[-2], values[-1] + _LEAST_NOISE)

    def loss(scaled: Floats) -> tuple[float, Floats]:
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
        gradient = np.append(
            np.bincount(owners, -5 / 3 * kernel.signal * by_feature),
            [
                kernel.signal * np.vdot(sensitivity, correlations) / 2,
                (kernel.noise - _LEAST_NOISE) * sensitivity.trace() / 2,
            ],
        )
        return float(value), gradient * width + scaled

    start, bounds = np.zeros(len(centre)), [(-4, 4)] * len(centre)
    options = {"maxfun": 15, "ftol": 1e-3}
    return unpack(
        minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    )


def _weights(precision: Floats, targets: Floats) -> tuple[float, Floats]:
    """Return the most likely constant mean, and the weights of the targets about it."""
    sums = precision.sum(axis=0)
    mean = float(sums @ targets / sums.sum())
    return mean, precision @ (targets - mean)


class Posterior:
    """What the process expects, given results and points that are being evaluated."""

    def __init__(
        self,
        kernel: Kernel,
        features: Floats,
        targets: Floats,
        pending: Floats,
        own_noise: Floats | float = 0.0,
    ) -> None:
        self.kernel = kernel
        self.x = np.vstack([features, pending]) * kernel.inverse_lengths
        known = len(targets)
        correlations = _matern(self.x, self.x)[0]
        # A pending point is taken to turn out as expected, which leaves nothing to gain near it.
        noise = np.where(np.arange(len(self.x)) < known, kernel.noise, _LEAST_NOISE)
        noise[:known] += own_noise
        self.root = _factor(correlations, kernel.signal, noise)
        root = self.root[:known, :known]
        self.mean, weights = _weights(root.T @ root, targets)
        self.weights = kernel.signal * np.append(weights, np.zeros(len(pending)))
        self.incumbent = self.mean + (correlations @ self.weights).min()

    def predict_mean(self, features: Floats) -> Floats:
        return self.mean + _matern(features * self.kernel.inverse_lengths, self.x)[0] @ self.weights

    def predict(self, features: Floats) -> tuple[Floats, Floats]:
        """Return the means and the deviations."""
        signal = self.kernel.signal
        correlations = _matern(features * self.kernel.inverse_lengths, self.x)[0]
        explained = blas.dtrmm(signal, self.root, correlations.T, lower=True)
        deviation = np.sqrt(np.maximum(signal - np.einsum("ij,ij->j", explained, explained), 1e-12))
        return self.mean + correlations @ self.weights, deviation

    def log_expected_improvement(self, features: Floats, margin: float = 0.0) -> Floats:
        """Return the logarithm of the expected gain beyond `margin`."""
        mean, deviation = self.predict(features)
        z = np.maximum((self.incumbent - margin - mean) / deviation, -1e3)
        log_chance = log_ndtr(z)
        density_ratio = np.exp(-z * z / 2 - log_chance) / np.sqrt(2 * np.pi)
        # Augmented expected improvement: a result teaches little where noise swamps the doubt.
        deviation *= 1 - np.sqrt(self.kernel.noise / (self.kernel.noise + deviation**2))
        return np.log(deviation * np.maximum(z + density_ratio, 1e-300)) + log_chance
