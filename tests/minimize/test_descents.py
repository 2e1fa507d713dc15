"""Where a plain descent is the right tool, ours keep up with SciPy's."""

import numpy as np
import pytest
from descent_problems import atoms, battery, conductivity, network
from scipy.optimize import minimize, rosen, rosen_der
from scipy.stats import ortho_group

from sk_pso import auto_pso, ssg_pso_bfgs

pytestmark = pytest.mark.same_on_every_version


@pytest.mark.parametrize("seed", [1, 6, 7])
def test_the_weights_of_a_network_without_bounds_do_not_saturate(seed):
    # Plain BFGS ends near 4e-4, and a descent that saturates the units ends above 4e-3.
    assert auto_pso(**network(seed), maxfev=5000, rng=0).fun < 2e-3


def test_the_window_stops_growing_where_the_objective_levels_off():
    tried = auto_pso(lambda x: np.exp(-abs(x[0])) + (x[1] - 1) ** 2, [0, 0], maxfev=4000, rng=0)
    is_probe = (tried.evaluations["x1"] == 0) & ~tried.evaluations["local"]
    assert tried.evaluations["x0"][is_probe].max() == 32


def test_hops_find_the_best_shape_of_thirteen_atoms():
    runs = [auto_pso(**atoms(0), maxfev=8000, f_target=-44.32, rng=seed) for seed in range(5)]
    assert sum(run.fun < -44.32 for run in runs) >= 3  # it is 19 in 20, and without hops none


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_sqp_passes_the_kinks_of_a_battery_that_loses_energy_each_way(seed):
    problem, least = battery(seed)
    result = ssg_pso_bfgs(**problem, maxfev=5000, f_target=least * (1 - 1e-3), rng=0)
    assert result.fun <= least * (1 - 1e-3) and result.nfev < 2000


def test_sqp_follows_the_floor_of_a_steep_penalty():
    rng = np.random.default_rng(1)
    squares, prices = rng.uniform(0.001, 0.01, 12), rng.uniform(7, 10, 12)
    problem = {"x0": np.full(12, 100.0), "bounds": [(20, 300)] * 12}
    grid = {"type": "ineq", "fun": lambda x: 500 - x[:4].sum()}
    demand = {"type": "eq", "fun": lambda x: x.sum() - 1800}

    def fuel(x):
        return squares @ x**2 + prices @ x

    def penalised(x):
        return fuel(x) + 1e3 * abs(demand["fun"](x))

    least = minimize(fuel, constraints=[grid, demand], method="SLSQP", tol=1e-12, **problem).fun
    found = ssg_pso_bfgs(penalised, constraints=grid, maxfev=4000, rng=0, **problem)
    assert found.fun == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("method", [auto_pso, ssg_pso_bfgs], ids=repr)
@pytest.mark.parametrize("n, bounds", [(15, (-3, 3)), (100, (-3, None)), (500, (-3, 3))])
def test_a_descent_with_a_gradient_takes_at_most_twice_the_calls_of_l_bfgs_b(method, n, bounds):
    problem = conductivity(n, bounds=bounds)
    misfit = problem.pop("fun")

    def values_seen(method, **options):
        replies = []

        def watched(m):
            replies.append(misfit(m))
            return replies[-1]

        minimize(watched, **problem, method=method, options=options)
        return np.array([value for value, _ in replies])

    theirs = values_seen("L-BFGS-B", ftol=1e-13, gtol=1e-9)
    target = 1.001 * theirs.min()
    assert len(values_seen(method, f_target=target, rng=0)) <= 2 * np.argmax(theirs < target) + 2


def test_a_smooth_descent_keeps_its_share_although_its_gains_look_small():
    x0 = np.linspace(-1, 1, 30)
    found = auto_pso(lambda x: 1e3 + rosen(x), x0, bounds=[(-5, 5)] * 30, maxfev=10_000, rng=0)
    assert found.fun < 1e3 + 1e-6


@pytest.mark.parametrize("method", [auto_pso, ssg_pso_bfgs], ids=repr)
@pytest.mark.parametrize("problem", [{}, {"jac": rosen_der, "bounds": [(-5, 5)] * 3}])
def test_x0_is_evaluated_once(method, problem):
    table = method(rosen, [-1, 2, 3], maxfev=2000, rng=0, **problem).evaluations
    assert np.sum((table["x0"] == -1) & (table["x1"] == 2) & (table["x2"] == 3)) == 1


def test_x0_goes_first_even_if_no_variable_has_a_use_for_jac():
    problem = {"bounds": [(-9, 9)] * 2, "integrality": True, "jac": lambda x: 2 * x}
    assert auto_pso(lambda x: x @ x, [3, 3], maxfev=1, rng=0, **problem).x.tolist() == [3, 3]


def test_a_wrong_jac_does_not_pass_the_check_in_too_many_variables_for_newton():
    best, weights = np.linspace(-2, 2, 101), np.linspace(1, 30, 101)

    def f(x):
        return 1 + weights @ (x - best) ** 2 + 50 * np.sum(np.diff(x - best) ** 2)

    found = ssg_pso_bfgs(f, 0 * best, jac=lambda x: weights * (x - best - 0.05), patience=5, rng=0)
    assert found.fun == pytest.approx(1) and "converged" in found.message


@pytest.mark.parametrize("x0", [[3, 2], [5, 5]])
@pytest.mark.parametrize("seed", range(3))
def test_a_jac_does_no_harm_where_the_constraints_have_none(x0, seed):
    def simulate(x):
        return (x @ x if x.sum() < 7 else np.nan, 2 * x), [1 - x[0] * x[1]]

    found = auto_pso(simulate, x0, jac=True, returns_constraints=True, maxfev=40, rng=seed)
    assert found.fun == pytest.approx(2, abs=1e-3)


def test_a_descent_by_differences_is_quick_to_lengthen_its_steps_in_the_flat_directions():
    rows, weights = ortho_group.rvs(20, random_state=0), np.geomspace(1, 1e6, 20)

    def f(x):
        z = rows @ (x - 1)
        return weights @ (z * (1 + 0.08 * np.sin(8 * np.log(abs(z) + 1e-300)))) ** 2

    # If the first step sets the scale of all directions, the run ends between 5 and 60.
    assert auto_pso(f, bounds=[(-5, 5)] * 20, maxfev=3000, rng=2).fun < 3
