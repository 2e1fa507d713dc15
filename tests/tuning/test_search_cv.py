import contextlib
import pickle
import warnings

import joblib
import numpy as np
import pytest
import sklearn
from scipy import sparse
from scipy.stats import loguniform, uniform
from sklearn.base import BaseEstimator, clone
from sklearn.datasets import load_iris, load_wine
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RandomizedSearchCV,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from sk_pso import PSOSearchCV, hybrid

X, y = load_iris(return_X_y=True)
SPACE = {"C": loguniform(1e-2, 1e5), "gamma": loguniform(1e-8, 1)}


def svm_search(**settings):
    return PSOSearchCV(SVC(), SPACE, **{"n_iter": 12, "cv": 2, "random_state": 0, **settings})


class Fragile(BaseEstimator):
    """Scores best at a = 0.9, and fails to fit below `limit`."""

    def __init__(self, a=1.0, limit=0.0):
        self.a, self.limit = a, limit

    def fit(self, X, y):
        if self.a < self.limit:
            raise ArithmeticError("too small")
        return self

    def score(self, X, y):
        return -((self.a - 0.9) ** 2) - 1


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [
        PSOSearchCV(LogisticRegression(), {"C": [0.1, 1]}, cv=2, error_score="raise"),
        PSOSearchCV(Ridge(), {"alpha": [0.1, 0.5, 1]}, n_iter=2, cv=2, error_score="raise"),
    ],
    expected_failed_checks=lambda search: (
        {"check_supervised_y_2d": "GridSearchCV fails it too"}
        if isinstance(search.estimator, Ridge)
        else {}
    ),
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.same_on_every_version
def test_wine_on_defaults():
    search = PSOSearchCV(SVC(), SPACE, random_state=0).fit(*load_wine(return_X_y=True))
    assert search.best_score_ > 0.9 and len(search.cv_results_["params"]) == 50


@pytest.mark.same_on_every_version
def test_every_method_spends_the_budget_on_distinct_candidates(method):
    search = PSOSearchCV(
        Fragile(),
        {"a": uniform(), "limit": [-2, -1]},
        method=method,
        n_iter=40,
        cv=2,
        random_state=0,
    )
    candidates = search.fit(X, y).cv_results_["params"]
    assert len({tuple(c.values()) for c in candidates}) == len(candidates) == 40
    assert search.best_params_["a"] == pytest.approx(0.9, abs=0.05)


@pytest.mark.same_on_every_version
def test_a_small_grid_ends_when_exhausted(method):
    grids = [{"a": [0.1, 0.5, 0.9, 2], "limit": [-1, -2, 0]}, {"a": [7, 8]}, {}]
    search = PSOSearchCV(Fragile(), grids, method=method, cv=2, random_state=0).fit(X, y)
    assert (
        len({str(c) for c in search.cv_results_["params"]})
        == len(search.cv_results_["params"])
        == 15
    )


def test_the_attributes_of_randomized_search():
    ours = svm_search(return_train_score=True).fit(X, y)
    theirs = RandomizedSearchCV(SVC(), SPACE, n_iter=2, cv=2, return_train_score=True).fit(X, y)
    assert {name for name in vars(theirs) if not name.startswith("_")} <= set(vars(ours))
    assert set(ours.cv_results_) == {*theirs.cv_results_, "iter"}
    assert ours.cv_results_["iter"].tolist() == [0] * 8 + [1, 1, 2, 2]
    expected = cross_val_score(SVC(**ours.best_params_), X, y, cv=2).mean()
    assert ours.best_score_ == expected == ours.cv_results_["mean_test_score"].max()


def test_clones_pickles_and_nests():
    search = svm_search(method=hybrid("clpso", "pattern"), options={"swarm_size": 4})
    fitted = pickle.loads(pickle.dumps(clone(search).fit(X, y)))
    assert fitted.best_params_ == search.fit(X, y).best_params_
    assert cross_val_score(search, X, y, cv=2).mean() > 0.9


def test_frames_sparse_data_and_pipelines():
    frame = load_iris(as_frame=True).data
    pipeline = make_pipeline(StandardScaler(), SVC())
    search = PSOSearchCV(pipeline, {"svc__C": [1, 10]}).fit(frame, y)
    assert list(search.feature_names_in_) == list(frame)
    assert (
        svm_search().fit(sparse.csr_matrix(X), y).best_params_
        == svm_search().fit(X, y).best_params_
    )


@pytest.mark.parametrize("routing", [False, True])
def test_groups_and_weights(routing):
    metadata = {"groups": np.arange(150) % 5, "sample_weight": np.where(y == 0, 1, 1e-9)}
    with sklearn.config_context(enable_metadata_routing=routing):
        model = SVC()
        if routing:
            model.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        search = PSOSearchCV(model, {"C": [1, 2]}, cv=GroupKFold(2)).fit(X, y, **metadata)
        grid = GridSearchCV(model, {"C": [1, 2]}, cv=GroupKFold(2)).fit(X, y, **metadata)
    assert (search.predict(X) == 0).all() and search.best_score_ == grid.best_score_


def both(estimator, X, y):
    return {"up": estimator.a, "down": -estimator.a}


@pytest.mark.parametrize("refit, side", [("up", 1), ("down", 0)])
def test_the_refit_metric_is_followed(refit, side):
    search = PSOSearchCV(
        Fragile(), {"a": uniform()}, scoring=both, refit=refit, n_iter=14, cv=2, random_state=0
    )
    assert search.fit(X, y).best_params_["a"] == pytest.approx(side, abs=1e-3)


def test_without_a_refit_metric_the_first_is_followed():
    with pytest.warns(UserWarning, match="follows the first, 'f1_macro'"):
        search = svm_search(scoring=["f1_macro", "accuracy"], refit=False).fit(X, y)
    assert search.cv_results_["mean_test_accuracy"].max() > 0.9


def test_all_candidates_see_the_same_folds():
    search = PSOSearchCV(
        Fragile(),
        {"a": uniform()},
        scoring=lambda _, X, y: X.sum(),
        cv=KFold(3, shuffle=True),
        n_iter=14,
    )
    assert len(set(search.fit(X, y).cv_results_["split0_test_score"])) == 1


@pytest.mark.parametrize("error_score", [np.nan, 0])
def test_failed_batches_keep_their_rows_and_warn_once(error_score):
    search = PSOSearchCV(
        Fragile(a=0.1, limit=0.85),
        {"a": uniform()},
        options={"swarm_size": 2},
        n_iter=30,
        cv=2,
        error_score=error_score,
        refit=False,
        random_state=0,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = search.fit(X, y).cv_results_
    failed = table["param_a"].data < 0.85
    assert failed[:2].all() and len(failed) == 30 and failed[-10:].mean() < 0.5
    np.testing.assert_equal(table["mean_test_score"][failed], error_score)
    assert [w.category for w in caught] == [FitFailedWarning] + [UserWarning] * int(
        np.isnan(error_score)
    )
    assert "too small" in str(caught[0].message)


@pytest.mark.parametrize(
    "space, settings, error, complaint",
    [
        ({"a": [-1, -2]}, {}, ValueError, "All the 4 fits failed"),
        ({"a": [-1, 1]}, {"error_score": "raise"}, ArithmeticError, "too small"),
        ({"b": [1]}, {}, ValueError, "Invalid parameter 'b'"),
        ({"a": [1]}, {"n_iter": 0}, ValueError, "n_iter=0"),
        ({"a": [1]}, {"options": {"maxfev": 5}}, ValueError, "use n_iter"),
    ],
)
def test_errors(space, settings, error, complaint):
    with pytest.raises(error, match=complaint):
        PSOSearchCV(Fragile(), space, cv=2, **settings).fit(X, y)


def test_the_time_limit_is_checked_before_each_candidate():
    assert len(svm_search(max_time=0).fit(X, y).cv_results_["params"]) == 1


def test_callbacks_see_every_fit_and_can_stop_the_search():
    callback, tasks = pytest.importorskip("sklearn.callback", reason="added in 1.9"), []

    class StopAfterOneBatch(callback.FitCallback):
        def setup(self, estimator, context): ...
        def teardown(self, estimator, context): ...
        def on_fit_task_begin(self, estimator, context): ...
        def on_fit_task_end(self, estimator, context):
            tasks.append(context.task_name)
            return context.task_name == "batch"

    svm_search().set_callbacks(StopAfterOneBatch()).fit(X, y)
    assert tasks[:18] == ["candidate-split-evaluation"] * 16 + ["batch", "search"]


def test_processes_and_dask_give_the_same_candidates(cluster_client):
    serial = svm_search().fit(X, y).cv_results_["params"]
    assert svm_search(n_jobs=2).fit(X, y).cv_results_["params"] == serial
    with joblib.parallel_config(backend="dask"):
        assert svm_search(n_jobs=-1).fit(X, y).cv_results_["params"] == serial


def test_no_repeats_at_the_end_of_a_distribution():
    search = PSOSearchCV(Fragile(), {"a": uniform(1, 2)}, n_iter=30, cv=2, random_state=0)
    assert len(set(search.fit(X, y).cv_results_["param_a"])) == 30


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
def test_a_fold_that_always_fails_does_not_blind_the_search():
    class NeedsRows(Fragile):
        def fit(self, X, y):
            return self if len(X) > 1 else 1 / 0

    folds = [([0], [5]), ([0, 1], [5])]
    search = PSOSearchCV(
        NeedsRows(a=5.0), {"a": uniform(0, 9)}, cv=folds, error_score=0, random_state=0
    )
    assert search.fit(X, y).best_params_["a"] == pytest.approx(0.9, abs=0.003)


@pytest.mark.parametrize(
    "settings, sizes",
    [
        ({}, [1] * 30),
        ({"options": {"updating": "deferred"}}, [12, 12, 6]),
        ({"random_state": 0}, [8] + [2] * 11),
        ({"random_state": 0, "options": {"batch_size": "auto"}}, [12, 12, 6]),
    ],
)
def test_the_batches_follow_n_jobs_unless_there_is_a_seed(settings, sizes, capsys):
    space = {"a": uniform(), "limit": uniform(-2, 1)}
    search = PSOSearchCV(Fragile(), space, n_iter=30, cv=2, n_jobs=24, verbose=1, **settings)
    warning = (
        pytest.warns(match="Only 22% of the 24") if sizes[0] == 8 else contextlib.nullcontext()
    )
    with joblib.parallel_config("threading"), warning:
        found = np.bincount(search.fit(X, y).cv_results_["iter"]).tolist()
    assert found == sizes
    assert ('try options={"batch_size": "auto"}' in capsys.readouterr().out) == (sizes[0] == 8)
