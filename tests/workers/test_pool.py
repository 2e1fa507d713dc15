"""Our own processes: kept between runs, apart from each other, and gone with their parent."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from helpers import BOX, has_ended
from sklearn.dummy import DummyRegressor

from sk_pso import PSOSearchCV, auto_pso, pso

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork")
linux = pytest.mark.skipif(sys.platform != "linux", reason="it forks or uses signals")


def test_runs_and_searches_share_their_workers_with_or_without_a_time_limit():
    def process(*_):
        time.sleep(0.02)
        return os.getpid()

    space, data = {"constant": [1, 2, 3, 4]}, (np.zeros((8, 1)), np.zeros(8))
    search = PSOSearchCV(DummyRegressor(), space, n_iter=4, cv=2, n_jobs=2, scoring=process)
    pids = set()
    for seconds in None, 60, None:
        results = search.set_params(fit_timeout=seconds).fit(*data).cv_results_
        pids |= {*results["split0_test_score"], *results["split1_test_score"]}
        pids.add(pso(process, bounds=BOX, maxfev=4, workers=2, eval_timeout=seconds).fun)
    assert len(pids) <= 2 and os.getpid() not in pids


@linux
def test_a_worker_that_died_while_idle_costs_no_evaluation():
    options = {"bounds": BOX, "maxfev": 3, "eval_timeout": 60}
    os.kill(pid := int(pso(lambda x: os.getpid(), **options).fun), signal.SIGKILL)
    assert has_ended(pid) and pso(lambda x: os.getpid(), **options).nfail == 0


def test_the_limit_on_threads_is_joblibs():
    def threads(x):
        return float(os.environ["NUMEXPR_NUM_THREADS"])

    options = {"bounds": BOX, "maxfev": 2, "workers": 2, "max_time": 60}
    with joblib.parallel_config("loky", inner_max_num_threads=37):
        assert auto_pso(threads, **options).fun == 37
    assert auto_pso(threads, **options).fun == max(joblib.cpu_count() // 2, 1)


def test_an_error_in_one_threads_run_leaves_the_other_run_alone(tmp_path):
    def sound(x):
        while not (tmp_path / "failed").exists():
            time.sleep(0.01)
        return x @ x

    options = {"bounds": BOX, "maxfev": 30, "workers": 2}
    with ThreadPoolExecutor(1) as thread:
        other = thread.submit(auto_pso, sound, **options)
        with pytest.raises(KeyError):
            auto_pso(lambda x: {}["a bug"], **options)
        (tmp_path / "failed").touch()
        assert (other.result().nfev, other.result().nfail) == (30, 0)


def test_the_objective_may_use_joblib():
    def f(x):
        return sum(joblib.Parallel(2)(joblib.delayed(abs)(v) for v in x))

    with joblib.parallel_config("loky"):
        result = auto_pso(f, bounds=BOX, maxfev=40, workers=2, rng=0)
    assert result.nfev == 40 and result.fun == sum(abs(result.x))


@linux
def test_a_callback_may_fork():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as plotter:
        options = {"bounds": BOX, "maxfev": 60, "eval_timeout": 60}
        options["callback"] = lambda x: plotter.submit(abs, x).result()
        run = threading.Thread(target=pso, args=[lambda x: x @ x], kwargs=options, daemon=True)
        run.start()
        run.join(60)
        assert not run.is_alive()


@linux
@pytest.mark.parametrize("is_daemon", [False, True])
def test_a_run_in_a_forked_child_works_or_falls_back_with_a_warning(is_daemon):
    def job():
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = auto_pso(lambda x: os.getpid(), **options)
        answers.put((result.nfev, result.fun == os.getpid(), str([w.message for w in caught])))

    context, options = multiprocessing.get_context("fork"), {"workers": 2, "eval_timeout": 60}
    answers, options = context.SimpleQueue(), {"bounds": BOX, "maxfev": 6, **options}
    auto_pso(lambda x: 0, **options)  # the child must not take these workers
    (child := context.Process(target=job, daemon=is_daemon)).start()
    child.join(60)
    nfev, ran_in_child, warned = answers.get() if child.exitcode == 0 else None
    assert (nfev, ran_in_child, "A daemon process" in warned) == (6, is_daemon, is_daemon)


@linux
@pytest.mark.same_on_every_version
def test_all_that_is_printed_reaches_the_log_even_from_a_worker_that_is_killed(tmp_path):
    program = """
import ctypes, time, sk_pso
def f(x):
    print("Python", x)
    ctypes.CDLL(None).printf(b"native")
    return time.sleep(600) if x[0] == -5 else x[0] ** 2
sk_pso.auto_pso(f, [-5], bounds=[(-5, 5)], maxfev=20, workers=2, eval_timeout=1, rng=0)
"""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONUNBUFFERED"}
    with open(log := tmp_path / "job.log", "w") as out:
        subprocess.run([sys.executable, "-c", program], stdout=out, env=environment, check=True)
    assert log.read_text().count("Python") == log.read_text().count("native") == 20


@linux
@pytest.mark.same_on_every_version
def test_workers_and_files_do_not_outlive_a_parent_that_is_killed(tmp_path):
    program = """
import ctypes, os, sk_pso
hang = lambda x: print(os.getpid(), flush=True) or ctypes.PyDLL(None).sleep(600)
sk_pso.pso(hang, bounds=[(-5, 5)] * 3, workers=2, rng=0)
"""
    how = {"stdout": subprocess.PIPE, "env": {**os.environ, "JOBLIB_TEMP_FOLDER": str(tmp_path)}}
    with subprocess.Popen([sys.executable, "-c", program], **how) as parent:
        children = [int(parent.stdout.readline()) for _ in range(2)]
        assert list(tmp_path.iterdir())
        parent.kill()
    assert all(map(has_ended, children)) and not list(tmp_path.iterdir())


@pytest.mark.parametrize("how", ["immediate", "deferred", "search"])
def test_dask_workers_that_join_late_get_work(how, tmp_path):
    from distributed import Client, LocalCluster, get_worker

    def note(*_):
        (tmp_path / str(get_worker().name)).touch()
        time.sleep(0.05 * (len(os.listdir(tmp_path)) < 3))
        return 0.0

    def grow():
        while not os.listdir(tmp_path):
            time.sleep(0.01)
        cluster.scale(3)

    # Without an address Dask takes its usual port, which another test may be holding.
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **where) as cluster,
        Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        threading.Thread(target=grow).start()
        if how == "search":
            space, options = {"constant": range(99)}, {"n_iter": 20, "method": "pso"}
            PSOSearchCV(DummyRegressor(), space, scoring=note, **options).fit(BOX * 2, [0] * 6)
        else:
            auto_pso(note, bounds=BOX, maxfev=80, workers=client, updating=how)
    assert len(os.listdir(tmp_path)) == 3
