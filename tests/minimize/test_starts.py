import numpy as np
import pytest
from helpers import BOX, DESCENDING, Recorder, bowl
from scipy.optimize import Bounds, OptimizeWarning, minimize_scalar

from sk_pso import METHODS, Optimizer, auto_pso, pso

pytestmark = pytest.mark.same_on_every_version

POINTS = np.random.default_rng(0).uniform(-5, 5, (12, 3))


def test_init_is_evaluated_after_x0(method):
    f = Recorder()
    method(f, [9, 0, 0], bounds=BOX, init=POINTS, maxfev=30, rng=0)
    assert np.array_equal(f.points[:13], [[5, 0, 0], *POINTS])


@pytest.mark.parametrize("swarm_size, expected", [(None, 12), (4, 4)])
def test_init_is_the_first_swarm(swarm_size, expected):
    optimizer = Optimizer("pso", BOX, init=POINTS, swarm_size=swarm_size, maxfev=60, rng=0)
    assert np.array_equal(optimizer.ask(), POINTS)
    optimizer.tell(bowl(POINTS.T))
    assert len(optimizer.ask()) == expected


@pytest.mark.parametrize("name", DESCENDING)
def test_each_row_of_init_gets_a_descent(name):
    def f(x):  # the last start is the worst, and the only one near the narrow well
        distance = np.sum(((x - 3) / 1e-3) ** 2)
        return bowl(x) / 100 + (distance - 10) * np.exp(-distance / 30)

    init = [[0, 0, 0], [1, 2, 1], [3.003, 3.002, 2.999]]
    assert METHODS[name](f, init=init, bounds=BOX, f_target=-9, rng=0).fun <= -9


def test_init_alone_tells_the_number_of_variables():
    assert auto_pso(bowl, init=POINTS, maxfev=500, rng=0).x == pytest.approx([1.234] * 3)


def test_a_run_with_init_resumes(tmp_path):
    options = {"init": POINTS, "maxfev": 200, "rng": 0, "checkpoint": tmp_path / "run"}
    f = Recorder()
    first, again = auto_pso(f, **options), auto_pso(f, **options)
    assert np.array_equal(first.history, again.history) and len(f.points) < 210


@pytest.mark.parametrize(
    "init, message",
    [
        ([1, 2, 3], r"shape \(3,\); pass one point in each row"),
        (POINTS.T, r"shape \(points, 3\)"),
        ([[0, np.nan, 0]], r"init\[0, 1\] is nan"),
        ([["a", 1, 2]], "init must hold real numbers"),
    ],
)
def test_a_bad_init_is_refused(init, message):
    with pytest.raises(ValueError, match=message):
        pso(bowl, [0, 0, 0], init=init)


def test_the_names_of_other_designs_are_pointed_out():
    with pytest.warns(OptimizeWarning, match="init='sobol' is ignored"):
        named = pso(bowl, bounds=BOX, init="sobol", maxfev=20, rng=0)
    assert named.fun == pso(bowl, bounds=BOX, init="latinhypercube", maxfev=20, rng=0).fun


@pytest.mark.parametrize(
    "bounds", [BOX, np.array(BOX), [(0, None)], Bounds([0], [1]), zip([0], [1])]
)
def test_bounds_in_second_place_name_the_remedy(bounds):
    with pytest.raises(ValueError, match="bounds="):
        auto_pso(bowl, bounds)


@pytest.mark.parametrize("where", [{"bounds": (0, 5)}, {"bracket": (0, 1, 9)}, {}])
def test_minimize_scalar(where):
    def f(x, centre):
        assert isinstance(x, float)
        return (x - centre) ** 2

    result = minimize_scalar(f, args=(2,), method=auto_pso, tol=1e-9, options={"rng": 0}, **where)
    assert np.ndim(result.x) == 0 and result.x == pytest.approx(2) and result.success


def test_a_bracket_joins_init():
    f = Recorder(lambda x: x * x)
    minimize_scalar(f, (1, 2), method=pso, bounds=(-9, 9), options={"init": [[7]], "maxfev": 9})
    assert f.points[:3] == [1, 2, 7]
