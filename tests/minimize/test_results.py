import numpy as np
import pytest
from helpers import BOX, DESCENDING, Recorder, bowl, budget_for, rastrigin
from scipy.optimize import OptimizeResult, minimize, rosen
from scipy.stats import ortho_group

from sk_pso import (
    METHODS,
    auto_pso,
    clpso_bfgs,
    hybrid,
    pso_ivl,
    ssg_pso,
    ssg_pso_bfgs,
)

pytestmark = pytest.mark.same_on_every_version


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", [ssg_pso_bfgs, clpso_bfgs, auto_pso], ids=repr)
def test_rosenbrock_on_defaults_converges_early(method, seed):
    result = minimize(rosen, [-1.2, 1, 0.3, 2], method=method, options={"rng": seed})
    assert isinstance(result, OptimizeResult)
    assert result.success and result.fun < 1e-7
    assert result.nfev < 20_000 and "converged" in result.message


def test_every_method_improves_on_random_search(method):
    assert method(bowl, bounds=BOX, maxfev=budget_for(method, 1500), rng=0).fun < 1e-2


@pytest.mark.parametrize("bounds", [None, [(0, None), (None, 5), (None, None)]])
@pytest.mark.parametrize("name", [*DESCENDING, "ssg_pso", "clpso", "pso"])
def test_a_distant_optimum_is_found(name, bounds):
    target = np.array([3000, -7000, 20])
    result = METHODS[name](lambda x: np.sum((x - target) ** 2), [0, 0, 0], bounds=bounds, rng=0)
    assert result.x == pytest.approx(target, abs=1e-3)


@pytest.mark.parametrize("factor, offset", [(1, 0), (1e-6, 0), (1e6, 0), (1, 100), (1, -100)])
@pytest.mark.parametrize("method", [ssg_pso_bfgs, clpso_bfgs, auto_pso], ids=repr)
def test_shifted_rastrigin_at_any_scale(method, factor, offset):
    optimum = np.array([1.3, -2.1, 0.4, 3.7, -4.2])
    result = method(
        lambda x: factor * rastrigin(x - optimum[:, None]) + offset,
        bounds=[(-5.12, 5.12)] * 5,
        maxfev=30_000,
        f_target=offset + 1e-9 * factor,
        vectorized=True,
        rng=0,
    )
    assert result.x == pytest.approx(optimum, abs=1e-5)


def test_the_papers_setting():
    rotation, scales = ortho_group.rvs(30, random_state=0), np.geomspace(1, 20, 30)[:, None]
    options = {"maxfev": 300_000, "f_target": 1e-5, "vectorized": True, "rng": 0}
    assert ssg_pso(rastrigin, bounds=[(-5.12, 5.12)] * 30, **options).fun <= 1e-5
    ellipse = ssg_pso_bfgs(
        lambda x: ((scales * (rotation @ x)) ** 2).sum(axis=0), bounds=[(-100, 100)] * 30, **options
    )
    assert ellipse.fun <= 1e-5


@pytest.mark.parametrize("limit", [{"maxfev": 30}, {"maxfev": 500}, {"maxiter": 10}])
@pytest.mark.parametrize("name", [*DESCENDING, "pso_clus"])
def test_local_search_gets_its_turn(name, limit):
    assert METHODS[name](rosen, bounds=BOX, rng=0, **limit).history["local"].any()


@pytest.mark.parametrize("name", DESCENDING)
def test_an_optimum_on_the_boundary(name):
    result = METHODS[name](bowl, bounds=[(-5, 1), (2, 9), (-5, 5)], maxfev=2000, rng=0)
    assert result.x == pytest.approx([1, 2, 1.234], abs=1e-6)


@pytest.mark.parametrize(
    "bounds, x0, optimum",
    [
        ([(-1e3, 1e21)] * 2, [0, 0], [3, -7]),
        ([(-1e3, 1e21)] * 2, None, [3e20, 7e19]),
        ([(-1e308, 1e308)] * 2, [0, 0], [3, -7]),
        ([(-1e308, 1e308)] * 2, [0, 0], [3e307, -7e306]),
        ([(0, 1e-8), (0, 1e10)], None, [2e-9, 3e9]),
        ([(-1e9, 1e9)] * 2, None, [3, -7]),
        (None, [1e-9, 1e9], [2e-9, 3e9]),
        (None, [1e-9, 1e-12], [3, -7]),
    ],
)
@pytest.mark.parametrize("method", [ssg_pso_bfgs, ssg_pso, auto_pso], ids=repr)
def test_scale_does_not_hurt(method, bounds, x0, optimum):
    result = method(lambda x: np.sum((x / optimum - 1) ** 2), x0, bounds=bounds, rng=0)
    assert result.x == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("method", [ssg_pso_bfgs, auto_pso], ids=repr)
def test_single_precision_values(method):
    result = method(lambda x: np.float32(1 + rosen(x)), bounds=[(-2, 2)] * 4, maxfev=1500, rng=0)
    assert result.fun < 1.0001


def test_integers_mixed_with_reals(method):
    f = Recorder(lambda x: (x[0] - 9) ** 2 + (x[1] - 0.5) ** 2 + (x[2] + 2.4) ** 2)
    bounds, integrality = [(0.2, 3.7), (-1, 1), (-9, 9)], [True, False, True]
    result = method(
        f, bounds=bounds, integrality=integrality, maxfev=budget_for(method, 1500), rng=0
    )
    assert {x[0] for x in f.points} == {1, 2, 3}
    assert result.x == pytest.approx([3, 0.5, -2], abs=0.1)


@pytest.mark.parametrize("top", [2**48 - 1, 10**15 + 1])
def test_large_integers_keep_to_their_bounds(top):
    assert (
        auto_pso(lambda x: -x[0], bounds=[(0, top)], integrality=True, maxfev=900, rng=0).x == top
    )


def test_a_small_grid_is_evaluated_once(method):
    f = Recorder()
    result = method(f, [4, 2], bounds=[(0, 5), (0, 3)], integrality=True, rng=0)
    assert result.nfev == len({tuple(x) for x in f.points}) == 24 and f.points[0].tolist() == [4, 2]
    assert result.success and "Every point" in result.message


def test_the_far_end_of_a_vast_box_is_searched():
    def f(x):
        return min((np.log10(x[0]) - 12.5) ** 2 - 1, np.log10(x[0]) ** 2)

    assert auto_pso(f, bounds=[(1, 1e13)], rng=0).fun == pytest.approx(-1)


def test_a_swarm_that_collapses_on_a_slope_has_not_converged():
    result = METHODS["dmpso"](lambda x: np.sum((x - [5000, -3000]) ** 2), [0, 0], rng=0)
    assert result.fun < 1e-6 or "converged" not in result.message


def test_a_run_may_be_limited_by_its_target_alone():
    assert auto_pso(rosen, bounds=BOX, maxfev=np.inf, f_target=1e-9, rng=0).fun <= 1e-9


@pytest.mark.parametrize("method", [ssg_pso_bfgs, auto_pso], ids=repr)
def test_a_thousand_variables(method):
    weights = np.linspace(1, 3, 1000)
    result = method(
        lambda x: weights @ (x - 1) ** 2,
        bounds=[(-5, 5)] * 1000,
        maxfev=30_000,
        f_target=1e-4,
        rng=0,
    )
    assert result.fun <= 1e-4


def test_the_history_is_compact_and_ends_at_the_result():
    counter = iter(range(10**6))
    result = ssg_pso(lambda x: -next(counter), bounds=BOX, maxfev=20_000, swarm_size=2, rng=0)
    assert len(result.history) <= 2001
    assert (np.diff(result.history["nfev"]) > 0).all() and (
        np.diff(result.history["fun"]) <= 0
    ).all()
    assert tuple(result.history[-1]) == (20_000, result.fun, False)


@pytest.mark.parametrize("trigger", ["budget", "entropy", "stagnation", "generation"])
@pytest.mark.parametrize("local_search", ["bfgs", "dfp", "nelder_mead", "pattern", "clus"])
@pytest.mark.parametrize("swarm", ["pso", "ssg", "clpso", "dmpso", "ivl"])
def test_any_parts_make_a_hybrid(swarm, local_search, trigger):
    result = hybrid(swarm, local_search, trigger)(bowl, bounds=BOX, maxfev=600, rng=0)
    assert result.history["local"].any()
    assert result.fun < (0.5 if local_search == "clus" else 1e-6)


def test_a_named_hybrid_is_its_parts():
    own = hybrid("clpso", "bfgs", "entropy")
    runs = [m(rosen, bounds=BOX, maxfev=900, rng=0).history for m in (own, clpso_bfgs)]
    assert np.array_equal(*runs)


def test_ivl_uses_the_relation_it_is_told():
    shift, scale = np.linspace(-3, 3, 10), np.linspace(1, 2, 10)
    options = {"bounds": [(-5, 5)] * 10, "maxfev": 6000, "rng": 0}
    assert pso_ivl(lambda x: rastrigin(scale * (x - shift)), **options).fun > 1
    told = pso_ivl(lambda x: rastrigin(scale * (x - shift)), shift=shift, scale=scale, **options)
    assert told.fun < 1e-3


def test_a_plain_swarm_stops_early_whatever_the_offset():
    results = [ssg_pso(lambda x, b=b: bowl(x) + b, bounds=BOX, rng=0) for b in (0, 100)]
    assert all("converged" in result.message and result.nfev < 7500 for result in results)
