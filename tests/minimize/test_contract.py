"""All that `minimize` passes, and what its users expect back."""

import collections
import types

import numpy as np
import pytest
from helpers import BOX, Recorder, bowl, budget_for
from scipy.optimize import (
    Bounds,
    basinhopping,
    differential_evolution,
    dual_annealing,
    minimize,
    rosen,
    rosen_der,
)

from sk_pso import Optimizer, auto_pso, pso, ssg_pso_bfgs, ssg_pso_nm
from sk_pso._core import counts

SHORT = {"maxfev": 400, "rng": 0}


@pytest.mark.parametrize(
    "bounds",
    [
        lambda: [(0, 1), (0, 1)],
        lambda: [(0, 1)],
        lambda: np.array([[0, 1], [0, 1]]),
        lambda: zip([0, 0], [1, 1]),
        lambda: Bounds(0, 1),
        lambda: Bounds([0, -np.inf], [1, 1]),
        lambda: [(None, 1), (-np.inf, 1)],
    ],
)
def test_every_spelling_of_bounds(bounds):
    assert minimize(
        bowl, [0, 0], method=ssg_pso_bfgs, bounds=bounds(), options=SHORT
    ).x.tolist() == [1, 1]


def test_args():
    result = minimize(lambda x, a, b: (x[0] - a * b) ** 2, 0, (2, 3), ssg_pso_bfgs, options=SHORT)
    assert result.x == pytest.approx([6])


def test_a_loose_tol_stops_sooner():
    counts = [
        minimize(bowl, [0, 0], method=pso, tol=tol, options={"rng": 0}).nfev for tol in (1e-2, None)
    ]
    assert counts[0] < counts[1] < 10_000


@pytest.mark.parametrize("method", [ssg_pso_bfgs, auto_pso], ids=repr)
@pytest.mark.parametrize("together", [False, True])
def test_the_gradient_is_used_and_counted(method, together):
    f, gradient = Recorder(rosen), Recorder(rosen_der)
    fun, jac = ((lambda x: (f(x), rosen_der(x))), True) if together else (f, gradient)
    options = {"maxfev": 900, "rng": 0}
    result = minimize(fun, np.zeros(20), method=method, jac=jac, bounds=[(-2, 2)], options=options)
    assert result.fun < 1e-10
    assert result.nfev == len(f.points)
    assert result.njev > 0 and (together or result.njev == len(gradient.points))


def test_unused_derivatives_are_reported():
    with pytest.warns(RuntimeWarning, match="does not use jac"):
        result = minimize(rosen, [0, 0], method=ssg_pso_nm, jac=rosen_der, options=SHORT)
    assert "njev" not in result


def test_both_callback_forms(method):
    points, results, options = collections.deque(), [], {"maxfev": 60, "rng": 0}
    result = minimize(bowl, [0, 0], method=method, callback=points.append, options=options)
    method(
        bowl,
        [0, 0],
        callback=lambda intermediate_result: results.append(intermediate_result),
        **options,
    )
    assert len(points) == result.nit
    assert np.array_equal(points, [r.x for r in results])
    assert results[-1].fun == result.fun


def test_a_callback_can_stop_the_run():
    def stop(x):
        raise StopIteration

    result = minimize(bowl, [0, 0], method=auto_pso, callback=stop)
    assert (result.status, result.success, result.nit) == (99, False, 1)


@pytest.mark.parametrize("maxiter", [0, 1, 7])
def test_maxiter(method, maxiter):
    result = method(rosen, bounds=BOX, maxiter=maxiter, rng=0)
    assert result.success and result.nit == maxiter and "maxiter" in result.message


def test_f_target(method):
    result = method(bowl, bounds=BOX, f_target=0.5, rng=0)
    assert result.fun <= 0.5 and "f_target" in result.message


def test_max_time_ends_within_a_batch_and_leaves_time_to_polish(monkeypatch):
    f = Recorder()
    monkeypatch.setattr(counts, "time", types.SimpleNamespace(monotonic=lambda: len(f.points)))
    result = ssg_pso_bfgs(f, bounds=BOX, max_time=503, rng=0)
    assert result.nfev == 503 and result.success and "max_time" in result.message
    assert result.fun < 1e-12


def test_an_ample_time_limit_changes_nothing():
    runs = [pso(bowl, bounds=BOX, **SHORT, max_time=limit).history for limit in (None, 1e4)]
    assert np.array_equal(*runs)


def test_inside_other_solvers():
    inner = {"method": ssg_pso_bfgs, "options": SHORT}
    assert basinhopping(bowl, [9, 9], niter=2, minimizer_kwargs=inner, seed=0).fun < 1e-12
    assert dual_annealing(bowl, BOX, maxiter=2, minimizer_kwargs=inner, seed=0).fun < 1e-12
    assert (
        auto_pso(bowl, bounds=BOX, rng=0).fun
        <= differential_evolution(bowl, BOX, seed=0).fun + 1e-20
    )


def test_disp_without_a_console(monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    monkeypatch.setattr("sys.stdout", None)
    assert pso(bowl, bounds=BOX, disp=True, **SHORT).nfev == 400


def test_only_disp_prints(capsys):
    pso(bowl, bounds=BOX, **SHORT)
    assert capsys.readouterr() == ("", "")
    pso(bowl, bounds=BOX, disp=True, **SHORT)
    assert "400/400" in capsys.readouterr().err


@pytest.mark.parametrize(
    "make", [np.random.default_rng, np.random.RandomState, np.random.SeedSequence]
)
def test_every_spelling_of_a_seed(make):
    first, again, other = (pso(bowl, bounds=BOX, maxfev=20, rng=make(s)).fun for s in (1, 1, 2))
    assert first == again != other


def test_the_optimizer_makes_the_same_run(method):
    options = {"maxfev": budget_for(method, 300), "rng": 0}
    optimizer = Optimizer(method.__name__, BOX, x0=[1, 2, 3], **options)
    while not optimizer.done:
        assert not optimizer.result.success
        optimizer.tell([rosen(x) for x in optimizer.ask()])
    assert np.array_equal(
        optimizer.result.history, method(rosen, [1, 2, 3], bounds=BOX, **options).history
    )


def test_the_optimizer_survives_misuse():
    optimizer = Optimizer("pso", BOX, maxfev=10, swarm_size=5)
    for _ in range(2):
        with pytest.raises(RuntimeError, match="call ask before each tell"):
            optimizer.tell([1] * 5)
        points = optimizer.ask()
        with pytest.raises(ValueError, match=r"shape \(5,\).*shape \(2,\)"):
            optimizer.tell([1, 2])
        assert np.array_equal(points, optimizer.ask())
        optimizer.tell(bowl(points.T))
    with pytest.raises(RuntimeError, match="done"):
        optimizer.ask()
    assert optimizer.result.nfev == 10
