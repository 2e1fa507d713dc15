"""Searches read the records of a run, and only the engine writes them."""

import copy
import pickle

import numpy as np
import pytest
from helpers import BOX, bowl, budget_for, rastrigin
from scipy.optimize import NonlinearConstraint, rosen, rosen_der

from sk_pso import auto_pso, least_squares, pso
from sk_pso._algorithms.swarms import InertiaSwarm
from sk_pso._core import Job, Results

pytestmark = pytest.mark.same_on_every_version


def books(run):
    """Return all that a search must leave alone. It may count iterations, and report minima."""
    record, counts = run.record, run.counts
    return pickle.dumps([
        [vars(run.box), vars(run.tolerance), vars(run.history), run.limits, run.seed],
        [record.size, record.outside, record.kept(), record["costs"], record["status"]],
        [record.results().columns(), counts.nfev, counts.njev, counts.in_flight, counts.workers],
        [run.best.point, run.best.cost, run.best.value, run.best.status, run.best.last_advance],
    ])  # fmt: skip


@pytest.fixture(autouse=True)
def watched_searches(monkeypatch):
    """Compare the books before and after each step that any search takes."""
    resume = Job.resume

    def watched(job, results):
        before = books(job.run)
        resume(job, results)
        assert books(job.run) == before, "a search has written to the run"

    monkeypatch.setattr(Job, "resume", watched)


PROBLEMS = {
    "open": {"x0": [1, 2, 3]},
    "constrained": {"bounds": BOX, "constraints": NonlinearConstraint(bowl, 1, 2)},
    "integers": {"bounds": BOX, "integrality": [1, 0, 0], "batch_size": 8},
    "noisy": {"bounds": BOX, "noisy": True},
}


@pytest.mark.parametrize("problem", PROBLEMS)
def test_algorithms_only_read_the_run(method, problem):
    budget = min(budget_for(method, 400), 400 if problem == "open" else 200)
    assert method(rastrigin, maxfev=budget, rng=0, **PROBLEMS[problem]).nfev == budget


def test_so_do_the_members_of_the_portfolio_and_the_search_of_a_fit():
    assert auto_pso(rastrigin, bounds=BOX, maxfev=3000, rng=0).nfev == 3000
    assert auto_pso(rosen, [0, 0], jac=rosen_der, rng=0).success
    assert least_squares(lambda x: np.sin(5 * x) + x, [2, 3], patience=200, rng=0).success


def lower_the_best(run):
    best = run.best  # a check of the source would not see through this name
    best.cost -= 1


FAULTS = {
    "through another name": lower_the_best,
    "in place": lambda run: run.best.point.fill(0),
    "through a copy of the run": lambda run: copy.copy(run).box.lower.fill(-9),
    "by setattr": lambda run: setattr(run.counts, "nfev", 0),
    "by a method": lambda run: run.record.add(np.ones((1, 3)), Results(np.ones(1))),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_noticed(monkeypatch, fault):
    monkeypatch.setattr(InertiaSwarm, "move", lambda swarm: FAULTS[fault](swarm.run))
    with pytest.raises(AssertionError, match="has written to the run"):
        pso(bowl, bounds=BOX, maxfev=100, rng=0)
