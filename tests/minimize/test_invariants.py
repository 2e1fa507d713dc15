import numpy as np
import pytest
from helpers import BOX, Recorder, bowl, budget_for, rastrigin
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from sk_pso import dmpso

pytestmark = pytest.mark.same_on_every_version

ENDS = st.one_of(
    st.floats(-10, 10),
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from([-1e308, -1e3, 0.0, 1e-9, 1e9, 1e21, 1e308]),
)


@st.composite
def variables(draw):
    low, high = sorted((draw(ENDS), draw(ENDS)))
    low, high = draw(
        st.sampled_from([(low, high)] * 3 + [(low, low), (low, np.inf), (-np.inf, np.inf)])
    )
    return (low, high), draw(ENDS), draw(st.booleans()) and np.ceil(low) <= np.floor(high)


def hills(x):
    return np.sum(np.arcsinh(x) ** 2 + np.sin(3 * np.arcsinh(x)))


def steep(x):
    with np.errstate(over="ignore"):
        return bowl(x)


OBJECTIVES = [
    hills,
    steep,
    lambda x: 7,
    lambda x: np.float32(hills(x)),
    lambda x: round(hills(x)),
    lambda x: -x[0],
    lambda x: np.nan if np.sin(5 * hills(x)) > 0 else hills(x),
    lambda x: -np.inf if x[0] > 0.5 else hills(x),
    lambda x: np.nan,
]


@settings(max_examples=20)
@given(
    st.lists(variables(), min_size=1, max_size=4),
    st.sampled_from(OBJECTIVES),
    st.integers(1, 400),
    st.booleans(),
)
def test_budget_bounds_and_best_point(method, described, objective, maxfev, constrained):
    bounds, x0, integer = map(np.array, zip(*described))
    maxfev, f = min(maxfev, budget_for(method, maxfev) // 2 + 1), Recorder(objective)
    always_met = {"type": "ineq", "fun": lambda x: 2 + np.tanh(x)}
    options = {"maxfev": maxfev, "rng": 0, "integrality": integer}
    result = minimize(
        f, x0, method=method, bounds=bounds, constraints=[always_met] * constrained, options=options
    )

    points, values = np.array(f.points), np.array(f.values, dtype=float)
    assert result.nfev == len(points) <= maxfev
    assert np.isfinite(points).all()
    assert ((points >= bounds[:, 0]) & (points <= bounds[:, 1])).all()
    assert (points[:, integer] % 1 == 0).all()
    assert (points[0, ~integer] == np.clip(x0, *bounds.T)[~integer]).all()
    assert result.success == np.isfinite(values).any()
    if result.success:
        assert result.fun == values[np.isfinite(values)].min() == objective(result.x)


def test_a_seed_repeats_and_global_state_is_untouched(method):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    runs = [Recorder() for _ in range(4)]
    for f, seed in zip(runs, [{"rng": 1}, {"seed": 1}, {"rng": 2}, {}]):
        method(f, bounds=BOX, maxfev=40, **seed)
    assert np.array_equal(runs[0].points, runs[1].points)
    assert not np.array_equal(runs[0].points, runs[2].points)
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002


def test_units_do_not_matter(method):
    units = 2.0 ** np.array([-30, 0, 30])
    options = {"maxfev": budget_for(method, 600), "rng": 0}
    plain = method(lambda x: rastrigin(x - 1.2), bounds=BOX, **options)
    scaled = method(
        lambda x: 2.0**-20 * rastrigin(x / units - 1.2), bounds=BOX * units[:, None], **options
    )
    # Copying a coordinate between unequal ranges rounds, and dmpso magnifies that.
    tolerance = 1e-3 if method is dmpso else 1e-5
    assert scaled.x / units == pytest.approx(plain.x, abs=tolerance)
