"""How busy the jobs of `PSOSearchCV` are, when the times of the fits differ."""

import time

import joblib
import numpy as np
from harness import command_line, print_table
from optuna.distributions import IntDistribution
from scipy.stats import uniform
from sklearn.base import BaseEstimator

from sk_pso import PSOSearchCV

JOBS, FOLDS, SPREAD, MEAN_SECONDS = 8, 3, 1.2, 0.2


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


def main():
    args = command_line(__doc__).parse_args()
    rows, size, repeats = [], *((12, 1) if args.quick else (100, 5))
    for updating in "deferred", "immediate":
        shares = np.mean([busy_shares(updating, size) for _ in range(repeats)], axis=0)
        rows.append([updating, *(f"{share:.0%}" for share in shares)])
    print_table(["Updating", "Busy until the last start", "Until the end"], rows)


if __name__ == "__main__":
    main()
