"""Studies with several objectives."""

import math

import numpy as np
import optuna
import pytest
from optuna.samplers import RandomSampler

from sk_pso import PSOSampler


def two_bowls(trial):
    """The front is the line from (1, 2) to (3, 2), along which the two roots sum to 2."""
    x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
    return (x - 1) ** 2 + (y - 2) ** 2, (x - 3) ** 2 + (y - 2) ** 2


def run(objective, n_trials, directions=("minimize", "minimize"), **settings):
    study = optuna.create_study(directions=directions, sampler=PSOSampler(seed=0, **settings))
    study.optimize(objective, n_trials, catch=ArithmeticError)
    return study


def widest_gap(trials, first=1, last=3):
    """Return the longest stretch of the true front that has no trial near it."""
    places = [t.params["x"] for t in trials if abs(t.params["y"] - 2) < 0.25]
    return np.diff(np.sort(np.clip([first, last, *places], first, last))).max()


@pytest.mark.parametrize("factors", [(1, 1), (-1e9, 1e-6)])
@pytest.mark.same_on_every_version
def test_the_whole_front_is_found_in_any_direction_and_scale(factors):
    directions = ["minimize" if factor > 0 else "maximize" for factor in factors]
    study = run(lambda trial: tuple(np.multiply(factors, two_bowls(trial))), 45, directions)
    assert len(study.best_trials) > 20 and widest_gap(study.best_trials) < 0.35


@pytest.mark.same_on_every_version
def test_six_objectives_one_of_which_is_constant():
    def objective(trial):
        first, second = two_bowls(trial)
        return first, second, first + second, math.sqrt(first), -1e6 / (1 + second), 7

    assert widest_gap(run(objective, 40, ["minimize"] * 6).best_trials) < 0.6


@pytest.mark.same_on_every_version
def test_a_long_study_goes_on_refining_its_front():
    def objective(trial):
        x = np.array([trial.suggest_float(f"x{i}", -5, 5) for i in range(6)])
        return tuple(np.sum((x - centre) ** 2) for centre in 3 * np.eye(6)[:3])

    study = optuna.create_study(directions=["minimize"] * 3, sampler=RandomSampler(0))
    rng = np.random.default_rng(0)
    places = np.c_[3 * rng.dirichlet([1] * 3, 300), rng.normal(0, 0.3, (300, 3))]
    places[0] = -4  # without one distant trial, these would count as a narrow warm start
    for place in places:
        study.enqueue_trial({f"x{i}": value for i, value in enumerate(place)})
    study.optimize(objective, 300)
    study.sampler = PSOSampler(seed=0)
    study.optimize(objective, 30)
    assert sum(trial.number >= 300 for trial in study.best_trials) >= 28


def test_failures_infinities_and_a_constraint():
    def objective(trial):
        first, second = two_bowls(trial)
        if trial.number % 6 == 2:
            raise ArithmeticError
        return first, math.inf if trial.params["y"] < 0 else second

    study = run(objective, 60, constraints_func=lambda trial: [trial.params["x"] - 2])
    assert widest_gap(study.best_trials, last=2) < 0.5
    assert sum(trial.params["y"] < 0 for trial in study.trials[20:]) < 8


def test_a_branch_for_each_end_of_the_front():
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["poor", "quick", "exact"])
        waste = abs(trial.suggest_int(f"{kind} depth", 1, 12) - 5)
        return {"poor": (9, 9), "quick": (1 + waste, 5 + waste), "exact": (5 + waste, 1 + waste)}[
            kind
        ]

    study = run(objective, 30)
    assert sorted(trial.values for trial in study.best_trials) == [[1, 5], [5, 1]]
    assert len({str(trial.params) for trial in study.trials}) == 30


def test_a_batch_of_asks_spreads_over_the_front():
    study = run(two_bowls, 20)
    trials = [study.ask() for _ in range(8)]
    places = np.array([[t.suggest_float(name, -5, 5) for name in "xy"] for t in trials])
    distances = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(8)
    assert distances.min() > 0.03 and np.median(np.abs(places[:, 1] - 2)) < 0.5


def test_it_resumes_after_foreign_and_enqueued_trials():
    def values(pauses):
        study = optuna.create_study(
            directions=["minimize"] * 2, sampler=optuna.samplers.RandomSampler(0)
        )
        study.optimize(two_bowls, 8)
        study.enqueue_trial({"x": 1.0})
        for count in pauses:
            study.sampler = PSOSampler(seed=0)
            study.optimize(two_bowls, count)
        return [trial.values for trial in study.trials]

    assert values([12]) == values([1, 4, 7])


def test_a_batch_method_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="use the default method"):
        run(two_bowls, 1, method="pso", options={"screening": False})


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_optunas_plot_of_the_front():
    from optuna.visualization.matplotlib import plot_pareto_front

    assert (
        sum(len(c.get_offsets()) for c in plot_pareto_front(run(two_bowls, 10)).collections) == 10
    )
