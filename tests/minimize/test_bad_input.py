from fractions import Fraction

import numpy as np
import pytest
from helpers import BOX, Recorder, bowl, budget_for
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from sk_pso import Optimizer, auto_pso, hybrid, least_squares, pso_ivl, ssg_pso_bfgs


@pytest.mark.parametrize(
    "problem, complaint",
    [
        ({}, "x0, bounds or both"),
        ({"bounds": [(0, 1), (2, 1)]}, r"x\[1\] have lower above upper"),
        ({"bounds": [(0, 1), (np.nan, 1)]}, r"x\[1\] hold NaN"),
        ({"bounds": [(np.inf, np.inf)]}, r"x\[0\] hold no finite"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, r"x\[0\] hold no integer"),
        ({"bounds": (0, 1)}, r"x\[0\] are 0; pass a \(lower, upper\) pair"),
        ({"x0": [0, np.nan]}, r"x0\[1\] is nan"),
        ({"x0": []}, "x0 has shape"),
        ({"x0": [1j]}, "x0 must hold real"),
        ({"x0": [0, 0], "bounds": BOX}, "3 pairs and x0 has 2"),
        ({"x0": [0, 0], "integrality": [1, 0, 1]}, "each of the 2 variables"),
        ({"x0": 0, "maxfev": 0}, "maxfev=0 is not valid; pass a whole number"),
        ({"x0": 0, "maxfev": 10.5}, "maxfev=10.5"),
        ({"x0": 0, "maxfev": np.inf}, "add max_time"),
        ({"x0": 0, "tol": -1}, "tol=-1"),
        ({"x0": 0, "rng": -1}, "rng=-1"),
        ({"x0": 0, "rng": 0, "seed": 0}, "pass only rng"),
        ({"x0": 0, "workers": 0}, "workers=0"),
        ({"x0": 0, "inertia": "falling"}, "inertia='falling'"),
        ({"x0": 0, "swarm_size": 10**12}, "pass a smaller swarm_size"),
        ({"x0": 0, "archive_size": 10**12}, "pass a smaller archive_size"),
        ({"x0": 0, "callback": 3}, "callback=3"),
        ({"x0": 0, "checkpoint": "no/such/folder/run"}, "existing folder"),
        ({"x0": 0, "constraints": {"type": "less", "fun": bowl}}, r"constraints\[0\].*'ineq'"),
        ({"x0": 0, "constraints": [bowl]}, "pass a dict"),
        ({"x0": 0, "constraints": LinearConstraint([[1, 1]])}, "2 columns"),
        ({"x0": 0, "constraints": NonlinearConstraint(bowl, 1, 0)}, "lb must not be above"),
        ({"x0": 0, "constraints": NonlinearConstraint(bowl, 0, [1, 1])}, "1 values where 2"),
    ],
)
def test_refused_before_any_evaluation(problem, complaint):
    f = Recorder()
    with pytest.raises(ValueError, match=complaint):
        ssg_pso_bfgs(f, **problem)
    assert not f.points


@pytest.mark.parametrize(
    "call, complaint",
    [
        (lambda: Optimizer("ssg_bfgs", BOX), "Did you mean 'ssg_pso_bfgs'"),
        (lambda: hybrid("clpso", "newton"), "local_search='newton'.*'pattern'"),
        (lambda: hybrid("clpso", None, "entropy"), "nothing to start"),
        (lambda: pso_ivl(bowl, bounds=BOX, symmetric=[0, 3]), "symmetric names 3"),
        (lambda: pso_ivl(bowl, bounds=BOX, shift=[0, 3]), "each of the 3 symmetric"),
    ],
)
def test_wrong_names(call, complaint):
    with pytest.raises(ValueError, match=complaint):
        call()


def test_an_unknown_option_names_the_nearest():
    with pytest.warns(OptimizeWarning, match="Did you mean 'swarm_size'"):
        assert auto_pso(bowl, bounds=BOX, maxfev=1e1, swarmsize=4).nfev == 10
    with pytest.warns(OptimizeWarning, match="'polish' is ignored. Valid names"):
        auto_pso(bowl, bounds=BOX, maxfev=10, polish=False)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_values_rank_worst(method, bad):
    def f(x):
        return bad if len(recorder.points) < 10 or x[0] < 0 else bowl(x)

    recorder = Recorder(f)
    result = method(recorder, [-1, 0, 0], bounds=BOX, maxfev=budget_for(method, 1500), rng=0)
    assert result.success and 0 <= result.fun < 0.5


def test_no_finite_value(method):
    result = method(lambda x: np.nan, [1, 2], maxfev=100)
    assert not result.success and "No finite value" in result.message
    assert result.x.tolist() == [1, 2]


@pytest.mark.parametrize("error", [ValueError("mine"), StopIteration(), KeyError(1)])
def test_the_users_exception_arrives_unchanged(error):
    def f(x):
        raise error

    with pytest.raises(type(error)) as caught:
        auto_pso(f, bounds=BOX)
    assert caught.value is error


@pytest.mark.parametrize(
    "dress", [lambda v: np.array([[v]]), lambda v: [v], Fraction, lambda v: int(1e9 * v)]
)
def test_odd_but_usable_objectives(dress):
    def f(x):
        value = dress(bowl(x))
        x[:] = np.nan
        return value

    assert auto_pso(f, bounds=BOX, maxfev=300, rng=0).x == pytest.approx([1.234] * 3, abs=1e-3)


@pytest.mark.parametrize(
    "returned, shown",
    [(np.ones(3), r"shape \(3,\)"), (None, "None"), (1j, "complex"), ("1", "str")],
)
def test_unusable_values(returned, shown):
    with pytest.raises(ValueError, match=f"scalar real number.*{shown}"):
        auto_pso(lambda x: returned, bounds=BOX)


def test_a_vectorised_objective_of_the_wrong_shape():
    with pytest.raises(ValueError, match=r"shape \(8,\), but got an array of shape \(3,\)"):
        auto_pso(lambda x: x.sum(axis=1), bounds=BOX, vectorized=True, swarm_size=8)


def test_equal_bounds(method):
    result = method(bowl, [0, 0], bounds=[(0.1, 0.1), (7, 7)])
    assert (result.x.tolist(), result.nfev, result.success) == ([0.1, 7], 1, True)


def test_a_constant_objective_returns_promptly(method):
    result = method(lambda x: 3, [0, 0], rng=0)
    assert result.success and result.fun == 3 and result.nfev < 4100
    assert "the same at every point" in result.message


@pytest.mark.parametrize("method", [ssg_pso_bfgs, auto_pso], ids=repr)
def test_a_plateau_is_not_taken_for_convergence(method):
    assert method(lambda x: min(bowl(x), 0.5), bounds=BOX, rng=0).fun < 1e-12


def test_a_masked_value_is_a_failure():
    result = auto_pso(lambda x: np.ma.sqrt(x).sum() + 1, bounds=[(-1, 4)], maxfev=300, rng=0)
    assert 1 <= result.fun < 1.01


def test_the_gradient_is_not_asked_for_where_there_is_no_value():
    def f(x):
        return x[0] * np.log(x[0]) if x[0] > 0 else np.nan

    result = auto_pso(f, jac=lambda x: np.log(x) + 1, bounds=[(-5, 5)], maxfev=2000, rng=0)
    assert result.x == pytest.approx([1 / np.e])


def test_an_objective_without_a_floor():
    result = auto_pso(lambda x: -x[0], [0], rng=0)
    assert not result.success and "add bounds" in result.message


def test_more_points_than_the_memory_holds_are_refused_unless_the_budget_is_smaller():
    optimizer = Optimizer(bounds=BOX, maxfev=10**10)
    with pytest.raises(ValueError, match=r"n=1000000000 .* GiB of memory.* smaller n"):
        optimizer.ask(10**9)
    assert len(optimizer.ask(3)) == 3 and len(Optimizer(bounds=BOX, maxfev=9).ask(10**9)) == 9


@pytest.mark.parametrize(
    "size, rows, jac, most_calls",
    [(10_000, 10_000, "2-point", 0), (1000, 10**6, "2-point", 1), (10_000, 2, np.ones, 1)],
)
def test_a_dense_fit_beyond_the_memory_is_refused(size, rows, jac, most_calls, monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 2**17, raising=False)  # 16 GiB
    f = Recorder(lambda x: np.ones(rows))
    with pytest.raises(ValueError, match=f"{size} parameters.* there are 16; pass jac_sparsity"):
        least_squares(f, np.ones(size), (lambda x: jac((rows, size))) if callable(jac) else jac)
    assert len(f.points) == most_calls
