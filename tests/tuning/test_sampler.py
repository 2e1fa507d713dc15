import json
import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from sk_pso import PSOSampler

PLAIN = "ssg_pso_bfgs unscreened"
each_kind = pytest.mark.parametrize(
    "name",
    ["surrogate_pso", PLAIN, pytest.param("clpso_ls", marks=pytest.mark.same_on_every_version)],
)


def make_sampler(name, **settings):
    method, *is_plain = str(name).split()
    options = {"screening": False} if is_plain and method != "auto_pso" else {}
    return PSOSampler(method, seed=0, options=options, **settings)


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 1.2) ** 2 + (trial.suggest_float("y", -5, 5) + 3) ** 2


def conditional(trial):
    loss = math.log10(trial.suggest_float("rate", 1e-5, 1, log=True) / 1e-2) ** 2
    if trial.suggest_categorical("kind", ["flat", "deep", None]) != "deep":
        return loss + 1 + trial.suggest_float("slack", 0, 1, step=0.1)
    return loss + abs(trial.suggest_int("depth", 1, 64, log=True) - 9) / 20


def run(objective, trials, name="surrogate_pso", n_trials=None, n_jobs=1, **settings):
    study = optuna.create_study(sampler=make_sampler(name, n_trials=n_trials), **settings)
    study.optimize(objective, n_trials=trials, n_jobs=n_jobs, catch=ArithmeticError)
    return study


def configurations(study):
    return [tuple(sorted(trial.params.items())) for trial in study.trials]


@pytest.mark.same_on_every_version
def test_every_method_beats_random_search(method):
    if repr(method) != "auto_pso":
        assert run(bowl, 30, method).best_value < 0.05
    if repr(method) != "surrogate_pso":
        trials = 300 if repr(method) == "pso_clus" else 200  # CLUS samples a lot
        assert run(bowl, trials, f"{method} unscreened").best_value < 0.05


@pytest.mark.parametrize("n_trials", [None, 120])
@pytest.mark.parametrize("name", ["ssg_pso_bfgs", "clpso_bfgs", "ssg_pso_nm", "auto_pso"])
@pytest.mark.same_on_every_version
def test_local_search_really_runs(name, n_trials):
    study = run(lambda t: -bowl(t), 120, f"{name} unscreened", n_trials, direction="maximize")
    assert study.best_value > (-1e-4 if name == "ssg_pso_nm" else -1e-8)


def test_conditional_parameters_are_learnt():
    study = run(conditional, 60)
    assert study.best_params["kind"] == "deep" and study.best_value < 0.06


@each_kind
def test_no_repeats_while_untried_configurations_remain(name):
    def objective(trial):
        layers = trial.suggest_int("layers", 0, 2)
        return sum(trial.suggest_int(f"width{i}", 1, 4) for i in range(layers))

    assert len(set(configurations(run(objective, 30, name))[:21])) == 21


@each_kind
def test_changed_ranges_are_followed(name):
    study = run(bowl, 15, name)
    study.optimize(lambda t: (t.suggest_float("x", 20, 30) - 27) ** 2 - 99, n_trials=70)
    assert study.best_params["x"] == pytest.approx(27, abs=0.05)


@each_kind
def test_constraints_func(name):
    sampler = make_sampler(name, constraints_func=lambda trial: [trial.params["x"]])
    study = optuna.create_study(sampler=sampler)
    study.optimize(bowl, 70 if name != PLAIN else 300)
    assert 1.2**2 <= study.best_value < 1.2**2 + 0.3


@each_kind
@pytest.mark.parametrize("deleted", [0, 2, 11])
@pytest.mark.same_on_every_version
def test_a_deleted_trial(name, deleted, tmp_path):
    sampler, database = (
        make_sampler(name),
        optuna.storages.RDBStorage(f"sqlite:///{tmp_path}/db"),
    )
    where = {"storage": database, "study_name": "study", "sampler": sampler}
    optuna.create_study(**where).optimize(bowl, 12)
    with database.engine.begin() as connection:
        for table in ("trial_params", "trial_values", "trial_system_attributes", "trials"):
            connection.exec_driver_sql(f"delete from {table} where trial_id = {deleted + 1}")
    for _ in range(2):
        study = optuna.load_study(**where)
        study.optimize(bowl, 4)
    assert len({trial.value for trial in study.trials}) == len(study.trials) >= 18
    database.engine.dispose()


@each_kind
@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="added in Optuna 5")
def test_constraints(name):
    def objective(trial):
        value = bowl(trial)
        trial.set_constraint("x at most 0", trial.params["x"])
        return value

    assert run(objective, 70 if name != PLAIN else 300, name).best_value < 1.2**2 + 0.3


def test_failures_are_avoided():
    def objective(trial):
        value = bowl(trial)
        return value if trial.params["x"] > 0 else 1 / 0

    late = run(objective, 50).trials[20:]
    assert np.mean([trial.state == TrialState.FAIL for trial in late]) < 0.25


def test_noise_ties_and_outliers():
    rng = np.random.default_rng(0)
    study = run(lambda t: round(bowl(t) + rng.normal(0, 0.3)) + 1e9 * (rng.random() < 0.05), 60)
    assert bowl(study.best_trial) < 1


@each_kind
@pytest.mark.parametrize(
    "pruner", [optuna.pruners.MedianPruner(), optuna.pruners.HyperbandPruner(1, 9)]
)
def test_pruning(name, pruner):
    def objective(trial):
        value = bowl(trial)
        for step in range(9):
            trial.report(value + 1 / (step + 1), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = run(objective, 70 if name != PLAIN else 200, name, pruner=pruner, study_name="pruned")
    assert study.get_trials(states=[TrialState.PRUNED]) and study.best_value < 0.1


@each_kind
def test_it_learns_from_other_samplers_and_enqueued_trials(name):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(bowl, n_trials=40)
    study.add_trials(run(bowl, 5, name).trials)
    study.enqueue_trial({"x": 1.1})
    study.sampler = make_sampler(name, n_trials=70)
    study.optimize(bowl, n_trials=25)
    assert study.trials[45].params["x"] == 1.1 and study.best_value < 1e-3


@each_kind
@pytest.mark.parametrize("kind", ["memory", "sqlite", "journal"])
def test_resuming_after_every_trial_changes_nothing(name, kind, tmp_path):
    memory = optuna.storages.InMemoryStorage()
    database = optuna.storages.RDBStorage(f"sqlite:///{tmp_path}/db") if kind == "sqlite" else None

    def storage():
        return (
            JournalStorage(JournalFileBackend(f"{tmp_path}/log"))
            if kind == "journal"
            else database or memory
        )

    run(bowl, 2, name, storage=storage())
    count = 50 if kind == "memory" else 16
    for _ in range(count):
        resumed = run(
            conditional, 1, name, storage=storage(), study_name="second", load_if_exists=True
        )
    assert configurations(resumed) == configurations(run(conditional, count, name))
    assert max(len(json.dumps(trial.system_attrs)) for trial in resumed.trials) < 220
    if database:
        database.engine.dispose()


@each_kind
def test_a_pickled_study_carries_on(name):
    study = pickle.loads(pickle.dumps(run(bowl, 12, name)))
    study.optimize(bowl, n_trials=8)
    assert configurations(study) == configurations(run(bowl, 20, name))


@each_kind
def test_one_sampler_serves_several_studies(name):
    first = run(bowl, 12, name)
    second = optuna.create_study(sampler=first.sampler)
    second.optimize(conditional, n_trials=12)
    assert configurations(second) == configurations(run(conditional, 12, name))


@pytest.mark.parametrize(
    "settings, complaint",
    [
        ({"method": "tpe"}, "not a method"),
        ({"n_trials": 0}, "n_trials=0"),
        ({"options": {"swarm_size": 1}}, "swarm_size=1"),
        ({"options": {"batch_size": 4}}, "does not apply"),
        ({"options": {"checkpoint": "file"}}, "does not apply"),
    ],
)
def test_bad_settings(settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        PSOSampler(**settings)


def test_failures_before_the_last_suggestion_are_avoided():
    def objective(trial):
        if (batch := trial.suggest_int("batch", 1, 10)) > 7:
            raise ArithmeticError
        return bowl(trial) - batch / 100

    assert len(run(objective, 50).get_trials(states=[TrialState.FAIL])) <= 6


def test_parameters_may_be_dropped_and_added():
    study = run(lambda t: t.suggest_int("a", 0, 19) + t.suggest_float("old", 0, 1), 10)
    study.optimize(lambda t: (t.suggest_int("a", 0, 19) - 7) ** 2, n_trials=22)
    assert len(set(configurations(study)[10:])) == 20
    study.optimize(lambda t: abs(t.suggest_int("a", 0, 19) - 7) + bowl(t), n_trials=50)
    assert min(trial.value for trial in study.trials[32:]) < 1


def test_pruned_combinations_are_not_repeated():
    def objective(trial):
        if (total := trial.suggest_int("a", 0, 3) + trial.suggest_int("b", 0, 3)) > 3:
            raise optuna.TrialPruned
        return total + trial.suggest_int("c", 0, 2)

    assert len(set(configurations(run(objective, 36)))) >= 35


def test_a_range_for_each_branch_keeps_one_round_going():
    def objective(trial):
        is_low = trial.suggest_categorical("is_low", [False, True])
        return (trial.suggest_float("x", *((0, 1) if is_low else (1, 2))) - 0.3) ** 2

    study = run(objective, 150, PLAIN, n_trials=150)
    tags = [trial.system_attrs.get("sk_pso", {}) for trial in study.trials]
    assert len({tag["launch"][0] for tag in tags if "launch" in tag}) <= 4


@each_kind
def test_partly_enqueued_trials_are_distinct(name):
    def objective(trial):
        return (trial.suggest_int("a", 0, 5) - 2) ** 2 + (trial.suggest_int("b", 0, 19) - 7) ** 2

    study = run(objective, 10, name)
    for _ in range(10):
        study.enqueue_trial({"a": 5})
    study.optimize(objective, n_trials=10)
    assert len(set(configurations(study))) == 20
