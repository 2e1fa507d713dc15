"""Runs in which no worker waits for another."""

import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from clock import SimulatedWorkers, simulated_waiting
from helpers import BOX, Recorder, bowl, budget_for, make_run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der

from sk_pso import METHODS, auto_pso, least_squares, pso, ssg_pso_bfgs, ssg_pso_nm
from sk_pso._algorithms.local import Subspace
from sk_pso._algorithms.local.derivatives.differences import Differences
from sk_pso._core import Job, Results

IMMEDIATE = {"bounds": BOX, "updating": "immediate", "rng": 0}


@pytest.fixture(autouse=True)
def clock():
    with simulated_waiting():
        yield


@pytest.mark.same_on_every_version
def test_every_method_keeps_its_workers_busy_and_finds_the_minimum(method):
    f, workers, maxfev = Recorder(), SimulatedWorkers(8), budget_for(method, 1500)
    result = method(f, workers=workers, maxfev=maxfev, **IMMEDIATE)
    assert result.nfev == len(f.points) == maxfev and result.fun == min(f.values) < 0.1
    assert workers.busy_share(until=workers.last_start) > 0.99 and workers.most_at_once == 8


def test_rounds_wait_for_their_slowest_point():
    workers = SimulatedWorkers(8)
    auto_pso(bowl, bounds=BOX, workers=workers, maxfev=800, updating="deferred")
    assert workers.busy_share() < 0.5


@pytest.mark.parametrize("seed, is_busy", [(None, True), (0, False)])
def test_only_an_unseeded_run_is_immediate_by_default(seed, is_busy):
    workers = SimulatedWorkers(3)
    result = auto_pso(bowl, bounds=BOX, workers=workers, maxfev=900, rng=seed)
    assert (workers.busy_share(until=workers.last_start) > 0.99) == is_busy
    assert is_busy or result.fun == auto_pso(bowl, bounds=BOX, maxfev=900, rng=0).fun


def test_a_swarm_does_not_wait_for_its_slowest_particles():
    # Waiting for all 16 takes about four mean durations, in which spare moves take 48 evaluations.
    result = pso(bowl, workers=SimulatedWorkers(16), maxfev=3200, **IMMEDIATE)
    assert result.nit > 3200 / 40


def test_a_descent_uses_whichever_side_of_a_difference_returns_first():
    run = make_run([-5] * 3, [5] * 3)
    run.counts.workers = 8
    job = Job(run, Differences(Subspace(run, np.ones(3), 6.0, 0.1)).gradient(np.ones(3) / 8, 6.0))
    sent = [job.take(1) for _ in job.poll()]
    for points, tell in sent[0], sent[4], sent[5]:  # the other three are slow
        assert not job.is_done
        tell(Results(points @ [1.0, 2, 3]))
    assert job.result / 8 == pytest.approx([1, 2, 3])


@pytest.mark.same_on_every_version
@pytest.mark.parametrize("local_start, is_early", [(None, True), (0.8, False)])
def test_a_hybrid_descends_beside_its_swarm_unless_told_when(local_start, is_early):
    f, options = Recorder(), {"local_start": local_start, "maxfev": 2000, **IMMEDIATE}
    ssg_pso_bfgs(f, workers=SimulatedWorkers(16), **options)
    assert (min(f.values[:600]) < 1e-10) == is_early


@pytest.mark.same_on_every_version
@settings(max_examples=40)
@given(
    name=st.sampled_from(["auto_pso", "ssg_pso_bfgs", "clpso_nm", "pso_clus", "pso_ivl"]),
    count=st.integers(2, 40),
    maxfev=st.integers(1, 700),
    extra=st.sampled_from(
        [
            {},
            {"integrality": True},
            {"integrality": [1, 0, 0], "init": np.eye(3)},
            {"bounds": None},
            {"jac": rosen_der, "constraints": LinearConstraint([1, 1, 1], ub=2)},
            {"constraints": LinearConstraint([1, 1, 1], ub=1, keep_feasible=True)},
            {"constraints": LinearConstraint([1, 1, 1], 1, 1), "constraints_on_workers": True},
        ]
    ),
    fails_above=st.sampled_from([-9, 0, 9]),
)
def test_the_budget_is_hard_and_no_result_is_lost(name, count, maxfev, extra, fails_above):
    f = Recorder(lambda x: rosen(x) if x[0] < fails_above else np.nan)
    options = {**IMMEDIATE, "maxfev": maxfev, "workers": SimulatedWorkers(count), **extra}
    result = METHODS[name](f, [-1, 0, 0], **options)
    assert result.nfev == len(f.values) <= maxfev
    assert "constraints" in extra or result.fun == np.nanmin([np.inf, *f.values])
    assert "integrality" not in extra or len({tuple(x) for x in f.points}) == len(f.points)


@pytest.mark.same_on_every_version
@pytest.mark.parametrize("method", [auto_pso, ssg_pso_bfgs], ids=repr)
def test_default_options_converge_under_a_constraint(method):
    ball = NonlinearConstraint(lambda x: x @ x, 0, 3)
    result = method(bowl, constraints=ball, workers=SimulatedWorkers(6), **IMMEDIATE)
    assert result.x == pytest.approx([1, 1, 1], abs=1e-4) and "converged" in result.message


def test_a_small_grid_is_searched_whole():
    f = Recorder()
    result = auto_pso(f, integrality=True, workers=SimulatedWorkers(7), **IMMEDIATE)
    assert len({tuple(x) for x in f.points}) == result.nfev == 11**3
    assert "Every point" in result.message


@pytest.mark.same_on_every_version
def test_noise():
    noise = np.random.default_rng(0)
    options = {"workers": SimulatedWorkers(8), "maxfev": 1500, "noisy": True, **IMMEDIATE}
    result = auto_pso(lambda x: bowl(x) + noise.normal(), **options)
    assert bowl(result.x) < 0.05 and abs(result.fun) < 3 * result.fun_stderr < 1


def test_an_option_that_noise_makes_idle_gets_a_warning():
    with pytest.warns(UserWarning, match="local_maxfev has no effect"):
        ssg_pso_nm(bowl, bounds=BOX, maxfev=50, noisy=True, local_maxfev=10)


def test_a_fit():
    t, workers = np.linspace(0, 10, 50), SimulatedWorkers(6)
    options = {"bounds": (0, 9), "workers": workers, "updating": "immediate", "rng": 0}
    options["patience"] = 1000  # without it the fit ends before the workers have filled
    fit = least_squares(lambda p: p[0] * np.sin(p[1] * t) - 2 * np.sin(4 * t), [1, 1], **options)
    assert fit.success and fit.x == pytest.approx([2, 4]) and workers.busy_share() > 0.7


def raising(error):
    def callback(intermediate_result):
        if intermediate_result.nfev > 99:
            raise error

    return callback


@pytest.mark.parametrize(
    "option, word",
    [
        ({"f_target": 1e-2}, "f_target"),
        ({"max_time": 0}, "max_time"),
        ({"maxiter": 30}, "maxiter"),
        ({"callback": raising(StopIteration)}, "callback"),
        ({"callback": raising(KeyboardInterrupt)}, "interrupted"),
    ],
)
def test_a_run_ends_without_its_hung_point_and_leaves_the_executor_open(option, word):
    release, calls = threading.Event(), iter(range(10**6))

    def f(x):
        if next(calls) == 40:
            assert release.wait(60), "The run waited for its hung point."
        return bowl(x)

    with ThreadPoolExecutor(3) as pool:
        try:
            # A run that spends its budget does wait, so the budget must be far out of reach.
            result = pso(f, workers=pool, maxfev=50_000, swarm_size=8, **IMMEDIATE, **option)
        except KeyboardInterrupt as error:
            result = error.result
        finally:
            release.set()
        assert word in result.message and result.fun < np.inf and pool.submit(int).result() == 0


def test_a_spent_budget_waits_for_a_slow_point_that_is_the_best():
    others_are_done = threading.Event()

    def f(x):
        if (x == 3).all():
            return -others_are_done.wait()
        if len(recorder.points) == 98:
            others_are_done.set()
        return recorder(x)

    recorder = Recorder()
    with ThreadPoolExecutor(2) as pool:
        result = auto_pso(f, [3, 3, 3], workers=pool, maxfev=100, **IMMEDIATE)
    assert (result.fun, result.nfev) == (-1, 100) and "in flight" not in result.message


def test_results_that_finish_during_the_last_callback_count():
    def stop(x):
        for _ in range(5):
            workers.finish_next()
        raise StopIteration

    f, workers = Recorder(), SimulatedWorkers(8)
    result = auto_pso(f, workers=workers, callback=stop, **IMMEDIATE)
    assert result.nfev == len(f.points) and "in flight (2)" in result.message


def test_points_that_keep_feasible_skips_do_not_use_up_the_budget():
    ball = NonlinearConstraint(lambda x: (x - 3) @ (x - 3), 0, 1, keep_feasible=True)
    options = {"bounds": BOX, "constraints": ball, "maxfev": 400, "workers": SimulatedWorkers(8)}
    assert auto_pso(lambda x: (x - 3) @ (x - 3), [3.5] * 3, **options).fun < 1e-3


def test_a_backend_of_joblib_that_gives_no_results_to_callbacks():
    class Plain(joblib.parallel.ThreadingBackend):
        supports_retrieve_callback = False

        def submit(self, func, callback=None):
            return self._get_pool().apply_async(func)

        apply_async = submit

    with joblib.parallel_config(Plain()):
        assert auto_pso(bowl, workers=2, maxfev=300, **IMMEDIATE).fun < 1e-6


def test_waiting_tasks_are_cancelled():
    release, f = threading.Event(), Recorder(lambda x: len(f.points) == 0 or release.wait())
    with ThreadPoolExecutor(1) as pool:
        auto_pso(f, workers=pool, batch_size=20, f_target=1, **IMMEDIATE)
        release.set()
    assert len(f.points) <= 2


def test_processes_and_the_threads_of_joblib():
    assert auto_pso(lambda x: os.getpid(), workers=2, maxfev=9, **IMMEDIATE).fun != os.getpid()
    with joblib.parallel_config("threading"):
        assert auto_pso(bowl, workers=3, maxfev=600, **IMMEDIATE).fun < 1e-9


def test_dask_directly_and_through_joblib(cluster_client):
    def elsewhere(x, here=os.getpid()):  # noqa: B008
        return (x - 1) @ (x - 1) + 1e3 * (os.getpid() == here)

    assert auto_pso(elsewhere, workers=cluster_client, maxfev=90, **IMMEDIATE).fun < 1
    with joblib.parallel_config("dask"):
        assert auto_pso(elsewhere, workers=-1, maxfev=90, **IMMEDIATE).fun < 1


def test_workers_that_cannot_do_it_are_refused():
    class Uncounted:
        submit = ThreadPoolExecutor().submit

    with pytest.raises(ValueError, match="pass the executor"):
        auto_pso(bowl, workers=map, **IMMEDIATE)
    with pytest.raises(ValueError, match="pass their number as batch_size"):
        auto_pso(bowl, workers=Uncounted(), **IMMEDIATE)


@pytest.mark.same_on_every_version
@pytest.mark.parametrize("updating", ["immediate", "deferred"])
@pytest.mark.parametrize("extra", [{}, {"jac": rosen_der}, {"integrality": [1, 0, 0]}])
def test_a_resume_repeats_only_what_was_in_flight(tmp_path, updating, extra):
    def solve(f):
        options = {**IMMEDIATE, "updating": updating, "batch_size": 6, "verify_checkpoint": False}
        return auto_pso(
            f, workers=SimulatedWorkers(6), checkpoint=path, maxfev=400, **options, **extra
        )

    path = tmp_path / "run.jsonl"
    first, second = (
        Recorder(lambda x: rosen(x) if len(first.points) < 200 else {}[0]),
        Recorder(rosen),
    )
    with pytest.raises(KeyError):
        solve(first)
    lines = [json.loads(line) for line in path.read_text().splitlines()[2:]]
    stored = {tuple(x) for line in lines for x in line["x"]}
    assert solve(second).nfev == 400 and len(second.points) <= 200 + 6 and len(stored) > 180
    assert path.read_text().count("settings") == 1
    assert solve(lambda x: {}[0]).fun == min(second.values + first.values)
