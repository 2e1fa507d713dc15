import json
import multiprocessing
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from helpers import BOX, Recorder, bowl, budget_for
from scipy.optimize import minimize, rosen, rosen_der

from sk_pso import auto_pso, pso, ssg_pso_bfgs

SHORT = {"bounds": BOX, "maxfev": 120, "rng": 0}


def test_every_way_of_evaluating_gives_the_serial_run(method):
    options = {**SHORT, "maxfev": budget_for(method, 200)}
    serial = method(rosen, **options).history
    assert np.array_equal(method(rosen, vectorized=True, **options).history, serial)
    assert np.array_equal(method(rosen, workers=map, **options).history, serial)


def test_processes_take_a_lambda():
    parallel = ssg_pso_bfgs(lambda x: rosen(x), workers=2, **SHORT)
    assert np.array_equal(parallel.history, ssg_pso_bfgs(rosen, **SHORT).history)
    assert auto_pso(lambda x: os.getpid(), workers=2, bounds=BOX, maxfev=4).fun != os.getpid()


def test_threads_with_a_joint_gradient():
    def solve(workers):
        options = {"maxfev": 200, "rng": 0, "workers": workers}
        return minimize(
            lambda x: (rosen(x), rosen_der(x)), [0, 0], method=auto_pso, jac=True, options=options
        )

    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(solve(pool.map).history, solve(1).history)


def test_a_map_that_loses_values_is_refused():
    with pytest.raises(ValueError, match="must act like map"):
        auto_pso(bowl, workers=lambda f, xs: [f(xs[0])], **SHORT)


@pytest.mark.same_on_every_version
def test_dask_survives_a_killed_worker(cluster_client):
    victims = list(cluster_client.run(os.getpid).values())[:1]

    def kill(intermediate_result):
        if intermediate_result.nit == 2:
            os.kill(victims.pop(), signal.SIGKILL)

    result = ssg_pso_bfgs(rosen, workers=cluster_client.map, callback=kill, **SHORT)
    assert not victims
    assert np.array_equal(result.history, ssg_pso_bfgs(rosen, **SHORT).history)


def test_ctrl_c_keeps_the_best_point_even_within_a_batch():
    def f(x):
        if len(recorder.points) == 3:
            raise KeyboardInterrupt
        return bowl(x)

    recorder = Recorder(f)
    with pytest.raises(KeyboardInterrupt) as caught:
        auto_pso(recorder, **SHORT)
    result = caught.value.result
    assert (result.fun, result.nfev, result.success) == (min(recorder.values), 3, False)


def test_ctrl_c_leaves_no_worker():
    def interrupt(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        auto_pso(lambda x: os.getpid(), workers=2, eval_timeout=60, callback=interrupt, **SHORT)
    assert caught.value.result.fun not in [p.pid for p in multiprocessing.active_children()]


def test_an_exception_in_a_worker_arrives_as_it_was_raised():
    with pytest.raises(KeyError, match="missing"):
        auto_pso(lambda x: {}["missing"], workers=2, **SHORT)


def test_a_bad_value_from_a_worker_gives_only_the_error():
    with pytest.raises(ValueError, match="scalar real number"):
        auto_pso(lambda x: None, workers=2, **SHORT)


def test_workers_that_joblib_turns_into_one_do_not_wait(monkeypatch):
    monkeypatch.setattr("time.sleep", None)
    with joblib.parallel_config("sequential"):
        assert auto_pso(bowl, workers=2, **SHORT).nfev == 120


def test_dask_evaluates_a_repeated_point_again(cluster_client, tmp_path):
    grid = {"bounds": [(0, 20)] * 2, "integrality": True, "noisy": True, "maxfev": 100, "rng": 0}
    path = tmp_path / "run.jsonl"
    pso(
        lambda x: x @ x + np.random.default_rng().normal(),
        workers=cluster_client.map,
        checkpoint=path,
        **grid,
    )
    batches = [json.loads(line) for line in path.read_text().splitlines()[2:]]
    assert len({tuple(x) for batch in batches for x in batch["x"]}) < 90
    assert len({value for batch in batches for value in batch["values"]}) == 100
