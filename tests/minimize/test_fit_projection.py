"""Fits of untidy models: linear parameters, early ends, float32, and a model's own noise."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.integrate import solve_ivp

from sk_pso import curve_fit, least_squares
from sk_pso._interfaces.fitting.least_squares import bounded_model
from sk_pso._interfaces.fitting.projection import Projection
from sk_pso._interfaces.fitting.residuals import Residuals

pytestmark = pytest.mark.same_on_every_version
T, YEARS = np.linspace(0, 10, 60), np.arange(1960.0, 2021)


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def measured(model, x, truth, noise):
    return model(x, *truth) + np.random.default_rng(1).normal(0, noise, len(x))


APPROXIMATE = measured(decay, T, [3, 0.5, 1], 0.05) + 0.1 * np.sin(T)


def projection_at(f, *points, bounds=(-np.inf, np.inf)):
    points = np.array(points, dtype=float)
    model = bounded_model(
        Residuals(f, None, (), {}, "linear", 1), "x0", points[0], bounds, None, {}
    )

    def evaluate(rows):
        assert ((model.bounds[0] <= rows) & (rows <= model.bounds[1])).all()
        return [values if np.isfinite(values := f(row)).all() else None for row in rows]

    projection = Projection(model, evaluate)
    with np.errstate(all="ignore"):
        for point in points:
            projection.detect(point, f(point))
    return projection


@pytest.mark.parametrize(
    "f, points, linear",
    [
        (lambda p: decay(T, *p), [[1, 1, 1]], [0, 2]),
        (lambda p: p[0] * (1 + p[1] * T), [[1, 1]], [0]),
        (lambda p: decay(YEARS, *p), [[1, 1, 1], [1, -0.3, 1]], [0, 2]),
        (lambda p: p[0] * np.maximum(YEARS - p[1], 0), [[1, 1], [1, 1990]], [0]),
        (lambda p: p[0] / (7e9 + T - p[1]) ** 2 - 1e-19, [[1, 1]], [0]),
    ],
    ids=["plain", "a product", "vanishing and overflowing", "a bend", "a distant centre"],
)
def test_which_parameters_are_linear(f, points, linear):
    assert np.flatnonzero(projection_at(f, *points).is_linear).tolist() == linear


@pytest.mark.parametrize("lowest, expected", [(-np.inf, [3, 0.5, 1]), (1.5, [1.66, 0.5, 1.5])])
def test_the_linear_parameters_are_solved_within_their_bounds(lowest, expected):
    bounds = [0, 0, lowest], [9, 9, 9]
    projection = projection_at(
        lambda p: decay(T, *p) - decay(T, 3, 0.5, 1), [1, 1, 2], bounds=bounds
    )
    assert projection.solve(np.array([1, 0.5, 2]))[0] == pytest.approx(expected, abs=0.45)


def segments(x, first, second, level, slope, turn, next_turn):
    bends = turn * np.maximum(x - first, 0) + next_turn * np.maximum(x - second, 0)
    return level + slope * x + bends


def dip(f, depth, centre, width, level, slope):
    return depth * width**2 / ((f - centre) ** 2 + width**2) + level + slope * f


@pytest.mark.parametrize(
    "model, x, truth, noise",
    [
        (segments, YEARS, [1979, 2003, -3900, 2, -3, 4], 1),
        (dip, np.linspace(7.2e9, 7.24e9, 200), [-3e-3, 7.2287e9, 4e5, -0.348, 5e-11], 1.5e-4),
        (decay, YEARS, [np.exp(-0.05 * 1960), -0.05, 10], 0.3),
    ],
    ids=["segments", "dip", "growth"],
)
def test_ordinary_shapes_need_no_guess(model, x, truth, noise):
    y = measured(model, x, truth, noise)
    for seed in range(2):
        found = curve_fit(model, x, y, rng=seed, full_output=True)[2]
        assert found["fvec"] @ found["fvec"] <= np.sum((model(x, *truth) - y) ** 2)
        assert found["nfev"] < 8000


def test_a_wrong_detection_costs_only_calls(monkeypatch):
    monkeypatch.setattr(Projection, "detect", lambda self, *_: self.is_linear.fill(True))
    expected = optimize.curve_fit(decay, T, APPROXIMATE, [3, 0.5, 1])[0]
    assert curve_fit(decay, T, APPROXIMATE, rng=0)[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"bounds": (0, 9)}, {"loss": "soft_l1", "method": "trf"}])
def test_an_approximate_model_ends_soon_and_patience_0_is_scipy(options):
    def calls_and_result(fit, **more):
        calls = []
        found = fit(
            lambda *a: calls.append(1) or decay(*a), T, APPROXIMATE, [2, 1, 1], **options, **more
        )
        return len(calls), found

    theirs, expected = calls_and_result(optimize.curve_fit)
    for more, most in ({"patience": 0}, theirs), ({"rng": 0}, 5 * theirs):
        ours, found = calls_and_result(curve_fit, **more)
        assert ours <= most and found[0] == pytest.approx(expected[0], rel=1e-5)
        assert found[1] == pytest.approx(expected[1], rel=1e-3)


@pytest.mark.parametrize("start", [0, 1])
def test_a_sparse_fit_in_float32_descends(start):
    data = np.linspace(3, 4, 100)
    found = least_squares(
        lambda p: np.exp(p.astype(np.float32)) - data,
        np.full(100, start),
        jac_sparsity=sparse.eye(100),
    )
    assert found.success and found.x == pytest.approx(np.log(data), abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"patience": 0}, {"patience": 0, "bounds": (-9, 9)}])
def test_a_dense_fit_in_float32_descends(options):
    def single(t, *p):
        return decay(t.astype(np.float32), *np.float32(p))

    expected = optimize.curve_fit(decay, T, APPROXIMATE, [2, 1, 0])[0]
    found = curve_fit(single, T, APPROXIMATE, [2, 1, 0], rng=0, **options)[0]
    assert found == pytest.approx(expected, rel=1e-3)


def test_a_jacobian_of_zeros_is_no_success():
    found = least_squares(lambda p: np.ones(60), np.ones(60), jac_sparsity=sparse.eye(60))
    assert not found.success and "No parameter has any effect" in found.message


def test_errors_of_a_model_that_is_solved_to_three_digits():
    def culture(hours, rate, half, gain, death, **tolerances):
        def change(_, y):
            growth = rate * max(y[1], 0) / (half + max(y[1], 0)) * y[0]
            return [growth - death * y[0], -growth / gain]

        return solve_ivp(change, (0, 24), [0.1, 10], t_eval=hours, **tolerances).y.ravel()

    def exact(*arguments):
        return culture(*arguments, rtol=1e-8, atol=1e-10)

    hours, sigma = np.linspace(0, 24, 17), np.repeat([0.12, 0.3], 17)
    y = exact(hours, 0.4, 1.5, 0.5, 0.02) + sigma * np.random.default_rng(4).normal(size=34)
    options = {"p0": [0.48, 1.8, 0.6, 0.024], "sigma": sigma, "bounds": (0.005, [3, 30, 1.5, 0.3])}
    expected = np.diag(optimize.curve_fit(exact, hours, y, **options)[1])
    found = np.diag(curve_fit(culture, hours, y, max_nfev=500, rng=0, **options)[1])
    assert np.sqrt(found) == pytest.approx(np.sqrt(expected), rel=0.15)


def test_a_model_too_rough_for_errors_gets_a_warning():
    def rough(t, height, rate, floor):
        seed = np.array([height, rate, floor]).view(np.uint32)
        return decay(t, height, rate, floor) + np.random.default_rng(seed).normal(0, 0.01, len(t))

    with pytest.warns(optimize.OptimizeWarning, match="not smooth"):
        least_squares(
            lambda p: rough(T / 20, *p) - decay(T / 20, 3, 0.5, 1), [3, 0.5, 1], max_nfev=600, rng=0
        )
