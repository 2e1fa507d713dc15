"""Hansen's CMA-ES, with the standard rates, active updates and mirrored samples.

It is written here because the ``cmaes`` package samples one point at a time, which alone takes more
time per point than all the work of SciPy's ``differential_evolution``.
"""

import math
from collections import deque

import numpy as np

from ...._core import EPS, Floats, Search
from ..subspace import Subspace

# Stagnation is judged by comparing the median costs in two consecutive periods. The periods grow
# with the age of the search up to this many generations, which bounds the history that is kept.
_LONGEST_WINDOW = 2000


def standard_population(dimension: int) -> int:
    return 4 + int(3 * math.log(dimension))


class CMAES:
    """A normal distribution that moves towards, and takes the shape of, its better samples.

    By default it has Hansen's standard population. Its first step size `sigma` defaults to
    `subspace.radius`, which is the caller's guess at the distance to the optimum.
    """

    def __init__(self, subspace: Subspace, population: int = 0, sigma: float = 0.0) -> None:
        self.subspace, self.mean, self.sigma = subspace, subspace.x, sigma or subspace.radius
        self.population = population = population or standard_population(subspace.dimension)
        self.dimension = n = subspace.dimension
        self._set_rates()
        self.covariance = np.diag(subspace.span**2)
        self.axes, self.lengths = np.eye(n), subspace.span
        self.path, self.sigma_path = np.zeros(n), np.zeros(n)
        self.generation = 0
        # The best and the median cost of recent generations, for `should_stop`.
        self.bests: deque[float] = deque(maxlen=10 + 30 * n // population)
        self.medians: list[float] = []
        # The gap from the best cost to the median in the latest generation.
        self.spread = math.inf

    def _set_rates(self) -> None:
        """Set the standard weights and learning rates.

        In Hansen's notation, `mass` is mu_eff, `rank_one_rate` c_1, `rank_mu_rate` c_mu,
        `path_rate` c_c, `sigma_rate` c_sigma and `damping` d_sigma.
        """
        n, size = self.dimension, self.population
        raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        good, bad = raw[: size // 2], raw[size // 2 :]
        self.mass = mass = good.sum() ** 2 / (good @ good)
        self.rank_one_rate = 2 / ((n + 1.3) ** 2 + mass)
        rank_mu_rate = 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass)
        self.rank_mu_rate = min(1 - self.rank_one_rate, rank_mu_rate)
        self.path_rate = (4 + mass / n) / (n + 4 + 2 * mass / n)
        self.sigma_rate = (mass + 2) / (n + mass + 5)
        self.damping = 1 + 2 * max(0, math.sqrt((mass - 1) / (n + 1)) - 1) + self.sigma_rate
        self.typical_norm = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        ratio = self.rank_one_rate / self.rank_mu_rate
        rates = self.rank_one_rate + self.rank_mu_rate
        by_mass = 1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mass + 2)
        negative_sum = min(1 + ratio, by_mass, (1 - rates) / (n * self.rank_mu_rate))
        self.weights = np.append(good / good.sum(), negative_sum * bad / -bad.sum())
        # The covariance changes slowly, so it is decomposed only once in this many generations.
        self.refresh_every = max(1, int(0.5 / (n * rates)))

    def step(self) -> Search[None]:
        """Sample and learn from one generation."""
        subspace, half = self.subspace, self.population // 2
        normal = subspace.run.rng.standard_normal((self.population, self.dimension))
        if self.population < 2 * standard_population(self.dimension):
            # Opposite pairs find the downhill direction sooner, which small populations need.
            normal[-half:] = -normal[:half]
        steps = (normal * self.lengths) @ self.axes.T
        wanted = self.mean + self.sigma * steps
        points = subspace.clip(wanted)
        costs = yield from subspace.evaluate(points)
        subspace.run.counts.end_iteration()

        order = costs.argsort(kind="stable")
        self.bests.append(costs[order[0]])
        self.medians.append(costs[order[half]])
        self.spread = costs[order[half]] - costs[order[0]]
        if (points != wanted).any():
            # Samples beyond a bound are evaluated on it, so their costs do not lead back inside.
            # Their rank is therefore worsened by how far they overshot, in standard deviations.
            reach = self.sigma**2 * self.covariance.diagonal()
            overshoot = ((wanted - points) ** 2 / reach).sum(axis=1)
            ranks = order.argsort() + overshoot * self.population / self.dimension
            order = ranks.argsort(kind="stable")
        self._learn(steps[order], normal[order])

    def _learn(self, steps: Floats, normal: Floats) -> None:
        """Update the mean, the step size and the covariance from `steps`, ordered best first.

        `normal` holds the standard normal draws from which the steps were made.
        """
        n, half = self.dimension, self.population // 2
        move = self.weights[:half] @ steps[:half]
        self.mean = self.mean + self.sigma * move
        self.generation += 1

        rate = float(self.sigma_rate)
        whitened = self.axes @ (self.weights[:half] @ normal[:half])
        self.sigma_path = self._accumulated(self.sigma_path, whitened, rate)
        norm = math.sqrt(self.sigma_path @ self.sigma_path) / self.typical_norm
        self.sigma *= math.exp(min(float(rate / self.damping * (norm - 1)), 1))

        # This is Hansen's h_sigma, which pauses the path while the step size is growing fast.
        is_steady = norm / math.sqrt(1 - (1 - rate) ** (2 * self.generation)) < 1.4 + 2 / (n + 1)
        rate = float(self.path_rate)
        self.path = self._accumulated(self.path, is_steady * move, rate)

        weights = self.rank_mu_rate * self.weights
        kept = 1 - self.rank_one_rate * (1 - (not is_steady) * rate * (2 - rate)) - weights.sum()
        # The worse half has negative weights. This scaling keeps the covariance positive definite.
        weights[half:] *= n / np.einsum("ij,ij->i", normal[half:], normal[half:])
        weights, steps = np.append(weights, self.rank_one_rate), np.vstack([steps, self.path])
        self.covariance *= kept
        self.covariance += (weights * steps.T) @ steps
        if self.generation % self.refresh_every == 0:
            variances, self.axes = np.linalg.eigh(self.covariance)
            self.lengths = np.sqrt(np.maximum(variances, EPS**2 * variances.max()))

    def _accumulated(self, path: Floats, move: Floats, rate: float) -> Floats:
        """Return an evolution path after a further `move`."""
        return (1 - rate) * path + math.sqrt(rate * (2 - rate) * self.mass) * move

    def should_stop(self, negligible: float) -> bool:
        """Whether the search has converged or can make no more progress.

        That is so if any of these holds:

        - Its recent costs differ by no more than `negligible`.
        - The distribution has shrunk below the run's tolerance in every variable, or has grown
          without limit.
        - The median cost has stopped falling.
        - The covariance is too ill-conditioned for float64.
        """
        bests, lengths = self.bests, self.lengths
        negligible = max(negligible, 8 * EPS * abs(bests[-1]))
        recent = list(bests)[-max(len(bests) // 4, 4) :]
        if self.generation >= 8 and not max(max(recent) - min(recent), self.spread) > negligible:
            return True
        deviations = self.sigma * np.sqrt(np.abs(self.covariance.diagonal()))
        if (deviations <= self.subspace.resolution).all() or not deviations.max() < 1e50:
            return True
        window = max(min(self.generation // 5, _LONGEST_WINDOW), 2 * (bests.maxlen or 0))
        del self.medians[: -2 * max(window, _LONGEST_WINDOW)]
        if len(self.medians) >= 2 * window:
            before, latest = np.median(np.reshape(self.medians[-2 * window :], (2, -1)), axis=1)
            if latest >= before:
                return True
        return bool(lengths.max() > 1e7 * lengths.min())
