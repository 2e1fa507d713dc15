"""The own settings, budgets of time, racing, patience, constraints and the summary of a search."""

import pickle
import time

import joblib
import numpy as np
import pytest
from scipy.stats import loguniform, randint, uniform
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier as Tree

from sk_pso import PSOSearchCV, plot
from sk_pso._interfaces.sklearn.search_space import SearchSpace

X = np.arange(60.0)[:, None]
SPACE = {"a": uniform(), "b": loguniform(1e-3, 1)}


class Hill(BaseEstimator):
    """It is best at a = 0.7 and b = 0.1. Folds differ a lot, and each has a little noise."""

    fits = 0  # The tests use this count as a clock.

    def __init__(self, a=0.25, b=0.5, noise=0.01):
        self.a, self.b, self.noise = a, b, noise

    def fit(self, X, y=None):
        Hill.fits, self.rows_ = Hill.fits + 1, len(X)
        return self

    def score(self, X, y=None):
        luck = np.random.default_rng([int(X[0, 0]), int(1e9 * self.a)]).normal(0, self.noise)
        return np.sin(X[0, 0]) - (self.a - 0.7) ** 2 - np.log10(self.b / 0.1) ** 2 / 9 + luck


def both(model, X, y=None):
    return {"gain": model.score(X), "cost": model.a}


def searched(model=None, space=SPACE, **settings):
    Hill.fits, settings = 0, {"random_state": 0, "n_iter": 30} | settings
    return PSOSearchCV(model or Hill(), space, **settings).fit(X)


def folds_of(search, metric="score"):
    return np.transpose([search.cv_results_[f"split{i}_test_{metric}"] for i in range(5)])


def text_of(search):
    return " ".join(search.summary().split())


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: float(Hill.fits))


def test_the_own_settings_come_first_after_init(method):
    for options in [{}, {"screening": False}][: 1 + (repr(method)[:4] not in ("auto", "surr"))]:
        search = searched(method=method, options=options, init=[{"a": 0.9}], n_iter=3, cv=2)
        assert search.cv_results_["params"][:2] == [{"a": 0.9}, {"a": 0.25, "b": 0.5}]


def test_own_settings_in_init_are_not_fitted_twice():
    search = searched(init=[{}], n_iter=9)
    assert {"a": 0.25, "b": 0.5} not in search.cv_results_["params"]
    assert "lead over the estimator's own settings is" in text_of(search)


STEPS = Pipeline([("model", SVC(C=2.0))])


@pytest.mark.parametrize(
    "model, space, nearest, moved",
    [
        (SVC(), {"C": uniform(0.5, 0.5), "degree": [2, 3]}, {"C": 1.0, "degree": 3}, []),
        (
            SVC(),
            {"C": loguniform(5, 50), "degree": [9, 4, 7]},
            {"C": 5, "degree": 4},
            ["C", "degree"],
        ),
        (
            SVC(),
            {"C": [0.01, 0.8, 3], "gamma": loguniform(1e-4, 1)},
            {"C": 0.8, "gamma": 0.01},
            ["C", "gamma"],
        ),
        (
            SVC(),
            {"C": [30, 3, 0.9, 0.1], "gamma": [1, "auto"]},
            {"C": 0.9, "gamma": "auto"},
            ["C", "gamma"],
        ),
        (Tree(), {"max_depth": randint(2, 9)}, {"max_depth": 8}, ["max_depth"]),
        (Tree(), {"max_depth": [3, None, 5]}, {"max_depth": None}, []),
        (Tree(max_depth=-1), {"max_depth": [3, 9, 5]}, {"max_depth": 9}, ["max_depth"]),
        (
            SVC(),
            [{"kernel": ["poly"]}, {"kernel": ["rbf"], "C": [4, 5]}],
            {"kernel": "rbf", "C": 4},
            ["C"],
        ),
    ],
)
def test_the_nearest_settings(model, space, nearest, moved):
    space = SearchSpace(space, [], model)
    found = space.candidate(space.own)
    assert {k: round(v, 4) if isinstance(v, float) else v for k, v in found.items()} == nearest
    assert space.moved == moved


def test_the_nearest_settings_of_a_pipeline_follow_its_step():
    svc, steps = SVC(C=7.0), {"model__C": uniform(0, 10)}
    space = [{"model": [LogisticRegression()], **steps}, {"model": [svc], **steps}]
    space = SearchSpace(space, [], STEPS)
    assert space.candidate(space.own) == {"model": svc, "model__C": 7.0} and STEPS[0].C == 2


@pytest.mark.parametrize("method", ["surrogate_pso", "clpso_ls", "auto_pso"])
def test_a_budget_of_time_is_used_and_racing_stretches_it(clock, capsys, method):
    search = searched(n_iter=None, max_time=150, method=method, verbose=1, refit=False)
    assert 150 <= Hill.fits <= 155 and len(search.cv_results_["params"]) > 45
    assert "s left" in capsys.readouterr().out and "because max_time" in text_of(search)


def test_racing_is_off_with_n_iter_or_on_request(clock):
    for limits in {}, {"n_iter": None, "max_time": 150, "racing": False}:
        assert np.isfinite(folds_of(searched(**limits))).sum() == 150


def test_dropped_candidates_rank_last_and_still_steer():
    search = searched(racing=True)
    table, is_run = search.cv_results_, np.isfinite(folds_of(search))
    is_whole = is_run.all(axis=1)
    assert is_run.sum() == Hill.fits - 1 < 115 and is_whole[[0, search.best_index_]].all()
    assert table["rank_test_score"][~is_whole].min() > table["rank_test_score"][is_whole].max()
    assert np.isnan(table["mean_test_score"][~is_whole]).all() and table["mean_fit_time"].all()
    assert search.best_params_["a"] == pytest.approx(0.7, abs=0.1)
    assert np.median(np.abs(table["param_a"].data[15:] - 0.7)) < 0.15


def test_racing_keeps_the_winner_of_a_noisy_grid():
    grid = {"a": np.linspace(0, 1, 21).tolist()}
    for seed in range(3):
        whole, raced = (searched(space=grid, racing=r, random_state=seed) for r in (False, True))
        assert raced.best_params_ == whole.best_params_


@pytest.mark.filterwarnings("ignore:(?s).*(fits failed|non-finite)")
def test_a_candidate_that_fails_a_fold_knocks_out_no_other():
    class Brittle(Hill):
        def fit(self, X, y=None):
            return self if self.a != 0.7 or X[-1, 0] == 59 else 1 / 0

    search = searched(Brittle(0.7, 0.1), {"a": [0, 0.1, 0.2, 0.3, 0.7]}, racing=True)
    assert search.best_params_ == {"a": 0.3}


def test_a_seeded_race_does_not_depend_on_the_jobs():
    with joblib.parallel_config("threading"):
        tables = [folds_of(searched(racing=True, n_jobs=jobs)) for jobs in (1, 3)]
        quick = searched(racing=True, n_jobs=3, random_state=None)
    np.testing.assert_array_equal(*tables)
    assert np.isfinite(folds_of(quick)[quick.best_index_]).all() and Hill.fits < 145


def test_a_race_on_a_time_series_does_not_begin_with_its_shortest_fold():
    class Hungry(Hill):
        def score(self, X, y=None):
            return self.a * min(self.rows_ - 15, 10) / 100

    search = searched(Hungry(), {"a": uniform()}, racing=True, cv=TimeSeriesSplit(), n_iter=15)
    assert search.best_params_["a"] > 0.99 and np.isnan(folds_of(search)[:, 0]).any()


def test_a_race_resumes_from_its_checkpoint(tmp_path):
    settings = {"racing": True, "scoring": both, "refit": "gain", "return_train_score": True}
    whole = searched(**settings)
    searched(**settings, checkpoint=tmp_path / "race", n_iter=14)
    resumed = searched(**settings, checkpoint=tmp_path / "race")
    np.testing.assert_array_equal(folds_of(resumed, "cost"), folds_of(whole, "cost"))
    assert searched(**settings, checkpoint=tmp_path / "race").best_params_ == whole.best_params_
    assert Hill.fits == 6  # those of the check, and the refit


@pytest.mark.parametrize("change", [{"racing": False}, {"constraints": {"cost": (None, 0.1)}}])
def test_a_stored_race_does_not_hide_the_winner_of_another_goal(tmp_path, change):
    settings = {"space": {"a": np.linspace(0, 1, 11)}, "scoring": both, "refit": "gain"}
    searched(**settings, racing=True, checkpoint=tmp_path / "race")
    settings |= {"racing": True} | change
    resumed = searched(**settings, checkpoint=tmp_path / "race")
    assert resumed.best_params_ == searched(**settings).best_params_
    assert settings["racing"] or np.isfinite(folds_of(resumed, "gain")).all()


def test_one_fold_shows_no_error():
    search = searched(cv=[(range(9), range(9, 20))], racing=True, n_iter=None, patience=3)
    assert "±" not in search.summary() and "unknown error" in text_of(search)


def test_refit_cannot_choose_a_dropped_candidate():
    with pytest.raises(ValueError, match="nanargmax"):
        searched(racing=True, refit=lambda table: table["mean_test_score"].argmax())


def test_patience_ignores_gains_within_the_noise():
    noisy, exact = (
        searched(Hill(noise=s), n_iter=None, patience=8, racing=False) for s in (0.05, 0)
    )
    assert 9 <= len(folds_of(noisy)) < len(folds_of(exact)) - 4
    assert "because its patience" in text_of(noisy)


@pytest.mark.parametrize("racing", [False, True])
def test_the_winner_meets_the_constraints_and_the_search_steers_by_them(racing):
    search = searched(scoring=both, refit="gain", constraints={"cost": (None, 0.2)}, racing=racing)
    assert 0.15 < search.best_estimator_.a <= 0.2 and "meets the limits" in text_of(search)
    assert np.median(search.cv_results_["param_a"].data[15:]) < 0.3


def test_constraints_that_no_candidate_meets():
    with pytest.warns(match="No candidate meets .* The nearest is"):
        search = searched(scoring=both, refit="gain", constraints={"cost": (2, 3)}, n_iter=14)
    assert search.best_params_["a"] == search.cv_results_["param_a"].max() > 0.95
    assert "No candidate meets" in text_of(search)


@pytest.mark.parametrize(
    "settings, complaint",
    [
        ({"n_iter": None}, "pass max_time or patience"),
        ({"racing": "yes"}, "racing"),
        ({"patience": 0}, "patience"),
        ({"constraints": {"cost": 0.9}}, "a lower and an upper limit"),
        ({"constraints": ["cost"]}, "a lower and an upper limit"),
        ({"constraints": {"cost": (1, 0)}}, "a lower and an upper limit"),
        ({"constraints": {"cost": (0, 1)}}, "which scoring does not give"),
        ({"constraints": {"x": (0, 1)}, "scoring": both, "refit": "gain"}, "does not give"),
        ({"constraints": {"x": (0, 1)}, "scoring": Hill.score}, "does not give"),
    ],
)
def test_bad_settings(settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        searched(**settings)
    assert Hill.fits <= 5


def test_the_summary():
    search = searched(Hill(b=2), {"a": [0.1, 0.25, 0.3], "b": [0.1, 1]})
    folds, text = folds_of(search), text_of(pickle.loads(pickle.dumps(search)))
    gains = folds[search.best_index_] - folds[0]
    lead = f"{gains.mean():+.3g} ± {gains.std(ddof=1) / 5**0.5:.2g}"
    assert "Winner: a=0.3, b=0.1." in text and f"own settings (but with b=1) is {lead}." in text
    assert "one standard error of it: 3." in text and "too narrow: a." in text
    assert "whole space" in text and "optimistic" in text
    assert "gained nothing" in text_of(searched(Hill(0.7, 0.1, 0), n_iter=5))
    del search._account  # as in the pickles of earlier releases
    assert "Winner: a=0.3" in search.summary()
    with pytest.raises(NotFittedError):
        clone(search).summary()


def test_an_interrupt_leaves_the_results_so_far():
    def impatient(model, X, y=None):
        if Hill.fits > 17:
            raise KeyboardInterrupt
        return model.score(X)

    search, Hill.fits = searched(n_iter=2), 0
    with pytest.raises(KeyboardInterrupt):
        search.set_params(scoring=impatient, n_iter=30).fit(X)
    table = search.cv_results_
    assert len(table["params"]) == 3 and search.best_score_ == table["mean_test_score"].max()
    assert not hasattr(search, "best_estimator_") and "interrupted" in search.summary()


def test_the_picture_of_a_race():
    space = {"a": uniform(0.001, 1), "b": loguniform(0.1, 2)}
    search = searched(space=space, racing=True, scoring=both, refit="gain")
    a, b = plot.scores(search)
    assert (a.get_xscale(), b.get_xscale(), a.get_ylabel()) == ("linear", "log", "Mean test gain")
    marks = {dots.get_label(): dots.get_offsets() for dots in a.collections}
    assert len(marks["dropped"]) == np.isnan(search.cv_results_["mean_test_gain"]).sum() > 0
    assert marks["own settings"].tolist() == [[0.25, search.cv_results_["mean_test_gain"][0]]]
    plot.plt.close("all")
