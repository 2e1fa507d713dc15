"""Evaluations that raise, hang or crash."""

import ctypes
import itertools
import os
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BOX, Recorder, bowl, budget_for, has_ended
from joblib.externals.loky import process_executor
from scipy.optimize import NonlinearConstraint, rosen, rosen_der

from sk_pso import auto_pso, least_squares, pso, ssg_pso_bfgs
from sk_pso._driver.workers.processes import _kill, _Worker

SKIP = {"bounds": BOX, "on_error": "skip", "rng": 0}
posix = pytest.mark.skipif(os.name != "posix", reason="it uses signals")


def fragile(x):
    if x[0] < 0:
        raise LookupError("no mesh")
    return bowl(x)


@pytest.mark.same_on_every_version
def test_a_skipped_error_is_like_nan_and_the_search_avoids_its_region(method):
    options = {**SKIP, "maxfev": budget_for(method, 600)}
    with pytest.warns(RuntimeWarning, match="LookupError: no mesh") as caught:
        result = method(fragile, **options)
    f = Recorder(lambda x: np.nan if x[0] < 0 else bowl(x))
    assert result.fun == method(f, **options).fun < 0.1
    assert 0 < result.nfail == np.isnan(f.values).sum() < 0.3 * result.nfev  # half the box fails
    assert [str(w.message).split()[0] for w in caught] == [str(result.nfail)]


@pytest.mark.same_on_every_version
@pytest.mark.filterwarnings("ignore:.*were skipped")
@pytest.mark.parametrize(
    "options",
    [
        {"vectorized": True},
        {"workers": map},
        {"jac": lambda x: 2 * (x - 1.234) + 0 * fragile(-x + 3)},
        {"constraints": {"type": "ineq", "fun": lambda x: 9 - fragile(x[::-1])}},
        {
            "constraints": NonlinearConstraint(lambda x: [fragile(x[::-1]), x[0]], -9, 9),
            "constraints_on_workers": True,
            "x0": [-0.1, 1, 1],
        },
    ],
)
def test_errors_are_skipped_wherever_they_arise(options):
    result = auto_pso(fragile, maxfev=600, **SKIP, **options)
    assert result.fun < 1e-8 and result.nfail > 0 and result.nfev == 600


@pytest.mark.parametrize("maxfev", [5, 5000])
def test_an_error_at_every_point_is_a_bug(maxfev):
    calls = itertools.count()
    with pytest.raises(KeyError, match="No point has worked"):
        auto_pso(lambda x: {}[next(calls)], maxfev=maxfev, **SKIP)
    assert next(calls) < 100
    with pytest.raises(KeyError, match="No point has worked"):
        auto_pso(bowl, constraints={"type": "eq", "fun": lambda x: {}[0]}, maxfev=maxfev, **SKIP)


def test_ctrl_c_is_never_skipped():
    def interrupt(x):
        raise KeyboardInterrupt

    with ThreadPoolExecutor(2) as pool:
        for options in {}, {"workers": pool, "eval_timeout": 60}:
            with pytest.raises(KeyboardInterrupt):
                auto_pso(interrupt, **SKIP, **options)


def test_by_default_an_error_carries_the_result_so_far():
    f = Recorder(fragile)
    with pytest.raises(LookupError, match="best point so far") as caught:
        auto_pso(f, [2, 2, 2], bounds=BOX, rng=0)
    result = caught.value.result
    assert caught.value.args == ("no mesh",) and not result.success
    assert (result.fun, result.nfev) == (min(f.values), len(f.values))


def test_a_map_that_meets_an_error_loses_no_finished_work(tmp_path):
    def f(x):
        return {}[0] if x[0] == 1 else bowl(x)

    options = {"x0": [1, 1, 1], "bounds": BOX, "maxfev": 8, "swarm_size": 8, "rng": 0}
    options |= {"checkpoint": tmp_path / "run.jsonl", "verify_checkpoint": False}
    with ThreadPoolExecutor(4) as pool, pytest.raises(KeyError):
        pso(f, workers=pool.map, **options)
    assert pso(again := Recorder(), **options).nfev == 8 and len(again.points) == 1


def test_a_fit_that_is_interrupted_within_a_jacobian_ends_as_the_unbroken_one(tmp_path):
    def fit(path, last=0):
        def residuals(p):
            if next(calls) == last:
                raise KeyboardInterrupt
            return np.exp(p) - [1, 2, 3]

        calls = itertools.count(1)
        result = least_squares(residuals, [1, 1, 1], max_nfev=200, rng=0, checkpoint=path)
        return result.nfev, result.njev, result.x.tolist()

    with pytest.raises(KeyboardInterrupt):
        fit(tmp_path / "fit.jsonl", last=3)
    assert fit(tmp_path / "fit.jsonl") == fit(None)


@pytest.mark.parametrize("updating", ["deferred", "immediate"])
def test_a_hung_thread_is_abandoned_and_frees_its_worker(updating):
    release, options = threading.Event(), {"eval_timeout": 0.3, "updating": updating}
    with ThreadPoolExecutor(2) as pool, pytest.warns(match="limit of 0.3 seconds"):
        options |= {"bounds": BOX, "init": np.full((3, 3), -5) + np.eye(3), "workers": pool}
        result = auto_pso(
            lambda x: release.wait() if x.sum() == -14 else bowl(x), maxfev=3000, **options
        )
    release.set()
    assert result.nfail >= 3 and result.fun < 1e-8


def test_time_in_a_queue_does_not_count():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(time.sleep, 0.8)
        assert pso(bowl, bounds=BOX, maxfev=10, workers=pool, eval_timeout=0.5).nfail == 0


@posix
def test_native_code_and_the_programs_that_it_started_are_killed(tmp_path):
    def f(x):
        if x[0] == -5:
            solver = subprocess.Popen(["sleep", "600"])
            (tmp_path / "pids").write_text(f"{os.getpid()} {solver.pid}")
            ctypes.PyDLL(None).sleep(600)  # this keeps Python's lock
        (tmp_path / "last").write_text(str(os.getpid()))
        return rosen(x)

    options = {"bounds": BOX, "maxfev": 150, "rng": 0, "x0": [-5, 0, 0], "jac": rosen_der}
    with pytest.warns(match="1 evaluations"):  # starting a process takes longer than this limit
        result = ssg_pso_bfgs(f, eval_timeout=0.5, **options)
    assert result.fun == ssg_pso_bfgs(lambda x: np.nan if x[0] == -5 else rosen(x), **options).fun
    pids = (tmp_path / "pids").read_text().split()
    assert (tmp_path / "last").read_text() not in pids and all(has_ended(int(pid)) for pid in pids)


@posix
def test_a_crash_or_an_odd_exception_costs_only_its_own_point():
    class OddError(Exception):
        def __init__(self, two, arguments):
            super().__init__(two + arguments)

    def f(x):
        if x[0] == -5:
            os.kill(os.getpid(), 9)
        if x[0] == -4:
            raise OddError(1, 2)
        return bowl(x)

    with pytest.warns(match="2 evaluations"):
        result = pso(f, workers=2, maxfev=40, init=[[-5, 0, 0], [-4, 0, 0]], **SKIP)
    assert (result.nfev, result.nfail) == (40, 2)


def test_max_time_does_not_wait_for_a_hung_evaluation():
    def f(x):
        return time.sleep(600) if x[0] == -5 else bowl(x)

    result = pso(f, [-5, 0, 0], bounds=BOX, workers=2, max_time=3, rng=0)
    assert "max_time" in result.message and "in flight" in result.message


def test_an_objective_that_cannot_be_sent_says_so():
    lock = threading.Lock()
    with pytest.raises(RuntimeError, match="could not be sent"):
        auto_pso(lambda x: lock.locked(), eval_timeout=9, **SKIP)


def test_a_worker_can_be_killed_the_moment_that_it_is_given_work(monkeypatch):
    """Loky's thread is held back just before it looks for a shutdown, and must survive that."""
    manager = process_executor._ExecutorManagerThread
    check, crashes = manager.is_shutting_down, []
    monkeypatch.setattr(manager, "is_shutting_down", lambda self: time.sleep(0.1) or check(self))
    monkeypatch.setattr(threading, "excepthook", crashes.append)
    worker = _Worker({})
    worker.executor.submit(abs, 0).result()
    future = worker.executor.submit(time.sleep, 60)
    _kill(worker)
    assert future.done()
    assert not crashes


def test_an_exception_with_its_own_constructor_comes_back_from_a_worker_intact():
    class SolverError(Exception):
        def __init__(self, code, text):
            super().__init__(f"{code}: {text}")
            self.code = code

    def f(x):
        raise SolverError(7, "the mesh is tangled")

    with pytest.raises(SolverError, match="7: the mesh is tangled") as caught:
        auto_pso(f, bounds=BOX, maxfev=100, workers=2)
    assert caught.value.code == 7
    assert not hasattr(caught.value, "__notes__")  # there is no best point to report
