"""Asking for any number of points, and telling their values in any order."""

import numpy as np
import pytest
from helpers import BOX, bowl, budget_for
from scipy.optimize import LinearConstraint, rosen

from sk_pso import Optimizer


def serve(optimizer, f, at_once, lost_share=0.0, seed=0):
    """Keep points out, tell a random one at a time, and return how many were asked for."""
    rng, out, asked = np.random.default_rng(seed), [], 0
    while not optimizer.done:
        points = optimizer.ask(at_once - len(out))
        asked += len(points)
        out += [x for x in points if rng.random() >= lost_share]
        if out:
            x = out.pop(rng.integers(len(out)))
            optimizer.tell([f(x)], [x])
    return asked


@pytest.mark.same_on_every_version
def test_ask_gives_as_many_as_are_wanted_while_the_budget_lasts(method):
    maxfev = budget_for(method, 600)
    optimizer = Optimizer(method, BOX, maxfev=maxfev, rng=0)
    first = optimizer.ask(45)
    assert len({tuple(x) for x in first}) == 45 and abs(first).max() < 5
    optimizer.tell(bowl(first[::-1].T), first[::-1])
    for left in range(maxfev - 45, 0, -7):
        points = optimizer.ask(7)
        assert len(points) == min(left, 7)
        optimizer.tell(bowl(points.T))
    assert optimizer.done and optimizer.result.nfev == maxfev and not len(optimizer.ask(3))


@pytest.mark.same_on_every_version
@pytest.mark.parametrize("name, lost_share", [("auto_pso", 0.01), ("ssg_pso_bfgs", 0.005)])
def test_points_that_are_never_told_do_not_prevent_convergence(name, lost_share):
    optimizer = Optimizer(name, BOX, x0=[-1, 1, 2], rng=0)
    assert serve(optimizer, rosen, 4, lost_share) < 15_000
    assert optimizer.result.fun < 1e-12 and "converged" in optimizer.result.message


@pytest.mark.same_on_every_version
@pytest.mark.parametrize(
    "problem", [{"maxfev": 100}, {"integrality": True, "bounds": [(0, 4)] * 3}]
)
def test_empty_asks_never_end_a_run_but_nan_for_the_lost_points_does(problem):
    optimizer = Optimizer(**{"bounds": BOX, "rng": 0, **problem})
    points = optimizer.ask(200)
    assert len(points) == problem.get("maxfev", 125)
    optimizer.tell(bowl(points[5:].T), points[5:])
    assert not any(len(optimizer.ask(3)) or optimizer.done for _ in range(50))
    optimizer.tell([np.nan] * 5, points[:5])
    assert optimizer.done and optimizer.result.success and optimizer.result.nfail == 5


def test_a_point_that_is_told_after_the_end_still_counts():
    optimizer = Optimizer(bounds=BOX, patience=50, rng=0)
    [late] = optimizer.ask(1)
    serve(optimizer, bowl, 3)
    optimizer.tell([-1], [late])
    assert optimizer.result.fun == -1 and "arrived after that" in optimizer.result.message


def test_an_unknown_point_or_a_second_value_is_refused_and_loses_nothing():
    optimizer = Optimizer(bounds=BOX, maxfev=3, rng=0)
    a, b, c = optimizer.ask(3)
    optimizer.tell(1.0, a)
    for points in [b, a], [b, b], [b, c.round(3)]:
        with pytest.raises(ValueError, match="is not waiting for a value"):
            optimizer.tell([0, 0], points)
    with pytest.raises(ValueError, match="one real number for each point"):
        optimizer.tell([0], [b, c])
    with pytest.raises(ValueError, match="rows of 3 numbers"):
        optimizer.tell([0], [[1, 2]])
    optimizer.tell([3, 2], [c.tolist(), b.tolist()])
    assert optimizer.done and (optimizer.result.nfev, optimizer.result.fun) == (3, 1)


def test_both_ways_of_asking_mix():
    plane = LinearConstraint([1, 1, 1], 3, 3)
    optimizer = Optimizer(bounds=BOX, constraints=plane, maxfev=900, rng=0)
    while not optimizer.done:
        batch, further = optimizer.ask(), optimizer.ask(2)
        points = np.vstack([further, batch])[::-1]
        optimizer.tell(bowl(points.T), points)
    assert optimizer.result.x == pytest.approx([1, 1, 1], abs=1e-5)


def test_a_new_optimizer_takes_the_values_of_points_that_the_last_one_gave(tmp_path):
    def resumed():
        return Optimizer(bounds=BOX, maxfev=60, checkpoint=tmp_path / "run.jsonl")

    a, b, c = resumed().ask(3)
    resumed().tell([bowl(b)], [b])
    optimizer = resumed()
    assert np.array_equal(optimizer.ask(3)[:2], [a, c])
    optimizer.tell(bowl(np.transpose([a, c])), [a, c])
    serve(optimizer := resumed(), bowl, 4)
    assert optimizer.result.nfev == 60 and resumed().done


def test_and_those_that_a_plain_ask_gave(tmp_path):
    options = {"bounds": BOX, "maxfev": 60, "checkpoint": tmp_path / "run.jsonl"}
    while not (optimizer := Optimizer(**options)).done:
        points = optimizer.ask()
        Optimizer(**options).tell(bowl(points.T), points)
    assert optimizer.result.nfev == 60


def test_values_without_points_are_refused_if_several_asks_are_waiting():
    optimizer = Optimizer(bounds=[(-5, 5)] * 2, rng=0)
    first, second = optimizer.ask(4), optimizer.ask(4)
    with pytest.raises(ValueError, match="unclear which"):
        optimizer.tell(np.sum(first**2, axis=1))
    optimizer.tell(np.sum(first**2, axis=1), first)
    optimizer.tell(np.sum(second**2, axis=1))
    result = optimizer.result
    assert result.nfev == 8 and result.fun == np.sum(result.x**2)
