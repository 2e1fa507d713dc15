"""Bounds as a dict: ranges, distributions and choices, with dicts for points throughout."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import DESCENDING, Recorder, budget_for
from optuna.distributions import IntDistribution
from scipy import stats
from scipy.optimize import LinearConstraint, minimize

from sk_pso import Optimizer, auto_pso, plot, pso

BOUNDS = {
    "span": (1, 30),
    "rate": stats.loguniform(1e-6, 1),
    "gauge": [1.2, 1.8, 2.3],
    "bolts": range(2, 40, 2),
    "stuff": ["oak", "steel", "glass"],
    "fixed": [None],
}
START = {"span": 20, "rate": 0.01, "gauge": 1.2, "bolts": 30, "stuff": "oak", "fixed": None}
BEST = {"span": 7.5, "rate": 1e-4, "gauge": 1.8, "bolts": 12, "stuff": "steel", "fixed": None}


def cost(p):
    smooth = (p["span"] - 7.5) ** 2 / 50 + (np.log10(p["rate"]) + 4) ** 2
    return smooth + abs(p["gauge"] - 1.8) + abs(p["bolts"] - 12) / 9 + (p["stuff"] != "steel")


def is_near(point, other):
    return all(
        value == other[k] or np.isclose(value, other[k], 1e-3, 0) for k, value in point.items()
    )


@pytest.mark.same_on_every_version
def test_every_method_gets_and_gives_dicts(method):
    f, seen = Recorder(cost), []
    options = {"maxfev": budget_for(method, 1000), "callback": seen.append, "rng": 0}
    result = method(f, START, bounds=BOUNDS, **options)
    assert any(point == pytest.approx(START) for point in f.points[:20])
    assert all(type(p["bolts"]) is int and type(p["span"]) is float for p in [*f.points, *seen])
    assert result.fun == cost(result.x) < 0.7 and result.xl[0] == result.x
    table = pd.DataFrame(result.evaluations)
    assert table[list(BOUNDS)].to_dict("records") == [pytest.approx(p) for p in f.points]
    if method.__name__ in DESCENDING:
        assert is_near(result.x, BEST)


@pytest.mark.same_on_every_version
def test_every_way_of_evaluating_gives_the_same_run(tmp_path):
    limit = {"type": "ineq", "fun": lambda p: p["span"] - 9}
    options = {"bounds": BOUNDS, "constraints": limit, "maxfev": 200, "rng": 0}
    expected = auto_pso(cost, **options)
    assert is_near(expected.x, {**BEST, "span": 9})
    for more in {"vectorized": True}, {"workers": 2}, *[{"checkpoint": tmp_path / "run"}] * 2:
        assert auto_pso(cost, **options, **more).x == pytest.approx(expected.x)
    optimizer = Optimizer(**options)
    while not optimizer.done:
        points = optimizer.ask()[::-1]
        optimizer.tell(list(map(cost, points)), points)
    assert optimizer.result.x == expected.x
    assert [ax.get_xlabel() for ax in plot.scores(expected)] == list(BOUNDS)
    options["bounds"] = {**BOUNDS, "stuff": ["steel", "oak", "glass"]}
    with pytest.raises(ValueError, match="differs in: variables"):
        auto_pso(cost, checkpoint=tmp_path / "run", **options)


def test_through_minimize_and_from_a_table():
    result = minimize(cost, START, method=auto_pso, bounds=BOUNDS, options={"maxfev": 30, "rng": 0})
    table, optimizer = pd.DataFrame(result.evaluations), Optimizer("surrogate_pso", BOUNDS)
    optimizer.add(table.fun, table[list(BOUNDS)])
    assert optimizer.result.x == pytest.approx(result.x) and len(optimizer.ask(2)) == 2


@pytest.mark.parametrize("form", ["%.6g", "%.6f"])
def test_points_come_back_from_a_text_file(form):
    bounds = {"a": stats.uniform(300, 10), "b": stats.loguniform(1e-4, 1), "c": (0, 0.01)}
    bounds |= {"d": np.logspace(0, 1, 7), "e": [None, 3, 5]}
    optimizer = Optimizer(bounds=bounds, rng=0)
    asked = optimizer.ask(12)
    table = pd.read_csv(io.StringIO(pd.DataFrame(asked).to_csv(index=False, float_format=form)))
    optimizer.tell(table.a, table)
    assert list(optimizer.result.evaluations["e"]) == [point["e"] for point in asked]
    assert optimizer.result.x["a"] == pytest.approx(table.a.min(), rel=1e-12)


@pytest.mark.parametrize(
    "given, values",
    [
        (stats.randint(3, 6), {3, 4, 5}),
        (IntDistribution(1, 4, log=True), {1, 2, 3, 4}),
        (stats.rv_discrete(values=([1, 5, 70], [0.2, 0.3, 0.5])), {1, 5, 70}),
        ([(1, 2), None, len], {(1, 2), None, len}),
    ],
)
def test_a_discrete_variable_takes_each_of_its_values_once(given, values):
    result = pso(f := Recorder(lambda p: 0), bounds={"n": given})
    assert {p["n"] for p in f.points} == set(result.evaluations["n"]) == values
    assert len(f.points) == len(values) and not any(isinstance(p["n"], float) for p in f.points)


@pytest.mark.parametrize(
    "problem, complaint",
    [
        ({"bounds": {"a": (1, 2, 3)}}, "pass choices as a list"),
        ({"bounds": {"a": (2, 1)}}, "of 'a' have lower above upper"),
        ({"bounds": {"fun": (1, 2)}}, "use strings other than"),
        ({"x0": {**START, "stuff": "tin"}}, "stuff='tin' is not valid"),
        ({"x0": {**START, "rate": 2}}, "rate=2 is not valid"),
        ({"x0": {**START, "spam": 2}}, "Did you mean 'span'"),
        ({"init": [{"span": 2}]}, "lacks 'rate'"),
        ({"x0": [1, 2]}, "pass a dict"),
        ({"integrality": True}, "range"),
        ({"jac": cost}, "take no jac"),
        ({"constraints": LinearConstraint(np.ones(6), 0)}, "function of the dict"),
    ],
)
def test_bad_input(problem, complaint):
    with pytest.raises(ValueError, match=complaint):
        auto_pso(cost, **{"bounds": BOUNDS, **problem})


@pytest.mark.parametrize(
    "choices, value",
    [([1, 1.0], 1.0), ([1, 1.0], 1), ([None, np.nan], np.nan), (range(10**14), 10**14 // 3)],
)
def test_a_start_reaches_the_objective_as_it_was_given(choices, value):
    seen = []
    pso(lambda x: seen.append(x["v"]) or 0, {"v": value}, bounds={"v": choices}, maxfev=1)
    assert repr(seen) == repr([value])


def test_integers_on_a_logarithmic_scale_are_drawn_from_every_decade():
    bounds = {"v": IntDistribution(1, 10**6, log=True)}
    drawn = pso(lambda x: 0, bounds=bounds, swarm_size=12, maxfev=12, rng=0).evaluations["v"]
    assert min(drawn) < 100 and max(drawn) > 10**5


def test_a_range_that_is_written_as_a_list_gets_a_warning():
    with pytest.warns(UserWarning, match=r"means 2 choices. Write \(0.01, 0.5\) for a range"):
        assert auto_pso(lambda p: p["d"], bounds={"d": [0.01, 0.5]}).nfev == 2
    assert auto_pso(lambda p: p["d"], bounds={"d": np.array([0.01, 0.5])}).x == {"d": 0.01}


def test_a_distribution_that_lacks_its_arguments_is_named():
    with pytest.raises(TypeError, match=r"'rate' .* as in loguniform\(a, b\)"):
        auto_pso(cost, bounds={**BOUNDS, "rate": stats.loguniform})


def test_a_checkpoint_says_that_only_the_order_of_the_variables_differs(tmp_path):
    auto_pso(cost, bounds=BOUNDS, maxfev=3, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="the order of the variables"):
        auto_pso(cost, bounds=dict(reversed(BOUNDS.items())), checkpoint=tmp_path / "run")
