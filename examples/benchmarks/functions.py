"""The papers' test functions. Each takes one point to a column and has a least value of 0."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import ortho_group

_noise = np.random.default_rng(0)


def ordinals(z):
    return np.arange(1, len(z) + 1)[:, None]


def ramp(top, count):
    """Return a column of factors that rise geometrically from 1 to `top`."""
    return top ** (np.arange(count)[:, None] / (count - 1))


def sphere(z):
    return (z * z).sum(axis=0)


def rosenbrock(z):
    return (100 * (z[:-1] ** 2 - z[1:]) ** 2 + (z[:-1] - 1) ** 2).sum(axis=0)


def schwefel_1_2(z):
    return sphere(z.cumsum(axis=0))


def schwefel_2_21(z):
    return np.abs(z).max(axis=0)


def schwefel_2_22(z):
    return np.abs(z).sum(axis=0) + np.abs(z).prod(axis=0)


def schwefel(z):
    # A shift would expose the deeper valleys beyond ±500, so the function rises there.
    inside = z.clip(-500, 500)
    waves = 418.9828872724338 - inside * np.sin(np.sqrt(np.abs(inside)))
    return waves.sum(axis=0) + sphere(z - inside) / 1000


def rastrigin(z):
    return (z * z - 10 * np.cos(2 * np.pi * z) + 10).sum(axis=0)


def stepped_rastrigin(z):
    return rastrigin(np.where(np.abs(z) < 0.5, z, np.round(2 * z) / 2))


def ackley(z):
    waves = np.exp(np.cos(2 * np.pi * z).sum(axis=0) / len(z))
    return 20 - 20 * np.exp(-0.2 * np.sqrt(sphere(z) / len(z))) + (np.e - waves)


def griewank(z):
    return sphere(z) / 4000 + (1 - np.cos(z / np.sqrt(ordinals(z))).prod(axis=0))


def ellipse(z):
    return sphere(ramp(20, len(z)) * z)


def tablet(z):
    return (1000 * z[0]) ** 2 + sphere(z[1:])


def different_powers(z):
    return (np.abs(z) ** (2 + ramp(10, len(z)))).sum(axis=0)


def step(z):
    return sphere(np.floor(z + 0.5))


def sum_squares(z):
    return (ordinals(z) * z * z).sum(axis=0)


def dixon_price(z):
    return (z[0] - 1) ** 2 + (ordinals(z)[1:] * (2 * z[1:] ** 2 - z[:-1]) ** 2).sum(axis=0)


def levy(z):
    w = 1 + (z - 1) / 4
    middle = ((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)).sum(axis=0)
    last = (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return np.sin(np.pi * w[0]) ** 2 + middle + last


def noisy_quartic(z):
    return (ordinals(z) * (z * z) ** 2).sum(axis=0) + _noise.random(z.shape[1])


def noisy_schwefel_1_2(z):
    return schwefel_1_2(z) * (1 + 0.4 * np.abs(_noise.standard_normal(z.shape[1])))


def make_composition(dimension):
    """Return CF1 of Liang et al. 2005: ten spheres, the best at `z` = 0 and the worst apart."""
    centres = np.random.default_rng(1).uniform(-4.5, 4.5, (10, dimension, 1))
    centres[-1] = 0
    offset = centres[0].copy()

    def composition(z):
        distances = ((z + offset - centres) ** 2).sum(axis=1)
        weights = np.exp(-distances / (2 * dimension))
        top = weights.max(axis=0)
        weights = np.where(weights == top, weights, weights * (1 - top**10))
        heights = 2000 * distances / (25 * dimension) + 100 * np.arange(10)[:, None]
        return (weights * heights).sum(axis=0) / weights.sum(axis=0)

    return composition, offset


@functools.cache
def rotation_for(dimension):
    """Return a fixed random rotation that keeps Rosenbrock's optimum inside its box."""
    rng = np.random.default_rng(0)
    while True:
        rotation = ortho_group.rvs(dimension, random_state=rng)
        if np.abs(rotation.sum(axis=0)).max() < 2:
            return rotation


class Problem(NamedTuple):
    """``function(M @ (stretch * x))`` on ``[-limit, limit]``, best where z is `best`."""

    function: Callable | None  # None stands for the composition
    limit: float
    best: float = 0.0
    stretch: float = 1.0
    rotated: bool = False
    displaced: bool = False  # shifted in the paper already

    def build(self, dimension, seed, shifted):
        """Return the objective, the variables' scales, and how far the optimum was moved."""
        _noise.bit_generator.state = np.random.default_rng([seed, 1]).bit_generator.state
        scales = ramp(self.stretch, dimension)
        rotation = rotation_for(dimension)
        function, home = self.function, 0.0
        if function is None:
            function, home = make_composition(dimension)
        optimum = np.full((dimension, 1), self.best)
        optimum = (rotation.T @ optimum if self.rotated else optimum) / scales
        shift = np.zeros((dimension, 1)) + home
        if shifted or self.displaced:
            rng = np.random.default_rng([seed, 2] if shifted else 0)
            shift = rng.uniform(-0.8, 0.8, (dimension, 1)) * self.limit - optimum

        def objective(x):
            z = (x - shift) * scales
            return function(rotation @ z if self.rotated else z)

        return objective, scales.ravel(), shift.ravel()


SSG = {
    "f1 sphere": Problem(sphere, 500),
    "f2 Rosenbrock": Problem(rosenbrock, 2.048, best=1),
    "f3 Schwefel 1.2": Problem(schwefel_1_2, 100),
    "f4 Schwefel 2.21": Problem(schwefel_2_21, 10),
    "f5 Schwefel 2.22": Problem(schwefel_2_22, 10),
    "f6 Rastrigin": Problem(rastrigin, 5.12),
    "f7 stepped Rastrigin": Problem(stepped_rastrigin, 600),
    "f8 Ackley": Problem(ackley, 32),
    "f9 Griewank": Problem(griewank, 600),
    "f10 scaled Rosenbrock": Problem(rosenbrock, 4.196, best=1, stretch=100),
    "f11 scaled Rastrigin 10": Problem(rastrigin, 5.12, stretch=10),
    "f12 scaled Rastrigin 1000": Problem(rastrigin, 5.12, stretch=1000),
    "f13 rotated sphere": Problem(sphere, 500, rotated=True),
    "f14 rotated Rosenbrock": Problem(rosenbrock, 2.048, best=1, rotated=True),
    "f15 rotated Schwefel 2.21": Problem(schwefel_2_21, 10, rotated=True),
    "f16 rotated Rastrigin": Problem(rastrigin, 5.12, rotated=True),
    "f17 rotated Ackley": Problem(ackley, 32, rotated=True),
    "f18 rotated Griewank": Problem(griewank, 600, rotated=True),
    "f19 rotated ellipse": Problem(ellipse, 100, rotated=True),
    "f20 rotated tablet": Problem(tablet, 100, rotated=True),
    "f21 rotated powers": Problem(different_powers, 100, rotated=True),
}

_CLPSO_BASE = {
    "Ackley": Problem(ackley, 32.768),
    "Griewank": Problem(griewank, 600),
    "Rastrigin": Problem(rastrigin, 5.12),
    "stepped Rastrigin": Problem(stepped_rastrigin, 5.12),
    "Schwefel": Problem(schwefel, 500, best=420.968746),
}
CLPSO = {
    **{f"F{i} {name}": p for i, (name, p) in enumerate(_CLPSO_BASE.items(), 1)},
    **{
        f"F{i} shifted {name}": p._replace(displaced=True)
        for i, (name, p) in enumerate(_CLPSO_BASE.items(), 6)
    },
    "F11 rotated Ackley": Problem(ackley, 32.768, rotated=True),
    "F12 shifted rotated Ackley": Problem(ackley, 32.768, rotated=True, displaced=True),
    "F13 composition": Problem(None, 5),
}

DMPSO = {
    "Schwefel 2.22": Problem(schwefel_2_22, 10),
    "Rastrigin": Problem(rastrigin, 5.12),
    "step": Problem(step, 100),
    "Ackley": Problem(ackley, 30),
    "sphere": Problem(sphere, 5.12),
    "Griewank": Problem(griewank, 600),
}

CLUS = {
    "Ackley": Problem(ackley, 32),
    "Dixon-Price": Problem(dixon_price, 10, best=0.5),
    "Griewank": Problem(griewank, 600),
    "Levy": Problem(levy, 10, best=1),
    "noisy quartic": Problem(noisy_quartic, 1.28),
    "stepped Rastrigin": Problem(stepped_rastrigin, 5.12),
    "Rastrigin": Problem(rastrigin, 5.12),
    "Rosenbrock": Problem(rosenbrock, 30, best=1),
    "Schwefel 1.2": Problem(schwefel_1_2, 100),
    "Schwefel": Problem(schwefel, 500, best=420.968746),
    "Schwefel 2.22": Problem(schwefel_2_22, 10),
    "sphere": Problem(sphere, 100),
    "step": Problem(step, 10),
    "sum of squares": Problem(sum_squares, 10),
}

IVL = {
    "1 sphere": Problem(sphere, 500),
    "2 Rastrigin": Problem(rastrigin, 5.12),
    "3 Rosenbrock": Problem(rosenbrock, 2.048, best=1),
    "4 Griewank": Problem(griewank, 600),
    "5 Ackley": Problem(ackley, 32),
    "6 Schwefel 1.2": Problem(schwefel_1_2, 100),
    "7 scaled Rosenbrock": Problem(rosenbrock, 4.196, best=1, stretch=100),
    "8 scaled Rastrigin": Problem(rastrigin, 5.12, stretch=10),
    "9 noisy Schwefel 1.2": Problem(noisy_schwefel_1_2, 100),
    "10 rotated sphere": Problem(sphere, 500, rotated=True),
    "11 rotated Schwefel 2.21": Problem(schwefel_2_21, 10, rotated=True),
    "12 rotated ellipse": Problem(ellipse, 100, rotated=True),
    "13 rotated Rosenbrock": Problem(rosenbrock, 2.048, best=1, rotated=True),
    "14 rotated Ackley": Problem(ackley, 32, rotated=True),
    "15 rotated Griewank": Problem(griewank, 600, rotated=True),
    "16 rotated Rastrigin": Problem(rastrigin, 5.12, rotated=True),
    "17 noisy rotated Schwefel 1.2": Problem(noisy_schwefel_1_2, 100, rotated=True),
    "18 noisy rotated quartic": Problem(noisy_quartic, 1.28, rotated=True),
}
