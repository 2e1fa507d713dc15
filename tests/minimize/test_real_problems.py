"""Problems as people type them: unequal scales, generous bounds, informed starts."""

import numpy as np
import pytest
from helpers import BOX, DESCENDING, Recorder, bowl, rastrigin
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize, rosen
from scipy.stats import ortho_group

from sk_pso import METHODS, auto_pso, clpso_bfgs, pso, ssg_pso_bfgs, surrogate_pso

pytestmark = [
    pytest.mark.same_on_every_version,
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),  # the models overflow far away
]
main_methods = pytest.mark.parametrize("method", [auto_pso, ssg_pso_bfgs, clpso_bfgs], ids=repr)


def misfit_of(model, truth):
    data = model(truth)
    return lambda p: np.sum((model(p) - data) ** 2)


def peak_misfit(axis, truth):
    return misfit_of(lambda p: p[0] * np.exp(-0.5 * ((axis - p[1]) / p[2]) ** 2), truth)


def log_well(x):
    """Flat, but for two decades around (1e-9, 1e3)."""
    return min(np.sum((np.log10(x) - [-9, 3]) ** 2), 4)


@st.composite
def disguises(draw):
    """A variable's unit, its offset in that unit, and how far its bounds lie to either side."""
    offset = draw(st.sampled_from([0, 0, 1e3, -1e6, 1e9]))
    margins = draw(st.tuples(*[st.sampled_from([5, 1e3, 1e6, 1e10, 1e15, np.inf])] * 2))
    return 10.0 ** draw(st.integers(-12, 12)), offset, *margins


TURN = ortho_group.rvs(3, random_state=0)
WELL_POSED = [
    lambda z: np.sum(([1, 5, 30] * (TURN @ (z - 1))) ** 2),
    lambda z: np.sum(np.log1p((TURN @ (z - 1)) ** 2)),
    lambda z: 1 - np.exp(-np.sum((z - 1) ** 2) / 4),
    rosen,
]


@settings(max_examples=30)
@given(st.tuples(*[disguises()] * 3), st.sampled_from(WELL_POSED), st.sampled_from([0, 7, -1e3]))
@main_methods
def test_rescaling_shifting_and_loosening_do_not_spoil_a_result(method, described, shape, level):
    units, offsets, below, above = np.transpose(described)
    result = method(
        lambda x: shape(x / units - offsets) + level,
        (offsets + np.array([0.4, 1.7, 0])) * units,
        bounds=np.transpose([offsets - below, offsets + above]) * units[:, None],
        f_target=level + 1e-7,
        rng=0,
    )
    assert result.x / units - offsets == pytest.approx([1, 1, 1], abs=2e-3)


@main_methods
def test_a_filter_with_bounds_over_decades(method):
    w = np.logspace(3, 9, 30)
    f = misfit_of(lambda p: np.log(p[0] / np.hypot(1, w * p[0] * p[1])), [2e4, 3e-11])
    result = method(f, [1e4, 1e-11], bounds=[(1, 1e6), (1e-15, 1)], rng=0)
    assert result.x == pytest.approx([2e4, 3e-11], rel=1e-6) and "converged" in result.message


@pytest.mark.parametrize("x0", [None, [0.5, 1e8]])
def test_every_method_searches_by_order_of_magnitude(method, x0):
    maxfev = 150 if method is surrogate_pso else 1500
    assert method(log_well, x0, bounds=[(1e-15, 1), (1, 1e9)], maxfev=maxfev, rng=0).fun < 0.5


def test_the_top_decade_of_a_wide_range_is_searched_as_well():
    f = Recorder(lambda x: 0.0)
    pso(f, bounds=[(1e-15, 1), (-1e9, -1), (1, 1e9)], maxfev=200, swarm_size=200, rng=0)
    shares = np.abs(f.points) / [1, 1e9, 1e9]
    assert ((shares > 0.1).mean(axis=0) > 0.35).all() and ((shares < 1e-3).mean(axis=0) > 0.3).all()


def test_a_wide_range_reaches_its_ends_and_its_integers():
    def f(x):
        return abs(np.log(x[0] / 37)) + np.log(x[1]) - np.log(x[2])

    bounds = [(1, 1e9), (3e-15, 1), (1e-9, 0.7)]
    result = ssg_pso_bfgs(f, bounds=bounds, integrality=[1, 0, 0], maxfev=2000, rng=0)
    assert result.x.tolist() == [37, 3e-15, 0.7]


def test_a_rugged_problem_in_loose_bounds():
    options = {"bounds": [(-1e9, 1e9)] * 5, "maxfev": 5000, "f_target": 1e-6, "rng": 0}
    assert auto_pso(lambda x: rastrigin(x - 1.3), [3, -2, 4, 2, -3], **options).fun <= 1e-6


@pytest.mark.parametrize("name", [*DESCENDING, "pso_clus"])
def test_a_start_beside_a_plateau_gets_its_own_descent_early(name):
    f = peak_misfit(np.linspace(850, 860, 201), [10, 855, 0.1])
    result = METHODS[name](f, [25, 855, 0.1], f_target=1e-6, rng=0)
    assert result.fun <= 1e-6 and result.nfev < 1500


def test_the_surrogate_and_plain_swarms_also_use_a_good_start():
    f = peak_misfit(np.linspace(850, 860, 201), [10, 855, 0.1])
    assert surrogate_pso(f, [25, 855, 0.1], f_target=1e-6, rng=0).fun <= 1e-6
    assert pso(f, [25, 855, 0.1], rng=0).fun < 1e-6


@pytest.mark.parametrize("name", [*DESCENDING, "ssg_pso"])
def test_a_peak_on_an_axis_of_unix_times(name):
    epoch = 1.7e9
    f = peak_misfit(epoch + np.linspace(0, 600, 80), [5, epoch + 310, 25])
    assert METHODS[name](f, [4, epoch + 290, 40], rng=0).fun < 1e-10


@main_methods
def test_a_long_curved_valley_is_followed_to_its_end(method):
    t = np.linspace(7, 12, 40)
    f = misfit_of(lambda p: p[0] * (p[1] + t) ** (-1 / p[2]), [-2500, 47, 0.93])
    result = method(f, [-2000, 50, 0.8], f_target=1e-16, rng=0)
    assert result.x == pytest.approx([-2500, 47, 0.93], rel=1e-4) and result.nfev < 4500


def test_a_valley_is_also_followed_along_a_constraint():
    t = np.linspace(7, 12, 40)
    f = misfit_of(lambda p: p[0] * (p[1] + t) ** (-1 / p[2]), [-2500, 47, 0.93])
    tied = {"type": "eq", "fun": lambda p: p[3] - p[2] ** 2}
    result = auto_pso(f, [-2000, 50, 0.8, 0.64], constraints=tied, f_target=1e-14, rng=0)
    assert result.x[:3] == pytest.approx([-2500, 47, 0.93], rel=1e-3)


def test_no_method_converges_short_of_the_minimum(method):
    def f(x):
        return 3 + 1e10 * (x[1] / 1e6 - (x[0] * 1e6) ** 2) ** 2 + (x[0] * 1e6 - 1) ** 2

    result = method(f, bounds=[(-2e-6, 2e-6), (0, 4e6)], rng=0)
    assert result.fun < 3 + 1e-6 or "converged" not in result.message


@pytest.mark.parametrize("method", [ssg_pso_bfgs, pso], ids=repr)
def test_a_kink_is_not_taken_for_a_minimum(method):
    rng = np.random.default_rng(5)
    rows, units = rng.normal(size=(40, 4)), np.array([1e-8, 1, 1e5, 1e2])
    data, slack = rows @ [1, 2, 3, 4] + rng.standard_t(2, 40), -np.eye(40)
    system = np.block([[rows, slack], [-rows, slack]]), np.append(data, -data)
    least = linprog(np.repeat([0, 1], [4, 40]), *system, bounds=(None, None)).fun
    bounds = np.outer(units, [-9, 9])
    result = method(lambda x: abs(rows @ (x / units) - data).sum(), bounds=bounds, tol=1e-4, rng=0)
    assert "converged" in result.message and result.fun == pytest.approx(least, rel=1e-5)


def test_a_plateau_is_not_called_convergence():
    result = auto_pso(lambda x: max(bowl(x), 2), bounds=BOX, rng=0)
    assert result.success and "plateau" in result.message and "converged" not in result.message


def test_a_run_that_ends_while_descending_says_so():
    cut_short, ample = (auto_pso(rosen, np.zeros(6), maxfev=n, rng=0) for n in (150, 3000))
    assert cut_short.success and "still falling" in cut_short.message
    assert ample.message == "The budget of evaluations (maxfev) was spent."


@pytest.mark.parametrize(
    "f",
    [
        lambda x: -x @ x,
        lambda x: -np.exp(x[0]) + x[1] ** 2,
        lambda x: np.float32(-x @ x),
        lambda x: -np.log(1 + x @ x),
    ],
)
@main_methods
def test_a_value_that_overflows_downwards_is_no_success(method, f):
    result = method(f, [1, 1], rng=0)
    assert (result.success, result.status) == (False, 4) and "sign" in result.message


def test_a_hybrid_is_not_worse_than_a_local_method_from_its_start():
    t = np.linspace(0, 10, 100)
    f = misfit_of(lambda p: p[0] * np.sin(p[1] * t) * np.exp(-p[2] * t), [2, 21, 0.1])
    x0, bounds = [9, 21.1, 0.3], [(0, 1e3)] * 3
    local = minimize(f, x0, bounds=bounds).fun
    assert all(
        METHODS[n](f, x0, bounds=bounds, maxfev=3000, rng=0).fun <= local for n in DESCENDING
    )


@pytest.mark.parametrize("name", ["ssg_pso_nm", "ssg_pso_ps"])
def test_a_hybrid_without_slopes_still_descends_from_its_start_with_them(name):
    t = np.array([0.5, 1, 2, 4, 6, 8, 12, 24])
    f = misfit_of(lambda p: p[0] * (np.exp(-p[1] * t) - np.exp(-p[2] * t)), [10, 0.15, 1.2])
    assert METHODS[name](f, [1, 1, 5], bounds=[(0, 1e9)] * 3, maxfev=900, rng=0).fun < 1e-10


def test_a_minimum_that_is_not_smooth_is_not_confirmed():
    smooth, kinked = (auto_pso(f, bounds=BOX, rng=0) for f in (bowl, lambda x: abs(x - 1).sum()))
    assert smooth.message == "The search converged within tol."
    assert kinked.fun < 1e-9 and "does not confirm a minimum" in kinked.message


def test_a_narrow_kinked_valley_is_followed():
    t = 1e8 + np.linspace(0, 3600, 30)
    result = auto_pso(lambda p: abs(p[0] + p[1] * t - 20 - 1e-3 * (t - 1e8)).max(), [0, 0], rng=0)
    assert result.fun < 1e-3


def test_a_variable_that_is_near_zero_by_chance_is_still_searched_widely():
    optimum = np.array([3.0, -2.3, 4.1, 1.2, -3.3, 2.2, 0.7, -1.6]) - 0.015
    options = {"bounds": [(-5, 5)] * 8, "maxfev": 4000, "f_target": 1e-6, "rng": 0}
    assert auto_pso(lambda x: rastrigin(x - optimum), np.zeros(8), **options).fun <= 1e-6


def tied_reals(x):
    counts, lengths = np.split(x, 2)
    return 1e3 * np.sum((lengths - 0.37 * counts) ** 2) + np.sum(
        (counts - [13, 70, 41, 88, 5]) ** 2
    )


def narrow_band(x):
    gap = x[1] * 1e6 - np.sqrt(x[0])
    return 1e4 * gap**2 + (x[0] - 20) ** 2 if abs(gap) < 0.2 else np.nan


@pytest.mark.parametrize(
    "f, x0, bounds",
    [(tied_reals, None, [(0, 100)] * 10), (narrow_band, [9, 3e-6], [(1, 100), (0, 1e-5)])],
)
def test_the_check_lets_the_reals_adjust_to_each_integer_step(f, x0, bounds):
    integrality = np.arange(len(bounds)) < len(bounds) / 2
    result = ssg_pso_bfgs(f, x0, bounds=bounds, integrality=integrality, rng=1)
    assert result.fun < 1e-9 and "converged" in result.message


def test_an_integer_and_its_real_cross_a_long_valley_in_strides():
    def f(x):
        return 1e4 * (x[1] - 0.37 * x[0]) ** 2 + (x[0] - 613) ** 2 / 100

    result = auto_pso(f, [0, 0], bounds=[(0, 1000)] * 2, integrality=[1, 0], maxfev=2000, rng=0)
    assert result.x[0] == 613
