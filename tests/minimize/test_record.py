"""The record of evaluations, results that the user adds, and constraints from the same run."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, Recorder, bowl, budget_for, drive, make_run
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from sk_pso import Optimizer, auto_pso, plot, pso, ssg_pso_bfgs
from sk_pso._algorithms.swarms.inertia import InertiaSwarm
from sk_pso._core import Results, Run
from sk_pso._core.options import declared, resolve
from sk_pso._driver.engine.engine import Engine
from sk_pso._interfaces.ask_tell import waiting

RETURNS = {"bounds": BOX, "returns_constraints": True, "rng": 0}


def limits(x):
    return [(x * x).sum(axis=0) - 3, x[0] - 4]


def simulate(x):
    return bowl(x), limits(x)


def points_of(result):
    return pd.DataFrame(result.evaluations).filter(regex=r"x\d").to_numpy()


def test_the_table_holds_every_evaluation_in_order_even_after_a_resume(tmp_path):
    f = Recorder(lambda x: np.nan if x[0] < -3 else bowl(x))
    options = {"bounds": [(-5, 5), (2, 2), (-5, 5)], "rng": 0, "verify_checkpoint": False}
    options |= {"checkpoint": tmp_path / "run", "constraints": LinearConstraint([1, 0, 0], ub=1)}
    for maxfev in 100, 100, 250:
        result = auto_pso(f, maxfev=maxfev, **options)
        table = pd.DataFrame(result.evaluations)
        assert list(table) == ["x0", "x1", "x2", "fun", "maxcv", "failed", "local"]
        np.testing.assert_equal(points_of(result), np.array(f.points))
        np.testing.assert_equal(list(table.fun), f.values)
        assert list(table.maxcv) == list(np.maximum(table.x0 - 1, 0)) and 0 < table.local.mean() < 1
        assert table.failed.sum() == result.nfail > 0
    assert [ax.get_xlabel() for ax in plot.scores(result)] == ["x0", "x1", "x2"]


def test_points_that_keep_feasible_skips_are_not_in_the_table():
    ball = NonlinearConstraint(lambda x: x @ x, 0, 30, keep_feasible=True)
    result = pso(f := Recorder(), bounds=BOX, constraints=ball, maxfev=80, rng=0)
    assert np.array_equal(points_of(result), f.points) and result.nfev == len(f.points) < 80


def test_a_long_run_keeps_every_value_and_its_best_point(monkeypatch):
    monkeypatch.setattr("sk_pso._core.record._MOST_COORDINATES", 3 * 50)
    result = pso(f := Recorder(), bounds=BOX, maxfev=600, rng=0)
    xs, kept = points_of(result), ~np.isnan(points_of(result)[:, 0])
    assert list(result.evaluations["fun"]) == f.values and kept[:50].all() and kept.sum() == 51
    assert np.array_equal(xs[kept], np.array(f.points)[kept]) and kept[np.argmin(f.values)]


@pytest.mark.same_on_every_version
def test_returned_limits_give_the_run_of_the_same_constraints_given_apart(method):
    options, f = {"bounds": BOX, "maxfev": budget_for(method, 300), "rng": 0}, Recorder(simulate)
    apart = method(bowl, constraints=NonlinearConstraint(limits, -np.inf, 0), **options)
    result = method(f, returns_constraints=True, **options)
    assert np.array_equal(result.history, apart.history) and len(f.points) == result.nfev


@pytest.mark.parametrize("way", ["vectorized", "processes", "threads", "checkpoint", "tell"])
@pytest.mark.same_on_every_version
def test_returned_limits_in_every_way_of_evaluating(way, tmp_path):
    options = {**RETURNS, "maxfev": 30, "constraints": LinearConstraint([1, -1, 0], 0.5, 0.5)}
    expected = auto_pso(simulate, **options)
    if way == "tell":
        while not (optimizer := Optimizer(checkpoint=tmp_path / "run", **options)).done:
            values, rows = zip(*map(simulate, optimizer.ask()))
            optimizer.tell(values, constraints=rows)
        result = optimizer.result
    else:
        with ThreadPoolExecutor(2) as pool:
            more = {"vectorized": {way: True}, "checkpoint": {way: tmp_path / "run"}}
            more |= {"processes": {"workers": 2}, "threads": {"workers": pool}}
            for _ in range(2):
                result = auto_pso(f := Recorder(simulate), **options, **more[way])
        assert len(f.points) < 30 or way == "threads"
    assert np.array_equal(points_of(result), points_of(expected)) and result.maxcv < 1e-8


def test_returned_limits_through_minimize_with_a_gradient_failures_and_keep_feasible():
    def f(x):
        assert x[2] <= 0.5
        return ((bowl(x), 2 * (x - 1.234)), limits(x)) if x[1] > -3 else 1 / 0

    ceiling = LinearConstraint([0, 0, 1], ub=0.5, keep_feasible=True)
    options = {"returns_constraints": True, "on_error": "skip", "maxfev": 900, "rng": 0}
    problem = {"jac": True, "bounds": BOX, "constraints": ceiling, "options": options}
    with pytest.warns(match="ZeroDivisionError"):
        result = minimize(f, [4, 4, 4], method=ssg_pso_bfgs, **problem)
    assert result.x == pytest.approx([1.375**0.5, 1.375**0.5, 0.5], abs=1e-4)


@pytest.mark.parametrize(
    "f, options, complaint",
    [
        (bowl, {}, r"must return \(value, limits\)"),
        (lambda x: (0, x > 0), {}, "must return real numbers"),
        (lambda x: (0, x[x > 0].tolist() or 0), {}, "values where . were expected"),
        (lambda x: (x, 0), {}, "scalar real number"),
        (simulate, {"constraints": LinearConstraint([1, 0, 0], 9, 10, True)}, "pass an x0"),
        (lambda x: (bowl(x), x.T), {"vectorized": True}, r"must return shape \(M, \d+\)"),
    ],
)
def test_returned_limits_that_cannot_be_read(f, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        pso(f, maxfev=100, **RETURNS, **options)


def test_wrong_reports_record_nothing(tmp_path):
    Optimizer(checkpoint=tmp_path / "run", **RETURNS).add([1], [[0, 0, 0]], [[-1, -1]])
    optimizer, two = Optimizer(checkpoint=tmp_path / "run", **RETURNS), np.eye(3)[:2]
    for points, rows, complaint in [
        (two, None, "exactly if"),
        (two, np.ones((2, 3)), "as many limits"),
        (two, np.ones((3, 2)), "for each of 2 points"),
        (two * 6, np.ones((2, 2)), r"x\[0\] of point 0 is 6.0"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            optimizer.add([0, 0], points, rows)
    optimizer.add([0, 0], two, np.ones((2, 2)))
    assert (optimizer.result.nfev, optimizer.result.fun) == (3, 1)


@pytest.mark.parametrize("when", [0, 12])
@pytest.mark.same_on_every_version
def test_every_method_learns_from_an_added_point(method, when):
    def visits(due):
        optimizer = Optimizer(method, [(-5, 5)] * 6, maxfev=budget_for(method, 400), rng=0)
        while not optimizer.done:
            if optimizer.result.nfev >= due:
                optimizer.add([f(hint)], [hint])
                due = np.inf
            optimizer.tell(list(map(f, optimizer.ask())))
        return np.sum(np.linalg.norm(points_of(optimizer.result) - hint, axis=1) < 4)

    def f(x):
        """Two basins, of which the deeper is far narrower."""
        return min((x + centre) @ (x + centre), 40 * (x - centre) @ (x - centre) - 40)

    centre = np.array([3, -2, 1, -4, 4, -3])
    hint = centre + np.array([0.2, -0.3, 0.1, 0.3, -0.1, -0.2])
    assert visits(when) > 1 + visits(np.inf)  # the added point itself is one


@pytest.mark.parametrize("count", [None, 5])
@pytest.mark.parametrize("integrality", [False, [True, False, False]])
@pytest.mark.same_on_every_version
def test_a_laboratory_rounds_its_settings_and_starts_anew_each_day(count, integrality, tmp_path):
    options = {"bounds": [(0, 500), (0, 9), (0, 9)], "integrality": integrality, "rng": 0}
    options |= {"maxfev": 40, "checkpoint": tmp_path / "lab.jsonl"}
    done = [np.array([10.0, 8, 8]), np.array([400.0, 0, 9])]
    Optimizer("surrogate_pso", **options).add(bowl(np.transpose(done)), done)
    while not (optimizer := Optimizer("surrogate_pso", **options)).done:
        points = np.round(optimizer.ask(count) / [4, 0.1, 0.1]) * [4, 0.1, 0.1]
        Optimizer("surrogate_pso", **options).add(bowl(points.T), points)
        done += list(points)
    result = optimizer.result
    assert np.array_equal(points_of(result), done) and result.nfev == 40
    assert result.fun == bowl(result.x) and "in flight" not in result.message
    optimizer.add([-1], [[0, 0, 0]])
    assert Optimizer("surrogate_pso", **options).result.fun == -1
    lines = list(map(json.loads, options["checkpoint"].read_text().splitlines()))
    assert sum("settings" in line for line in lines) == 1


def test_a_point_that_stands_in_for_part_of_a_batch_counts_at_once():
    optimizer = Optimizer("pso", BOX, swarm_size=5, maxfev=5, rng=0)
    first, *others = optimizer.ask()
    optimizer.add([-9], [first.round(2)])
    assert (optimizer.result.nfev, optimizer.result.fun, len(optimizer.ask())) == (1, -9, 4)
    optimizer.tell([0] * 4)
    assert optimizer.done and np.array_equal(points_of(optimizer.result), [first.round(2), *others])


@pytest.mark.parametrize("form", ["%.10g", "%g", "%.6f"])
def test_points_come_back_from_a_text_file_without_a_search_through_all(form, monkeypatch):
    optimizer = Optimizer(bounds=BOX, maxfev=10**5, rng=0)
    points = np.char.mod(form, optimizer.ask(500)[::-5]).astype(float)
    sizes, find = [], np.abs
    monkeypatch.setattr(waiting, "np", type("Counting", (), {}))
    waiting.np.abs = staticmethod(lambda rows: sizes.append(len(rows)) or find(rows))
    for x in points:
        optimizer.tell([bowl(x)], [x])
    assert np.array_equal(points_of(optimizer.result), points) and np.mean(sizes) < 20


@pytest.mark.parametrize("name, batch_size", [("surrogate_pso", 8), ("pso", None), ("auto_pso", 8)])
@pytest.mark.parametrize("form", ["%.17g", "%g"])
def test_a_noisy_campaign_in_batches_ends_with_replicates(name, batch_size, form):
    noise = np.random.default_rng(0)
    optimizer = Optimizer(name, BOX, maxfev=72, noisy=True, batch_size=batch_size, rng=0)
    while not optimizer.done:
        points = np.char.mod(form, optimizer.ask(8)).astype(float)
        optimizer.tell(bowl(points.T) + noise.normal(size=len(points)), points)
    result = optimizer.result
    assert (points == result.x).all() and abs(
        result.fun - bowl(result.x)
    ) < 3 * result.fun_stderr < 3


@pytest.mark.parametrize("workers", [1, map])
def test_the_record_has_the_seconds_of_each_evaluation(workers, monkeypatch):
    def slow(x):
        clock[0] += 2
        return bowl(x)

    clock, runs, enter = [0.0], [], Run.enter
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    monkeypatch.setattr(Run, "enter", lambda run, *new: runs.append(run) or enter(run, *new))
    pso(slow, bounds=BOX, maxfev=12, workers=workers, rng=0)
    assert runs[0].record["seconds"].tolist() == [2] * 12


def test_a_swarm_learns_from_added_points_that_are_not_the_best():
    run = make_run([-5] * 3, [5] * 3)
    swarm = InertiaSwarm(run, resolve({"swarm_size": 6}, declared(InertiaSwarm.Options)))
    engine = Engine(run, itertools.chain(), remembers=False)
    drive(run, swarm.start(inherit=True), bowl)
    worst = swarm.personal_costs.argmax()
    added, value = swarm.personal_points[[worst]] * 0.99, swarm.best_cost + 1e-3
    engine.has_begun = True
    engine.observe(added, Results(np.array([value])))
    drive(run, swarm.step(), lambda x: 1e9)
    assert swarm.personal_costs[worst] == value and (swarm.personal_points[worst] == added).all()


def test_an_empty_list_of_limits_at_the_first_point_gets_the_usual_error():
    def simulate(x):
        return (np.inf, []) if x[0] > 0.7 else (x[0], [0.2 - x[0]])

    with pytest.raises(ValueError, match="equally many"):
        auto_pso(simulate, [0.9], bounds=[(0, 1)], returns_constraints=True, maxfev=40, rng=0)
