"""When a fit searches beyond SciPy's minimum, when it stops, and which minimum it returns."""

import itertools

import fits
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from scipy.interpolate import interp1d
from scipy.optimize import OptimizeWarning

from sk_pso import curve_fit, least_squares

T = np.linspace(0, 4, 40)


def measured(model, x, truth, noise, seed=0):
    exact = model(x, *truth)
    return exact + np.random.default_rng(seed).normal(0, noise, exact.shape)


def fit(model, x, y, p0=None, **options):
    """Return the parameters, and the details with the message among them."""
    found, _, details, message, _ = curve_fit(model, x, y, p0, full_output=True, rng=0, **options)
    return found, {**details, "message": message}


def assert_as_good_as_the_truth(model, x, y, found, truth):
    assert np.sum((model(x, *found) - y) ** 2) < 1.01 * np.sum((model(x, *truth) - y) ** 2)


def decay(t, height, rate, offset):
    return height * np.exp(-rate * t) + offset


def peak(x, height, centre, width, floor):
    return floor + height * np.exp(-(((x - centre) / width) ** 2) / 2)


def ring(t, height, life, frequency):
    return height * np.exp(-t / life) * np.cos(2 * np.pi * frequency * t)


Y = measured(decay, T, [2.5, 1.3, 0.5], 0.05)


@pytest.mark.parametrize("order", [np.arange(40), np.random.default_rng(0).permutation(40)])
def test_a_good_guess_gives_scipys_answer_in_a_few_more_calls(order):
    data = T[order], Y[order], [2, 1, 1]
    expected, _, theirs, *_ = optimize.curve_fit(decay, *data, full_output=True)
    found, ours = fit(decay, *data)
    assert found == pytest.approx(expected, rel=1e-5) and "look like noise" in ours["message"]
    assert ours["nfev"] < 3 * theirs["nfev"]


def test_an_explicit_patience_searches_on():
    details = fit(decay, T, Y, [2, 1, 1], patience=100)[1]
    assert 300 < details["nfev"] < 1500 and "patience was spent" in details["message"]


def test_an_approximate_model_stops_when_descents_agree():
    details = fit(decay, T, 1 / (1 + 3 * T), [1, 1, 0])[1]
    assert "agree" in details["message"] and "still show structure" in details["message"]
    assert details["nfev"] < 1000


def test_a_weak_wave_at_uneven_times_is_not_taken_for_noise():
    def waves(t, a, b, slow, fast):
        return a * np.sin(slow * t) + b * np.sin(fast * t)

    t, truth = np.sort(np.random.default_rng(0).uniform(0, 30, 80)), [1, 0.2, 0.7, 9.1]
    y = measured(waves, t, truth, 0.03)
    found = fit(waves, t, y, [1, 0.1, 0.7, 3], bounds=(0, [2, 2, 12, 12]))[0]
    assert_as_good_as_the_truth(waves, t, y, found, truth)


def test_a_narrow_peak_is_not_taken_for_noise():
    def two_peaks(x, *p):
        return peak(x, *p[:3], 0) + peak(x, *p[3:], 0)

    x, truth = np.linspace(0, 100, 300), [10, 30, 4, 0.9, 77, 0.3]
    y = measured(two_peaks, x, truth, 0.1)
    found = fit(two_peaks, x, y, [9, 31, 5, 1, 55, 1], bounds=(0, 100))[0]
    assert_as_good_as_the_truth(two_peaks, x, y, found, truth)


def test_noise_that_grows_with_the_signal_is_still_noise():
    x = np.linspace(0, 4, 100)
    ys = decay(x, 9, 1, 0.5) * np.random.default_rng(0).normal(1, 0.03, (20, 100))
    assert np.median([fit(decay, x, y, [8, 1, 1])[1]["nfev"] for y in ys]) < 40


def test_structure_is_seen_in_scattered_points_of_two_dimensions():
    def spots(xy, a, b, c, d):
        return sum(h * np.exp(-((xy.T - at) ** 2).sum(1)) for h, at in [(1, (a, b)), (0.2, (c, d))])

    xy, truth = np.random.default_rng(0).uniform(0, 10, (2, 400)), [3, 3, 7, 6]
    y = measured(spots, xy, truth, 0.01)
    assert fit(spots, xy, y, [3, 3, 1, 9], bounds=(0, 10))[0] == pytest.approx(truth, abs=0.1)


@pytest.mark.parametrize("patience", [None, 150])
def test_an_equal_minimum_does_not_replace_the_one_at_the_guess(patience):
    t = np.arange(40.0)  # so every frequency has aliases
    y = measured(ring, t, [1, 15, 0.12], 0.03)
    options = {"patience": patience, "bounds": (0, [2, 50, 3])}
    found, details = fit(ring, t, y, [1, 10, 0.11], **options)
    assert found[2] == pytest.approx(0.12, abs=0.005) and (details["xl"][0] == found).all()
    if patience:
        assert np.count_nonzero(details["funl"] < 1.0001 * details["funl"][0]) > 1


@pytest.mark.parametrize(
    "model, x, truth",
    [
        (peak, np.linspace(2800, 2950, 200), [-0.2, 2871, 4, 1]),
        (lambda x, a, k, at: a / (1 + np.exp(k * (at - x))), np.r_[1980:2021.0], [9, 0.3, 2004]),
    ],
)
def test_without_a_guess_the_data_give_hints(model, x, truth):
    y = measured(model, x, truth, 0.01)
    assert_as_good_as_the_truth(model, x, y, fit(model, x, y)[0], truth)


@pytest.mark.parametrize("failure", ["raises", "is too short"])
def test_a_model_may_fail_away_from_the_guess(failure):
    grid, x = np.linspace(-3, 10, 200), np.linspace(0.5, 8, 30)
    template = interp1d(grid, np.exp(-((grid - 4) ** 2)))

    def residuals(p):
        if failure == "is too short" and not -2 < p[1] < 3.5:
            return np.zeros(3)
        return p[0] * template(x - p[1]) - 2 * template(x - 1.4)

    found = least_squares(residuals, [1.5, 1], bounds=(-9, 9), patience=100, rng=0)
    assert found.x == pytest.approx([2, 1.4]) and found.nfail > 0


def test_a_model_that_never_works_shows_its_own_error():
    with pytest.raises(ZeroDivisionError):
        curve_fit(lambda x, a: a * x * (1 / 0), [1, 2, 3], [2, 4, 6])


def test_equal_bounds_fix_a_parameter():
    expected = optimize.curve_fit(lambda t, a, c: decay(t, a, 1.2, c), T, Y)
    found, covariance = curve_fit(decay, T, Y, bounds=([0, 1.2, 0], [9, 1.2, 9]), rng=0)
    assert found == pytest.approx(np.insert(expected[0], 1, 1.2))
    assert covariance[::2, ::2] == pytest.approx(expected[1], rel=1e-4)
    assert not covariance[1].any() and not covariance[:, 1].any()


def test_complex_data_count_as_real_and_imaginary_parts():
    def impedance(w, r, tau):
        return r / (1 + 1j * w * tau)

    def stacked(w, *p):
        return np.r_[impedance(w, *p).real, impedance(w, *p).imag]

    y = measured(stacked, T, [5, 0.8], 0.05)
    expected, found = (
        optimize.curve_fit(stacked, T, y, [1, 1]),
        curve_fit(impedance, T, [1, 1j] @ y.reshape(2, -1)),
    )
    assert found[0] == pytest.approx(expected[0]) and found[1] == pytest.approx(
        expected[1], rel=1e-4
    )


def test_a_large_sparse_problem_stays_sparse():
    def chain(x):
        return (3 - x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]

    pattern = sparse.diags([1.0] * 3, [-1, 0, 1], (2000, 2000))
    found = least_squares(chain, -np.ones(2000), jac_sparsity=pattern)
    assert found.success and found.cost < 1e-15 and found.nfev < 100 and sparse.issparse(found.jac)


def test_a_series_reaches_the_model_with_its_labels():
    times = pd.Series(T).sort_values(ascending=False)
    found = fit(lambda t, *p: decay(t - t[0], *p), times, Y[::-1], [1, 1, 1])[0]
    assert found == pytest.approx(optimize.curve_fit(decay, T, Y)[0], rel=1e-5)


def test_a_single_ydata_is_broadcast():
    found = fit(lambda t, a, b, c: decay(t, a, b, c) - Y, T, 0)[0]
    assert found == pytest.approx(optimize.curve_fit(decay, T, Y)[0], rel=1e-5)


def test_a_loss_may_be_negative():
    def loss(z):
        return np.array([np.log(0.01 + z), 1 / (0.01 + z), -((0.01 + z) ** -2)])

    problem = {"fun": lambda p: decay(T, *p) - Y, "x0": [2, 1, 1], "loss": loss}
    expected = optimize.least_squares(**problem)
    assert least_squares(**problem, rng=0).cost == pytest.approx(expected.cost, abs=1e-5)


@pytest.mark.same_on_every_version
def test_a_crawling_descent_leaves_the_budget_to_the_search():
    """From these starts SciPy alone would spend all of 4,500 calls in a wrong valley."""
    solver, problem = "sk_pso.curve_fit", "3 unknown frequencies"
    assert sum(fits.run(solver, problem, False, instance) > 0 for instance in (5, 7, 8, 12)) >= 3


@pytest.mark.same_on_every_version
def test_a_term_that_a_bound_has_switched_off_keeps_the_search_going():
    solver, problem = "sk_pso.curve_fit", "4 overlapping peaks"
    assert sum(fits.run(solver, problem, True, instance) > 0 for instance in (9, 11, 19, 24)) >= 2


@pytest.mark.parametrize("p0", [None, [2, 3]])
def test_a_difference_across_a_jump_gives_no_error_bar(p0):
    t = np.linspace(0, 5, 60)
    y = 2 * (t > 3.3) + np.random.default_rng(0).normal(0, 0.1, len(t))
    with pytest.warns(OptimizeWarning, match="Covariance"):
        popt, pcov = curve_fit(lambda t, a, b: a * (t > b), t, y, p0, rng=0)
    assert popt == pytest.approx([2, 3.3], abs=0.1) and np.isinf(pcov).all()


def test_a_lucky_match_of_a_few_points_does_not_end_the_search():
    rng = np.random.default_rng(2)
    t = np.sort(rng.uniform(0, 10, 8))
    y = 2 * np.sin(7.3 * t + 1) + rng.normal(0, 0.05, 8)
    bounds = [0, 0, -4], [10, 10, 4]
    popt, _ = curve_fit(
        lambda t, a, w, p: a * np.sin(w * t + p), t, y, [1, 1, 0], bounds=bounds, rng=0
    )
    assert popt[1] == pytest.approx(7.3, abs=0.05)


@pytest.mark.parametrize("rate", [0.06, 0.1, -0.08])
def test_growth_over_calendar_years(rate):
    years = np.arange(1990.0, 2025)
    y = measured(lambda x, k: 5 * np.exp(k * (x - 2000)), years, [rate], 0.05)
    found, details = fit(lambda x, a, k: a * np.exp(k * x), years, y)
    assert found[1] == pytest.approx(rate, rel=0.02) and details["nfev"] < 2000


@pytest.mark.parametrize("calls", [1, 3, 60])
def test_an_error_in_the_callback_is_not_taken_for_a_failed_descent(calls):
    years, count = np.arange(0.0, 35), itertools.count(1)

    def callback(x):
        if next(count) == calls:
            raise ValueError("from the callback")

    with pytest.raises(ValueError, match="from the callback"):
        least_squares(
            lambda p: p[0] * np.exp(p[1] * (years + 2000)) - np.exp(0.1 * years),
            [1e-20, 0.025],
            callback=callback,
            patience=1000,
            rng=0,
        )


def decay_from_zero_up(t, a, b, c):
    if c < 0:
        raise ValueError("c must not be negative")
    return a * np.exp(-b * t) + c


def test_a_parameter_beside_a_failing_region_gets_a_one_sided_difference():
    y, calls = measured(lambda t, c: 3 * np.exp(-t) + c, T, [-0.3], 0.05), []

    def residuals(p):
        calls.append(p[2] < 0)
        return decay_from_zero_up(T, *p) - y

    result = least_squares(residuals, [1, 1, 1], rng=0)
    assert result.x[2] < 1e-6 and result.jac[:, 2] == pytest.approx(1, rel=1e-4)
    assert (result.nfev, result.nfail) == (len(calls), sum(calls))


@pytest.mark.parametrize("max_nfev", range(2, 16))
def test_a_slope_that_the_budget_left_unmeasured_does_not_pass_for_zero(max_nfev):
    y = measured(decay_from_zero_up, T, [3, 1, 0.5], 0.05)
    a, b = optimize.curve_fit(lambda t, a, b: a * np.exp(-b * t), T, y)[0]
    result = least_squares(
        lambda p: decay_from_zero_up(T, *p) - y, [a, b, 0], max_nfev=max_nfev, rng=0
    )
    assert result.nfev <= max_nfev and (result.cost < 0.1 or not result.success)


@pytest.mark.parametrize("seed", range(4))
def test_a_modest_budget_gives_the_covariance_of_a_parameter_near_zero(seed):
    t = np.linspace(-1, 1, 21)
    y = t**2 + np.random.default_rng(seed).normal(0, 0.3, len(t))
    problem = lambda t, a, b, c: a + b * t + c * t**2, t, y + y[::-1]
    ours = curve_fit(*problem, method="trf", maxfev=200, rng=0)[1]
    assert ours.diagonal() == pytest.approx(
        np.polyfit(*problem[1:], 2, cov=True)[1].diagonal()[::-1]
    )


def test_a_guess_on_the_edge_of_the_domain_is_no_error():
    y = measured(decay_from_zero_up, T, [3, 1, 0.5], 0.01)
    found, _ = fit(lambda t, a, b, c: a * np.exp(-b * t) + np.sqrt(1 - c), T, y, bounds=(0, np.inf))
    assert found == pytest.approx([3, 1, 0.75], abs=0.02)


def test_stored_residuals_are_not_trusted_for_their_cost_alone(tmp_path):
    y, options = measured(decay_from_zero_up, T, [3, 1, 0.5], 0.01), {"checkpoint": tmp_path / "c"}
    first = least_squares(lambda p: decay_from_zero_up(T, *p) - y, [2, 2, 1], **options)
    second = least_squares(lambda p: y - decay_from_zero_up(T, *p), [2, 2, 1], **options)
    assert second.fun == pytest.approx(-first.fun) and second.jac == pytest.approx(-first.jac)


def test_a_large_sparse_fit_stays_sparse_however_it_ends():
    def solve(**options):
        settings = {"jac_sparsity": sparse.eye(300), **options}
        return least_squares(lambda p: p**3 - 8, np.full(300, 3.0), **settings)

    def stop(x):
        raise StopIteration

    results = solve(max_nfev=602), solve(max_nfev=4), solve(callback=stop)
    assert [np.sign(result.status) for result in results] == [1, 0, -1]
    assert all(sparse.issparse(result.jac) and result.nfev < 50 for result in results)
