"""A resume tells a changed objective from a noisy or a flaky one."""

import numpy as np
import pytest
from helpers import BOX, Recorder, bowl
from scipy.optimize import NonlinearConstraint, rosen, rosen_der

from sk_pso import auto_pso, least_squares, pso

pytestmark = pytest.mark.same_on_every_version


@pytest.fixture
def solve(tmp_path):
    def run(f, name="run", method=auto_pso, **more):
        settings = {"bounds": BOX, "maxfev": 200, "rng": 0, **more}
        return method(f, checkpoint=tmp_path / str(name), **settings)

    return run


CHANGES = {
    "a constant, slightly": lambda x, new: bowl(x + 1e-6 * new),
    "a factor on a minimum of 0": lambda x, new: (1 + new) * np.abs(np.rint(x)).sum(),
    "a penalty that spares the best": lambda x, new: bowl(x) + new * max(bowl(x) - 9, 0),
    "a ledge under the best": lambda x, new: max(bowl(x), 1e-3 * new),
    "the best, among ties": lambda x, new: max(min(bowl(x), 20), 1e-3 * new),
    "broken": lambda x, new: np.nan if new else bowl(x),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_is_noticed_and_the_old_objective_still_resumes(solve, name):
    first = solve(lambda x: CHANGES[name](x, 0))
    with pytest.raises(ValueError, match=r"another problem.*verify_checkpoint=False"):
        solve(lambda x: CHANGES[name](x, 1))
    f = Recorder(lambda x: CHANGES[name](x, 0))
    assert solve(f).fun == first.fun and len(f.points) <= 2


@pytest.mark.parametrize("edge", [-9, 0])
def test_failures_are_kept_until_their_bug_is_mended(solve, edge):
    broken = Recorder(lambda x: bowl(x) if x[0] < edge else np.nan)
    first = solve(broken)
    assert solve(broken).fun == first.fun and len(broken.points) <= 200 + 7
    with pytest.warns(match="now succeed"):
        mended = solve(f := Recorder())
    failed = np.array(broken.points[:200])[np.isnan(broken.values[:200])]
    assert (mended.nfev, mended.nfail) == (200, 0) and mended.fun < 1e-6
    assert {*map(tuple, failed[: len(failed) // 2])} <= {*map(tuple, f.points)}
    assert solve(again := Recorder()).fun == mended.fun and len(again.points) == 2


def test_random_failures_are_not_taken_for_a_change(solve, recwarn):
    rng = np.random.default_rng(0)
    for seed in range(10):
        for _ in range(2):
            assert solve(lambda x: bowl(x) if rng.random() > 0.2 else np.nan, seed, pso).nfev == 200


def test_a_corrected_jac_is_noticed(solve):
    def disc(sign):
        return NonlinearConstraint(lambda x: x @ x, 0, 1, jac=lambda x: sign * 2 * x)

    first = solve(rosen, jac=lambda x: -rosen_der(x), constraints=disc(-1))
    assert solve(rosen, jac=lambda x: -rosen_der(x), constraints=disc(-1)).fun == first.fun
    for jac, sign in (rosen_der, -1), (lambda x: -rosen_der(x), 1):
        with pytest.raises(ValueError, match="jac now gives other values"):
            solve(rosen, jac=jac, constraints=disc(sign))


@pytest.mark.parametrize("size", [3, 40])
def test_a_fit_with_jac_resumes_from_a_small_file(tmp_path, size):
    path, matrix = tmp_path / "fit.jsonl", np.random.default_rng(0).normal(size=(50, size))

    def fit(sign=1, checkpoint=path):
        def jac(p):
            return sign * matrix * np.cosh(p)

        options = {"max_nfev": 60, "rng": 0, "checkpoint": checkpoint}
        return least_squares(lambda p: matrix @ np.sinh(p) - 1, np.ones(size), jac, **options)

    whole, lines = fit(), path.read_text().splitlines(keepends=True)
    assert path.stat().st_size < 60 * (size * 2 * 25 + 500)
    path.write_text("".join(lines[:6]))
    assert (fit().x == whole.x).all()
    with pytest.raises(ValueError, match="jac now gives other values"):
        fit(-1)


def test_the_check_can_be_skipped(solve):
    f, first = Recorder(), solve(bowl)
    assert solve(f, verify_checkpoint=False).fun == first.fun and not f.points


NOISES = {
    "added": lambda value, rng: value + rng.normal(),
    "in proportion": lambda value, rng: (1 + value) * rng.lognormal(0, 0.1),
    "heavy-tailed": lambda value, rng: value + 0.1 * rng.standard_t(3),
    "counts": lambda value, rng: float(rng.binomial(400, 0.1 + min(value, 40) / 50)),
    "in the last digits": lambda value, rng: value * (1 + 1e-7 * rng.integers(3)),
}


@pytest.mark.parametrize("name", NOISES)
def test_noise_is_told_from_change(solve, name):
    rng, costs = np.random.default_rng(0), []
    for seed in range(10):
        f = Recorder(lambda x: NOISES[name](bowl(x), rng))
        solve(f, seed, pso, rng=seed)
        solve(f, seed, pso, rng=seed)
        costs.append(len(f.points) - 200)
        with pytest.raises(ValueError, match="another problem"):
            solve(lambda x: NOISES[name](bowl(x + 4), rng), seed, pso, rng=seed)
    assert np.mean(costs) < 8
