"""``noisy=True`` returns the point that is best in expectation, with an honest value."""

import numpy as np
import pytest
from helpers import BOX, Recorder, bowl, budget_for
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

from sk_pso import Optimizer, auto_pso, ssg_pso_bfgs, surrogate_pso

pytestmark = pytest.mark.same_on_every_version


def with_noise(function, seed=0, deviation=1.0):
    rng = np.random.default_rng(seed)
    return Recorder(lambda x: function(x) + deviation * rng.normal())


def test_every_method_estimates_afresh_within_the_budget(method):
    f, maxfev = with_noise(bowl), budget_for(method, 600)
    result = method(f, bounds=BOX, maxfev=maxfev, noisy=True, rng=0)
    count = int(result.message.split("mean of ")[1].split()[0])
    fresh = f.values[-count:]
    assert result.nfev == len(f.values) == maxfev and result.success
    assert (np.array(f.points[-count:]) == result.x).all() and result.fun == np.mean(fresh)
    assert result.fun_stderr == pytest.approx(np.std(fresh, ddof=1) / np.sqrt(count))
    assert bowl(result.x) < (1 if method is surrogate_pso else 0.05)


def test_it_beats_the_luckiest_point_and_has_no_bias():
    def solve(seed, noisy):
        result = auto_pso(with_noise(bowl, seed), bounds=BOX, maxfev=400, noisy=noisy, rng=seed)
        return bowl(result.x), result.fun - bowl(result.x)

    plain, lucky = np.mean([solve(seed, False) for seed in range(5)], axis=0)
    believed, honest = np.mean([solve(seed, True) for seed in range(20)], axis=0)
    assert believed < plain / 10 and lucky < -2 and abs(honest) < 0.2


def test_repeats_overrule_a_descent_that_missed_a_narrow_well():
    f = with_noise(lambda x: bowl(x) - 100 * (bowl(x + 3) < 1e-4))
    assert auto_pso(f, [-1.766] * 3, bounds=BOX, maxfev=500, noisy=True, rng=0).fun < -60


def test_the_surrogate_believes_its_model_rather_than_the_luckiest_point():
    def f(x):
        """The third value is far lower by luck than any that the bowl itself has."""
        calls.append(x)
        return bowl(x) + np.random.default_rng(len(calls)).normal(0, 3) - 40 * (len(calls) == 3)

    calls, init = [], [[-3, 4, 1], [4, -2, 0], [-1.5, -1.5, 3]]
    result = surrogate_pso(f, bounds=BOX, init=init, maxfev=80, noisy=True, rng=0)
    assert result.evaluations["fun"].argmin() == 2 and bowl(result.x) < bowl(calls[2]) / 4


UNTIDY = {
    "no bounds": (lambda x: bowl(x - 40), {"bounds": None, "x0": [9, 9, 9]}, 0.1),
    "decades": (lambda x: bowl(x * [1e6, 1, 1e-4]), {"bounds": [(0, 1e-5), (0, 9), (0, 1e5)]}, 0.3),
    "on a bound": (lambda x: bowl(x) - 3 * 0.766**2, {"bounds": [(2, 9)] * 3}, 0.1),
    "integers": (lambda x: bowl(x) - 3 * 0.234**2, {"integrality": True}, 1e-9),
    "a small grid": (
        lambda x: bowl(x) - 3 * 0.234**2,
        {"bounds": [(0, 2)] * 3, "integrality": True},
        1e-9,
    ),
    "fixed": (bowl, {"bounds": [(1.234, 1.234)] * 3}, 1e-9),
    "a region fails": (lambda x: np.nan if x[1] > 1.5 else bowl(x), {}, 0.1),
    "an equality": (
        lambda x: bowl(x) - 3 * 0.766**2,
        {"constraints": LinearConstraint([1, 1, 1], 6, 6)},
        0.1,
    ),
    "a ball": (
        lambda x: bowl(x) - 3 * 0.734**2,
        {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 0.75)},
        0.1,
    ),
    "many workers": (bowl, {"batch_size": 32}, 0.1),
    "iterations": (bowl, {"maxfev": None, "maxiter": 60}, 0.1),
}


@pytest.mark.parametrize("method", [auto_pso, ssg_pso_bfgs])
@pytest.mark.parametrize("name", UNTIDY)
def test_untidy_problems(method, name):
    error, options, allowed = UNTIDY[name]
    result = method(
        with_noise(error), **{"bounds": BOX, "maxfev": 1500, "rng": 0, **options}, noisy=True
    )
    assert result.success and result.get("maxcv", 0) <= 1e-8
    assert -1e-6 < error(result.x) < allowed
    assert abs(result.fun - error(result.x)) < 4 * result.fun_stderr < 1.5


def test_without_noise_it_still_finds_the_minimum():
    result = auto_pso(rosen, bounds=BOX, maxfev=6000, noisy=True, rng=0)
    assert result.fun < 1e-6 and result.fun_stderr < 1e-15


@pytest.mark.parametrize("maxfev", [1, 2, 5, 13])
def test_tiny_budgets(method, maxfev):
    result = method(with_noise(bowl), bounds=BOX, maxfev=maxfev, noisy=True, rng=0)
    assert result.nfev == maxfev and np.isfinite(result.fun)
    assert "fresh values" in result.message or result.fun_stderr == np.inf


def test_ask_and_tell_with_a_checkpoint(tmp_path):
    options = {"maxfev": 200, "noisy": True, "rng": 0, "batch_size": 9}
    f = with_noise(bowl)
    while not (optimizer := Optimizer("pso", BOX, checkpoint=tmp_path / "run", **options)).done:
        optimizer.tell([f(x) for x in optimizer.ask()])
    unbroken = Optimizer("pso", BOX, **options)
    f = with_noise(bowl)
    while not unbroken.done:
        unbroken.tell([f(x) for x in unbroken.ask()])
    assert optimizer.result.fun == unbroken.result.fun and optimizer.result.fun_stderr < 1


@pytest.mark.parametrize("limit", [{"tol": 1e-3}, {"f_target": 0}])
def test_limits_that_luck_would_meet_are_refused(limit):
    with pytest.raises(ValueError, match="pass maxfev"):
        auto_pso(bowl, bounds=BOX, noisy=True, **limit)


@pytest.mark.parametrize("options", [{"maxfev": 400}, {}, {"maxfev": 400, "batch_size": 4}])
@pytest.mark.parametrize("method", [auto_pso, ssg_pso_bfgs])
def test_the_message_suggests_it_only_after_noise(method, options):
    def message(f):
        return method(f, [3, 3, 3], bounds=[(-9, 9)] * 3, rng=0, **options).message

    assert "noisy=True" in message(with_noise(bowl, deviation=0.01))
    assert "noisy" not in message(lambda x: np.abs(x - 1).sum() + np.sin(1e9 * x[0]) / 100)


def test_a_time_limit_leaves_room_for_the_estimate(monkeypatch):
    f = with_noise(bowl)
    monkeypatch.setattr("time.monotonic", lambda: len(f.values))  # a second for each evaluation
    result = auto_pso(f, bounds=BOX, maxfev=np.inf, max_time=1000, noisy=True, rng=0)
    assert 950 < result.nfev <= 1000 and result.fun_stderr < 0.3 and bowl(result.x) < 0.05


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounding_that_depends_on_the_batch_is_not_noise(method, dtype):
    def f(x):
        """Near its minimum of 0 the terms cancel, and their order depends on the batch's size."""
        terms = np.vstack([x**2, -2.468 * x, np.full_like(x, 1.234**2)]).astype(dtype)
        return abs(np.roll(terms, x.shape[1], axis=0).cumsum(axis=0)[-1])

    result = method(f, [1.234] * 3, maxfev=budget_for(method, 600), vectorized=True, rng=0)
    assert "noisy" not in result.message
