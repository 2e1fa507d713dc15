"""Where a plain descent is the right tool, ours keep up with SciPy's."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize, rosen, rosen_der
from scipy.stats import ortho_group

from sk_pso import auto_pso, ssg_pso_bfgs

pytestmark = pytest.mark.same_on_every_version


@pytest.mark.parametrize("seed", [1, 6, 7])
def test_the_weights_of_a_network_without_bounds_do_not_saturate(seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (80, 3))
    y = np.sin(X[:, 0]) + 0.5 * X[:, 1] * X[:, 2]

    def loss(w):
        hidden = np.tanh(X @ w[:18].reshape(3, 6) + w[18:24])
        return np.mean((hidden @ w[24:30] + w[30] - y) ** 2)

    # Plain BFGS ends near 4e-4, and a descent that saturates the units ends above 4e-3.
    assert auto_pso(loss, rng.normal(0, 0.3, 31), maxfev=5000, rng=0).fun < 2e-3


def test_the_window_stops_growing_where_the_objective_levels_off():
    tried = auto_pso(lambda x: np.exp(-abs(x[0])) + (x[1] - 1) ** 2, [0, 0], maxfev=4000, rng=0)
    is_probe = (tried.evaluations["x1"] == 0) & ~tried.evaluations["local"]
    assert tried.evaluations["x0"][is_probe].max() == 32


def lennard_jones(x):
    atoms = x.reshape(-1, 3)
    apart, eye = atoms[:, None] - atoms, np.eye(len(atoms))
    squares = (apart * apart).sum(-1) + eye
    sixth = squares**-3 * (1 - eye)
    pull = (24 * sixth - 48 * sixth**2) / squares
    return 2 * (sixth**2 - sixth).sum(), (pull[..., None] * apart).sum(1).ravel()


def test_hops_find_the_best_shape_of_thirteen_atoms():
    x0, options = np.random.default_rng(0).uniform(-1.5, 1.5, 39), {"f_target": -44.32}
    runs = [auto_pso(lennard_jones, x0, jac=True, maxfev=8000, rng=s, **options) for s in range(5)]
    assert sum(run.fun < -44.32 for run in runs) >= 3  # it is 19 in 20, and without hops none


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_sqp_passes_the_kinks_of_a_battery_that_loses_energy_each_way(seed):
    hours, sums = np.arange(24), np.tril(np.ones((24, 24)))
    price = 120 + 30 * np.sin(hours * np.pi / 6 - 2) + np.random.default_rng(seed).normal(0, 8, 24)
    stored = np.hstack([sums, -sums])  # as a linear programme, in what is bought and what is sold
    limits = np.vstack([stored, -stored]), np.full(48, 5), stored[-1:], [0], (0, 1.5)
    least = linprog(np.append(price / 0.92, -price * 0.92), *limits).fun
    result = ssg_pso_bfgs(
        lambda q: price @ np.where(q > 0, q / 0.92, q * 0.92),
        np.zeros(24),
        bounds=[(-1.5, 1.5)] * 24,
        constraints=[
            {"type": "ineq", "fun": lambda q: 5 - np.abs(np.cumsum(q))},
            {"type": "eq", "fun": np.sum},
        ],
        maxfev=5000,
        f_target=least * (1 - 1e-3),
        rng=0,
    )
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
    depth = (np.arange(n) + 0.5) / n
    flux = np.array([np.ones(n), 1.2 - depth, 0.2 + depth])

    def temperature(m):
        return np.cumsum(flux * np.exp(-m), 1) / n

    data = temperature(0.8 * np.sin(6 * depth) + 0.6 * (depth > 0.6))
    data += np.random.default_rng(0).normal(0, 1e-3, data.shape)

    def values_seen(method, **options):
        seen = []

        def misfit(m):
            errors, jumps = temperature(m) - data, np.diff(m)
            slope = -(np.cumsum(errors[:, ::-1], 1)[:, ::-1] * flux * np.exp(-m)).sum(0) / n
            seen.append((np.sum(errors**2) + 0.01 * jumps @ jumps) / 2)
            return seen[-1], slope - 0.01 * np.diff(jumps, prepend=0, append=0)

        minimize(misfit, np.zeros(n), jac=True, method=method, bounds=[bounds] * n, options=options)
        return np.array(seen)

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
