"""Classic constrained problems. Inequalities are met where they are at most 0."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint


class Design(NamedTuple):
    model: Callable  # x -> objective, inequalities, equalities
    bounds: list
    optimum: float
    integrality: list | None = None

    def objective(self, x):
        return self.model(x)[0]

    def constraints(self):
        _, inequalities, equalities = self.model(np.mean(self.bounds, axis=1))
        kinds = [(1, -np.inf)] * bool(inequalities) + [(2, 0)] * bool(equalities)
        return [NonlinearConstraint(lambda x, i=i: self.model(x)[i], low, 0) for i, low in kinds]


def hs71(x):
    return x[0] * x[3] * x[:3].sum() + x[2], [25 - x.prod()], [x @ x - 40]


def g01(x):
    pairs = [2 * x[i] + 2 * x[j] + x[9 + i] + x[9 + j] - 10 for i, j in [(0, 1), (0, 2), (1, 2)]]
    singles = [x[9 + i] - 8 * x[i] for i in range(3)]
    triples = [x[9 + i] - 2 * x[3 + 2 * i] - x[4 + 2 * i] for i in range(3)]
    return 5 * x[:4] @ (1 - x[:4]) - x[4:].sum(), pairs + singles + triples, []


def g04(x):
    a, b, c, d, e = x
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c * c
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    objective = 5.3578547 * c * c + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return objective, [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w], []


def g06(x):
    a, b = x
    circles = [100 - (a - 5) ** 2 - (b - 5) ** 2, (a - 6) ** 2 + (b - 5) ** 2 - 82.81]
    return (a - 10) ** 3 + (b - 20) ** 3, circles, []


def g07(x):
    a, b, c, d, e, f, g, h, i, j = x
    squares = np.dot([1, 4, 1, 2, 5, 7, 2, 1], (x[2:] - [10, 5, 3, 1, 0, 11, 10, 7]) ** 2)
    inequalities = [
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c * c - 7 * d - 120,
        5 * a * a + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a * a + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        (a - 8) ** 2 / 2 + 2 * (b - 4) ** 2 + 3 * e * e - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]
    return a * a + b * b + a * b - 14 * a - 16 * b + squares + 45, inequalities, []


def g11(x):
    return x[0] ** 2 + (x[1] - 1) ** 2, [], [x[1] - x[0] ** 2]


def welded_beam(x):
    weld, length, height, width = x
    load, overhang, young, shear = 6000, 14, 30e6, 12e6
    radius = np.hypot(length, weld + height) / 2
    inertia = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (np.sqrt(2) * weld * length)
    torsion = load * (overhang + length / 2) * radius / inertia
    buckling = 4.013 * young * height * width**3 / (6 * overhang**2)
    buckling *= 1 - height / (2 * overhang) * np.sqrt(young / (4 * shear))
    bar = 0.04811 * height * width * (overhang + length)
    inequalities = [
        np.sqrt(direct**2 + direct * torsion * length / radius + torsion**2) - 13_600,
        6 * load * overhang / (width * height**2) - 30_000,
        weld - width,
        0.10471 * weld**2 + bar - 5,
        0.125 - weld,
        4 * load * overhang**3 / (young * height**3 * width) - 0.25,
        load - buckling,
    ]
    return 1.10471 * weld**2 * length + bar, inequalities, []


def pressure_vessel(x):
    (shell, head), (radius, length) = x[:2] / 16, x[2:]  # plates come in sixteenths of an inch
    cost = shell * radius * (0.6224 * length + 19.84 * shell)
    cost += 1.7781 * head * radius**2 + 3.1661 * shell**2 * length
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume], []


DESIGNS = {
    "Hock-Schittkowski 71": Design(hs71, [(1, 5)] * 4, 17.0140173),
    "g01": Design(g01, [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)], -15),
    "g04": Design(g04, [(78, 102), (33, 45)] + [(27, 45)] * 3, -30665.53867),
    "g06": Design(g06, [(13, 100), (0, 100)], -6961.81388),
    "g07": Design(g07, [(-10, 10)] * 10, 24.3062091),
    "g11": Design(g11, [(-1, 1)] * 2, 0.75),
    "welded beam": Design(welded_beam, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 1.724852),
    "pressure vessel": Design(
        pressure_vessel, [(1, 99)] * 2 + [(10, 200)] * 2, 6059.714335, [True, True, False, False]
    ),
}
