"""`PSOSearchCV` with fits that hang, crash or take uneven times."""

import os
import threading
import time

import joblib
import numpy as np
import pytest
from scipy.stats import uniform
from sklearn.base import BaseEstimator
from sklearn.exceptions import FitFailedWarning

from sk_pso import PSOSearchCV

X = np.zeros((6, 1))
pytestmark = pytest.mark.filterwarnings("ignore:(?s).*non-finite")


def search(on_fit, **settings):
    """Return a search whose model calls `on_fit`, and scores best at a = 0.7."""

    class Model(BaseEstimator):
        def __init__(self, a=0.5):
            self.a = a

        def fit(self, X, y=None):
            on_fit(self.a, len(X))
            return self

        def score(self, X, y=None):
            return -abs(self.a - 0.7)

    return PSOSearchCV(Model(), {"a": uniform()}, **{"cv": 3, "n_iter": 12, **settings})


def test_a_slow_candidate_loses_its_other_folds_and_the_refit_has_no_limit(tmp_path):
    def on_fit(a, rows):
        if a == 2:
            with (tmp_path / "log").open("a") as log:
                log.write("x")
        time.sleep(600 if a == 2 else 0.6 if rows == len(X) else 0)

    timed = search(on_fit, init=[{"a": 2}], fit_timeout=0.5, error_score=-9, random_state=0)
    with pytest.warns(FitFailedWarning, match="fit_timeout=0.5"):
        scores = timed.fit(X).cv_results_["mean_test_score"]
    assert scores[0] == -9 and min(scores[1:]) > -1 and (tmp_path / "log").read_text() == "x"
    assert timed.best_estimator_.a == pytest.approx(0.7, abs=0.05)


def test_the_search_steers_away_from_slow_fits():
    release = threading.Event()
    timed = search(lambda a, _: a > 0.5 or release.wait(), fit_timeout=0.2, n_iter=30, n_jobs=6)
    with joblib.parallel_config("threading"), pytest.warns(FitFailedWarning):
        scores = timed.set_params(random_state=0).fit(X).cv_results_["mean_test_score"]
        with pytest.raises(TimeoutError):
            timed.set_params(error_score="raise").fit(X)
    release.set()
    assert np.isnan(scores[:8]).sum() >= 4 >= np.isnan(scores[8:]).sum()


@pytest.mark.same_on_every_version
def test_a_fit_that_kills_its_worker_fails_alone():
    init = [{"a": 0.1}, {"a": 2}, {"a": 0.2}]
    deadly = search(lambda a, _: a == 2 and os._exit(1), init=init, n_jobs=2, n_iter=6, cv=2)
    with pytest.warns(FitFailedWarning, match="worker died"):
        scores = deadly.fit(X).cv_results_["mean_test_score"]
    assert np.isnan(scores).tolist() == [False, True, False, False, False, False]


@pytest.mark.parametrize(
    "settings", [{}, {"random_state": 0, "options": {"updating": "immediate"}}]
)
def test_no_job_waits_for_the_slowest_fit(settings):
    def on_fit(a, _):
        started.append(a)
        if len(started) == 3 * 20:
            all_started.set()
        assert len(started) > 1 or all_started.wait(60)

    started, all_started = [], threading.Event()
    uneven = search(on_fit, n_jobs=4, n_iter=20, error_score="raise", refit=False, **settings)
    with joblib.parallel_config("threading"):
        assert len(set(uneven.fit(X).cv_results_["param_a"])) == 20


def test_pre_dispatch_limits_the_fits_that_are_out():
    def on_fit(*_):
        assert lock.acquire(blocking=False)
        time.sleep(0.002)
        lock.release()

    lock = threading.Lock()
    limited = search(lambda *_: on_fit(), n_jobs=4, pre_dispatch="n_jobs // 4", error_score="raise")
    with joblib.parallel_config("threading"):
        assert limited.fit(X).best_score_ > -0.1
