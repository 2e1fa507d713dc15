"""The objective, and not the units or the guess, decides whether a range spans decades."""

import numpy as np
import pytest
from helpers import Recorder, rastrigin

from sk_pso import auto_pso, pso

pytestmark = pytest.mark.same_on_every_version


def small_share(f, bounds, x0=None, maxfev=3000):
    """Return the share of a first swarm that lies in the thousandth of each range nearest to 0."""
    f = Recorder(f)

    def stop(x):
        raise StopIteration

    pso(f, x0, bounds=bounds, maxfev=maxfev, swarm_size=200, callback=stop, rng=0)
    first_swarm = np.abs(f.points[-400:-200])
    return (first_swarm < 1e-3 * np.abs(bounds).max(axis=1)).mean(axis=0)


NOISE = np.random.default_rng(0)
ORDINARY = {
    "ripples": lambda z: rastrigin(10 * z - [3.3, 6.1]),
    "a narrow well": lambda z: -np.exp(-50 * np.sum((z - 0.6) ** 2)),
    "a pole at 0": lambda z: np.sum(np.log(abs(z)) + 0.1 / z**2),
    "a staircase": lambda z: np.floor(9 * abs(z - 0.4)).sum(),
    "noise": lambda z: np.sum((z - 0.4) ** 2) + 0.01 * NOISE.normal(),
    "single precision": lambda z: np.float32(100 + np.sum((z - 0.4) ** 2)),
    "failures near 0": lambda z: np.nan if min(z) < 0.1 else z.sum(),
}


@pytest.mark.parametrize("unit", [1e-6, 1, 1e4])
@pytest.mark.parametrize("low, guess", [(0, None), (0, 1e-5), (-1, 1e-5)])
@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_range_is_searched_evenly(name, low, guess, unit):
    x0 = guess and [guess * unit] * 2
    shares = small_share(lambda x: ORDINARY[name](x / unit), [(low * unit, unit)] * 2, x0)
    assert shares.max() < 0.02


def test_a_lower_bound_that_only_avoids_zero_does_not_make_decades():
    assert small_share(ORDINARY["ripples"], [(1e-9, 1)] * 2).max() < 0.02


WIDE = {
    "a bowl": lambda z: (z - 3) ** 2,
    "a bowl in logarithms": lambda z: np.log(abs(z) / 3) ** 2,
    "a rate that saturates": lambda z: np.sum((np.exp(-abs(z) * np.arange(4)) - 0.5) ** 2),
}


@pytest.mark.parametrize("unit", [1e-9, 1, 1e4])
@pytest.mark.parametrize("low, guess", [(0, None), (0, 2), (-1e7, 2), (1e-2, None)])
@pytest.mark.parametrize("name", WIDE)
def test_only_the_variable_that_spans_decades_is_searched_by_magnitude(name, low, guess, unit):
    def f(x):
        return WIDE[name](x[0] / unit) + np.cos(7 * x[1] + 1)

    x0 = guess and [guess * unit, 1e-6]
    wide, ordinary = small_share(f, [(low * unit, 1e7 * unit), (0, 1)], x0)
    assert wide > 0.15 and ordinary < 0.02


@pytest.mark.parametrize("unit", [1e-9, 1])
def test_a_small_well_in_a_flat_range_is_found(unit):
    def f(x):
        return min(np.sum((np.log10(x / unit) - [2, 4]) ** 2), 4)

    assert auto_pso(f, bounds=[(0, 1e9 * unit)] * 2, maxfev=3000, rng=0).fun < 1e-9


@pytest.mark.parametrize("box, x0, scale", [((-5, 5), [1e-3] * 5, 1), ((0, 1e4), None, 1e3)])
def test_a_small_guess_or_other_units_leave_an_ordinary_range_linear(box, x0, scale):
    def f(x):
        return rastrigin((x - np.mean(box)) / scale - 1.3)

    assert small_share(f, [box] * 5, x0).max() < 0.02


def test_a_well_that_is_small_in_two_variables_at_once_keeps_them_logarithmic():
    def f(x):
        return 0.3 * np.sum((x - 0.5) ** 2) - np.exp(-np.sum((np.log10(x) - [-6, -4]) ** 2))

    assert small_share(f, [(1e-10, 1)] * 2).min() > 0.2
