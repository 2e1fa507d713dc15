import numpy as np
import pytest
from constrained_problems import DESIGNS
from helpers import Recorder, bowl
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from sk_pso import Optimizer, auto_pso, ssg_pso_bfgs, surrogate_pso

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
        bowl, bounds=SQUARE, constraints=LinearConstraint([1, 1], lb=12), maxfev=300, rng=0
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
