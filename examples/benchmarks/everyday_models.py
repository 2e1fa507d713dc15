"""Models that people commonly fit, each with a design, true parameters and generous bounds."""

from typing import NamedTuple

import numpy as np
from scipy.special import erf, voigt_profile


class Model(NamedTuple):
    function: object
    x: np.ndarray
    truth: list
    bounds: tuple
    places: tuple = ()  # the parameters that a good guess knows to 0.5%, as it does a frequency


def gaussian(x, height, centre, width, floor):
    return floor + height * np.exp(-(((x - centre) / width) ** 2) / 2)


def doublet(x, first, left, second, right, width):
    return gaussian(x, first, left, width, 0) + gaussian(x, second, right, width, 0)


def two_waves(x, first, slow, second, fast):
    return first * np.sin(slow * x) + second * np.sin(fast * x)


span, decades = np.linspace, np.geomspace
UNEVEN = np.sort(np.random.default_rng(0).uniform(0, 30, 90))
SCATTERED = np.random.default_rng(1).uniform(0, 10, (2, 150))

MODELS = {
    "decay": Model(
        lambda t, a, k, c: a * np.exp(-k * t) + c, span(0, 8, 40), [5, 0.7, 1], (0, [50, 20, 20])
    ),
    "fast decay": Model(
        lambda t, a, life: a * np.exp(-t / life),
        span(0, 2e-8, 100),
        [3e4, 4e-9],
        ([0, 1e-11], [1e6, 1e-6]),
    ),
    "two decays": Model(
        lambda t, a, k, b, m: a * np.exp(-k * t) + b * np.exp(-m * t),
        decades(0.02, 20, 60),
        [6, 3, 3, 0.2],
        (0, [30, 30, 30, 30]),
    ),
    "stretched decay": Model(
        lambda t, a, life, power: a * np.exp(-((t / life) ** power)),
        span(1, 900, 50),
        [1, 200, 0.6],
        ([0, 1, 0.1], [10, 5000, 3]),
    ),
    "growth over years": Model(
        lambda year, a, k: a * np.exp(k * (year - 1900)),
        span(1950, 2020, 36),
        [40, 0.035],
        (0, [1e4, 0.2]),
    ),
    "growth from year 0": Model(
        lambda year, a, k: a * np.exp(k * year),
        span(1960, 2020, 31),
        [2e-16, 0.021],
        (0, [1, 0.1]),
        (1,),
    ),
    "adoption": Model(
        lambda year, top, k, half: top / (1 + np.exp(-k * (year - half))),
        span(1990, 2020, 31),
        [85, 0.35, 2004],
        ([0, 0, 1900], [200, 5, 2100]),
        (2,),
    ),
    "Gompertz": Model(
        lambda t, a, b, c: a * np.exp(-b * np.exp(-c * t)),
        span(0, 60, 25),
        [900, 6, 0.11],
        (0, [1e4, 50, 2]),
    ),
    "Michaelis-Menten": Model(
        lambda s, v, k: v * s / (k + s), decades(1e-6, 1e-3, 14), [0.02, 5e-5], (0, [1, 0.01])
    ),
    "Hill": Model(
        lambda c, low, high, half, n: low + (high - low) / (1 + (half / c) ** n),
        decades(0.1, 1e4, 24),
        [5, 100, 60, 1.4],
        ([-50, 0, 0.01, 0.1], [50, 300, 1e4, 6]),
    ),
    "power law": Model(
        lambda x, a, b: a * x**b, decades(1, 300, 30), [70, 0.75], ([0, -3], [1e3, 3])
    ),
    "Arrhenius": Model(
        lambda kelvin, a, e: a * np.exp(-e / kelvin),
        span(280, 380, 15),
        [3e6, 5200],
        (0, [1e9, 2e4]),
        (1,),
    ),
    "absorption": Model(
        lambda t, a, up, down: a * (np.exp(-down * t) - np.exp(-up * t)),
        decades(0.1, 24, 18),
        [12, 1.6, 0.15],
        (0, [100, 10, 10]),
    ),
    "Planck": Model(
        lambda um, a, kelvin: a / um**5 / np.expm1(14388 / um / kelvin),
        span(0.3, 3, 80),
        [2e3, 4800],
        ([0, 300], [1e5, 2e4]),
    ),
    "peak": Model(
        gaussian,
        span(480, 620, 140),
        [900, 546, 3, 50],
        ([0, 480, 0.3, 0], [5e3, 620, 50, 1e3]),
        (1,),
    ),
    "dip": Model(
        lambda x, a, centre, width, c: c - a / (1 + ((x - centre) / width) ** 2),
        span(2800, 2950, 200),
        [0.2, 2871, 4, 1],
        ([0, 2800, 0.3, 0], [1, 2950, 50, 2]),
        (1,),
    ),
    "Voigt": Model(
        lambda x, a, centre, s, g: a * voigt_profile(x - centre, abs(s), abs(g)),
        span(20, 40, 200),
        [300, 28.4, 0.3, 0.25],
        ([0, 20, 0.01, 0.01], [5e3, 40, 3, 3]),
        (1,),
    ),
    "doublet": Model(
        doublet,
        span(0, 100, 250),
        [8, 35, 5, 52, 3],
        ([0, 0, 0, 0, 0.5], [30, 100, 30, 100, 20]),
        (1, 3),
    ),
    "edge": Model(
        lambda x, a, at, width, c: c + a * erf((x - at) / width),
        span(7080, 7160, 80),
        [0.6, 7112, 4, 0.8],
        ([0, 7080, 0.3, -3], [5, 7160, 40, 3]),
        (1,),
    ),
    "wave": Model(
        lambda t, a, w, phase, c: a * np.sin(w * t + phase) + c,
        span(0, 10, 120),
        [2, 5.3, 0.9, 7],
        ([0, 0, -4, -20], [10, 30, 4, 20]),
        (1,),
    ),
    "ringdown": Model(
        lambda t, a, life, f: a * np.exp(-t / life) * np.cos(2 * np.pi * f * t),
        span(0, 0.02, 200),
        [0.3, 0.007, 440],
        ([0, 1e-4, 0], [5, 0.1, 3000]),
        (2,),
    ),
    "Rabi": Model(
        lambda t, a, period, c: c + a * np.sin(np.pi * t / period) ** 2,
        span(0, 400, 80),
        [0.8, 73, 0.1],
        ([0, 15, 0], [1, 1000, 1]),
        (1,),
    ),
    "uneven waves": Model(two_waves, UNEVEN, [3, 1.3, 0.7, 7.9], (0, [10, 12, 10, 12]), (1, 3)),
    "spot": Model(
        lambda p, a, u, v, w: a * np.exp(-((p[0] - u) ** 2 + (p[1] - v) ** 2) / w**2),
        SCATTERED,
        [40, 6.5, 3, 1.5],
        ([0, 0, 0, 0.2], [200, 10, 10, 10]),
    ),
}
