"""Searches with a budget of seconds: on a simulated clock, and on real tables.

The simulated part needs the folder of YAHPO Gym's data, as ``yahpo.py`` does.
"""

import functools
import itertools
import time
import warnings
import zlib
from pathlib import Path
from unittest import mock

import estimators
import numpy as np
import optuna
import yahpo
from harness import command_line, print_table, run_jobs
from scipy.stats import loguniform, randint, sem, uniform
from sklearn import datasets, ensemble, svm
from sklearn.base import BaseEstimator, clone
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.metrics import get_scorer
from sklearn.model_selection import (
    HalvingRandomSearchCV,
    KFold,
    RandomizedSearchCV,
    cross_val_score,
    train_test_split,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sk_pso import PSOSearchCV

FOLDS, TRAINING_TIME = 5, 6  # the second is a column of YAHPO's outputs
CANDIDATES = 10, 40  # The simulated budgets pay for this many candidates of the mean cost.
NOISE = 0.1  # of a candidate on one fold, as a share of the median draw's gap to the best
XGBOOST_DEFAULTS = {"booster": "gbtree", "nrounds": 100, "eta": 0.3, "max_depth": 6, "lambda": 1.0}
XGBOOST_DEFAULTS |= dict.fromkeys(["alpha", "gamma", "rate_drop", "skip_drop"], 0.0)
XGBOOST_DEFAULTS |= dict.fromkeys(["subsample", "colsample_bytree", "colsample_bylevel"], 1.0)
XGBOOST_DEFAULTS |= {"min_child_weight": 1.0, "num.impute.selected.cpo": "impute.mean"}


class SimulatedBooster(BaseEstimator):
    """Looks its score up in YAHPO's model, and moves the clock on by the predicted time."""

    clock = scenario = task = noise = seed = None

    def __init__(self, **params):
        self.params = params

    def get_params(self, deep=True):
        return self.params

    def set_params(self, **params):
        self.params = self.params | params
        return self

    def fit(self, X, y=None):
        active = self.scenario.configuration(lambda name, _: self.params[name])
        [self.outputs_] = self.scenario.outputs(self.task, [active])
        self.clock[0] += max(self.outputs_[TRAINING_TIME], 0.1)
        return self

    def score(self, X, y=None):
        fold = [self.seed, int(X[0, 0])]
        own = np.random.default_rng([*fold, zlib.crc32(self.outputs_.tobytes())]).normal()
        return self.outputs_[0] + self.noise * (own + 2 * np.random.default_rng(fold).normal())


def best_of_study(sampler, objective, seconds):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, deadline = optuna.create_study(sampler=sampler), time.monotonic() + seconds
    while time.monotonic() < deadline:
        study.optimize(lambda trial: -objective(trial), 1)
    return study.best_params


def regret(folder, search, candidates, task, seed):
    """Return the winner's true gap to the best of 5,000 draws, over that of the median draw."""
    scenario, draws = yahpo.scenario_with_draws(folder, "rbv2_xgboost")
    outputs = scenario.outputs(task, draws[:5000])
    best, gap = outputs[:, 0].max(), outputs[:, 0].max() - np.median(outputs[:, 0])
    seconds = candidates * FOLDS * np.maximum(outputs[:, TRAINING_TIME], 0.1).mean()
    state = {"clock": [0.0], "scenario": scenario, "task": task, "noise": NOISE * gap, "seed": seed}
    model, X = type("Booster", (SimulatedBooster,), state)(**XGBOOST_DEFAULTS), np.c_[:FOLDS]

    def objective(trial):
        params = scenario.configuration(functools.partial(yahpo.suggest, trial))
        return cross_val_score(clone(model).set_params(**params), X, cv=FOLDS).mean()

    def branch(booster):
        names = scenario.configuration(lambda name, _: booster)
        return {name: scenario.distributions[name] for name in names} | {"booster": [booster]}

    with mock.patch("time.monotonic", lambda: state["clock"][0]):
        if search in SAMPLERS:
            params = best_of_study(SAMPLERS[search](seed=100 * task + seed), objective, seconds)
        else:
            space = [branch(booster) for booster in scenario.distributions["booster"].choices]
            settings = {"n_iter": None, "max_time": seconds, "racing": search == "PSOSearchCV"}
            settings |= {"cv": FOLDS, "refit": False, "random_state": 100 * task + seed}
            params = PSOSearchCV(model, space, **settings).fit(X).best_params_
    return max(best - scenario.outputs(task, [params])[0, 0], 0) / gap


SAMPLERS = {"TPE": optuna.samplers.TPESampler, "Random search": optuna.samplers.RandomSampler}


def simulated(args):
    searches = ["PSOSearchCV", "PSOSearchCV, racing=False", *SAMPLERS]
    axes = searches, CANDIDATES, range(1 if args.quick else yahpo.TASKS), args.seeds
    function, store = functools.partial(regret, args.yahpo), args.results / "regret.jsonl"
    regrets = [*run_jobs(function, [*itertools.product(*axes)], store, args.jobs).values()]
    rows = zip(searches, np.reshape(regrets, (len(searches), len(CANDIDATES), -1)))
    cells = [[name, *(f"{r.mean():.3f} ± {sem(r):.3f}" for r in row)] for name, row in rows]
    print_table(["Regret", *CANDIDATES], cells)


def survey(name, label):
    """Return one of statsmodels' tables, with whether its `label` is above 0 as the class."""
    import statsmodels.api as sm

    table = getattr(sm.datasets, name).load_pandas().data
    return table.drop(columns=label).to_numpy(), table[label].to_numpy() > 0


def large_digits():
    X, y = datasets.load_digits(return_X_y=True)
    return X, y >= 5


TABLES = {
    "breast cancer": lambda: datasets.load_breast_cancer(return_X_y=True),
    "digits": large_digits,
    "election": lambda: survey("anes96", "vote"),
    "doctor's visits": lambda: survey("randhie", "mdvis"),
    "affairs": lambda: survey("fair", "affairs"),
}
MODELS = {
    "boosting": (
        ensemble.HistGradientBoostingClassifier(random_state=0),
        {
            "learning_rate": loguniform(0.01, 1),
            "max_iter": randint(10, 201),
            "max_leaf_nodes": randint(2, 64),
            "min_samples_leaf": randint(2, 100),
            "max_features": uniform(0.1, 0.9),
        },
    ),
    "forest": (
        ensemble.RandomForestClassifier(40, random_state=0),
        {
            "max_features": uniform(0.05, 0.95),
            "max_depth": randint(2, 30),
            "min_samples_leaf": randint(1, 40),
            "criterion": ["gini", "entropy"],
        },
    ),
    "SVM": (
        Pipeline([("scale", StandardScaler()), ("svc", svm.SVC())]),
        {"svc__C": loguniform(1e-2, 1e3), "svc__gamma": loguniform(1e-5, 1)},
    ),
}
MOST_TRAINING_ROWS = 1000
REAL_SEARCHES = [
    "PSOSearchCV",
    "PSOSearchCV, in a third of the time",
    "RandomizedSearchCV",
    "HalvingRandomSearchCV",
    "TPE",
    "Untuned",
]


def real_run(search, table, kind, seconds, seed):
    """Return the winner's AUC in cross-validation and on held-out rows, and the seconds spent."""
    (model, space), (X, y) = MODELS[kind], TABLES[table]()
    size = min(MOST_TRAINING_ROWS, len(y) * 2 // 3)
    X, X_test, y, y_test = train_test_split(X, y, train_size=size, random_state=seed)
    validation = {"scoring": "roc_auc", "cv": KFold(FOLDS, shuffle=True, random_state=seed)}
    settings, began, params = {"refit": False, **validation}, time.monotonic(), {}

    def score(params):
        return cross_val_score(clone(model).set_params(**params), X, y, **validation).mean()

    if search.startswith("PSOSearchCV"):
        limits = {"n_iter": None, "max_time": seconds / (3 if "third" in search else 1)}
        found = PSOSearchCV(model, space, **limits, random_state=seed, **settings)
        params = found.fit(X, y).best_params_
    elif search == "RandomizedSearchCV":
        # It has no time limit, so it gets one candidate at a time.
        draws, found = np.random.RandomState(seed), []
        while time.monotonic() < began + seconds:
            one = RandomizedSearchCV(model, space, n_iter=1, random_state=draws, **settings)
            found.append(one.fit(X, y))
        params = max(found, key=lambda one: one.best_score_).best_params_
    elif search == "HalvingRandomSearchCV":
        # Nor has this, so it gets as many candidates as the time would pay for at the own settings.
        score({})
        count, began = max(int(seconds / (time.monotonic() - began)), 3), time.monotonic()
        more = {"n_candidates": count, "min_resources": size // 9, "random_state": seed}
        with warnings.catch_warnings(action="ignore"):
            params = HalvingRandomSearchCV(model, space, **more, **settings).fit(X, y).best_params_
    elif search == "TPE":

        def suggested(trial):
            return {name: estimators.suggest(trial, name, v) for name, v in space.items()}

        best = best_of_study(SAMPLERS[search](seed=seed), lambda t: score(suggested(t)), seconds)
        params = suggested(optuna.trial.FixedTrial(best))
    spent, winner = time.monotonic() - began, clone(model).set_params(**params).fit(X, y)
    return score(params), get_scorer("roc_auc")(winner, X_test, y_test), spent


def real(args):
    first = slice(1 if args.quick else None)
    axes = [*TABLES][first], [*MODELS][first], [args.seconds], args.seeds[:2]
    jobs = [*itertools.product(REAL_SEARCHES, *axes)]
    results = run_jobs(real_run, jobs, args.results / "timed_searches.jsonl", args.jobs)
    results = np.reshape([*results.values()], (len(REAL_SEARCHES), -1, 3))
    rows, leads = [], results - results[REAL_SEARCHES.index("RandomizedSearchCV")]
    for name, own, lead in zip(REAL_SEARCHES, results, 1000 * leads):
        cells = [
            f"{own[:, i].mean():.4f} ({lead[:, i].mean():+.1f} ± {sem(lead[:, i]):.1f})"
            for i in (0, 1)
        ]
        rows.append(
            [name, *cells, f"{np.sum(lead[:, 0] >= 0)} of {len(lead)}", f"{own[:, 2].mean():.1f}"]
        )
    print_table(["Search", "Cross-validated", "Held out", "At least as good", "Seconds"], rows)


def main():
    parser = command_line(__doc__)
    parser.add_argument("--yahpo", type=Path, help="the folder of yahpo.py, to simulate a clock")
    parser.add_argument("--seconds", type=float, default=9, help="for a real search; 0 for none")
    parser.add_argument("--seeds", nargs="+", type=int, default=range(100, 108))
    args = parser.parse_args()
    if args.yahpo:
        simulated(args)
    if args.seconds:
        real(args)


if __name__ == "__main__":
    main()
