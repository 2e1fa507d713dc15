"""`PSOSearchCV` by the clock: how busy its jobs are, and its best score against wall time."""

import contextlib
import tempfile
import time
import warnings

import joblib
import numpy as np
from harness import command_line, print_table, run_jobs
from optuna.distributions import IntDistribution
from scipy.stats import loguniform, randint, sem, uniform
from sklearn.base import BaseEstimator
from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.metrics import get_scorer
from sklearn.model_selection import (
    HalvingRandomSearchCV,
    RandomizedSearchCV,
    StratifiedKFold,
    cross_val_score,
)

from sk_pso import PSOSearchCV

JOBS, FOLDS, SPREAD, MEAN_SECONDS = 8, 3, 1.2, 0.2
MARKS, METRIC = (5, 10, 20), "neg_log_loss"  # the marks are in seconds
SPACE = {
    "n_estimators": np.unique(np.geomspace(5, 1000, 60).astype(int)).tolist(),
    "learning_rate": loguniform(1e-3, 1),
    "max_depth": randint(1, 9),
    "subsample": uniform(0.3, 0.7),
    "max_features": loguniform(0.05, 1),
}


class Sleeper(BaseEstimator):
    """A model whose fit takes a log-normal time, which is the same on each fold."""

    spans = None

    def __init__(self, a=0.0, b=0):
        self.a, self.b = a, b

    def fit(self, X, y=None):
        began, rng = time.perf_counter(), np.random.default_rng(abs(hash((self.a, self.b))))
        time.sleep(MEAN_SECONDS * rng.lognormal(-(SPREAD**2) / 2, SPREAD))
        self.spans.append((began, time.perf_counter()))
        return self

    def score(self, X, y=None):
        return -((self.a - 0.3) ** 2) - abs(self.b - 7)


def busy_shares(updating, candidates):
    """Return the share of the jobs' time that was used until the last fit began, and in all."""
    Sleeper.spans, began = [], time.perf_counter()
    space, options = {"a": uniform(), "b": IntDistribution(0, 20)}, {"updating": updating}
    settings = {"n_iter": candidates, "n_jobs": JOBS, "cv": FOLDS, "refit": False}
    with joblib.parallel_config("threading"):
        PSOSearchCV(Sleeper(), space, options=options, **settings).fit(np.zeros((9, 1)))
    spans = np.array(Sleeper.spans) - began
    return [np.ptp(np.minimum(spans, t), axis=1).sum() / JOBS / t for t in spans.max(axis=0)]


def of_jobs(args):
    rows, size, repeats = [], *((12, 1) if args.quick else (100, 5))
    for updating in "deferred", "immediate":
        shares = np.mean([busy_shares(updating, size) for _ in range(repeats)], axis=0)
        rows.append([updating, *(f"{share:.0%}" for share in shares)])
    print_table(["Updating", "Busy until the last start", "Until the end"], rows)


class OutOfTime(BaseException):
    """Ends a search that has no time limit of its own."""


def problem(seed):
    settings = {"cv": StratifiedKFold(FOLDS, shuffle=True, random_state=seed), "random_state": seed}
    return GradientBoostingClassifier(random_state=0), load_breast_cancer(return_X_y=True), settings


def best_at_marks(name, seed, seconds):
    """Return the best score at each of the `MARKS`, among the candidates finished by then."""
    model, data, settings = problem(seed)
    with tempfile.NamedTemporaryFile("r") as log:
        began, path = time.time(), log.name

        def scorer(model, X, y):  # it writes to a file, since it may run in a child process
            score = get_scorer(METRIC)(model, X, y)
            with open(path, "a") as file:
                print(model.learning_rate, time.time() - began, score, file=file)
            if name == "RandomizedSearchCV" and time.time() - began > seconds:
                raise OutOfTime
            return score

        settings |= {"scoring": scorer, "n_iter": 1000, "refit": False}
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(OutOfTime):
            SEARCHES[name](model, SPACE, seconds, **settings).fit(*data)
        fits = np.loadtxt(path)
    candidates = [fits[fits[:, 0] == rate] for rate in np.unique(fits[:, 0])]
    ends = np.array([(c[:, 1].max(), c[:, 2].mean()) for c in candidates if len(c) == FOLDS])
    ends = ends.reshape(-1, 2)  # there may be none, and a blind guess scores -log(2)
    marks = np.array(MARKS) * seconds / MARKS[-1]
    return [ends[ends[:, 0] <= mark, 1].max(initial=-np.log(2)) for mark in marks]


SEARCHES = {
    "PSOSearchCV": lambda model, space, seconds, **settings: PSOSearchCV(
        model, space, max_time=seconds, **settings
    ),
    "PSOSearchCV, fit_timeout=1": lambda model, space, seconds, **settings: PSOSearchCV(
        model, space, max_time=seconds, fit_timeout=1, **settings
    ),
    "RandomizedSearchCV": lambda model, space, _, **settings: RandomizedSearchCV(
        model, space, **settings
    ),
}


def halving(candidates, seed):
    """Return its time, and the score of its answer on the same folds as the others have."""
    (model, data, settings), began = problem(seed), time.time()
    more = {"n_candidates": candidates, "min_resources": "exhaust", "refit": False}
    with warnings.catch_warnings(action="ignore"):
        search = HalvingRandomSearchCV(model, SPACE, scoring=METRIC, **more, **settings).fit(*data)
    seconds, model = time.time() - began, model.set_params(**search.best_params_)
    return seconds, cross_val_score(model, *data, cv=settings["cv"], scoring=METRIC).mean()


def against_time(args):
    seeds, seconds = (range(1), 4) if args.quick else (range(args.seeds), MARKS[-1])

    def cells(function, name, *more):
        jobs = [(name, seed, *more) for seed in seeds]
        table = list(run_jobs(function, jobs, args.results / "wall_time.jsonl").values())
        return [f"{mean:.3f} ± {error:.3f}" for mean, error in zip(np.mean(table, 0), sem(table))]

    rows = [[name, *cells(best_at_marks, name, seconds)] for name in SEARCHES]
    print_table(["Search", *(f"{mark} s" for mark in MARKS)], rows)
    rows = [[count, *cells(halving, count)] for count in ([4] if args.quick else [9, 27])]
    print_table(["Candidates of HalvingRandomSearchCV", "Seconds", "Score"], rows)


def main():
    parts = {"jobs": of_jobs, "scores": against_time}
    parser = command_line(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seeds", type=int, default=6)
    args = parser.parse_args()
    for part in args.parts:
        parts[part](args)


if __name__ == "__main__":
    main()
