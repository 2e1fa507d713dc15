"""``result.xl`` and ``result.funl``."""

import numpy as np
import pytest
from helpers import BOX, Recorder, bowl, budget_for
from scipy.optimize import NonlinearConstraint, minimize_scalar, rosen

from sk_pso import METHODS, Optimizer, auto_pso

pytestmark = pytest.mark.same_on_every_version

SQUARE = np.array([(-5.0, 5.0)] * 2)
FOUR = np.array([(-3.779310, -3.283186), (-2.805118, 3.131312), (3, 2), (3.584428, -1.848126)])
ROWS = np.random.default_rng(0).normal(size=(9, 2))


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def in_order(points):
    return points[points[:, 0].argsort()]


@pytest.mark.parametrize(
    "units, origin, factor, level",
    [(1, 0, 1, 0), ([1e-9, 1e7], 0, 1e-9, 0), (1, 1e6, 1, 0), (1, 0, 1, -1e4), (1e3, 5e3, 1e6, 7)],
)
@pytest.mark.parametrize("seed", range(2))
def test_himmelblaus_four_in_any_units(units, origin, factor, level, seed):
    def f(x):
        return factor * himmelblau((x - origin) / units) + level

    bounds = SQUARE * np.reshape(units, (-1, 1)) + origin
    result = auto_pso(f, bounds=bounds, maxfev=4000, rng=seed)
    assert in_order((result.xl - origin) / units) == pytest.approx(FOUR, abs=1e-4)
    assert result.funl.tolist() == [f(x) for x in result.xl] == sorted(result.funl)


@pytest.mark.parametrize("noisy", [False, True])
def test_every_method_lists_its_answer_first(method, noisy):
    bounds = [(-5, 5), (2, 2), (-5, 5)]
    result = method(bowl, bounds=bounds, maxfev=budget_for(method, 500), noisy=noisy, rng=0)
    assert result.xl.tolist() == [result.x.tolist()] and result.funl.tolist() == [result.fun]


@pytest.mark.parametrize("name", ["ssg_pso_bfgs", "ssg_pso_nm", "ssg_pso_ps", "clpso_ls", "pso"])
def test_the_descents_from_the_users_points_are_listed(name):
    init = [(-4, -3), (-3, 3), (3.2, 2.3), (4, -2), (4.1, -2.1)]
    result = METHODS[name](himmelblau, init=init, bounds=SQUARE, rng=0)
    assert in_order(result.xl) == pytest.approx(FOUR, abs=1e-4)


def test_runners_up_are_listed_with_their_values():
    def f(x):
        return np.sum((x**2 - 1) ** 2) + x @ [0.1, 0.3]

    result = auto_pso(f, bounds=[(-2, 2)] * 2, maxfev=6000, rng=0)
    assert np.sign(result.xl).tolist() == [[-1, -1], [1, -1], [-1, 1], [1, 1]]
    assert result.funl == pytest.approx([-0.406, -0.206, 0.194, 0.394], abs=2e-3)


ONE_BASIN = {
    "a flat bottom": lambda x: 1 + np.sum(x**4),
    "kinks": lambda x: abs(ROWS @ (x - 1)).max(),
    "a staircase": lambda x: np.floor(3 * abs(x - 1)).sum(),
    "a plateau around it": lambda x: min(bowl(x), 3),
    "a level ring": lambda x: (x @ x - 4) ** 2,
    "a variable without effect": lambda x: (x[0] - 1) ** 2,
    "an edge": lambda x: np.sum((x - 3) ** 2) if x.sum() < 2 else np.nan,
    "a curved valley": rosen,
}


@pytest.mark.parametrize("name", ONE_BASIN)
def test_where_descents_stall_is_not_listed(name):
    runs = [auto_pso(ONE_BASIN[name], bounds=SQUARE, maxfev=3000, rng=seed) for seed in range(2)]
    assert [len(run.xl) for run in runs] == [1, 1]


def test_a_start_on_a_maximum_is_not_listed():
    def f(x):
        return np.cos(x[0]) + x[1] ** 2

    for jac in None, lambda x: [-np.sin(x[0]), 2 * x[1]]:
        result = auto_pso(f, [0, 0], jac=jac, bounds=SQUARE, maxfev=2000, rng=0)
        assert in_order(result.xl) == pytest.approx(np.array([(-np.pi, 0), (np.pi, 0)]), abs=1e-4)


def test_minima_under_a_constraint():
    circle = NonlinearConstraint(lambda x: x @ x, 4, 4)
    result = auto_pso(lambda x: x[0] * (x[1] + 0.1), bounds=SQUARE, constraints=circle, rng=0)
    assert np.sign(result.xl).tolist() == [[-1, 1], [1, -1]]
    assert (result.xl**2).sum(axis=1) == pytest.approx([4, 4])


def test_minima_among_integers_are_below_their_neighbours():
    result = auto_pso(himmelblau, bounds=20 * SQUARE, integrality=True, maxfev=2000, rng=0)
    steps = np.vstack([np.eye(2), -np.eye(2)])
    assert len(result.xl) >= 3
    assert all(himmelblau(x + step) > himmelblau(x) for x in result.xl for step in steps)


def test_the_other_interfaces_give_them_too():
    scalar = minimize_scalar(np.cos, bounds=(0, 12), method=auto_pso, options={"rng": 0})
    assert np.sort(scalar.xl) == pytest.approx([np.pi, 3 * np.pi])
    optimizer = Optimizer(bounds=SQUARE, maxfev=8000, batch_size=8, rng=0)
    while not optimizer.done:
        optimizer.tell(himmelblau(optimizer.ask().T))
    assert in_order(optimizer.result.xl) == pytest.approx(FOUR, abs=1e-4)


def test_a_finished_checkpoint_gives_the_same_minima(tmp_path):
    options = {"bounds": SQUARE, "maxfev": 1500, "rng": 0, "checkpoint": tmp_path / "run"}
    first, f = auto_pso(himmelblau, **options), Recorder(himmelblau)
    assert np.array_equal(auto_pso(f, **options).xl, first.xl) and len(first.xl) > 1
    assert len(f.points) < 5


def test_a_run_without_values_lists_only_its_answer():
    result = auto_pso(lambda x: np.nan, bounds=BOX, maxfev=50)
    assert result.xl.shape == (1, 3) and result.funl.tolist() == [np.inf]
