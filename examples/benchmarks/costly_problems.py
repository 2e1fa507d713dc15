"""Further constrained problems, for budgets of tens or hundreds of evaluations.

Most are classic designs, or problems of the CEC 2006 suite (Liang and others). Each optimum is the
best value that long runs have found.
"""

import numpy as np
from constrained_problems import DESIGNS, Design


def spring(x):
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12_566 * (coil - wire) * wire**3) + 1 / (5108 * wire**2)
    limits = [
        1 - coil**3 * turns / (71_785 * wire**4),
        shear - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]
    return (turns + 2) * coil * wire**2, limits, []


def speed_reducer(x):
    face, module, teeth = x[:3]
    lengths, shafts = x[3:5], x[5:]
    mass = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    mass += shafts**2 @ (7.4777 * shafts + 0.7854 * lengths - 1.508 * face)
    stresses = np.sqrt((745 * lengths / (module * teeth)) ** 2 + [16.9e6, 157.5e6])
    ratios = [
        27 / (face * module**2 * teeth),
        397.5 / (face * (module * teeth) ** 2),
        *1.93 * lengths**3 / (module * teeth * shafts**4),
        *stresses / (shafts**3 * [110, 85]),
        *(shafts * [1.5, 1.1] + 1.9) / lengths,
        module * teeth / 40,
        5 * module / face,
        face / (12 * module),
    ]
    return mass, [ratio - 1 for ratio in ratios], []


def three_bars(x):
    a, b = x
    shared = np.sqrt(2) * a * a + 2 * a * b
    stresses = [(np.sqrt(2) * a + b) / shared, b / shared, 1 / (a + np.sqrt(2) * b)]
    return 100 * (np.sqrt(8) * a + b), [stress - 1 for stress in stresses], []


def cantilever(x):
    return 0.0624 * x.sum(), [x**-3.0 @ [61, 37, 19, 7, 1] - 1], []


def compressor(x):
    a, b, c, d = x
    cost = 8.61e5 * np.sqrt(a / d) * b * c ** (-2 / 3) + 3.69e4 * c
    return cost + (7.72e8 * b**0.219 - 765.43e6) / a, [(d + 1) / b**2 - 1], []


def g05(x):
    a, b, c, d = x
    flows = np.sin(np.array([[-c, -d], [c, c - d], [d, d - c]]) - 0.25).sum(axis=1)
    balances = 1000 * flows + [894.8 - a, 894.8 - b, 1294.8]
    return 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3, [c - d - 0.55, d - c - 0.55], [*balances]


def g09(x):
    a, b, c, d, e, f, g = x
    value = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f * f
    limits = [
        2 * a * a + 3 * b**4 + c + 4 * d * d + 5 * e - 127,
        7 * a + 3 * b + 10 * c * c + d - e - 282,
        23 * a + b * b + 6 * f * f - 8 * g - 196,
        4 * a * a + b * b - 3 * a * b + 2 * c * c + 5 * f - 11 * g,
    ]
    return value + g**4 - 4 * f * g - 10 * f - 8 * g, limits, []


def heat_exchangers(x):
    a, b, c, d, e, f, g, h = x
    limits = [
        (d + f) / 400 - 1,
        (e + g - d) / 400 - 1,
        (h - e) / 100 - 1,
        833.33252 * d + a * (100 - f) - 83_333.333,
        1250 * (e - d) + b * (d - g),
        1_250_000 - 2500 * e + c * (e - h),
    ]
    return a + b + c, limits, []


def reservoir(x):
    """Choose eight releases for the most power, while the level stays within its limits."""
    levels = 5 + np.cumsum([3, 4, 5, 2, 1, 0.5, 0.5, 2] - x)
    power = x * (1 - x / 12) * np.sqrt(np.hypot(levels, 1))
    return -power @ [1, 1, 1.2, 1.5, 2, 2, 1.4, 1], [*(levels - 9), *(1 - levels)], [levels[-1] - 5]


def g08(x):
    a, b = x
    value = -(np.sin(2 * np.pi * a) ** 3) * np.sin(2 * np.pi * b) / (a**3 * (a + b))
    return value, [a * a - b + 1, 1 - a + (b - 4) ** 2], []


def g24(x):
    a, b = x
    tops = np.polyval([2, -8, 8, 0, 2], a), np.polyval([4, -32, 88, -96, 36], a)
    return -a - b, [b - top for top in tops], []


def absorber(x):
    """Tune two vibration absorbers on a chain of three masses, under a limit on their mass."""
    s, masses, frequencies = 1j * np.linspace(0.2, 2.2, 60), x[:2], x[2:]
    system = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1]]) * (1 + 0.04 * s[:, None, None])
    system = system + s[:, None, None] ** 2 * np.eye(3)
    for node, mass, frequency in zip([0, 2], masses, frequencies):
        link = frequency**2 + 0.2 * frequency * s
        system[:, node, node] += mass * s**2 * link / (s**2 + link)
    speeds = np.abs(s[:, None] * np.linalg.inv(system)[:, 0])
    return np.mean(speeds**2), [masses.sum() - 0.3], []


def bird(x):
    a, b = x
    value = np.sin(b) * np.exp((1 - np.cos(a)) ** 2) + np.cos(a) * np.exp((1 - np.sin(b)) ** 2)
    return value + (a - b) ** 2, [(a + 5) ** 2 + (b + 5) ** 2 - 25], []


def bump(x):
    squares = np.cos(x) ** 2
    height = abs(squares @ squares - 2 * squares.prod()) / np.sqrt(x**2 @ np.arange(1, len(x) + 1))
    return -height, [0.75 - x.prod(), x.sum() - 7.5 * len(x)], []


def wavy_border(x):
    a, b = x
    border = 1.5 - a - 2 * b - np.sin(2 * np.pi * (a * a - 2 * b)) / 2
    return a + b, [border, x @ x - 1.5], []


def coating(x):
    """Choose the thicknesses of four optical layers for the least reflection, within a total."""
    waves, admittance = np.linspace(450, 650, 11), 1.52
    for thickness, index in zip(x, [2.1, 1.38, 2.1, 1.38]):
        turn = 1j * np.tan(2 * np.pi * index * thickness / waves)
        admittance = index * (admittance + index * turn) / (index + admittance * turn)
    return 100 * np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2), [x.sum() - 500], []


def antennas(x):
    """Space five aerials for the least power outside the main beam, within a total length."""
    places = np.cumsum(np.append(0, x))
    field = np.exp(2j * np.pi * np.outer(np.linspace(0.15, 1, 80), places)).mean(axis=1)
    return np.mean(np.abs(field) ** 4), [places[-1] - 6, 4.5 - places[-1]], []


_REDUCER = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
_EXCHANGERS = [(100, 10_000)] + [(1000, 10_000)] * 2 + [(10, 1000)] * 5
#: The search was developed on the first and the third of these sets, and not on the others.
SETS = {
    "known designs": {name: d for name, d in DESIGNS.items() if not d.integrality},
    "new designs": {
        "spring": Design(spring, [(0.05, 2), (0.25, 1.3), (2, 15)], 0.01266523),
        "speed reducer": Design(speed_reducer, _REDUCER, 2994.471066),
        "three bars": Design(three_bars, [(0.01, 1)] * 2, 263.8958434),
        "cantilever": Design(cantilever, [(1, 20)] * 5, 1.33995636),
        "compressor": Design(compressor, [(20, 50), (1, 10), (20, 50), (0.1, 60)], 2964895.417),
        "g05": Design(g05, [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2, 5126.49811),
        "g09": Design(g09, [(-10, 10)] * 7, 680.6300574),
        "heat exchangers": Design(heat_exchangers, _EXCHANGERS, 7049.248021),
        "reservoir": Design(reservoir, [(0, 6)] * 8, -53.39364747),
    },
    "known, with several minima": {
        "g08": Design(g08, [(0.01, 10)] * 2, -0.09582504),
        "g24": Design(g24, [(0, 3), (0, 4)], -5.50801327),
        "absorber": Design(absorber, [(0.01, 0.3)] * 2 + [(0.2, 2.2)] * 2, 1.427371073),
    },
    "new, with several minima": {
        "bird": Design(bird, [(-10, 0), (-6.5, 0)], -106.7645367),
        "bump": Design(bump, [(0.01, 10)] * 4, -0.50220102),
        "wavy border": Design(wavy_border, [(0, 1)] * 2, 0.59978805),
        "coating": Design(coating, [(0, 250)] * 4, 0.06355771128),
        "antennas": Design(antennas, [(0.3, 2.5)] * 4, 0.005844442936),
    },
}
