"""Budgets of tens or hundreds of evaluations, in which `auto_pso` searches with models."""

import numpy as np
import pytest
from helpers import BOX, Recorder, bowl, drive, make_run, rastrigin
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint, rosen
from scipy.stats import ortho_group

from sk_pso import Optimizer, auto_pso, ssg_pso_bfgs, surrogate_pso
from sk_pso._algorithms.local import TRUST_REGION, Subspace
from sk_pso._algorithms.local.models import nearby, plan, quadratic_fit, region, trust_region
from sk_pso._core import Results
from sk_pso._methods import small_budget

pytestmark = pytest.mark.same_on_every_version
TURN = ortho_group.rvs(3, random_state=0)
CANTILEVER = {"bounds": [(1, 20)] * 5, "returns_constraints": True}


def valley(x):
    z = TURN @ (x - 1.234)
    return z**2 @ [1, 10, 100] + (z**4).sum()


def cantilever(x):
    """The least mass is 1.33996."""
    return 0.0624 * x.sum(), [x**-3.0 @ [61, 37, 19, 7, 1] - 1]


def descend(f, x, known=(), budget=80):
    run = make_run([-5] * 3, [5] * 3, maxfev=budget)
    if len(known):
        run.enter(known, Results(np.array([f(point) for point in known])))
    subspace = Subspace(run, np.array(x, dtype=float), np.inf, 0.1)
    return subspace, drive(run, TRUST_REGION.steps(subspace), f)


@settings(max_examples=20)
@given(st.integers(1, 5), st.integers(0, 99), st.sampled_from([1e-9, 1, 1e9]))
def test_enough_results_give_a_quadratic_exactly(n, seed, unit):
    rng = np.random.default_rng(seed)
    slopes, root, offsets = rng.normal(size=n), rng.normal(size=(n, n)), rng.normal(size=(30, n))
    values = unit * (offsets @ slopes + ((offsets @ root) ** 2).sum(axis=1) / 2)
    models = quadratic_fit.fit_quadratics(offsets, values[:, None], np.eye(n))
    assert models.slopes[0] / unit == pytest.approx(slopes, abs=1e-6)
    assert models.hessians[0] / unit == pytest.approx(root @ root.T, abs=1e-6)


def test_the_first_step_uses_the_points_that_were_paid_for():
    known = np.random.default_rng(0).uniform(0.5, 2, (14, 3))
    _, batches = descend(lambda x: bowl(x) + x[0] * x[1] - 1.234 * x[:2].sum(), known[0], known)
    assert batches[0] == pytest.approx(np.full((1, 3), 1.234), abs=1e-5)


def test_a_long_step_counts_although_many_points_lie_closer():
    known = np.random.default_rng(0).normal(-4, 0.01, (60, 3))
    subspace, batches = descend(valley, known[0], known, budget=200)
    assert subspace.cost < 1e-14 and len(batches) < 120


def test_a_step_costs_one_evaluation_and_the_search_ends_at_a_minimum():
    subspace, batches = descend(valley, [-3, 4, 0], budget=200)
    assert {len(batch) for batch in batches} == {1} and len(batches) < 120
    assert subspace.cost < 1e-14 and subspace.is_at_minimum


def test_the_region_follows_a_narrow_valley(monkeypatch):
    def f(x):
        return ((TURN @ (x - 1.234)) ** 2 @ [1, 1e3, 1e6]) ** 0.75

    shaped = descend(f, [-3, 4, 0], budget=120)[0].cost
    monkeypatch.setattr(region, "_LEARNING_RATE", 0)
    assert shaped < descend(f, [-3, 4, 0], budget=120)[0].cost / 1e3


def test_curvature_along_the_variables_is_learnt_from_few_points(monkeypatch):
    def lowest():
        problem = {"bounds": [(-5, 5)] * 12, "maxfev": 60, "rng": 0}
        return auto_pso(lambda x: (x - 1) ** 2 @ np.arange(1, 13) ** 2, [0] * 12, **problem).fun

    with_prior = lowest()
    monkeypatch.setattr(quadratic_fit, "_SEPARABLE", 0)
    assert with_prior < lowest() / 10


@pytest.mark.parametrize(
    "twist, error",
    [
        (lambda value, x, rng: value * rng.normal(1, 0.01) + rng.normal(0, 1e-3), 1e-2),
        (lambda value, x, rng: value if rng.random() > 0.15 else np.nan, 1e-8),
        (lambda value, x, rng: value if x.sum() < 4 else np.inf, 1e-8),
        (lambda value, x, rng: value if x.sum() < 4 else 1e10, 1e-8),
        (lambda value, x, rng: 1e200 * value, 1e-8),
    ],
    ids=["noise", "random failures", "a failing region", "a penalty", "huge values"],
)
def test_untidy_values(twist, error):
    rng = np.random.default_rng(0)
    result = auto_pso(lambda x: twist(valley(x), x, rng), bounds=BOX, maxfev=100, rng=0)
    assert valley(result.x) < error


def test_a_start_in_a_basin_far_narrower_than_its_size():
    times = 1.7e9 + np.linspace(0, 600, 80)

    def peak(p):
        return p[0] * np.exp(-0.5 * ((times - p[1]) / p[2]) ** 2)

    data, x0 = peak([5, 1.7e9 + 310, 25]), [4, 1.7e9 + 290, 40]
    assert auto_pso(lambda p: ((peak(p) - data) ** 2).sum(), x0, maxfev=100, rng=0).fun < 1e-8


def test_integers_and_a_bound():
    options = {"bounds": [(-5, 5), (-5, 5), (-5, 1)], "integrality": [1, 0, 0], "maxfev": 90}
    result = auto_pso(bowl, **options, rng=0)
    assert result.x[[0, 2]].tolist() == [1, 1] and result.x[1] == pytest.approx(1.234)


@pytest.mark.parametrize("method", [auto_pso, surrogate_pso], ids=repr)
def test_a_design_from_an_infeasible_start(method):
    result = method(cantilever, [2] * 5, **CANTILEVER, maxfev=200, rng=0)
    assert result.success and result.fun == pytest.approx(1.33996, abs=1e-4)


@pytest.mark.parametrize("others", [[], [{"type": "ineq", "fun": lambda x: np.inf}]])
def test_an_equality(others):
    sphere = NonlinearConstraint(lambda x: x @ x, 3, 3)
    result = auto_pso(bowl, bounds=BOX, constraints=[sphere, *others], maxfev=45, rng=0)
    assert result.success and result.x == pytest.approx([1, 1, 1], abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("power", [2, 4])
def test_skipped_points_shape_the_constraint_and_do_not_displace_evaluated_ones(power, seed):
    ball = NonlinearConstraint(lambda x: (x**power).sum(), 0, 3, keep_feasible=True)
    options = {"bounds": BOX, "constraints": ball, "maxfev": 70, "rng": seed}
    result = auto_pso(f := Recorder(), [0, -1, 0], **options)
    assert result.x == pytest.approx([1, 1, 1], abs=1e-5)
    assert max(ball.fun(x) for x in f.points) < 3.0001


@pytest.mark.parametrize("error", [0, 0.01])
def test_a_step_aims_inside_a_constraint_by_the_error_of_its_model(error):
    ball = region.Region(Subspace(make_run([-5] * 3, [5] * 3), np.zeros(3), 0.0, 0.1))
    offsets = np.vstack([np.zeros(3), np.eye(3)])
    values = np.column_stack([-offsets.sum(axis=1), offsets[:, 0] - 0.2])  # the step meets x0 = 0.2
    near = nearby.Nearby(np.arange(4), offsets, offsets, values, values[:, 0])
    planned = plan.plan_step(near, ball, plan.Errors(np.array([error]), 0.01), is_restoring=False)
    assert planned.step.move[0] == pytest.approx(0.2 - error)


def test_the_last_evaluations_restore_feasibility(monkeypatch):
    def successes():
        curve = NonlinearConstraint(lambda x: np.exp(x / 2).sum(), 4, 4)
        problem = {"bounds": BOX, "constraints": curve, "maxfev": 24}
        return sum(auto_pso(valley, **problem, rng=seed).success for seed in range(8))

    with_restoring = successes()
    monkeypatch.setattr(trust_region, "_RESTORING_ROUNDS", 0)
    assert with_restoring >= successes() + 3


@pytest.mark.parametrize("budget", [125, 140, 155])
def test_sqp_does_not_let_its_evaluations_end_just_outside(budget):
    assert ssg_pso_bfgs(cantilever, [9] * 5, **CANTILEVER, maxfev=budget, rng=0).fun < 1.4


@pytest.mark.parametrize("method, budget", [(auto_pso, 120), (ssg_pso_bfgs, 500)], ids=repr)
def test_the_best_row_of_init_gets_the_first_descent(method, budget):
    rows = np.random.default_rng(0).uniform(-5, 5, (8, 6))
    rows[5] = 1 + np.random.default_rng(0).normal(0, 0.05, 6)
    optimizer = Optimizer(method, bounds=[(-5, 5)] * 6, init=rows, maxfev=budget, rng=0)
    while not optimizer.done:
        optimizer.tell([rosen(x) for x in optimizer.ask()])
    assert optimizer.result.fun < 1e-6


def test_x0_gets_a_descent_although_random_points_are_better():
    def f(x):
        return min(bowl(x), 2000 * ((x + 4) ** 2).sum() - 50)

    assert auto_pso(f, [-4.2, -3.9, -3.9], bounds=BOX, maxfev=150, rng=0).fun < -49.99


def test_an_added_point_that_is_the_best_gets_a_descent_at_once():
    def f(x):
        return min(rosen(x), 100 * ((x + 4) ** 2).sum() - 50)

    optimizer = Optimizer(bounds=BOX, maxfev=60, rng=0)
    while not optimizer.done:
        optimizer.tell([f(x) for x in optimizer.ask()])
        if optimizer.result.nfev == 25:
            optimizer.add([f(x := np.full(3, -4.2))], [x])
    assert optimizer.result.fun < -49.9


def test_the_swarm_chooses_a_better_basin(monkeypatch):
    def total():
        runs = [{"bounds": BOX, "maxfev": 60, "rng": seed} for seed in range(6)]
        return sum(auto_pso(lambda x: rastrigin(x - 1.3), **options).fun for options in runs)

    with_swarm = total()
    monkeypatch.setattr(small_budget, "_SWARM_SHARE", 0)
    assert with_swarm < total()


@pytest.mark.parametrize("batch_size", [None, 6])
def test_no_point_is_paid_for_twice(batch_size):
    result = auto_pso(f := Recorder(valley), bounds=BOX, maxfev=200, batch_size=batch_size, rng=0)
    assert result.fun < 1e-12 and len(np.unique(f.points, axis=0)) == 200


def test_a_descent_ends_at_the_precision_of_a_laboratory():
    optimizer, tried = Optimizer(bounds=BOX, maxfev=70, rng=0), set()
    while not optimizer.done:
        points = optimizer.ask(1).round(1)
        optimizer.add([valley(x) for x in points], points)
        tried.add(tuple(points[0]))
    assert optimizer.result.fun < 0.5 and len(tried) > 55


@pytest.mark.parametrize("budget, modelled", [(100, 100), (200, 50), (300, 0), (5000, 0)])
def test_a_larger_budget_pays_less_for_models(monkeypatch, budget, modelled):
    ends, search = [0], small_budget._ModelSearch.search

    def watched(self, last):
        ends.append(last)
        return search(self, last)

    monkeypatch.setattr(small_budget._ModelSearch, "search", watched)
    assert auto_pso(bowl, bounds=BOX[:1], maxfev=budget, rng=0).fun < 1e-15
    assert ends[-1] == modelled


def test_the_progress_bar_shows_the_time_left(capsys):
    auto_pso(bowl, bounds=BOX, maxfev=9, max_time=1000, disp=True, rng=0)
    assert " s left" in (shown := capsys.readouterr().err) and "9/9" not in shown


def test_patience_ends_a_small_budget_too():
    result = auto_pso(bowl, bounds=BOX, maxfev=300, patience=10, rng=0)
    assert result.nfev < 200 and "converged" in result.message
