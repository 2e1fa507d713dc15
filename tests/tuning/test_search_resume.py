"""`PSOSearchCV` with ``checkpoint``, ``init`` and ``verbose``."""

import json
import re
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from scipy import sparse
from scipy.stats import loguniform, randint, uniform
from sklearn.base import BaseEstimator
from sklearn.datasets import load_iris
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.model_selection import KFold, cross_val_score
from sklearn.naive_bayes import MultinomialNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from sk_pso import PSOSearchCV
from sk_pso._interfaces.sklearn.digest import Digest
from sk_pso._interfaces.sklearn.search_space import SearchSpace

X, y = load_iris(return_X_y=True)
SPACE = {"a": uniform(0, 1), "b": randint(1, 9)}
pytestmark = pytest.mark.filterwarnings("ignore:(?s).*(fits failed|non-finite)")


class Model(BaseEstimator):
    """Scores best at a = 0.7 and b = 3, fails below a = 0.1, and is killed at a chosen fit."""

    state: ClassVar = {}

    def __init__(self, a=0.5, b=1, c=0):
        self.a, self.b, self.c = a, b, c

    def fit(self, X, y, sample_weight=None):
        self.state["fits"] += 1
        if self.state["fits"] == self.state["last"]:
            raise KeyboardInterrupt
        if self.a < 0.1:
            raise ArithmeticError
        self.is_fitted_ = True
        return self

    def score(self, X, y, sample_weight=None):
        gap = (self.a - self.state["best"]) ** 2 + abs(self.b - 3) / 10
        return self.c - gap * float(np.mean(X))


@pytest.fixture(autouse=True)
def state():
    Model.state.update(fits=0, last=None, best=0.7)
    return Model.state


@pytest.fixture
def path(tmp_path):
    return tmp_path / "search.jsonl"


def search(estimator=None, space=SPACE, **settings):
    settings = {"n_iter": 14, "cv": 2, "random_state": 0, **settings}
    estimator = Model() if estimator is None else estimator
    return PSOSearchCV(estimator, space, **{"refit": False, **settings})


def timeless(fitted):
    return pd.DataFrame(fitted.cv_results_).filter(regex="^(?!.*_time)")


@pytest.mark.parametrize("last", [1, 4, 17, 22, 28])
@pytest.mark.parametrize("method", ["surrogate_pso", "ssg_pso_bfgs"])
def test_a_killed_search_ends_as_the_unbroken_one(path, state, method, last):
    settings = {"method": method, "init": [{"a": 0.3, "b": 2}], "return_train_score": True}
    state["last"] = last
    with pytest.raises(KeyboardInterrupt):
        search(checkpoint=path, **settings).fit(X, y)
    resumed = search(checkpoint=path, **settings).fit(X, y)
    assert state["fits"] <= 2 * (14 + 3)  # the one in flight, a check and a failed one
    assert timeless(resumed).equals(timeless(search(**settings).fit(X, y)))


def test_no_seed_and_random_folds(path):
    settings = {"checkpoint": path, "random_state": None, "cv": KFold(2, shuffle=True)}
    first = search(**settings).fit(X, y)
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:9]) + lines[9][:30])
    assert timeless(search(**settings).fit(X, y)).equals(timeless(first))


@pytest.mark.parametrize("method", ["surrogate_pso", "pso"])
def test_a_larger_n_iter_continues_and_can_itself_be_resumed(path, state, method):
    def fit(n_iter):
        settings = {"method": method, "checkpoint": path, "verify_checkpoint": False}
        return timeless(search(n_iter=n_iter, **settings).fit(X, y))

    first, more = fit(11), fit(24)
    assert state["fits"] == 2 * 24 and more["params"][:11].equals(first["params"])
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-4]))
    assert fit(24).equals(more) and fit(11).equals(first)


@pytest.mark.parametrize(
    "change, data",
    [
        ({}, {"X": X + np.eye(150, 4)}),
        ({}, {"y": y[::-1]}),
        ({}, {"sample_weight": y + 1}),
        ({"cv": KFold(2, shuffle=True, random_state=1)}, {}),
        ({"scoring": lambda model, X, y: model.a}, {}),
        ({"estimator": Model(c=1)}, {}),
        ({"space": {**SPACE, "a": uniform(0, 0.9)}}, {}),
        ({"space": [SPACE, {"b": SPACE["b"]}]}, {}),
    ],
)
def test_another_search_gets_its_own_file(path, change, data):
    search(checkpoint=path).fit(X, y)
    whole, data = path.read_bytes(), {"X": X, "y": y, **data}
    with pytest.warns(match="starts anew in 'search-"):
        other = search(checkpoint=path, **change).fit(**data)
    assert timeless(other).equals(timeless(search(**change).fit(**data)))
    assert path.read_bytes() == whole and len(list(path.parent.iterdir())) == 2


def test_edited_code_is_noticed(path, state):
    search(checkpoint=path).fit(X, y)
    state["best"] = 0.2
    with pytest.raises(ValueError, match="another search"):
        search(checkpoint=path).fit(X, y)


def test_an_edit_that_only_some_candidates_use_is_noticed(path, state):
    def fit(factor):
        def prepare(X):
            return factor * X

        steps = Pipeline([("prepare", "passthrough"), ("model", Model())])
        space = {"prepare": [FunctionTransformer(abs), FunctionTransformer(prepare)]}
        return search(steps, {**space, "model__a": uniform(0.2, 0.4)}, checkpoint=path).fit(X, y)

    def table():
        """Each call makes new transformers, so those are compared by their functions' names."""
        rows = timeless(fit(50)).drop(columns="params")
        return rows.assign(param_prepare=[step.func.__name__ for step in rows["param_prepare"]])

    first, state["fits"] = table(), 0
    pd.testing.assert_frame_equal(table(), first)
    assert state["fits"] == 4  # two folds for each of the two transformers, to verify the file
    with pytest.raises(ValueError, match=r"another search.*prepare"):
        fit(60)


def test_changed_files_that_the_data_name_are_noticed(path):
    files, labels = [path.with_name(f"{i}.txt") for i in range(8)], np.arange(8) % 2
    model = make_pipeline(CountVectorizer(input="filename"), MultinomialNB())
    texts = search(model, {"multinomialnb__alpha": [0.1, 1]}, checkpoint=path)
    for file, label in zip(files, labels):
        file.write_text("good" if label else "bad")
    assert texts.fit(files, labels).best_score_ == 1
    for file in files:
        file.write_text("same")
    with pytest.raises(ValueError, match="another search"):
        texts.fit(files, labels)


class OwnSplitter:
    random_state, share = None, 0.3

    def __init__(self, shuffles):
        self.shuffles = shuffles

    def get_n_splits(self, *_, **__):
        return 1

    def split(self, X, *_, **__):
        rows = np.random.default_rng().permutation(len(X)) if self.shuffles else np.arange(len(X))
        yield np.split(rows, [int(self.share * len(X))])


@pytest.mark.parametrize("shuffles", [False, True])
def test_an_edited_splitter_is_noticed(path, monkeypatch, shuffles):
    own = search(cv=OwnSplitter(shuffles), checkpoint=path)
    assert timeless(own.fit(X, y)).equals(timeless(own.fit(X, y)))
    monkeypatch.setattr(OwnSplitter, "share", 0.8)
    with pytest.raises(ValueError, match="other folds"):
        own.fit(X, y)


def test_failures_are_redone_once_their_bug_is_mended(path, state, monkeypatch):
    first = search(checkpoint=path).fit(X, y).cv_results_
    assert np.isnan(first["mean_test_score"]).any()
    monkeypatch.setattr(Model, "fit", lambda self, X, y: self)
    with pytest.warns(match="now succeed"):
        mended = search(checkpoint=path).fit(X, y)
    assert np.isfinite(mended.cv_results_["mean_test_score"]).all()
    assert sorted(mended.cv_results_["param_a"]) == sorted(first["param_a"])
    assert timeless(search(checkpoint=path).fit(X, y)).equals(timeless(mended))


class CountingScorer:
    def __init__(self, factor=1):
        self.factor, self.calls = factor, 0

    def __call__(self, model, X, y):
        self.calls += 1
        return self.factor * model.score(X, y)


def test_state_without_bearing_on_the_scores_does_not_start_another_search(path, state):
    def fit(folder, scorer):
        steps = Pipeline([("model", Model())], memory=str(path.parent / folder))
        return search(steps, {"model__a": uniform(0.2, 1)}, checkpoint=path, scoring=scorer).fit(
            X, y
        )

    first = fit("cache", scorer := CountingScorer())
    assert timeless(fit("other cache", scorer)).equals(timeless(first))
    assert state["fits"] == 2 * (14 + 1)
    with pytest.warns(match="starts anew"):
        assert fit("cache", CountingScorer(2)).best_score_ < 1.5 * first.best_score_


def test_a_new_init_is_fitted_even_if_the_checkpoint_is_full(path):
    best = search(checkpoint=path).fit(X, y).best_params_
    for _ in range(2):
        with pytest.warns(match="beyond n_iter"):
            params = search(checkpoint=path, init=[{"a": 0.123}]).fit(X, y).cv_results_["params"]
        assert {"a": 0.123} in params and best in params and len(params) == 15


def test_candidates_that_finish_out_of_order_resume_in_order(path):
    whole = search(checkpoint=path).fit(X, y)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:2] + lines[9:3:-1]))
    assert timeless(search(checkpoint=path).fit(X, y)).equals(timeless(whole))


def test_an_unseeded_model_resumes(path):
    def accuracy(model, X, y):
        return model.score(X, y)

    settings = {"checkpoint": path, "scoring": accuracy, "n_iter": 4}
    np.random.seed(0)  # noqa: NPY002
    trees = search(ExtraTreesClassifier(2), {"max_depth": [1, 2, 3, 4]}, **settings)
    assert timeless(trees.fit(X, y)).equals(timeless(trees.fit(X, y)))


def test_scikit_learns_own_code_is_checked_with_one_candidate(path, monkeypatch):
    svm = search(SVC(), {"C": loguniform(0.1, 9)}, checkpoint=path, scoring=["accuracy", "r2"])
    svm.set_params(refit="r2", n_iter=10).fit(X, y)
    fits, fit = [], SVC.fit
    monkeypatch.setattr(SVC, "fit", lambda *args: fits.append(1) or fit(*args))
    assert len(svm.set_params(n_iter=12).fit(X, y).cv_results_["mean_test_r2"]) == 12
    assert len(fits) == 2 * (2 + 1) + 1


@pytest.mark.filterwarnings("ignore:.*starts anew")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_nested_validation_resumes_each_fold(path, n_jobs):
    def scores(**settings):
        inner = search(SVC(), {"C": loguniform(1e-3, 9)}, n_iter=4, refit=True, **settings)
        return cross_val_score(inner, X, y, cv=3, n_jobs=n_jobs, error_score="raise").tolist()

    assert scores(checkpoint=path) == scores()
    files = {file: file.read_bytes() for file in path.parent.iterdir()}
    assert scores(checkpoint=path) == scores() and len(files) == 3
    assert files == {file: file.read_bytes() for file in path.parent.iterdir()}


def test_the_same_search_twice_at_once_is_refused(path):
    def intrude(model, X, y):
        with pytest.raises(ValueError, match="in use by another run"):
            twin.fit(*data)
        return 0

    data, settings = (X, y), {"checkpoint": path, "n_iter": 1, "error_score": "raise"}
    twin = search(scoring=intrude, init=[{}], **settings)
    assert search(scoring=intrude, init=[{}], **settings).fit(X, y).best_score_ == 0


def test_the_file_is_readable_json(path):
    fitted = search(checkpoint=path).fit(X, y)
    rows = [json.loads(line) for line in path.read_text().splitlines()[2:]]
    assert [row["params"] for row in rows] == fitted.cv_results_["params"]


def test_the_digest_sees_values_and_not_their_layout():
    frame = pd.DataFrame({"name": ["a", "b"], "size": [1.0, 2.0]})
    tree = DecisionTreeClassifier
    different = [
        *(frame, frame.assign(name=["a", "c"]), frame.rename(columns={"size": "age"})),
        *(X, X.T, X.astype(np.float32), np.ma.masked_less(X, 1), np.ma.masked_less(X, 2)),
        *(sparse.csr_matrix(X), sparse.csr_matrix(X[::-1]), ["ab", "c"], ["a", "bc"]),
        *(tree(), tree(max_depth=2), tree(max_depth=2.0), tree().fit(X, y), tree().fit(X, -y)),
    ]
    assert len({Digest(thing).text for thing in different}) == len(different)
    same = (X, {"a": 1, "b": 2}, SVC()), (np.asfortranarray(X), {"b": 2, "a": 1}, SVC(verbose=1))
    assert Digest(same[0]).text == Digest(same[1]).text


def test_init_comes_first_as_it_is_and_guides_the_search():
    init = [{"a": 0.7, "b": 3}, {"a": 5.0}, {}, {"c": -1}]
    fitted = search(init=[*init, init[0]], n_iter=20).fit(X, y)
    params = fitted.cv_results_["params"]
    assert params[:4] == init and len(params) == 20 and fitted.best_index_ == 0

    grid = search(space={"b": [1, 2, 3]}, init=[{"b": 2}, {}]).fit(X, y)
    assert grid.cv_results_["params"] == [{"b": 2}, {}, {"b": 3}]


@pytest.mark.parametrize(
    "values, inside, outside",
    [
        (loguniform(1e-3, 1e3), [1e-3, 1, 1e3], [0, 2e3, "scale"]),
        (FloatDistribution(-1, 1), [-1, 0, 0.3], [1.01]),
        (IntDistribution(1, 1000, log=True), [1, 37, 1000], [0, 1.5]),
        (randint(0, 5), [0, 2, 4], [5, 2.5]),
        (range(10**9, 0, -3), [10**9, 7], [8]),
        ([None, "x", (1, 2), SVC()], [None, (1, 2), SVC()], [SVC(C=2), 1]),
    ],
)
def test_init_is_placed_in_the_space(values, inside, outside):
    space = SearchSpace([{"b": [2, 3]}, {"a": values}], [], Model())
    for value in inside:
        found = space.candidate(space.point({"a": value}, Model()))
        if isinstance(value, int | float):
            assert found == {"a": pytest.approx(value, rel=1e-5, abs=1e-6)}
        else:
            assert repr(found) == repr({"a": value})
    assert all(np.isnan(space.point({"a": value}, Model())).all() for value in outside)


def test_init_may_choose_a_step_of_a_pipeline():
    space = [{"fit": [SVC()], "fit__C": uniform(1, 2)}, {"fit": [DecisionTreeClassifier()]}]
    init = [{"fit": DecisionTreeClassifier()}]
    fitted = search(Pipeline([("fit", SVC())]), space, init=init, n_iter=9).fit(X, y)
    assert sum("fit__C" not in params for params in fitted.cv_results_["params"]) == 1


@pytest.mark.parametrize(
    "settings, complaint",
    [
        ({"init": {"a": 1}}, "list of dicts"),
        ({"init": [{"d": 1}]}, "Invalid parameter 'd'"),
        ({"init": [{}] * 15}, "raise n_iter"),
        ({"checkpoint": 3}, "a file path"),
        ({"checkpoint": "no/such/folder"}, "existing folder"),
    ],
)
def test_bad_input_costs_no_fit(state, settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        search(**settings).fit(X, y)
    assert state["fits"] == 0


def test_verbose_shows_the_whole_search(capsys):
    fitted = search(verbose=1).fit(X, y)
    first, *others = capsys.readouterr().out.splitlines()
    assert first == "Fitting 2 folds for each of 14 candidates" and fitted.verbose == 1
    assert [re.match(r"(\d+)/14", line)[1] for line in others] == ["8", "10", "12", "14"]
    assert others[-1].endswith(f"best score {fitted.best_score_:.6g}")


def test_whole_numbers_that_an_editor_rewrote_as_floats(path):
    settings = {"n_iter": 10, "cv": KFold(2, shuffle=True), "checkpoint": path}
    search, data = PSOSearchCV(SVC(), {"C": uniform()}, **settings), load_iris(return_X_y=True)
    first = search.fit(*data).cv_results_
    lines = [json.loads(line, parse_int=float) for line in path.read_text().splitlines()]
    path.write_text("".join(json.dumps(line) + "\n" for line in lines[:-1]))
    again = search.fit(*data).cv_results_
    assert again["params"] == first["params"] and again["iter"].dtype == first["iter"].dtype


def test_a_search_killed_within_init_ends_as_the_unbroken_one(path):
    settings = {"init": [{"a": 0.3}, {"a": 5.0}, {"a": 0.6, "b": 4}], "checkpoint": path}
    whole = search(**settings).fit(X, y)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join([*lines[:2], lines[4]]))
    assert timeless(search(**settings).fit(X, y)).equals(timeless(whole))


def test_the_clock_does_not_change_a_seeded_search(monkeypatch):
    settings = {"method": "pso", "options": {"screening": False}, "n_iter": 30}
    expected = timeless(search(**settings).fit(X, y))
    monkeypatch.setattr("sk_pso._core.counts.Counts.time_share", 0.95)
    assert timeless(search(max_time=1e6, **settings).fit(X, y)).equals(expected)


def test_init_may_lie_outside_the_space_and_fail_on_one_fold():
    folds = [(np.arange(0, 150, 10), np.arange(1, 150, 2)), (np.arange(0, 150, 2), [1, 77])]
    settings = {"init": [{"n_neighbors": 20}], "cv": folds, "n_iter": 10, "error_score": np.nan}
    with pytest.warns(match="Scoring failed"):
        fitted = search(KNeighborsClassifier(), {"n_neighbors": range(1, 13)}, **settings).fit(X, y)
    assert fitted.best_params_["n_neighbors"] < 13 and len(fitted.cv_results_["params"]) == 10
