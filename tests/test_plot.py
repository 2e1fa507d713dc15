import matplotlib.pyplot as plt
import numpy as np
import optuna
import pytest
from helpers import BOX, bowl
from scipy.optimize import minimize, rosen
from scipy.stats import loguniform
from sklearn.datasets import load_iris
from sklearn.svm import SVC

from sk_pso import PSOSampler, PSOSearchCV, plot, pso, ssg_pso_bfgs


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def search():
    spaces = [
        {"C": loguniform(1e-3, 1e3), "kernel": ["rbf", "linear"]},
        {"class_weight": [None, {0: 2}]},
    ]
    return PSOSearchCV(SVC(), spaces, n_iter=12, cv=2, random_state=0).fit(
        *load_iris(return_X_y=True)
    )


def test_convergence_marks_local_search():
    results = {repr(m): m(rosen, bounds=BOX, maxfev=600, rng=0) for m in (pso, ssg_pso_bfgs)}
    ax = plt.subplots()[1]
    assert plot.convergence(results, ax=ax) is ax
    assert ax.get_legend_handles_labels()[1] == ["pso", "ssg_pso_bfgs", "local search"]
    _, curve, band, _ = ax.lines
    assert curve.get_xydata()[-1].tolist() == [600, results["ssg_pso_bfgs"].fun]
    assert 380 < band.get_xdata()[~np.isnan(band.get_ydata())].min() <= 400


def test_convergence_of_a_search(search):
    assert plot.convergence(search).lines[0].get_xydata()[-1].tolist() == [12, search.best_score_]


def test_scores(search):
    axes = plot.scores(search)
    assert [(ax.get_xlabel(), ax.get_xscale()) for ax in axes][:2] == [
        ("C", "log"),
        ("class_weight", "linear"),
    ]
    assert sum(len(ax.collections[0].get_offsets()) for ax in axes[:2]) == 12


def test_the_animation_has_a_frame_for_each_batch(tmp_path):
    from PIL import Image

    options = {"maxfev": 15, "swarm_size": 5, "rng": 0}
    plot.swarm(bowl, BOX[:2], "pso", options=options).save(tmp_path / "a.gif", writer="pillow")
    with Image.open(tmp_path / "a.gif") as image:
        assert image.n_frames == 3


@pytest.mark.parametrize("result", [minimize(bowl, [0]), PSOSearchCV(SVC(), {})])
def test_nothing_to_plot(result):
    with pytest.raises(ValueError, match="nothing to plot"):
        plot.convergence(result)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_optunas_own_plots():
    from optuna.visualization import matplotlib as pictures

    study = optuna.create_study(sampler=PSOSampler(seed=0))
    study.optimize(lambda t: 9 * t.suggest_float("a", 0, 1) + t.suggest_int("b", 0, 1), n_trials=12)
    assert len(pictures.plot_optimization_history(study).collections[0].get_offsets()) == 12
    assert [ax.get_xlabel() for ax in pictures.plot_slice(study)] == ["a", "b"]


def test_the_animation_marks_the_other_minima():
    def two_wells(x):
        return (x[0] ** 2 - 1) ** 2 + x[1] ** 2 + x[0] / 10

    ax, options = plt.subplots()[1], {"init": [[1, 1], [-1, 1]], "maxfev": 200, "rng": 0}
    animation = plot.swarm(two_wells, [(-2, 2)] * 2, "auto_pso", options=options, ax=ax)
    animation._draw_was_started = True  # drawing every frame would take seconds
    _, rings, star, _ = animation._func(list(animation.new_frame_seq())[-1])
    assert np.asarray(star.get_offsets()) == pytest.approx(np.array([[-1, 0]]), abs=0.02)
    assert np.asarray(rings.get_offsets()) == pytest.approx(np.array([[1, 0]]), abs=0.02)
