"""`PSOSearchCV` writes the table that `GridSearchCV` writes for the same candidates."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, TimeSeriesSplit
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

from sk_pso import PSOSearchCV

X, y = load_iris(return_X_y=True)
WEIGHTS = np.random.default_rng(0).exponential(size=150) ** 3
FRAME = pd.DataFrame(X, index=np.arange(150)[::-1], columns=list("abcd"))
C = {"C": [0.01, 0.1, 1]}
PIPELINE = Pipeline([("first", StandardScaler()), ("last", SVC())])


def unweighted(estimator, X, y):
    return estimator.score(X, y)


def two_scores(estimator, X, y):
    return {"size": np.int64(len(X)), "accuracy": estimator.score(X, y)}


def fails_at_one(estimator, X, y):
    return 1 / (estimator.C - 1)


class Echo(BaseEstimator):
    """Scores the sum of the arguments that its `fit` received."""

    def __init__(self, a=0):
        self.a = a

    def fit(self, X, y, **arguments):
        self.total_ = sum(np.sum(value) for value in arguments.values())
        return self

    def score(self, X, y):
        return self.total_


CASES = {
    "plain": {},
    "on processes": {"n_jobs": 2},
    "lists": {"X": X.tolist(), "y": ["abc"[label] for label in y]},
    "frames": {"X": FRAME, "y": pd.Series(y, FRAME.index)},
    "sparse": {"X": sparse.coo_matrix(X)},
    "precomputed": {"estimator": SVC(kernel="precomputed"), "X": X @ X.T},
    "no target": {"estimator": KMeans(random_state=0), "grid": {"n_clusters": [2, 3]}, "y": None},
    "two targets": {"estimator": Ridge(), "grid": {"alpha": [1, 9]}, "y": X[:, :2] ** 2},
    "time series": {"estimator": Ridge(), "grid": {"alpha": [1, 9]}, "cv": TimeSeriesSplit(2)},
    "masks": {"cv": [(np.arange(150) % 2 == 0, np.arange(150) % 2 == 1)]},
    "groups": {"cv": GroupKFold(3), "params": {"groups": np.arange(150) % 7}},
    "weights": {"params": {"sample_weight": WEIGHTS}},
    "weights for some metrics": {
        "scoring": {
            "a": "accuracy",
            "c": make_scorer(lambda a, b: sum(a == b)),
        },
        "refit": "a",
        "params": {"sample_weight": pd.Series(WEIGHTS, FRAME.index)},
    },
    "weights for no metric": {"scoring": unweighted, "params": {"sample_weight": WEIGHTS}},
    "other arguments": {
        "estimator": Echo(),
        "grid": {"a": [1, 2]},
        "params": {"each": list(range(150)), "few": [1, 2], "one": 3, "rows": sparse.coo_matrix(X)},
    },
    "several metrics": {"scoring": ["f1_macro", "accuracy"], "refit": "accuracy"},
    "no refit": {"scoring": ("f1_macro", "accuracy"), "refit": False},
    "a function refits": {"refit": lambda results: 1},
    "a dict of scores": {"scoring": two_scores, "refit": "accuracy", "grid": {"C": [-1, 1, 9]}},
    "failed fits": {"grid": {"C": [-2, -1, 1]}},
    "failed fits that score": {"grid": {"C": [-1, 1]}, "error_score": 0},
    "a failing scorer": {"scoring": fails_at_one, "error_score": -7},
    "a failing metric": {"scoring": {"a": "accuracy", "b": fails_at_one}, "refit": "b"},
    "untidy parameters": {
        "estimator": PIPELINE,
        "grid": [
            {"first": ["passthrough", FunctionTransformer(np.log)], "last__gamma": ["auto", 0.1]},
            {"last": [GaussianNB()], "last__priors": [None, (0.2, 0.3, 0.5)]},
            {"last__shrinking": [True, False], "last__degree": [2]},
        ],
    },
}


def assert_same_search(estimator=None, grid=C, X=X, y=y, params=None, **settings):
    settings = {"cv": 3, "return_train_score": True, **settings}
    estimator, params = estimator or SVC(), params or {}
    with warnings.catch_warnings(record=True, action="always") as our_warnings:
        ours = PSOSearchCV(estimator, grid, random_state=0, **settings).fit(X, y, **params)
    grids = [{name: [value] for name, value in c.items()} for c in ours.cv_results_["params"]]
    with warnings.catch_warnings(record=True, action="always") as their_warnings:
        theirs = GridSearchCV(estimator, grids, **settings).fit(X, y, **params)

    assert {w.category for w in our_warnings} >= {w.category for w in their_warnings}
    assert sorted(ours.cv_results_) == sorted([*theirs.cv_results_, "iter"])
    for name, expected in theirs.cv_results_.items():
        column = ours.cv_results_[name]
        assert type(column) is type(expected), name
        assert getattr(column, "dtype", None) == getattr(expected, "dtype", None), name
        if name.startswith("param"):
            assert list(map(repr, column)) == list(map(repr, expected)), name
        elif not name.endswith("_time"):
            np.testing.assert_allclose(column, expected, rtol=1e-12, atol=1e-15, err_msg=name)
    fitted = [{name for name in vars(search) if name.endswith("_")} for search in (ours, theirs)]
    assert fitted[0] == fitted[1]
    for name in fitted[0] - {"cv_results_", "refit_time_", "best_index_", "best_score_"}:
        assert repr(getattr(ours, name)) == repr(getattr(theirs, name)), name
    assert getattr(ours, "best_index_", None) == getattr(theirs, "best_index_", None)
    assert getattr(ours, "best_score_", None) == getattr(theirs, "best_score_", None)


@pytest.mark.parametrize("case", CASES)
def test_the_table_is_that_of_a_grid_search(case):
    assert_same_search(**CASES[case])


def test_with_metadata_routing():
    with sklearn.config_context(enable_metadata_routing=True):
        estimator = SVC().set_fit_request(sample_weight="for_fit")
        metrics = {
            "a": make_scorer(accuracy_score).set_score_request(sample_weight="for_score"),
            "b": make_scorer(accuracy_score).set_score_request(sample_weight=False),
        }
        params = {"for_fit": WEIGHTS, "for_score": 1 / WEIGHTS, "groups": np.arange(150) % 7}
        settings = {"scoring": metrics, "refit": "a", "cv": GroupKFold(3), "n_jobs": 2}
        assert_same_search(estimator, params=params, **settings)
        with pytest.raises(TypeError, match="unknown"):
            PSOSearchCV(estimator, C).fit(X, y, unknown=WEIGHTS)


def test_an_estimator_with_a_generator_fits_alike_on_workers():
    estimator = LogisticRegression(solver="sag", max_iter=1, random_state=np.random.RandomState(0))
    search = PSOSearchCV(estimator, C, scoring="neg_log_loss", random_state=0)
    with warnings.catch_warnings(action="ignore"):
        tables = [clone(search).set_params(n_jobs=n).fit(X, y).cv_results_ for n in (1, 2)]
    assert list(tables[0]["mean_test_score"]) == list(tables[1]["mean_test_score"])


@pytest.mark.parametrize(
    "settings, complaint",
    [
        ({"error_score": "rase"}, "error_score='rase'"),
        ({"refit": 3}, "refit=3"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"pre_dispatch": "print(1)"}, "pre_dispatch"),
        ({"scoring": "acuracy"}, "acuracy"),
        ({"scoring": ["accuracy", "f1_macro"]}, "refit must name one of"),
        ({"scoring": two_scores, "refit": "other"}, "refit must name one of"),
        ({"scoring": lambda *_: "good"}, "must return a number"),
        ({"estimator": SVC(kernel="precomputed")}, "must be a square"),
    ],
)
def test_bad_settings_are_named(settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        PSOSearchCV(SVC(), C).set_params(**settings).fit(X, y)


def test_a_verbose_search_prints_each_fold(capsys):
    PSOSearchCV(SVC(), {"C": [2]}, cv=2, verbose=3).fit(X, y)
    assert "[CV 2/2] END C=2; test_scores=0.9" in capsys.readouterr().out
