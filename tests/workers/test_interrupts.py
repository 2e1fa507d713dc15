"""Ctrl-C at any moment keeps the result and frees the checkpoint."""

import collections
import inspect
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BOX, bowl, rastrigin

from sk_pso import auto_pso, pso

# The modules that keep the books from which the result is made.
_BOOKS = "minima.py", "best.py", "run.py", "engine.py", "history.py", "solve.py", "evaluator.py"


def trace(run, moment=None):
    """Count the lines of the books that `run` executes, and interrupt it at `moment`."""
    visits = collections.Counter()

    def on_event(frame, event, _):
        if not ("sk_pso" in (name := frame.f_code.co_filename) and name.endswith(_BOOKS)):
            return None
        if frame.f_code.co_flags & inspect.CO_GENERATOR:  # it also runs when it is discarded
            return None
        visits[line := (name, frame.f_lineno)] += event == "line"
        if event == "line" and moment == (line, visits[line]):
            raise KeyboardInterrupt
        return on_event

    earlier = sys.gettrace()
    sys.settrace(on_event)
    try:
        run()
    finally:
        sys.settrace(earlier)
    return visits


@pytest.mark.same_on_every_version
def test_an_interrupt_at_any_line_of_the_books(tmp_path):
    def run():
        return auto_pso(rastrigin, bounds=[(-5, 5)], maxfev=24, rng=0, checkpoint=path)

    path = tmp_path / "run.jsonl"
    visits, whole = trace(run), run()
    for line in [line for line, count in visits.items() if count > 1]:
        path.unlink(missing_ok=True)
        with pytest.raises(KeyboardInterrupt) as caught:
            trace(run, (line, visits[line] // 2 + 1))
        if path.exists():
            result = caught.value.result
            assert result.fun in (np.inf, rastrigin(result.x)), line
            assert list(result.funl[1:]) == list(map(rastrigin, result.xl[1:])), line
        assert run().fun == whole.fun, line


def test_an_interrupt_while_the_workers_are_let_go_keeps_the_result(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("sk_pso._driver.workers.sharing._remove", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        pso(bowl, bounds=BOX, maxfev=30)
    assert caught.value.result.nfev == 30


def test_an_interrupt_that_the_workers_meet_first(tmp_path):
    pressed = threading.Event()

    def f(x):
        if pressed.is_set():
            raise KeyboardInterrupt
        return bowl(x)

    options = {"bounds": BOX, "maxfev": 400, "checkpoint": tmp_path / "run.jsonl"}
    with ThreadPoolExecutor(8) as pool, pytest.raises(KeyboardInterrupt) as caught:
        pso(f, workers=pool, callback=lambda x: pressed.set(), **options)
    assert pso(bowl, **options).nfev == 400 > caught.value.result.nfev > 0


@pytest.mark.skipif(os.name != "posix", reason="it uses signals")
@pytest.mark.same_on_every_version
@pytest.mark.parametrize("workers", ["2", "ProcessPoolExecutor(2)"])
def test_a_terminal_interrupts_every_process(workers, tmp_path):
    program = f"""
import time, sk_pso
from concurrent.futures import ProcessPoolExecutor
def f(x): return time.sleep(0.01) or x @ x
options = dict(bounds=[(-5, 5)] * 2, checkpoint="run.jsonl", verify_checkpoint=False)
try:
    sk_pso.pso(f, workers={workers}, callback=lambda x: print(flush=True), **options)
except KeyboardInterrupt as error:
    print(sk_pso.pso(f, maxfev=error.result.nfev, **options).fun == error.result.fun)
"""
    how = {"stdout": subprocess.PIPE, "start_new_session": True, "cwd": tmp_path, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], **how) as job:
        job.stdout.readline()
        os.killpg(job.pid, signal.SIGINT)
        assert job.stdout.read().split() == ["True"]


def test_points_that_an_interrupt_cuts_short_are_not_stored_as_failures(tmp_path):
    def f(x):
        is_first = not (tmp_path / "hung").exists() and options["checkpoint"].stat().st_size > 4000
        return (tmp_path / "hung").touch() or time.sleep(600) if is_first else bowl(x)

    def interrupt(x):
        if (tmp_path / "hung").exists():
            raise KeyboardInterrupt

    options = {"bounds": BOX, "on_error": "skip", "checkpoint": tmp_path / "run.jsonl"}
    with pytest.raises(KeyboardInterrupt) as caught:
        pso(f, workers=2, callback=interrupt, swarm_size=8, **options)
    assert caught.value.result.nfail == 0 and "NaN" not in options["checkpoint"].read_text()
