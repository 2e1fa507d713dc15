"""What a release stored must open in every later one. Never write these fixtures again."""

import json
import pickle
import pickletools
import shutil
from pathlib import Path

import numpy as np
import optuna
import pytest
from helpers import Recorder
from optuna.storages.journal import JournalFileBackend, JournalStorage
from scipy.optimize import LinearConstraint, rosen, rosen_der
from scipy.stats import uniform
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge

from sk_pso import Optimizer, PSOSampler, PSOSearchCV, auto_pso, hybrid, least_squares, plot
from sk_pso._interfaces.optuna.storage import read_tag

FIXTURES = Path(__file__).parent / "fixtures"


def test_checkpoint_version_1(tmp_path):
    f = Recorder(rosen)
    result = auto_pso(
        f,
        bounds=[(-2, 2), (0, None)],
        jac=rosen_der,
        constraints=LinearConstraint([1, 1], ub=1),
        maxfev=30,
        checkpoint=shutil.copy(FIXTURES / "checkpoint-1.jsonl", tmp_path),
    )
    assert len(f.points) <= 3  # at most the checks that the objective and its jac are the same
    assert result.nfev == 30 and result.fun == pytest.approx(0.3142409352446576, rel=1e-12)


@pytest.mark.filterwarnings("ignore:.*holds other points")  # a later release may search otherwise
def test_checkpoint_version_2(tmp_path):
    """The file was written without a barrier, and ends with points in flight."""
    f, path = Recorder(rosen), shutil.copy(FIXTURES / "checkpoint-2.jsonl", tmp_path)
    lines = [json.loads(line) for line in Path(path).read_text().splitlines()[2:]]
    problem = {"bounds": [(-2, 2), (0, None)], "constraints": LinearConstraint([1, 1], ub=1)}
    options = {"maxfev": 30, "batch_size": 3, "verify_checkpoint": False, "checkpoint": path}
    result = auto_pso(f, jac=rosen_der, **problem, **options)
    feasible = [line["values"][0] for line in lines if line["inequalities"][0][0] <= 0]
    assert (len(f.points), result.nfev) == (30 - 24, 30) and result.fun <= min(feasible)


@pytest.mark.filterwarnings("ignore:.*holds other points")
def test_checkpoint_version_1_with_the_keys_of_a_fit(tmp_path):
    t, path = np.arange(6.0), shutil.copy(FIXTURES / "checkpoint-1-fit.jsonl", tmp_path)
    stored = [json.loads(line) for line in Path(path).read_text().splitlines()[2:]]
    f = Recorder(lambda p: p[0] * np.exp(-p[1] * t) - 2 * np.exp(-t / 2))
    fit = least_squares(f, [1, 1], max_nfev=300, rng=0, checkpoint=path)
    checks = 2
    assert fit.nfev == sum(len(line["x"]) for line in stored) + len(f.points) - checks
    assert fit.x == pytest.approx([2, 0.5])


@pytest.mark.parametrize("name", ["search.jsonl", "search-35e6a2692965.jsonl"])
def test_search_checkpoint_version_1(tmp_path, name):
    path = shutil.copy(FIXTURES / "search-1.jsonl", tmp_path / name)
    space = {"constant": uniform(0, 9)}
    settings = {
        "cv": 2,
        "n_iter": 5,
        "init": [{"constant": 1.0}],
        "checkpoint": tmp_path / "search.jsonl",
    }
    search = PSOSearchCV(DummyRegressor(strategy="constant"), space, **settings)
    results = search.fit(np.zeros((4, 1)), np.arange(4.0)).cv_results_
    stored = [json.loads(line) for line in Path(path).read_text().splitlines()[2:6]]
    assert results["params"][:4] == [pytest.approx(row["params"]) for row in stored]
    assert len(results["params"]) == 5 and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("name", ["surrogate_pso", "ssg_pso_bfgs"])
def test_study_version_1(name, tmp_path):
    storage = JournalStorage(JournalFileBackend(shutil.copy(FIXTURES / "studies-1.log", tmp_path)))
    study = optuna.load_study(study_name=name, storage=storage, sampler=PSOSampler(name, seed=0))
    tags = [read_tag(trial) for trial in study.trials[1:]]
    assert len(tags) == 9 and all(
        (tag.assignment is None) == (name == "surrogate_pso") for tag in tags
    )
    study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 1) ** 2, n_trials=30)
    assert len({trial.params["x"] for trial in study.trials}) == 40 and study.best_value < 1e-3


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1.26.0 cannot read NumPy 2's pickles")
def test_pickles_version_1():
    search, sampler = pickle.loads((FIXTURES / "pickles-1.pkl").read_bytes())
    assert search.best_params_ == {"alpha": 1e-9}
    assert search.predict([[10]]) == pytest.approx([20])
    assert len(plot.convergence(search).lines[0].get_xdata()) == 3
    assert search.fit([[0], [1], [2], [3]], [0, 3, 6, 9]).predict([[10]]) == pytest.approx([30])

    studies = [
        optuna.create_study(sampler=s) for s in (sampler, PSOSampler("pso", n_trials=9, seed=5))
    ]
    assert len({study.ask().suggest_float("x", 0, 1) for study in studies}) == 1


def test_new_pickles_name_only_the_package():
    search = PSOSearchCV(Ridge(), {"alpha": [1, 2]}, method=hybrid("pso", "bfgs"), cv=2)
    stored = search.fit([[0], [1], [2], [3]], [0, 3, 6, 9]), PSOSampler(auto_pso)
    texts = [str(argument) for _, argument, _ in pickletools.genops(pickle.dumps(stored))]
    assert {text for text in texts if text.startswith("sk_pso")} == {"sk_pso"}


def test_checkpoint_version_2_with_names_and_added_points(tmp_path):
    path = shutil.copy(FIXTURES / "checkpoint-2-added.jsonl", tmp_path)
    options = {"returns_constraints": True, "maxfev": 12, "rng": 0, "checkpoint": path}
    result = Optimizer(bounds={"span": (0, 10), "stuff": ["oak", "steel"]}, **options).result
    assert result.x == {"span": 4, "stuff": "steel"}
    assert list(result.evaluations["fun"]) == [3, 1, 0.5] and result.evaluations["maxcv"][2] == 1
