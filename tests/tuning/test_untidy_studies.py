"""Studies with branches, failures, pruning and dependent ranges."""

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.trial import TrialState
from scipy.stats import uniform
from sklearn.base import BaseEstimator
from test_sampler import PLAIN, bowl, configurations, each_kind, run

from sk_pso import PSOSampler, PSOSearchCV

pytestmark = pytest.mark.same_on_every_version


def valley(trial, size=4, prefix="x"):
    return sum((trial.suggest_float(f"{prefix}{i}", 0, 1) - 0.3) ** 2 for i in range(size))


def repeats(study):
    return len(study.trials) - len(set(configurations(study)))


class Holder(BaseEstimator):
    def set_params(self, **params):
        self.params = params
        return self

    def fit(self, X):
        return self


def search(space, loss, n_iter, seed=0):
    settings = {"cv": [([0], [0])], "refit": False, "random_state": seed, "n_iter": n_iter}
    return PSOSearchCV(Holder(), space, scoring=lambda e, X: -loss(e.params), **settings).fit([[0]])


@each_kind
def test_an_end_is_approached_but_never_hit(name):
    def objective(trial):
        rate, count = trial.suggest_float("r", 1e-3, 1, log=True), trial.suggest_int("n", 0, 5)
        stepped = trial.suggest_float("s", 0, 1, step=0.25)
        return trial.suggest_float("x", 0, 1) - rate + count - stepped

    study = run(objective, 40 if name != PLAIN else 200, name)
    assert all(0 < t.params["x"] < 1 and 1e-3 < t.params["r"] < 1 for t in study.trials)
    assert study.best_params == pytest.approx({"x": 0, "r": 1, "n": 0, "s": 1}, abs=1e-3)


def test_an_end_is_approached_in_steps():
    found = search({"x": FloatDistribution(0, 1)}, lambda p: p["x"], 25)
    records = np.minimum.accumulate([p["x"] for p in found.cv_results_["params"]])
    assert 0 < records[-1] < 1e-4 and records[records < 0.01][0] > 1e-3


def test_every_choice_is_tried_early():
    def objective(trial):
        return valley(trial, 2, trial.suggest_categorical("model", list("abcdefghijkl")))

    assert len({t.params["model"] for t in run(objective, 18).trials}) == 12


def tuned_last(model, own):
    """The last model is the worst at most random points, and the best once it is tuned."""
    return np.tanh(2 * own) if model == 3 else 0.15 + own / 4


def test_a_model_that_needs_tuning_is_not_given_up():
    def objective(trial):
        model = trial.suggest_categorical("model", range(4))
        return tuned_last(model, valley(trial, 3, f"m{model}"))

    assert run(objective, 80).best_params["model"] == 3


def test_a_dict_that_needs_tuning_is_not_given_up():
    def loss(params):
        return tuned_last(
            params["model"], sum((v - 0.3) ** 2 for k, v in params.items() if k != "model")
        )

    space = [{"model": [m], **{f"m{m}{i}": uniform() for i in range(3)}} for m in range(4)]
    assert sum(search(space, loss, 140, seed).best_params_["model"] == 3 for seed in range(3)) >= 2


@pytest.mark.parametrize("retry", [False, True])
def test_random_failures_are_not_taken_for_cliffs(retry):
    rng = np.random.default_rng(1)

    def objective(trial):
        loss = valley(trial)
        if rng.random() < 0.3:
            if retry:
                trial.study.enqueue_trial(trial.params)
            raise ArithmeticError
        return loss

    assert run(objective, 60).best_value < 1e-3


def test_random_failures_in_a_search():
    rng = np.random.default_rng(1)

    def loss(params):
        return np.nan if rng.random() < 0.3 else sum((v - 0.3) ** 2 for v in params.values())

    with pytest.warns(UserWarning, match="non-finite"):
        assert search({f"x{i}": uniform() for i in range(4)}, loss, 60).best_score_ > -1e-3


def test_a_failing_region_is_avoided_among_random_failures():
    rng = np.random.default_rng(0)

    def objective(trial):
        value = bowl(trial)
        return 1 / 0 if trial.params["x"] > 0 or rng.random() < 0.15 else value

    study = run(objective, 60)
    assert np.mean([t.params["x"] > 1 for t in study.trials[20:]]) < 0.3 and study.best_value < 2.5


@pytest.mark.parametrize("sign, direction", [(1, "minimize"), (-1, "maximize")])
def test_the_reports_of_pruned_trials_lead_the_search(sign, direction):
    def objective(trial):
        loss = valley(trial)
        trial.report(sign * (100 * loss + 7), 0)  # in other units than the value
        if trial.number % 8 and trial.number > 2:
            raise optuna.TrialPruned
        return sign * loss

    study = run(objective, 49, direction=direction)
    assert sign * study.best_value < 0.03


@pytest.mark.parametrize("report", [np.nan, np.inf, 1e308])
def test_diverged_reports_are_avoided(report):
    def objective(trial):
        loss = bowl(trial)
        trial.report(loss if trial.params["x"] < 3 else report, 0)
        if trial.params["x"] >= 3:
            raise optuna.TrialPruned
        return loss

    study = run(objective, 40)
    assert len(study.get_trials(states=[TrialState.PRUNED])) < 10 and study.best_value < 0.05


def test_leaves_bounded_by_depth():
    def objective(trial):
        depth = trial.suggest_int("depth", 3, 12)
        leaves = trial.suggest_int("leaves", 2, 2**depth)
        return 0.01 * (depth - 7) ** 2 + np.log10(leaves / 40) ** 2 + valley(trial, 1)

    study = run(objective, 50)
    assert repeats(study) == 0 and study.best_value < 3e-3


def test_weights_that_share_what_is_left():
    def objective(trial):
        weights = []
        for i in range(3):
            weights.append(trial.suggest_float(f"w{i}", 0, 1 - sum(weights)))
        return np.sum((np.array(weights) - [0.2, 0.3, 0.45]) ** 2)

    assert run(objective, 45).best_value < 1e-4


def test_a_small_triangle_is_covered_without_repeats():
    def objective(trial):
        return trial.suggest_int("b", 0, top := trial.suggest_int("a", 1, 6)) - top

    assert repeats(run(objective, 24)) == 0  # of 27


@pytest.mark.parametrize("seed", range(3))
def test_a_parameter_with_two_switches(seed):
    def objective(trial):
        switches = [trial.suggest_categorical(name, [False, True]) for name in "ab"]
        extra = trial.suggest_int("r", 0, 9) if all(switches) else 10
        return (extra - 4) ** 2 + (trial.suggest_int("c", 0, 4) - 2) ** 2

    study = optuna.create_study(sampler=PSOSampler(seed=seed))
    study.optimize(objective, n_trials=60)  # of 65
    assert repeats(study) == 0 and study.best_value == 0


def test_asks_before_the_first_tell_are_distinct():
    study = optuna.create_study(sampler=PSOSampler(seed=0))
    for _ in range(64):
        study.ask({name: IntDistribution(0, 3) for name in "abc"})
    assert repeats(study) == 0


def test_asks_before_the_first_tell_fill_an_uneven_tree():
    study = optuna.create_study(sampler=PSOSampler(seed=0))
    for _ in range(21):
        trial = study.ask()
        for layer in range(trial.suggest_int("layers", 0, 2)):
            trial.suggest_int(f"width{layer}", 1, 4, log=True)
    assert repeats(study) == 0


def test_a_stepped_range_with_a_dependent_end():
    def objective(trial):
        low = trial.suggest_float("low", 0, 1, step=0.25)
        return abs(trial.suggest_float("high", low, 2, step=0.25) - 1.25)

    assert repeats(run(objective, 30)) == 0  # of 35


def test_a_branch_that_always_fails_is_left():
    def objective(trial):
        loss = valley(trial, 2, model := trial.suggest_categorical("model", "ab"))
        return loss if model == "a" else 1 / 0

    assert len(run(objective, 40).get_trials(states=[TrialState.FAIL])) < 9
