"""Studies with penalties, warm starts, added trials, constraints and many objectives."""

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy.stats import uniform
from test_untidy_studies import search

from sk_pso import PSOSampler
from sk_pso._algorithms.surrogate.encoding import targets
from sk_pso._core import Evaluations

long = pytest.mark.same_on_every_version


def run(objective, trials, directions=("minimize",), known=(), seed=0, **settings):
    study = optuna.create_study(directions=directions, sampler=PSOSampler(seed=seed, **settings))
    for point in known:
        study.enqueue_trial({f"x{i}": float(value) for i, value in enumerate(point)})
    study.optimize(objective, trials + len(known))
    return study


def shares(trial, size=4):
    return np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(size)])


def curve(x):
    excess = ((x[1:] - 0.37) ** 2).sum()
    return np.array([x[0] + excess, (1 - x[0]) ** 2 + excess])


def area(study):
    """Return the area that the trials dominate in the unit square, which is at most 2/3."""
    values = np.array(sorted(t.values for t in study.trials if t.values)).clip(0, 1)
    return np.diff([*values[:, 0], 1]) @ (1 - np.minimum.accumulate(values[:, 1]))


@long
@pytest.mark.parametrize("count, sign, penalty", [(1, 1, 99999), (1, -1, 1e300), (2, -1, 50)])
def test_a_penalty_is_as_good_as_infinity(count, sign, penalty):
    def study_with(constant):
        def objective(trial):
            x = shares(trial)
            values = curve(x) if max(x[1:3]) < 0.5 else np.full(2, constant)
            return list(sign * values[:count])

        return run(objective, 40, ["minimize" if sign > 0 else "maximize"] * count)

    # Until a penalty has come twice and two other values are known, it cannot be recognised.
    late = [np.array([t.values for t in study_with(c).trials[20:]]) for c in (penalty, np.inf)]
    with_penalty, with_infinity = (np.sort(sign * values.sum(axis=1))[:5] for values in late)
    assert with_penalty.mean() < with_infinity.mean() + 0.02


@long
def test_a_penalty_in_a_search():
    def loss(params):
        x = np.array([*params.values()])
        return 1e6 if max(x[:3]) > 0.55 else ((x - 0.37) ** 2).sum()

    assert search({f"x{i}": uniform() for i in range(4)}, loss, 60).best_score_ > -0.005


def test_a_wide_plateau_does_not_flatten_the_better_results():
    costs = np.array([0.1, 0.2, 0.4, *[1e6] * 20])
    values, _ = targets(Evaluations(np.arange(23), costs[:, None], costs, np.zeros(23, dtype=int)))
    assert (np.diff(values[:4]) > 0.3).all()


@long
def test_rejected_settings_leave_a_whole_front():
    def objective(trial):
        if max((x := shares(trial))[1:3]) > 0.45:
            raise optuna.TrialPruned
        return list(curve(x))

    assert area(run(objective, 60, ["minimize"] * 2)) > 0.6


@long
def test_known_trials_at_a_local_minimum_do_not_trap_the_study():
    def objective(trial):
        x = shares(trial)
        return min(((x - 0.25) ** 2).sum(), 0.1 + 2 * ((x - 0.8) ** 2).sum())

    known = np.random.default_rng(0).normal(0.8, 0.01, (12, 4))
    assert max(run(objective, 36, known=known, seed=seed).best_value for seed in range(3)) < 0.05


@long
def test_known_trials_do_not_shrink_the_front():
    known = np.random.default_rng(0).normal([0.15, 0.37, 0.37, 0.37], 0.02, (12, 4))
    assert area(run(lambda trial: list(curve(shares(trial))), 50, ["minimize"] * 2, known)) > 0.61


@pytest.mark.parametrize("method", ["surrogate_pso", "pso"])
@pytest.mark.parametrize(
    "old, value, new",
    [
        (CategoricalDistribution([1, 2]), 1, CategoricalDistribution([1, 2, 3])),
        (CategoricalDistribution(["a", None]), None, FloatDistribution(1, 9)),
        (FloatDistribution(0, 9), 0.0, FloatDistribution(1, 9, log=True)),
        (IntDistribution(1, 9, log=True), 5, IntDistribution(1, 9)),
        (FloatDistribution(1, 9), 2.5, CategoricalDistribution([1, 2, 3])),
    ],
)
def test_an_added_trial_may_have_another_distribution(old, value, new, method):
    study = optuna.create_study(sampler=PSOSampler(method, seed=0))
    added = optuna.trial.create_trial(params={"p": value}, distributions={"p": old}, value=5)
    for _ in range(2):  # at the start, and again in the middle of the study
        study.add_trial(added)
        for _ in range(10):
            trial = study.ask({"p": new})
            study.tell(trial, abs(trial.params["p"] - 3))
    assert study.best_value < 0.5


@long
def test_infeasible_trials_still_guide_three_objectives():
    def objective(trial):
        x = shares(trial)
        return list(np.array([x[0], x[1], 2 - x[0] - x[1]]) + ((x[2:] - 0.37) ** 2).sum())

    def constraints(trial):
        return [trial.params["x2"] - 0.42, trial.params["x3"] - 0.42]

    study = run(objective, 50, ["minimize"] * 3, constraints_func=constraints)
    front = np.array([t.values for t in study.best_trials])
    assert np.sum(front.sum(axis=1) < 2.05) >= 15 and np.ptp(front, axis=0).min() > 0.8


@long
def test_nine_objectives_draw_near_to_the_front():
    def objective(trial):
        x = shares(trial, 5)
        return list(np.cos(np.arange(9) + 6 * x[0]) + 9 * ((x[1:] - 0.3) ** 2).sum())

    study = run(objective, 50, ["minimize"] * 9)
    points = np.array([[*trial.params.values()] for trial in study.trials[35:]])
    assert np.median(((points[:, 1:] - 0.3) ** 2).sum(axis=1)) < 0.02


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_choices_that_are_tuples_stay_whole_before_the_first_result():
    study, choices = optuna.create_study(sampler=PSOSampler(seed=0)), [(64, 32), (128, 16)]
    drawn = [study.ask().suggest_categorical("layers", choices) for _ in range(6)]
    assert sorted(drawn) == sorted(choices * 3)
