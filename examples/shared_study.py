"""Two processes share one Optuna study, and prune the models that learn slowly."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage
from sklearn.datasets import load_digits
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import train_test_split

from sk_pso import PSOSampler

optuna.logging.set_verbosity(optuna.logging.WARNING)
X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X / 16, y, random_state=0)


def accuracy(trial):
    model = SGDClassifier(
        loss=trial.suggest_categorical("loss", ["hinge", "log_loss"]),
        alpha=trial.suggest_float("alpha", 1e-7, 1, log=True),
        eta0=trial.suggest_float("eta0", 1e-5, 10, log=True),
        learning_rate="constant",
        random_state=0,
    )
    for epoch in range(8):
        score = model.partial_fit(X_train, y_train, classes=range(10)).score(X_test, y_test)
        trial.report(score, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return score


def open_study(path):
    return optuna.create_study(
        study_name="digits",
        storage=JournalStorage(JournalFileBackend(path)),
        direction="maximize",
        sampler=PSOSampler(seed=0),  # the processes may share a seed
        pruner=optuna.pruners.MedianPruner(),
        load_if_exists=True,
    )


def work(path):
    open_study(path).optimize(accuracy, n_trials=20)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "study.log")
        study = open_study(path)
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            list(pool.map(work, [path, path]))
        pruned = study.get_trials(states=[optuna.trial.TrialState.PRUNED])
        print(f"{len(study.trials)} trials, {len(pruned)} of them pruned")
        print(f"accuracy {study.best_value:.3f} with {study.best_params}")
