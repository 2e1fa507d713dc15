"""Objectives that raise exactly on a bound, and minima that lie exactly on one."""

import math

import numpy as np
import pytest
from helpers import DESCENDING, Recorder, budget_for
from scipy.optimize import LinearConstraint

from sk_pso import METHODS, auto_pso, curve_fit

pytestmark = pytest.mark.same_on_every_version

DATA = np.random.default_rng(0).normal(3, 2, 50)


def surprise(p):
    return len(DATA) * math.log(p[1]) + np.sum((DATA - p[0]) ** 2) / 2 / p[1] ** 2


def entropy(p):
    """Beside the bounds it is lower than in much of the box, yet its slope leads away from them."""
    return sum(x * math.log(x) + (1 - x) * math.log(1 - x) / 50 for x in p)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": [(-10, 10), (0, 10)]},
        {"bounds": [(None, None), (0, None)]},
        {"bounds": [(None, None), (0, None)], "x0": [0, 1]},
        {"bounds": [(-1e9, 1e9), (0, 1e9)], "x0": [1, 1], "batch_size": 7},
        {"bounds": [(-10, 10), (0, 10)], "constraints": LinearConstraint([1, 1], ub=9)},
        {"bounds": [(-10, 10), (0, 10)], "integrality": [1, 0]},
        {"bounds": [(-10, 10), (0, 10)], "noisy": True},
    ],
    ids=["box", "open", "open from x0", "wide", "constrained", "mixed", "noisy"],
)
def test_a_pole_on_a_bound_is_never_evaluated(method, options):
    f = Recorder(surprise)
    method(f, maxfev=budget_for(method, 1000), rng=0, **options)
    assert min(point[1] for point in f.points) > 0


@pytest.mark.parametrize("name", sorted(METHODS.keys() - {"surrogate_pso", "clpso_ls"}))
def test_a_low_value_beside_a_bound_does_not_lead_onto_it(name):
    result = METHODS[name](entropy, bounds=[(0, 1)] * 3, rng=0)
    assert result.x == pytest.approx([0.3717] * 3, abs=1e-3)


def test_a_term_that_has_vanished_does_not_lead_onto_a_bound():
    t = np.linspace(0, 10, 30).tolist()

    def misfit(p):
        centre, width = p.tolist()
        return sum((math.exp(-(((s - centre) / width) ** 2)) - (abs(s - 7) < 0.5)) ** 2 for s in t)

    # With some of these seeds the peak shrinks around the first sample, until no sample shows it.
    runs = [auto_pso(misfit, bounds=[(0, 10), (0, 50)], maxfev=350, rng=s) for s in (10, 26, 34)]
    assert all(run.evaluations["x1"].min() > 0 for run in runs)


def test_a_minimum_that_is_decades_closer_to_the_bound_than_the_box_is_wide():
    result = auto_pso(lambda x: x[0] - 1e-9 * math.log(x[0]), bounds=[(0, 100)], rng=0)
    assert result.x == pytest.approx([1e-9], rel=1e-3)


@pytest.mark.parametrize("name", DESCENDING)
def test_a_descent_ends_exactly_on_the_bounds_that_hold_its_minimum(name):
    def f(x):
        return x[0] - np.log(x[1]) + (x[2] - 0.3) ** 2

    result = METHODS[name](f, bounds=[(0, 1), (1e-9, 0.7), (0, 1)], rng=0)
    assert result.x[:2].tolist() == [0, 0.7]


def test_a_start_on_a_bound_is_evaluated_as_given(method):
    f = Recorder()
    method(f, [0, 1], bounds=[(0, 1)] * 2, maxfev=30, rng=0)
    assert f.points[0].tolist() == [0, 1]


def test_a_fit_keeps_off_the_bounds_too():
    t = np.linspace(1, 5, 20)
    fitted, _ = curve_fit(
        lambda t, a, b: math.log(a) * t + math.sqrt(1 / b), t, 0.5 * t + 2, bounds=(0, 9), rng=0
    )
    assert fitted == pytest.approx([math.exp(0.5), 0.25])


@pytest.mark.parametrize("seed", range(3))
def test_a_descent_that_overshoots_a_minimum_beside_the_end_does_not_take_the_end(seed):
    def free_energy(x):
        return sum(share * math.log(share) for share in x) + x @ [1, 20]

    result = auto_pso(free_energy, bounds=[(0, 1)] * 2, maxfev=1000, rng=seed)
    assert result.fun == pytest.approx(-math.exp(-2) - math.exp(-21), abs=1e-9)
