"""The papers' methods with a model that chooses among their moves."""

import numpy as np
import optuna
import pytest
from helpers import BOX, Recorder, bowl
from scipy.optimize import LinearConstraint
from scipy.stats import uniform
from test_habits import area, curve, run, shares
from test_untidy_studies import Holder

import sk_pso
from sk_pso import Optimizer, PSOSampler, PSOSearchCV, clpso_ls, hybrid, ssg_pso, ssg_pso_bfgs
from sk_pso._algorithms.swarms.base import Swarm
from sk_pso._methods.screening import ScreenedSwarm

pytestmark = pytest.mark.same_on_every_version


def valley(trial):
    x = shares(trial) - [0.2, 0.7, 0.4, 0.9]
    return x @ x + (x[0] - x[1]) ** 2


def points(study):
    return np.array([[*trial.params.values()] for trial in study.trials])


@pytest.mark.parametrize("name", ["ssg_pso_bfgs", "clpso_ls"])
def test_screening_is_the_default_when_tuning_and_spends_no_trial_on_a_difference(name):
    def differences(study):
        """Count the pairs of trials that differ in one variable only."""
        return np.sum((points(study)[:, None] != points(study)).sum(axis=2) == 1) // 2

    study, plain = (
        run(valley, 40, method=name, n_trials=40, options={"screening": s}) for s in (None, False)
    )
    assert differences(study) < 3 < differences(plain)

    def best(**settings):
        settings |= {"cv": [([0], [0])], "refit": False, "random_state": 0, "n_iter": 30}
        score = lambda model, X: -sum((x - 0.3) ** 2 for x in model.params.values())  # noqa: E731
        space = dict.fromkeys("abcd", uniform())
        return PSOSearchCV(Holder(), space, method=name, scoring=score, **settings).fit([[0]])

    assert best().cv_results_["iter"][7:9].tolist() == [0, 1] and best().best_score_ > -1e-3


def test_each_method_gives_trials_of_its_own():
    names = {repr(method) for method in sk_pso.METHODS.values()} - {"auto_pso"}
    assert len({points(run(valley, 18, method=name)).tobytes() for name in names}) == len(names)


def test_a_trial_is_a_move_of_the_swarm_and_its_particle_goes_there(monkeypatch):
    def propose(swarm, count):
        seen.append((swarm.positions, moves := original(swarm, count)))
        return moves

    seen, original = [], Swarm.propose
    monkeypatch.setattr(Swarm, "propose", propose)
    study = run(valley, 20, method="ssg_pso")
    for trial, point, (_, moves), (after, _) in zip(
        study.trials[8:], points(study)[8:], seen, seen[1:]
    ):
        particle = trial.system_attrs["sk_pso"]["particle"]
        assert np.abs(moves[:, particle] - point).max(axis=1).min() < 0.004  # it keeps off the ends
        assert after[particle] == pytest.approx(point)
    assert len(seen) == 12


@pytest.mark.parametrize(
    "method, options, n_trials, expected",
    [
        ("ssg_pso", {}, None, 0),
        ("ssg_pso_ps", {}, None, 12),
        ("ssg_pso_ps", {"local_start": 0.75}, 20, 5),
        ("ssg_pso_ps", {"local_start": 0.75}, None, 6),
        ("pso_clus", {}, None, 16),
        ("clpso_nm", {"local_start": 1, "entropy_of": "values", "entropy_ratio": 1}, None, None),
        (hybrid("pso", "dfp", "stagnation"), {"local_start": 1, "patience": 99}, None, 0),
    ],
)
def test_the_local_search_follows_the_methods_own_rule(
    method, options, n_trials, expected, monkeypatch
):
    calls, search = [], ScreenedSwarm._local_search
    monkeypatch.setattr(ScreenedSwarm, "_local_search", lambda *a: calls.append(1) or search(*a))
    run(valley, n_trials or 24, method=method, options=options, n_trials=n_trials)
    assert len(calls) == expected if expected is not None else len(calls) > 3


@pytest.mark.parametrize("local_search", ["bfgs", "dfp", "nelder_mead", "pattern", "clus"])
def test_each_local_search_improves_the_best_move_on_the_model(local_search, monkeypatch):
    def search(source, swarm, start, gain, is_free):
        passed = original(source, swarm, start, gain, is_free)
        ends.append(passed[gain(passed).argmax()])
        gains.append(gain(passed).max() - gain(start[None])[0])
        return passed

    ends, gains, original = [], [], ScreenedSwarm._local_search
    monkeypatch.setattr(ScreenedSwarm, "_local_search", search)
    study = run(valley, 20, method=hybrid("ssg", local_search, "generation"))
    assert max(gains) > 0.05 and np.median(np.abs(points(study)[8:] - ends).max(axis=1)) < 0.004


def test_a_swarm_moves_between_values_that_are_further_apart_than_its_speed_limit():
    def objective(trial):
        return sum(trial.suggest_int(f"n{i}", 0, 1) == i % 2 for i in range(10))

    assert run(objective, 30, method="ssg_pso").best_value == 0


@pytest.mark.parametrize("name", ["clpso_nm", "ssg_pso_bfgs", "surrogate_pso"])
def test_every_category_is_tried_again_now_and_then(name):
    def objective(trial):
        return trial.suggest_categorical("cost", [0, 3, 6]) + ((shares(trial, 8) - 0.3) ** 2).sum()

    late = [trial.params["cost"] for trial in run(objective, 70, method=name).trials[35:]]
    assert set(late) == {0, 3, 6} and late.count(0) > 20


def test_several_objectives():
    study = run(lambda t: list(curve(shares(t))), 45, ["minimize"] * 2, method="ssg_pso_bfgs")
    assert area(study) > 0.6


def test_a_study_that_began_without_screening_goes_on_from_all_its_trials():
    study = run(valley, 30, method="clpso_ls", options={"screening": False})
    before, study.sampler = study.best_value, PSOSampler("clpso_ls", seed=0)
    study.optimize(valley, 8)  # a start from nothing would spend all of these at random
    assert study.best_value < before / 5


def test_few_trials_fail_at_the_edge_of_an_invalid_region():
    def objective(trial):
        return valley(trial) if shares(trial)[1:3].sum() < 0.85 else np.inf

    values = np.array([[t.value for t in run(objective, 50, seed=s).trials[10:]] for s in range(3)])
    assert np.isinf(values).mean() < 0.22 and values.min() < 0.045  # the least is 0.0375


def test_functions_are_screened_only_on_request_and_resume(tmp_path):
    options = {"bounds": BOX, "maxfev": 40, "rng": 0}
    whole = clpso_ls(bowl, screening=True, **options)
    assert whole.fun < 0.01 < 0.5 < ssg_pso(bowl, **options).fun
    options |= {"screening": True, "checkpoint": tmp_path / "run"}
    while not (optimizer := Optimizer("clpso_ls", **options)).result.nfev >= 14:
        optimizer.tell(bowl(optimizer.ask().T))
    del optimizer
    resumed = clpso_ls(f := Recorder(), verify_checkpoint=False, **options)
    assert np.array_equal(resumed.history, whole.history) and len(f.points) == 26


def test_a_screened_function_with_open_bounds_decades_integers_and_a_constraint():
    def f(x):
        return (x[0] - 4) ** 2 + (np.log10(x[1]) + 5) ** 2 + (x[2] - 3) ** 2

    options = {"integrality": [0, 0, 1], "constraints": LinearConstraint([1, 0, 0], ub=3)}
    bounds = [(None, None), (1e-9, 1), (0, 9)]
    result = ssg_pso_bfgs(f, bounds=bounds, screening=True, maxfev=120, rng=0, **options)
    assert result.fun == pytest.approx(1, abs=0.01) and result.nfev == 120


def test_options_that_screening_cannot_use_are_named():
    with pytest.warns(match="refreshing_gap has no effect"):
        optuna.create_study(sampler=PSOSampler("clpso", options={"refreshing_gap": 3}))
    with pytest.warns(match="does not use jac"):
        ssg_pso_bfgs(bowl, bounds=BOX, jac=lambda x: x, screening=True, maxfev=9)
