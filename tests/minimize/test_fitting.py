"""`least_squares` and `curve_fit` agree with SciPy's where those succeed, and go on where not."""

import inspect
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from scipy.optimize import OptimizeWarning

from sk_pso import curve_fit, least_squares

T = np.linspace(0, 4, 40)
QUICK = {"max_nfev": 400, "rng": 0}


def decay(t, height, rate, offset):
    return height * np.exp(-rate * t) + offset


def decay_jacobian(t, height, rate, offset):
    return np.c_[np.exp(-rate * t), -height * t * np.exp(-rate * t), np.ones(len(t))]


Y = decay(T, 2.5, 1.3, 0.5) + np.random.default_rng(0).normal(0, 0.1, len(T))
GAPS = np.where(np.arange(40) % 7 == 3, np.nan, Y)


def residuals(p, t=T, *, y=Y):
    return decay(t, *p) - y


class Counted:
    def __init__(self, function=residuals):
        self.function, self.points = function, []

    def __call__(self, p):
        self.points.append(p.copy())
        return self.function(p)


@pytest.mark.parametrize(
    "ours, theirs", [(curve_fit, optimize.curve_fit), (least_squares, optimize.least_squares)]
)
def test_the_signatures_begin_as_scipys(ours, theirs):
    names = [name for name in inspect.signature(theirs).parameters if name != "workers"]
    assert list(inspect.signature(ours).parameters)[: len(names)] == names


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"p0": [3, 2, 1], "sigma": 0.1 + T / 10},
        {"sigma": 0.01 * 0.5 ** np.abs(T[:, None] - T) + 0.01 * np.eye(40), "absolute_sigma": True},
        {"bounds": (0, [3, 1, 9])},
        {
            "p0": [1, 1, 1],
            "bounds": optimize.Bounds([0] * 3, [9] * 3),
            "jac": decay_jacobian,
            "sigma": 1 + T,
        },
        {"method": "trf", "loss": "soft_l1", "f_scale": 0.1},
        {"method": "trf", "loss": "huber", "f_scale": 0.1, "jac": decay_jacobian},
        {"ydata": GAPS, "nan_policy": "omit"},
        {"xdata": list(T), "ydata": pd.Series(Y, index=range(40, 0, -1))},
        {"xdata": pd.Series(T)},
    ],
)
def test_curve_fit_gives_scipys_parameters_and_covariance(options):
    options = {"xdata": T, "ydata": Y, **options}
    expected = optimize.curve_fit(decay, **options, ftol=1e-14, xtol=1e-14)
    found, covariance, details, _, status = curve_fit(decay, **options, full_output=True, **QUICK)
    assert found == pytest.approx(expected[0], rel=1e-5) and status > 0
    assert covariance == pytest.approx(expected[1], rel=1e-3, abs=1e-7)
    assert details["nfev"] <= 400 and np.isfinite(details["fvec"]).all()


@pytest.mark.parametrize(
    "loss", ["linear", "cauchy", "arctan", lambda z: np.array([2 * z, 2 + 0 * z, 0 * z])]
)
def test_least_squares_gives_scipys_fields(loss):
    options = {"bounds": (0, [9, 1, 9]), "loss": loss, "args": (T,), "kwargs": {"y": Y}}
    expected = optimize.least_squares(residuals, [1, 0.5, 1], **options, ftol=1e-14, xtol=1e-14)
    found = least_squares(residuals, [1, 0.5, 1], **options, **QUICK)
    assert found.keys() >= expected.keys() and found.success
    for field in ("x", "cost", "fun", "jac", "grad", "active_mask"):
        assert found[field] == pytest.approx(expected[field], rel=1e-4, abs=1e-5), field


def wave(p):
    return p[0] * np.sin(p[1] * T * 3) - 2 * np.sin(7.3 * T * 3)


@pytest.mark.parametrize("options", [{}, {"batch_size": 8}, {"workers": map}, {"init": [[1, 2]]}])
def test_it_leaves_the_wrong_minimum_within_the_budget(options):
    f = Counted(wave)
    assert optimize.least_squares(wave, [1, 1], bounds=(0, 10)).cost > 10
    found = least_squares(f, [1, 1], bounds=(0, 10), max_nfev=900, rng=0, **options)
    assert found.success and found.x == pytest.approx([2, 7.3])
    assert found.nfev == len(f.points) <= 900
    assert np.min(f.points) >= 0 and np.max(f.points) <= 10


def waves(t, *p):
    heights, rates = np.reshape(p, (2, -1, 1))
    return (heights * np.sin(rates * t)).sum(axis=0)


def test_one_wrong_frequency_after_another_is_put_right():
    t, bounds = np.linspace(0, 10, 300), (0, [3] * 4 + [40] * 4)
    y, guess = waves(t, 2, 1.5, 1, 0.7, 4.4, 13.1, 21.7, 33.3), [1, 1, 1, 1, 1, 2, 3, 6]
    fits = [
        least_squares(lambda p: waves(t, *p) - y, guess, bounds=bounds, max_nfev=4000, rng=seed)
        for seed in range(4)
    ]
    assert sum(fit.cost < 1e-12 for fit in fits) >= 3


def test_a_basin_off_the_axes_is_found_by_drawing_anew():
    def wells(x):
        return [min(1 + (x + 2) @ (x + 2) / 100, (x - 3) @ (x - 3) / 4)]

    fits = [least_squares(wells, [-2] * 3, bounds=(-5, 5), max_nfev=500, rng=s) for s in range(10)]
    assert sum(fit.cost < 0.01 for fit in fits) >= 4


@pytest.mark.parametrize("max_nfev", range(700, 1500, 200))
def test_a_budget_that_ends_the_global_search_still_ends_at_a_minimum(max_nfev):
    t = np.linspace(0, 10, 100)
    y = waves(t, 2, 1, 4.4, 13.1) + np.random.default_rng(0).normal(0, 0.1, len(t))
    options = {"bounds": (0, [3, 3, 20, 20]), "max_nfev": max_nfev, "rng": 0}
    assert least_squares(lambda p: waves(t, *p) - y, [1, 1, 1, 2], **options).success


def test_a_descent_does_not_lose_a_term_on_a_bound():
    def decays(t, *p):
        return p[0] * np.exp(-p[2] * t) + p[1] * np.exp(-p[3] * t)

    y, bounds = decays(T, 3, -2, 0.4, 5), ([-10, -10, 0, 0], [10, 10, 100, 100])
    fits = [
        least_squares(lambda p: decays(T, *p) - y, start, bounds=bounds, max_nfev=170, rng=0)
        for start in np.random.default_rng(0).uniform(*bounds, (20, 4))
    ]
    assert sum(fit.cost < 1e-12 for fit in fits) >= 17


def test_it_is_as_quick_as_a_local_fit():
    f, best = Counted(), optimize.least_squares(residuals, [1, 1, 1]).cost
    least_squares(f, [1, 1, 1], **QUICK)
    assert min(np.sum(residuals(p) ** 2) / 2 for p in f.points[:25]) < 1.0001 * best


UNIX_TIMES = 1.7e9 + np.linspace(-60, 60, 40)
UNTIDY = {
    "tiny units": (lambda t, a, k: a * np.exp(-k * t), 1e9 * T, [3e-12, 2e-9], [1e-12, 1e-9]),
    "a large offset": (
        lambda t, c, w: np.exp(-(((t - c) / w) ** 2)),
        UNIX_TIMES,
        [1.7e9 + 5, 9],
        [1.7e9, 20],
    ),
    "float32": (lambda t, a, k: np.float32(a * np.exp(-k * t)), T, [3, 2], [1, 0]),
    "raises on overflow": (
        lambda t, a, k: [a * math.exp(k * s) for s in 50 * t],
        T,
        [3, -0.1],
        [1, 9],
    ),
    "NaN at the start": (lambda t, a, k: a * np.sqrt(k - t), T, [3, 5], [1, 1]),
}


@pytest.mark.parametrize("name", UNTIDY)
def test_untidy_models(name):
    model, t, truth, guess = UNTIDY[name]
    noise = 1e-5 * np.max(model(t, *truth)) * np.random.default_rng(0).normal(size=40)
    found, covariance = curve_fit(model, t, model(t, *truth) + noise, guess, rng=0)
    errors = np.sqrt(covariance.diagonal())
    # A width enters squared, so its sign is free.
    assert (np.abs(np.abs(found) - np.abs(truth)) < 4 * errors).all() and (
        errors < 1e-3 * np.abs(truth)
    ).all()


@pytest.mark.parametrize("jac", [None, lambda p: sparse.csr_matrix(decay_jacobian(T, *p))])
def test_a_checkpoint_resumes(tmp_path, jac):
    options = {"jac": jac or "2-point", "checkpoint": tmp_path / "fit", **QUICK}
    unbroken = least_squares(residuals, [1, 1, 1], **options)
    whole = (tmp_path / "fit").read_bytes()
    (tmp_path / "fit").write_bytes(whole[: len(whole) // 2])
    assert (least_squares(residuals, [1, 1, 1], **options).x == unbroken.x).all()
    assert (tmp_path / "fit").read_bytes() == whole
    with pytest.raises(ValueError, match="another problem"):
        least_squares(residuals, [1, 1, 1], kwargs={"y": Y + 1}, **options)


def test_a_checkpoint_does_not_grow_with_the_data(tmp_path):
    for count in (10, 100_000):
        t = np.linspace(0, 4, count)
        options = {"checkpoint": tmp_path / str(count), "max_nfev": 60, "rng": 0}
        curve_fit(decay, t, decay(t, 2, 1, 3) + np.sin(1e3 * t) / 99, **options)
    assert (tmp_path / "100000").stat().st_size < 1.5 * (tmp_path / "10").stat().st_size


def test_a_budget_that_ends_before_a_minimum_is_no_success():
    found = least_squares(residuals, [9, 9, 9], max_nfev=12)
    assert (found.success, found.status) == (False, 0) and "not a minimum" in found.message
    with pytest.raises(RuntimeError, match="Optimal parameters not found") as caught:
        curve_fit(decay, T, Y, [9, 9, 9], maxfev=12)
    assert 10 <= caught.value.result.nfev <= 12


@pytest.mark.parametrize(
    "options",
    [
        {"x_scale": [1, 2, 3]},
        {"diff_step": 0.1},
        {"method": "dogbox"},
        {"jac": "cs"},
        {"tr_solver": "lsmr"},
    ],
)
def test_scipys_settings_steer_the_first_descent(options):
    theirs, ours = Counted(), Counted()
    optimize.least_squares(theirs, [1, 1, 1], **options)
    least_squares(ours, [1, 1, 1], **options, **QUICK)
    assert np.array_equal(ours.points[: len(theirs.points)], theirs.points)


def test_a_parameter_without_effect_has_no_covariance():
    with pytest.warns(OptimizeWarning, match="Covariance"):
        assert np.isinf(curve_fit(lambda t, a, b: a * t, T, Y, **QUICK)[1]).all()


@pytest.mark.parametrize(
    "change, error, complaint",
    [
        ({"ydata": Y[1:]}, ValueError, "same length"),
        ({"ydata": GAPS}, ValueError, "nan_policy"),
        ({"ydata": GAPS, "check_finite": False}, ValueError, "not finite at any"),
        ({"xdata": T[:2], "ydata": Y[:2]}, TypeError, "only 2 data points"),
        ({"xdata": [], "ydata": []}, ValueError, "empty"),
        ({"sigma": T}, ValueError, "positive deviation"),
        ({"sigma": T[1:]}, ValueError, "sigma has shape"),
        ({"p0": [1, 1, 9], "bounds": (0, 5)}, ValueError, "outside the bounds"),
        ({"bounds": [(0, 5)] * 3}, ValueError, r"pass \(lower, upper\)"),
        ({"jac": lambda t, *p: np.ones(3)}, ValueError, "jac must return"),
        ({"loss": "hubber"}, ValueError, "'huber'"),
        ({"epsfn": 1e-3}, TypeError, "Unknown argument 'epsfn'"),
    ],
)
def test_bad_input(change, error, complaint):
    with pytest.raises(error, match=complaint):
        curve_fit(decay, **{"xdata": T, "ydata": Y, **QUICK, **change})


def test_a_budget_too_small_for_differences_gives_no_jacobian():
    found = least_squares(residuals, [1, 1, 1], max_nfev=1)
    assert found.nfev == 1 and np.isnan(found.jac).all() and np.isnan(found.optimality)
