import contextlib
import time

import numpy as np

import sk_pso
from sk_pso._core import Box, Limits, Results, Run, Stop
from sk_pso._driver.engine.engine import Engine

DESCENDING = [
    "auto_pso",
    "ssg_pso_bfgs",
    "ssg_pso_dfp",
    "ssg_pso_nm",
    "ssg_pso_ps",
    "clpso_bfgs",
    "clpso_nm",
]
BOX = [(-5, 5)] * 3


def bowl(x):
    return ((x - 1.234) ** 2).sum(axis=0)


def rastrigin(x):
    return (x * x - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=0)


def budget_for(method, usual):
    """The surrogate takes milliseconds for each point, so it gets few."""
    return min(usual, 60) if method is sk_pso.surrogate_pso else usual


class Recorder:
    def __init__(self, function=bowl):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x):
        value = self.function(x.copy())
        self.points.append(x.copy())
        self.values.append(value)
        return value


def make_run(lower, upper, **limits):
    box = Box(np.array(lower, dtype=float), np.array(upper, dtype=float))
    return Run(box, 0, Limits(**{"maxfev": 10_000, **limits}), np.empty((0, len(lower))))


def drive(run, steps, function):
    """Feed an algorithm until it ends, and return the batches that it asked for."""

    def whole():
        yield from steps
        return Stop.CONVERGED

    batches, engine = [], Engine(run, whole(), remembers=False)
    while request := engine.ask(None):
        batches.append(request.points)
        values = np.array([function(x) for x in request.points], dtype=float)
        engine.tell(request, range(len(values)), Results(values))
    return batches


def has_ended(pid):
    """Wait until the process is gone, or is a zombie that only lacks a parent to reap it."""
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        for _ in range(400):
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
            time.sleep(0.05)
        return False
    return True
