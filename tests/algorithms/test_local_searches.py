import numpy as np
import pytest
from helpers import bowl, drive, make_run, rastrigin
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import rosen
from scipy.stats import ortho_group

from sk_pso._algorithms.local.constraints.quadratic import solve_quadratic
from sk_pso._algorithms.local.direct.coordinate_search import CoordinateSearch
from sk_pso._algorithms.local.direct.nelder_mead import nelder_mead
from sk_pso._algorithms.local.direct.pattern import pattern_search
from sk_pso._algorithms.local.sampling.cma_es import CMAES
from sk_pso._algorithms.local.smooth.inverse_hessian import BFGS, DFP, LimitedMemory
from sk_pso._algorithms.local.smooth.newton import newton
from sk_pso._algorithms.local.smooth.quasi_newton import bfgs, dfp
from sk_pso._algorithms.local.subspace import Subspace


def covariance(subspace):
    search = CMAES(subspace, 8, 0.1)
    yield from search.step()
    while not search.should_stop(0):
        yield from search.step()


def descend(search, function, x0, upper=2.0, radius=0.05):
    run, x0 = make_run([-2] * len(x0), [upper] * len(x0)), np.array(x0, dtype=float)
    return run, drive(run, search(Subspace(run, x0, function(x0), radius)), function)


@pytest.mark.parametrize("upper", [2, 0.5])
@pytest.mark.parametrize("search", [bfgs, dfp, nelder_mead, covariance])
def test_the_same_optimum_as_scipy(search, upper):
    # The lower ceiling adds a second minimum at x[0] = -0.7, so the start keeps clear of that.
    x0 = [-1.2 if upper == 2 else -0.1, 0.3, 0.4]
    expected = optimize.minimize(rosen, x0, jac=optimize.rosen_der, bounds=[(-2, upper)], tol=1e-14)
    assert_allclose(descend(search, rosen, x0, upper)[0].best.point, expected.x, atol=1e-5)


@pytest.mark.parametrize("search, name", [(bfgs, "BFGS"), (nelder_mead, "Nelder-Mead")])
def test_about_as_frugal_as_scipy(search, name):
    x0 = [0.2, 1, 0.3, 0.5]
    expected = optimize.minimize(rosen, x0, method=name)
    history = descend(search, rosen, x0)[0].history.table()
    assert history["nfev"][history["fun"] <= expected.fun].min() < 2 * expected.nfev


def test_a_gradient_is_one_batch():
    _, batches = descend(bfgs, bowl, [2, 0, 0, 0, 0])
    moves = batches[0] - [2, 0, 0, 0, 0]
    assert np.array_equal(np.sign(moves), np.diag([-1, 1, 1, 1, 1]))


def test_pattern_search_polls_expands_and_contracts():
    run, batches = descend(
        pattern_search, lambda x: abs(x[0] - 0.5) + abs(x[1]), [0, 0], radius=0.1
    )
    assert_allclose(batches[0], [[0.4, 0], [0, 0.4], [-0.4, 0], [0, -0.4]])
    assert_allclose([batches[1][0], batches[2][0]], [[1.2, 0], [0.8, 0]])
    assert run.best.cost < 1e-14


def test_nelder_mead_reflects_and_expands():
    _, batches = descend(nelder_mead, lambda x: -x[0] - 2 * x[1], [0, 0], radius=0.1)
    assert_allclose(np.vstack(batches[:3]), [[0.4, 0], [0, 0.4], [0.4, 0.4], [0.6, 0.6]])


@pytest.mark.parametrize(
    "formula, expected", [(BFGS, [[0.75, -0.5], [-0.5, 1]]), (DFP, [[0.7, -0.4], [-0.4, 0.8]])]
)
def test_inverse_hessian_updates(formula, expected):
    estimate = formula(np.ones(2))
    estimate.update(np.array([1.0, 0]), np.array([2.0, 1]))
    assert_allclose(estimate.matrix, expected)


def test_limited_memory_meets_the_secant_equation():
    estimate = LimitedMemory(np.ones(3))
    for s in np.array([[1.0, 0, 1], [0, 2, 1]]):
        estimate.learn(s, s * [1, 5, 9])
    assert_allclose(estimate.times(s * [1, 5, 9]), s, atol=1e-12)


def test_the_quadratic_subproblem():
    problem = np.eye(2), np.array([-2.0, -2]), np.array([[1.0, 1], [1, 0], [-1, -1]])
    step, multipliers = solve_quadratic(*problem, np.array([2, 0.5, 18]))
    assert_allclose([*step, *multipliers], [0.5, 1.5, 0.5, 1, 0])
    assert solve_quadratic(*problem, np.array([-19, 0.5, 18])) is None


def test_a_sweep_solves_a_separable_function():
    run, _ = descend(
        lambda subspace: CoordinateSearch(subspace).explore(),
        lambda x: rastrigin(2 * x - 1.1),
        [-1.5] * 6,
    )
    assert run.best.cost < 0.1


def test_newton_gives_up_on_terraces_that_slope_gently():
    turn = ortho_group.rvs(8, random_state=0)
    run, _ = descend(newton, lambda x: bowl(np.round(9 * turn @ x)) + 1e-4 * x[0], [1] * 8)
    assert run.nfev < 600


def test_bfgs_follows_a_curved_valley_in_long_strides():
    run, _ = descend(bfgs, lambda x: 1e6 * (x[1] - x[0] ** 2) ** 2 + (x[0] - 1) ** 2, [-1.2, 1.44])
    history = run.history.table()
    assert history["nfev"][history["fun"] < 1e-3].min() < 400
