"""Sending a run's objective and data: afresh, once for each worker, and freed afterwards."""

import functools
import multiprocessing
import pickle
import subprocess
import sys
import time
from concurrent.futures import Future, ProcessPoolExecutor

import numpy as np
import pytest
from helpers import BOX

from sk_pso import auto_pso, curve_fit, pso

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork")


class Heavy:
    """An objective of 2 MB that writes to `log` when a copy of it is made or freed."""

    def __init__(self, log):
        self.log, self.data, self.is_copy = log, np.ones(250_000), False

    def __setstate__(self, state):
        vars(self).update(state, is_copy=True)
        self.write("+")

    def __del__(self):
        self.write("-" * self.is_copy)

    def write(self, text):
        with open(self.log, "a") as file:
            file.write(text)

    def __call__(self, x):
        return (x - self.data[:3]) @ (x - self.data[:3])


class Measuring:
    """An executor that pickles each call as a pool would, and adds up the sizes."""

    size = 0

    def submit(self, *call):
        self.size += len(pickled := pickle.dumps(call))
        function, argument = pickle.loads(pickled)
        (future := Future()).set_result(function(argument))
        return future

    def map(self, function, xs):
        return [self.submit(function, x).result() for x in xs]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "shared").mkdir()
    monkeypatch.setenv("JOBLIB_TEMP_FOLDER", str(folder))
    return folder


def test_a_second_run_or_fit_sees_data_that_were_changed_in_place():
    t = np.linspace(0, 1, 200_000)
    y, noise = np.empty_like(t), np.random.default_rng(0).normal(0, 0.01, t.size)
    for slope in 1.0, 3.0:
        y[:] = slope * t + noise
        assert pso(lambda x, y: y[-1], [0], args=(y,), maxfev=4, workers=2).fun == y[-1]
        [found], _ = curve_fit(lambda t, a: a * t, t, y, [2.0], workers=2, maxfev=200)
        assert found == pytest.approx(slope, abs=0.01)


def test_what_a_callback_changes_reaches_the_workers():
    def lower(x):
        level[:] -= 1

    level = np.zeros(200_000)
    options = {"bounds": BOX, "maxfev": 40, "swarm_size": 8, "callback": lower, "rng": 0}
    serial, level[:] = pso(lambda x: level[0], **options).fun, 0
    assert pso(lambda x: level[0], workers=2, **options).fun == serial < 0


@pytest.mark.parametrize("kind", ["ours", "executor", "map", "dask"])
def test_the_objective_goes_once_to_each_worker_and_is_freed(kind, folder, tmp_path, request):
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        workers = {"ours": 2, "executor": pool, "map": pool.map}.get(kind)
        workers = workers or request.getfixturevalue("cluster_client")
        f, options = Heavy(log := tmp_path / "log"), {"bounds": BOX, "maxfev": 100}
        result = auto_pso(f, workers=workers, callback=lambda x: None, **options)
        assert result.fun == f(result.x) and not list(folder.iterdir())
        deadline = time.monotonic() + 30
        while (text := log.read_text()).count("+") > text.count("-"):
            assert time.monotonic() < deadline
            time.sleep(0.02)
    assert text.count("+") in (1, 2)


@pytest.mark.parametrize("is_map", [False, True])
@pytest.mark.parametrize("has_file, most", [(True, 1e5), (False, 2.1e6 * 4)])
def test_the_calls_stay_small_with_or_without_a_shared_file(is_map, has_file, most, folder):
    executor, f = Measuring(), Heavy(folder.parent / "log")
    if not has_file:
        folder.rmdir()
    workers = functools.partial(Measuring.map, executor) if is_map else executor
    options = {"bounds": BOX, "maxfev": 100, "swarm_size": 4, "rng": 0}
    assert pso(f, workers=workers, **options).fun == pso(f, **options).fun
    assert executor.size < most


def test_a_cluster_without_the_file_stores_the_task(cluster_client, folder):
    folder.rmdir()
    f, options = Heavy(log := folder.parent / "log"), {"bounds": BOX, "maxfev": 60, "rng": 0}
    assert pso(f, workers=cluster_client, **options).fun == pso(f, **options).fun
    assert log.read_text().count("+") <= 2


def test_a_view_of_a_file_is_not_copied(folder):
    np.save(path := folder.parent / "data.npy", np.arange(400_000.0).reshape(-1, 4))
    view, executor = np.load(path, mmap_mode="r")[::-3, 1:], Measuring()

    def f(x):
        return view.sum() + view[5, 1] + sum(p.stat().st_size for p in folder.iterdir()) // 10_000

    assert pso(f, [0], maxfev=2, workers=executor).fun == view.sum() + view[5, 1]


@pytest.mark.same_on_every_version
def test_a_script_works_with_executors_that_do_and_do_not_know_its_names(tmp_path):
    (script := tmp_path / "job.py").write_text("""
import dataclasses, logging, multiprocessing, warnings, sk_pso
from joblib.externals import loky
LEVEL, LOG = None, logging.getLogger(__name__)
@dataclasses.dataclass(frozen=True)
class Result:
    value: float
def f(x): return LOG.info("called") or Result(LEVEL).value
def start(level):
    global LEVEL
    LEVEL = level
if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, start, [7]) as pool:
        with warnings.catch_warnings(record=True) as caught:
            print(sk_pso.pso(f, [0], maxfev=3, workers=pool.map).fun, caught[0].message)
    LEVEL = 8
    warnings.simplefilter("error")
    with loky.ProcessPoolExecutor(1) as pool:
        print(sk_pso.pso(f, [0], maxfev=3, workers=pool).fun)
""")
    first, second = subprocess.check_output([sys.executable, script], text=True).splitlines()
    assert first.startswith("7.0") and "in the variable __main__.LEVEL. " in first
    assert second == "8.0"
