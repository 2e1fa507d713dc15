"""Planning for many workers with ``batch_size``."""

import itertools
import multiprocessing
import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from helpers import BOX, Recorder, bowl, budget_for, drive, make_run, rastrigin
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der

from sk_pso import METHODS, Optimizer, auto_pso, pso, ssg_pso_bfgs
from sk_pso._algorithms.local import Subspace, bfgs
from sk_pso._driver.workers.kinds import count_workers

pytestmark = pytest.mark.same_on_every_version


class Batches:
    """A map function that notes the size of each batch."""

    def __init__(self):
        self.sizes = []

    def __call__(self, function, xs):
        self.sizes.append(len(xs))
        return map(function, xs)


@pytest.mark.parametrize("width", [3, 16])
@pytest.mark.parametrize("constraints", [(), LinearConstraint([1, 1, 1], 1, 1)], ids=bool)
def test_ask_hands_out_the_width(method, width, constraints):
    options = {"maxfev": budget_for(method, 40 * width) // width * width, "rng": 0}
    optimizer = Optimizer(
        method, BOX, x0=[3, 3, 3], constraints=constraints, batch_size=width, **options
    )
    sizes = []
    while not optimizer.done:
        sizes.append(len(points := optimizer.ask()))
        optimizer.tell(rosen(points.T))
    assert max(sizes) == width and set(sizes[2:-1] if constraints else sizes) == {width}
    serial = method(
        rosen, [3, 3, 3], bounds=BOX, constraints=constraints, batch_size=width, **options
    )
    assert serial.fun == pytest.approx(optimizer.result.fun, rel=1e-9)


@given(
    name=st.sampled_from(["auto_pso", "ssg_pso_bfgs", "clpso_nm", "pso_clus"]),
    width=st.integers(2, 70),
    maxfev=st.integers(1, 900),
    extra=st.sampled_from(
        [
            {},
            {"integrality": True},
            {"integrality": [1, 0, 0], "init": np.eye(3)},
            {"bounds": None},
            {
                "constraints": LinearConstraint([1, 1, 1], ub=1, keep_feasible=True),
                "jac": rosen_der,
            },
        ]
    ),
    fails_above=st.sampled_from([-9, 0, 9]),
)
@settings(max_examples=40)
def test_any_width_keeps_the_budget_and_the_best(name, width, maxfev, extra, fails_above):
    f = Recorder(lambda x: rosen(x) if x[0] < fails_above else np.nan)
    options = {"bounds": BOX, "maxfev": maxfev, "batch_size": width, "rng": 0, **extra}
    result = METHODS[name](f, [-1, 0, 0], **options)
    assert result.nfev == len(f.values) <= maxfev
    assert result.fun == np.nanmin([np.inf, *f.values])


def test_more_workers_give_a_better_answer_in_as_many_rounds():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]

    def error(width):
        options = {"bounds": [(-5, 5)] * 5, "maxfev": 80 * width, "batch_size": width}
        runs = [auto_pso(lambda x: rastrigin(turn @ (x - 1.2)), rng=s, **options) for s in range(5)]
        return np.mean([run.fun for run in runs])

    assert error(64) < error(8) < error(1)


def test_a_wide_line_search_takes_fewer_rounds():
    def rounds(width):
        run = make_run([-5] * 6, [5] * 6, f_target=1e-8)
        subspace = Subspace(run, np.full(6, -1.0), rosen(np.full(6, -1.0)), 0.1)
        run.counts.workers = width
        return len(drive(run, bfgs(subspace), rosen))

    assert rounds(16) < rounds(6) < rounds(1)


@pytest.mark.parametrize("method", [auto_pso, ssg_pso_bfgs])
def test_default_options_converge_with_a_gradient_among_the_batch(method):
    workers = Batches()
    result = method(rosen, [-1, 1, 2], jac=rosen_der, workers=workers, batch_size=8, rng=0)
    assert result.fun < 1e-16 and result.njev > 10 and "converged" in result.message
    assert np.median(workers.sizes) >= 7


@pytest.mark.parametrize(
    "options, planned", [({}, True), ({"rng": 0}, False), ({"rng": 0, "batch_size": "auto"}, True)]
)
def test_the_width_follows_the_workers_unless_there_is_a_seed(options, planned, capsys):
    with ThreadPoolExecutor(12) as pool, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        auto_pso(rosen, bounds=BOX, maxfev=240, workers=pool.map, disp=True, **options)
    assert ['updating="immediate"' in str(w.message) for w in caught] == [True] * (not planned)
    bar = capsys.readouterr().err
    assert ("12 workers 100% busy" in bar) == planned != ('try batch_size="auto"' in bar)


def test_auto_needs_workers_that_can_be_counted():
    with pytest.raises(ValueError, match="pass their number"):
        pso(bowl, bounds=BOX, batch_size="auto", workers=Batches())
    with pytest.raises(ValueError, match="pass their number"):
        Optimizer("pso", BOX, batch_size="auto")


@pytest.mark.parametrize("limits", [{"maxfev": 300}, {"tol": 1e-3}])
def test_a_checkpoint_resumes_under_other_workers(tmp_path, limits):
    def solve(workers, **more):
        with ThreadPoolExecutor(workers) as pool:
            options = {"checkpoint": tmp_path / "run", "verify_checkpoint": False, **limits}
            return pso(f, bounds=BOX, workers=pool.map, **options, **more)

    f, stops = Recorder(), itertools.count()
    assert solve(4, callback=lambda x: next(stops) < 5 or next(iter(()))).status == 99
    resumed = solve(10)
    assert resumed.success and resumed.nfev == len(f.points)
    assert solve(3).fun == resumed.fun and resumed.nfev == len(f.points)


def process(x, offset=0):
    return os.getpid() + offset


def test_constraints_on_workers_give_the_same_run():
    def ring(x):
        calls.append(1)
        return x @ x

    def solve(**more):
        ball = NonlinearConstraint(ring, 0, 9, keep_feasible=True)
        plane = {"type": "eq", "fun": lambda x, total: x.sum() - total, "args": (1,)}
        options = {"bounds": BOX, "maxfev": 200, "batch_size": 6, "rng": 0, "jac": rosen_der}
        return auto_pso(f, [1, 0, 0], constraints=[ball, plane], **options, **more)

    calls, f = [], Recorder(rosen)
    here = solve()
    there = solve(workers=Batches(), constraints_on_workers=True)
    assert (here.fun, here.nfev, here.njev) == (there.fun, there.nfev, there.njev)
    assert len(calls) == 400
    assert max(x @ x for x in f.points) <= 9


def test_constraints_reach_a_pool_that_only_has_pickle():
    is_elsewhere = {"type": "eq", "fun": process, "args": (-os.getpid(),)}
    options = {"constraints": [is_elsewhere, LinearConstraint([1, 0, 0], -9)], "maxfev": 4}
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pso(rosen, bounds=BOX, workers=pool.map, **options).maxcv == 0
        assert pso(
            rosen, bounds=BOX, workers=pool.map, constraints_on_workers=True, **options
        ).maxcv


class Counted:
    """Large data that counts how often it is pickled."""

    pickles = 0

    def __init__(self, data):
        self.data = data

    def __reduce__(self):
        Counted.pickles += 1
        return np.array, (self.data,)


def test_dask_has_a_known_size_and_gets_large_args_once(cluster_client):
    def solve(workers):
        Counted.pickles, data = 0, Counted(np.ones(10**5))
        options = {"bounds": BOX, "maxfev": 24, "batch_size": 4, "workers": workers}
        assert pso(lambda x, data: data.sum(), args=(data,), **options).fun == 10**5
        return count_workers(workers), Counted.pickles

    assert solve(cluster_client.map) == (2, 1)
    with joblib.parallel_config("dask"):
        assert solve(-1) == (2, 1)
