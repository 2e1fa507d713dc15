import json
import subprocess
import sys

import numpy as np
import pytest
from helpers import BOX, Recorder, bowl, budget_for, rastrigin
from scipy.optimize import LinearConstraint, rosen, rosen_der

from sk_pso import Optimizer, auto_pso, pso, ssg_pso_bfgs

pytestmark = pytest.mark.same_on_every_version

SHORT = {"bounds": BOX, "maxfev": 300, "rng": 0}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def failing_after(count):
    def f(x):
        if len(recorder.points) == count:
            raise OSError("disk full")
        return rosen(x)

    recorder = Recorder(f)
    return recorder


def test_an_exception_loses_nothing(method, path):
    options = {**SHORT, "maxfev": budget_for(method, 300)}
    with pytest.raises(OSError, match="disk full"):
        method(failing_after(37), checkpoint=path, **options)
    f = Recorder(rosen)
    resumed, unbroken = method(f, checkpoint=path, **options), method(rosen, **options)
    assert (resumed.fun, resumed.nfev, resumed.nit) == (unbroken.fun, unbroken.nfev, unbroken.nit)
    assert len(f.points) == unbroken.nfev - 37 + 2  # two check that the objective is the same


@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"jac": rosen_der},
        {"constraints": LinearConstraint([1, 1, 1], 1, 1)},
        {"integrality": [1, 0, 0]},
    ],
)
def test_a_file_cut_anywhere_resumes(path, extra):
    unbroken = auto_pso(rosen, checkpoint=path, **SHORT, **extra)
    whole = path.read_bytes()
    for size in [0, 5, 40, *np.linspace(200, len(whole), 5, dtype=int)]:
        path.write_bytes(whole[:size])
        assert np.array_equal(
            auto_pso(rosen, checkpoint=path, **SHORT, **extra).history, unbroken.history
        )
        assert path.read_bytes() == whole


def test_kill_9_without_a_seed(path):
    program = f"""
import os, sys
from scipy.optimize import rosen
from sk_pso import ssg_pso_bfgs
calls = []
def f(x):
    calls.append(x)
    if len(calls) == 100 and sys.argv[1:]:
        os.kill(os.getpid(), 9)
    return rosen(x)
result = ssg_pso_bfgs(f, bounds={BOX}, maxfev=300, swarm_size=7, checkpoint={str(path)!r})
print(len(calls), result.fun)
"""
    assert subprocess.run([sys.executable, "-c", program, "die"]).returncode == -9
    calls, fun = subprocess.check_output([sys.executable, "-c", program]).split()
    seed = json.loads(path.read_text().splitlines()[1])["settings"]["run"]["seed"]
    assert int(calls) == 300 - 99 + 2
    assert float(fun) == ssg_pso_bfgs(rosen, bounds=BOX, maxfev=300, swarm_size=7, rng=seed).fun


def test_a_larger_budget_continues(method, path):
    small, f = budget_for(method, 200) // 2, Recorder(rosen)
    first = method(f, bounds=BOX, maxfev=small, rng=0, checkpoint=path)
    second = method(f, bounds=BOX, maxfev=2 * small, rng=0, checkpoint=path)
    assert second.nfev == len(f.points) - 2 == 2 * small and second.fun <= first.fun
    whole = path.read_bytes()
    path.write_bytes(whole[:-500])
    assert method(f, bounds=BOX, maxfev=2 * small, rng=0, checkpoint=path).fun == second.fun
    assert method(f, bounds=BOX, maxfev=small, rng=0, checkpoint=path).fun == first.fun
    assert path.read_bytes() == whole


def test_a_replay_that_diverges_still_counts(path):
    first = pso(rosen, checkpoint=path, **SHORT)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:2] + lines[5:]))
    with pytest.warns(UserWarning, match="holds other points"):
        result = pso(rosen, checkpoint=path, **SHORT)
    assert result.nfev == 300 and result.fun <= first.fun


def test_another_seed_is_pointed_out(path):
    pso(rosen, checkpoint=path, **SHORT)
    with pytest.warns(UserWarning, match="another seed"):
        pso(rosen, checkpoint=path, **{**SHORT, "rng": 1})


def shifted(by):
    return lambda x, more=0: bowl(x - by - more)


@pytest.mark.parametrize(
    "objective, change",
    [
        (shifted(0), {"bounds": [(-5, 6)] * 3}),
        (shifted(0), {"integrality": True}),
        (shifted(0), {"args": (1,)}),
        (shifted(0), {"constraints": LinearConstraint([1, 1, 1], 0, 1)}),
        (shifted(1), {}),
        (rastrigin, {}),
    ],
)
def test_another_problem_is_refused(path, objective, change):
    pso(shifted(0), checkpoint=path, **SHORT)
    whole = path.read_bytes()
    with pytest.raises(ValueError, match="another problem"):
        pso(objective, checkpoint=path, **{**SHORT, **change})
    assert path.read_bytes() == whole


@pytest.mark.parametrize(
    "spoil, complaint",
    [
        (lambda whole: b"name,age", "not a checkpoint"),
        (lambda whole: b"\x80\x04\xff\n", "not a checkpoint"),
        (lambda whole: whole.replace(b'"version": 2', b'"version": 3'), "newer sk_pso"),
        (lambda whole: whole.replace(b'"values"', b"", 1), "damaged at line 3"),
    ],
)
def test_other_files_are_left_untouched(path, spoil, complaint):
    pso(bowl, checkpoint=path, **SHORT)
    path.write_bytes(spoilt := spoil(path.read_bytes()))
    with pytest.raises(ValueError, match=complaint):
        pso(bowl, checkpoint=path, **SHORT)
    assert path.read_bytes() == spoilt


def test_the_optimizer_resumes(path):
    while not (optimizer := Optimizer("pso", checkpoint=path, **SHORT)).done:
        optimizer.tell(bowl(optimizer.ask().T))
    assert optimizer.result.fun == pso(bowl, **SHORT).fun


@pytest.mark.parametrize("problem", [{"x0": [0, 0]}, {"bounds": [(-5, 5)]}])
def test_changed_data_is_noticed_where_it_matters(path, problem):
    settings = {"edge": 4}

    def f(x):
        return 100 * max(x[0] - settings["edge"], 0) - x[0]

    auto_pso(f, maxfev=200, rng=0, checkpoint=path, **problem)
    settings["edge"] = 3.9
    with pytest.raises(ValueError, match="another problem"):
        auto_pso(f, maxfev=300, rng=0, checkpoint=path, **problem)


def test_resuming_with_no_time_left(path):
    first = pso(bowl, checkpoint=path, **SHORT)
    assert pso(bowl, checkpoint=path, max_time=0, **SHORT).fun == first.fun
