"""When a run with `tol` ends, and that it does end."""

import numpy as np
import pytest
from helpers import BOX, DESCENDING, bowl, make_run
from scipy.optimize import minimize

from sk_pso import METHODS, Optimizer, PSOSampler, auto_pso, hybrid, surrogate_pso
from sk_pso._core import Results

pytestmark = pytest.mark.same_on_every_version


def wait_after_last_gain(result):
    history = result.history
    return result.nfev - history["nfev"][history["fun"] <= result.fun + 1e-7].min()


@pytest.mark.parametrize("patience", [30, 1500])
@pytest.mark.parametrize("name", [*DESCENDING, "pso_clus"])
def test_patience_is_the_wait_for_each_variable(name, patience):
    options = {"patience": patience, "maxfev": 50_000, "rng": 0}
    result = minimize(lambda x: 1 + bowl(x), [0, 0], method=METHODS[name], options=options)
    assert "converged" in result.message and result.fun == pytest.approx(1)
    assert 2 * patience - 20 <= wait_after_last_gain(result) < 2 * patience + 500


def test_the_surrogate_and_ask_and_tell_take_patience_too():
    assert surrogate_pso(bowl, [0, 0], patience=5, maxfev=1000, rng=0).nfev < 250
    optimizer = Optimizer(bounds=BOX, patience=20, maxfev=np.inf, rng=0)
    while not optimizer.done:
        optimizer.tell(bowl(optimizer.ask().T))
    assert optimizer.result.nfev < 1000 and optimizer.result.fun < 1e-12


def test_patience_ends_a_run_that_has_seen_only_one_value(method):
    result = method(lambda x: 1, bounds=BOX, patience=5, maxfev=np.inf, rng=0)
    assert result.nfev < 2500 and "converged" not in result.message


@pytest.mark.parametrize("costs, wait", [([], 6000), ([1, 5], 2000), ([1, 1], 1200)])
def test_each_descent_that_agrees_shortens_the_default_wait(costs, wait):
    run = make_run([0] * 3, [1] * 3, tol=1e-8)
    run.enter(np.eye(3), Results(np.array([1.0, 2, 3])))
    run.counts.nfev += wait
    assert not run.has_waited_enough(costs)
    run.counts.nfev += 1
    assert run.has_waited_enough(costs)


def test_the_descents_of_a_run_report_that_they_agree():
    assert wait_after_last_gain(auto_pso(lambda x: 1 + bowl(x), bounds=BOX, rng=0)) < 3000


@pytest.mark.parametrize(
    "options, message",
    [
        ({"patience": 0}, "at least 1"),
        ({"patience": 9, "tol": 0}, "pass only one"),
        ({"patience": 9, "noisy": True}, "pass maxfev"),
    ],
)
def test_a_patience_that_could_not_act_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        auto_pso(bowl, bounds=BOX, **options)


def test_patience_does_not_apply_when_tuning():
    with pytest.raises(ValueError, match="'patience' does not apply"):
        PSOSampler("auto_pso", options={"patience": 5})


def test_the_stagnation_trigger_keeps_its_own_patience():
    method = hybrid("ssg", "bfgs", "stagnation")
    runs = [method(bowl, bounds=BOX, patience=n, maxfev=2000, rng=0) for n in (1, 1000)]
    first_descents = [run.history["nfev"][run.history["local"]][0] for run in runs]
    assert [run.nfev for run in runs] == [2000, 2000] and first_descents[0] < first_descents[1]
    PSOSampler(method, options={"patience": 5})


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.floor(4 * abs(x - 1.3)).sum(),
        lambda x: max(bowl(x) - 1, 0),
        lambda x: np.round(bowl(x)) * 1e-300,
    ],
)
@pytest.mark.parametrize("name", [*DESCENDING, "pso"])
def test_the_last_check_ends_at_a_minimum_of_exactly_zero(name, f):
    result = METHODS[name](f, bounds=[(-50, 50)] * 3, patience=300, rng=0)
    assert result.fun == 0 and result.nfev < 7500


def test_a_staircase_ends_well_within_the_default_budget():
    result = auto_pso(lambda x: np.floor(4 * abs(x - 1.3)).sum(), bounds=[(-50, 50)] * 3, rng=0)
    assert result.fun == 0 and result.nfev < 7500


def test_a_run_whose_time_is_up_does_not_call_the_objective_flat():
    result = auto_pso(lambda x: x @ x, [1, 1], tol=1e-8, max_time=1e-9)
    assert result.nfev == 1 and "max_time" in result.message
