"""A resume tells a changed objective from a noisy or a flaky one."""

import numpy as np
import pytest
from helpers import BOX, Recorder, bowl

from sk_pso import auto_pso, pso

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
    "all NaN, repaired": lambda x, new: bowl(x) if new else np.nan,
    "half NaN, repaired": lambda x, new: bowl(x) if new or x[0] < 0 else np.nan,
    "broken": lambda x, new: np.nan if new else bowl(x),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_is_noticed_and_the_old_objective_still_resumes(solve, name):
    first = solve(lambda x: CHANGES[name](x, 0))
    with pytest.raises(ValueError, match=r"another problem.*verify_checkpoint=False"):
        solve(lambda x: CHANGES[name](x, 1))
    f = Recorder(lambda x: CHANGES[name](x, 0))
    assert solve(f).fun == first.fun and len(f.points) <= 2 + ("half" in name)


def test_the_check_can_be_skipped(solve):
    f, first = Recorder(), solve(bowl)
    assert solve(f, verify_checkpoint=False).fun == first.fun and not f.points


NOISES = {
    "added": lambda value, rng: value + rng.normal(),
    "in proportion": lambda value, rng: (1 + value) * rng.lognormal(0, 0.1),
    "heavy-tailed": lambda value, rng: value + 0.1 * rng.standard_t(3),
    "counts": lambda value, rng: float(rng.binomial(400, 0.1 + min(value, 40) / 50)),
    "in the last digits": lambda value, rng: value * (1 + 1e-7 * rng.integers(3)),
    "failures": lambda value, rng: value if rng.random() > 0.2 else np.nan,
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
