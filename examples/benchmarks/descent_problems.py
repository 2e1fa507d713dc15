"""Problems for which a plain descent is the right tool.

Each function returns the arguments of `minimize` as a dict. The tests use them too.
"""

import numpy as np
from scipy.optimize import linprog

LEAST_ENERGY = -44.326801  # of 13 atoms with the Lennard-Jones potential


def network(seed):
    """The 31 weights of a network with 6 hidden units, without bounds."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (80, 3))
    y = np.sin(X[:, 0]) + 0.5 * X[:, 1] * X[:, 2]

    def loss(w):
        hidden = np.tanh(X @ w[:18].reshape(3, 6) + w[18:24])
        return np.mean((hidden @ w[24:30] + w[30] - y) ** 2)

    return {"fun": loss, "x0": rng.normal(0, 0.3, 31)}


def atoms(seed):
    """The places of 13 atoms, with the gradient of their energy."""

    def energy(x):
        places = x.reshape(-1, 3)
        apart, eye = places[:, None] - places, np.eye(len(places))
        squares = (apart * apart).sum(-1) + eye
        sixth = squares**-3 * (1 - eye)
        pull = (24 * sixth - 48 * sixth**2) / squares
        return 2 * (sixth**2 - sixth).sum(), (pull[..., None] * apart).sum(1).ravel()

    return {"fun": energy, "x0": np.random.default_rng(seed).uniform(-1.5, 1.5, 39), "jac": True}


def battery(seed):
    """A day's schedule for a battery that loses energy each way. Also return the least cost."""
    hours, sums = np.arange(24), np.tril(np.ones((24, 24)))
    price = 120 + 30 * np.sin(hours * np.pi / 6 - 2) + np.random.default_rng(seed).normal(0, 8, 24)
    stored = np.hstack([sums, -sums])  # as a linear programme, in what is bought and what is sold
    limits = np.vstack([stored, -stored]), np.full(48, 5), stored[-1:], [0], (0, 1.5)
    problem = {
        "fun": lambda q: price @ np.where(q > 0, q / 0.92, q * 0.92),
        "x0": np.zeros(24),
        "bounds": [(-1.5, 1.5)] * 24,
        "constraints": [
            {"type": "ineq", "fun": lambda q: 5 - np.abs(np.cumsum(q))},
            {"type": "eq", "fun": np.sum},
        ],
    }
    return problem, linprog(np.append(price / 0.92, -price * 0.92), *limits).fun


def conductivity(n, seed=0, bounds=(-3, 3)):
    """The conductivities of `n` layers of rock, from noisy temperatures, with the gradient."""
    depth = (np.arange(n) + 0.5) / n
    flux = np.array([np.ones(n), 1.2 - depth, 0.2 + depth])

    def temperature(m):
        return np.cumsum(flux * np.exp(-m), 1) / n

    data = temperature(0.8 * np.sin(6 * depth) + 0.6 * (depth > 0.6))
    data += np.random.default_rng(seed).normal(0, 1e-3, data.shape)

    def misfit(m):
        errors, jumps = temperature(m) - data, np.diff(m)
        slope = -(np.cumsum(errors[:, ::-1], 1)[:, ::-1] * flux * np.exp(-m)).sum(0) / n
        value = (np.sum(errors**2) + 0.01 * jumps @ jumps) / 2
        return value, slope - 0.01 * np.diff(jumps, prepend=0, append=0)

    return {"fun": misfit, "x0": np.zeros(n), "jac": True, "bounds": [bounds] * n}
