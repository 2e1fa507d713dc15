import numpy as np
import pytest
from constrained_problems import DESIGNS
from helpers import Recorder, bowl
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from sk_pso import Optimizer, auto_pso, ssg_pso_bfgs, surrogate_pso

pytestmark = pytest.mark.same_on_every_version

SQUARE = [(-5, 5)] * 2


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("method", [auto_pso, ssg_pso_bfgs], ids=repr)
def test_known_optima(method, name):
    design = DESIGNS[name]
    problem = {"bounds": design.bounds, "integrality": design.integrality}
    target = design.optimum + 1e-5 * abs(design.optimum)
    result = method(
        design.objective,
        constraints=design.constraints(),
        maxfev=12_000,
        f_target=target,
        rng=0,
        **problem,
    )
    assert result.success and result.maxcv <= 1e-8
    assert result.fun == pytest.approx(design.optimum, rel=1e-4)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "INEQ", "fun": lambda x, top: top - x.sum(), "args": (1,)},
        [{"type": "eq", "fun": lambda x: x.sum() - 1}],
        LinearConstraint([1, 1], ub=1),
        LinearConstraint(sparse.csr_array([[1.0, 1], [1, -1]]), [1, -9], [1, 9]),
        NonlinearConstraint(lambda x: x, -np.inf, 0.5),
    ],
)
def test_every_spelling(constraints):
    options = {"maxfev": 500, "rng": 0}
    result = minimize(bowl, [3, 3], method=auto_pso, constraints=constraints, options=options)
    assert result.x == pytest.approx([0.5, 0.5], abs=1e-4)


def test_every_method_meets_an_equality(method):
    circle = NonlinearConstraint(lambda x: x @ x, 2, 2)
    maxfev = 100 if method is surrogate_pso else 500
    result = method(bowl, bounds=SQUARE, constraints=circle, maxfev=maxfev, rng=0)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-3)


def test_no_feasible_point():
    result = auto_pso(
        bowl, bounds=SQUARE, constraints=LinearConstraint([1, 1], lb=12), maxfev=2000, rng=0
    )
    assert not result.success and "No feasible point" in result.message
    assert result.maxcv == pytest.approx(2)


def test_constraints_are_called_only_within_the_box():
    constraint = Recorder(lambda x: np.sqrt(x[0]) + np.sqrt(x[1]))
    limit = NonlinearConstraint(constraint, 0, 1)
    result = auto_pso(lambda x: -x[0], bounds=[(0, 4)] * 2, constraints=limit, maxfev=900, rng=0)
    assert np.min(constraint.points) == 0 and result.x == pytest.approx([1, 0], abs=1e-6)


def test_keep_feasible_spares_the_objective():
    f, limit = Recorder(), LinearConstraint([1, 1], ub=1, keep_feasible=True)
    result = auto_pso(f, bounds=SQUARE, constraints=limit, maxfev=2000, rng=0)
    assert result.nfev == len(f.points) and np.sum(f.points, axis=1).max() <= 1
    assert result.x == pytest.approx([0.5, 0.5], abs=1e-3)


def test_vectorised_and_ask_tell_runs_agree_with_the_plain_one():
    limit = NonlinearConstraint(lambda x: np.array([x[0] * x[1], x[0]]), -1, [0.5, 9])
    problem = {"bounds": SQUARE, "constraints": limit, "maxfev": 300, "rng": 0}
    optimizer = Optimizer(**problem)
    while not optimizer.done:
        optimizer.tell(bowl(optimizer.ask().T))
    for other in (optimizer.result, auto_pso(bowl, vectorized=True, **problem)):
        assert np.array_equal(other.history, auto_pso(bowl, **problem).history)


@pytest.mark.parametrize("keep_feasible", [False, True])
def test_violation_guides_the_search_where_there_are_no_values(keep_feasible):
    ball = NonlinearConstraint(bowl, 0, 0.25, keep_feasible=keep_feasible)
    result = auto_pso(
        lambda x: x[0] if bowl(x) <= 0.25 else np.nan,
        bounds=[(-5, 5)] * 6,
        constraints=ball,
        maxfev=6000,
        rng=0,
    )
    assert result.success and result.fun == pytest.approx(0.734, abs=0.01)


def test_a_generous_bound_does_not_hinder_sqp():
    design = DESIGNS["Hock-Schittkowski 71"]
    problem = {"bounds": [(1, 1e9)] * 4, "constraints": design.constraints(), "maxfev": 300}
    result = auto_pso(design.objective, [1, 5, 5, 1], rng=0, **problem)
    assert result.success and result.fun == pytest.approx(design.optimum, rel=1e-6)


@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize("steepness", [200, 1e4])
def test_a_gentle_slope_along_a_constraint_and_a_steep_one_across(steepness, kind):
    result = auto_pso(
        lambda x: steepness * (4 - x @ x) - x[1],
        [0.1, 0.05],
        constraints={"type": kind, "fun": lambda x: 4 - x @ x},
        maxfev=400,
        rng=0,
    )
    assert result.success and result.fun == pytest.approx(-2, abs=2e-4)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "eq", "fun": lambda x, r: x @ x - r, "jac": lambda x, r: 2 * x, "args": (20,)},
        NonlinearConstraint(lambda x: x @ x, 1, 20, jac=lambda x: sparse.csr_array([2 * x])),
        [
            LinearConstraint(np.ones(20), ub=20),
            NonlinearConstraint(np.negative, -9, 9, lambda x: -np.eye(20)),
        ],
    ],
)
def test_a_constraints_own_jac_replaces_differences(constraints, tmp_path):
    problem = {"jac": lambda x: 2 * (x - 1.234), "constraints": constraints, "rng": 0}
    problem |= {"bounds": [(-5, 5)] * 20, "maxfev": 60, "checkpoint": tmp_path / "run"}
    result = auto_pso(bowl, np.linspace(-1, 2, 20), **problem)
    assert result.x == pytest.approx(np.ones(20), abs=1e-3)
    assert np.array_equal(auto_pso(bowl, np.linspace(-1, 2, 20), **problem).history, result.history)


def test_a_jac_of_the_wrong_shape_is_named():
    wrong = {"type": "eq", "fun": lambda x: x[0], "jac": lambda x: [1, 0, 0]}
    with pytest.raises(ValueError, match=r"jac of constraints\[0\] .* shape \(1, 2\)"):
        auto_pso(bowl, [1, 1], constraints=wrong)


def test_a_wrong_jac_does_not_lead_to_a_false_claim():
    wrong = {"type": "eq", "fun": lambda x: x @ x - 2, "jac": lambda x: [2 * x[0], x[1]]}
    assert ssg_pso_bfgs(bowl, [2, 1], constraints=wrong, rng=0).x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize(
    "constraints",
    [
        NonlinearConstraint(lambda x: np.float32(x @ x), 0.7, 0.7),
        {"type": "ineq", "fun": lambda x: 2.7 * (0.7 - float(np.float32(x @ x)))},
    ],
)
def test_a_single_precision_constraint(constraints):
    result = auto_pso(bowl, [0.1, 0.2, 0.7], constraints=constraints, maxfev=300, rng=0)
    assert result.success and result.x == pytest.approx([np.sqrt(0.7 / 3)] * 3, abs=1e-3)


@pytest.mark.parametrize("x0", [None, [0, 0], [1e-9, 7e-9]])
@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([1, 1], ub=4e-9),
        {"type": "eq", "fun": lambda x: x.sum() - 4e-9},
        {"type": "ineq", "fun": lambda x: 8e-18 - x @ x},
    ],
)
def test_a_constraint_in_nanometres_is_respected(constraints, x0):
    problem = {"bounds": [(0, 1e-8)] * 2, "constraints": constraints, "maxfev": 300, "rng": 0}
    result = auto_pso(lambda x: bowl(x / 4e-9), x0, **problem)
    assert result.success and result.x == pytest.approx([2e-9, 2e-9], rel=1e-3, abs=0)


def test_an_explicit_tolerance_is_absolute():
    tiny = {"type": "ineq", "fun": lambda x: 1e-12 * (1 - x.sum())}
    problem = {"bounds": SQUARE, "constraints": tiny, "maxfev": 2000, "rng": 0}
    assert auto_pso(bowl, **problem).x == pytest.approx([0.5, 0.5], abs=1e-4)
    assert auto_pso(bowl, constraint_tol=1e-8, **problem).fun < 1e-3


@pytest.mark.parametrize("method", [auto_pso, ssg_pso_bfgs], ids=repr)
def test_integers_with_a_fixed_sum_are_exchanged(method):
    worth = np.random.default_rng(0).permutation(np.arange(1.0, 61))
    problem = {"bounds": [(0, 1)] * 60, "integrality": True, "maxfev": 6000, "rng": 0}
    eight = LinearConstraint(np.ones(60), 8, 8)
    assert method(lambda x: -worth @ x, constraints=eight, f_target=-452, **problem).fun == -452


def test_a_sum_that_a_penalty_holds_is_exchanged_too():
    shares = np.array([100, 250, 30, 400, 220])
    problem = {"bounds": [(0, 1000)] * 5, "integrality": True, "maxfev": 3000, "rng": 0}
    result = ssg_pso_bfgs(
        lambda x: np.sum((x - shares) ** 2) + 1e4 * abs(x.sum() - 1000), **problem
    )
    assert result.fun == 0


@pytest.mark.parametrize(
    "rows, x0",
    [
        ([[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]], [0, 420, 197, 380]),
        ([[1, 3, 4, 7]], [0, 0, 1207, 0]),
    ],
)
def test_sums_that_no_pair_of_steps_can_keep(rows, x0):
    best = np.array([120, 300, 77, 500])
    sums = LinearConstraint(rows, rows @ best, rows @ best)
    problem = {"bounds": [(0, 2000)] * 4, "constraints": sums, "integrality": True, "rng": 0}
    assert (
        auto_pso(lambda x: np.sum((x - best) ** 2), x0, maxfev=2500, f_target=0, **problem).fun == 0
    )


@pytest.mark.parametrize(
    "constraint, bounds, answer",
    [
        (NonlinearConstraint(lambda x: np.exp(-x).sum(), 0, 2e-12), (0, 100), np.log(1e12)),
        ({"type": "ineq", "fun": lambda x: x.prod() - 1e-16}, (1e-12, 1), 1e-8),
        ({"type": "ineq", "fun": lambda x: x.sum() - 2e-18}, (0, 1), 1e-18),
    ],
)
def test_a_constraint_that_is_tiny_only_near_the_answer(constraint, bounds, answer):
    x0 = [0, 0] if answer == 1e-18 else [1, 1]
    result = auto_pso(np.sum, x0, bounds=[bounds], constraints=constraint, maxfev=1000, rng=0)
    assert result.success and result.fun == pytest.approx(2 * answer, rel=1e-3, abs=0)


def test_an_equality_between_unix_times_is_met_to_their_rounding():
    epoch, apart = 1.7e9, LinearConstraint([-1, 1], 60.3, 60.3)
    problem = {"constraints": apart, "maxfev": 300, "rng": 0}
    result = auto_pso(lambda x: np.sum((x - epoch - [100, 120]) ** 2), [epoch] * 2, **problem)
    assert result.success and result.fun == pytest.approx(812.045, rel=1e-6)


@pytest.mark.parametrize("seed", [0, 3, 7])
def test_a_hybrid_finishes_its_descent_before_it_looks_elsewhere(seed):
    circle = {"type": "eq", "fun": lambda x: 4 - x @ x}
    settings = {"bounds": [(-5, 5)] * 2, "constraints": circle, "maxfev": 400, "rng": seed}
    result = ssg_pso_bfgs(lambda x: 1000 * (4 - x @ x) - x[1], **settings)
    assert result.fun == pytest.approx(-2, abs=1e-4)
