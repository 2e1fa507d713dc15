import subprocess
import sys

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState
from test_sampler import PLAIN, bowl, configurations, each_kind, run

WORKER = """
import os, sys, time
import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage
from sk_pso import PSOSampler

path, name, calls = *sys.argv[1:3], []
def objective(trial):
    calls.append(trial)
    value = (trial.suggest_float("x", -5, 5) - 1.2) ** 2 + (trial.suggest_int("y", -9, 9) + 3) ** 2
    time.sleep(0.01)
    if len(calls) == 5 and sys.argv[3] == "0":
        os.kill(os.getpid(), 9)
    return value

optuna.logging.set_verbosity(optuna.logging.ERROR)
options = {"screening": False} if " " in name else {}
sampler = PSOSampler(name.split()[0], seed=0, options=options)
storage = JournalStorage(JournalFileBackend(path))
study = optuna.load_study(study_name="shared", storage=storage, sampler=sampler)
print(flush=True)
sys.stdin.read()
study.optimize(objective, n_trials=35)
"""


@each_kind
@pytest.mark.same_on_every_version
def test_four_processes_of_which_one_is_killed(name, tmp_path):
    path = str(tmp_path / "log")
    study = optuna.create_study(
        study_name="shared", storage=JournalStorage(JournalFileBackend(path))
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    workers = [
        subprocess.Popen([sys.executable, "-c", WORKER, path, name, str(i)], **pipes)
        for i in range(4)
    ]
    for worker in workers:
        with worker.stdout:
            worker.stdout.readline()
    for worker in workers:
        worker.stdin.close()
    assert [worker.wait(120) for worker in workers] == [-9, 0, 0, 0]
    assert len(set(configurations(study))) == 110
    assert len(study.get_trials(states=[TrialState.RUNNING])) == 1 and study.best_value < 0.05


@each_kind
def test_threads_share_one_search(name):
    study = run(bowl, 100, name, n_jobs=4)
    assert len(set(configurations(study))) == 100 and study.best_value < 0.05


@each_kind
def test_pending_trials_get_distinct_points_of_a_grid(name):
    def objective(trial):
        return trial.suggest_int("a", 0, 5) + trial.suggest_int("b", 0, 5)

    study = run(objective, 10, name)
    for _ in range(26):
        objective(study.ask())
    assert len(set(configurations(study))) == 36


def test_abandoned_trials_do_not_stall_a_swarm():
    study = run(bowl, 3, PLAIN, n_trials=150)
    for _ in range(2):
        bowl(study.ask())
    study.ask()
    study.optimize(bowl, n_trials=144)
    batches = [t.system_attrs["sk_pso"].get("claim", [0])[0] for t in study.trials[6:]]
    assert max(batches) > 20 and study.best_value == pytest.approx(0, abs=1e-8)
