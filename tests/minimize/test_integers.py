"""Runs over integers pay for each point once."""

import numpy as np
import pytest
from helpers import Recorder, bowl, budget_for
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from sk_pso import Optimizer, auto_pso, pso, surrogate_pso

pytestmark = pytest.mark.same_on_every_version


def table_of(shape, seed=0):
    table = np.random.default_rng(seed).normal(size=shape)
    options = {"bounds": [(0, size - 1) for size in shape], "integrality": True, "rng": seed}
    return Recorder(lambda x: table[tuple(x.astype(int))]), table.min(), options


def distinct(f):
    return len({tuple(x) for x in f.points})


@pytest.mark.parametrize("maxfev", [None, 1000])
def test_a_grid_that_the_budget_covers_is_searched_whole(method, maxfev):
    shape = (4, 3, 3) if method is surrogate_pso else (7, 6, 6)
    f, least, options = table_of(shape)
    result = method(f, maxfev=maxfev, **options)
    assert result.nfev == len(f.points) == distinct(f) == np.prod(shape)
    assert result.fun == least and "Every point" in result.message


def test_a_needle_in_a_flat_grid_is_found():
    result = auto_pso(
        lambda x: any(x != [3, 38]), bounds=[(0, 39)] * 2, integrality=True, maxfev=1600, rng=1
    )
    assert result.fun == 0


def test_patience_ends_a_run_before_the_grid_is_exhausted():
    result = auto_pso(bowl, bounds=[(0, 60)] * 2, integrality=True, patience=50, rng=0)
    assert result.x.tolist() == [1, 1] and result.nfev < 400


def test_so_does_a_tol_that_the_user_gave():
    result = auto_pso(bowl, bounds=[(0, 99)] * 2, integrality=True, tol=0.01, maxfev=10_000, rng=0)
    assert result.x.tolist() == [1, 1] and result.nfev < 3000


@settings(max_examples=8)
@given(
    bounds=st.sampled_from([[(0, 9)] * 3, [(1, 1e6)] * 3, [(None, None)] * 3, [(0, 1)] * 12]),
    extra=st.sampled_from([{}, {"batch_size": 5}, {"init": 2}, {"constraints": 4}]),
    has_real=st.booleans(),
)
def test_no_point_is_evaluated_twice_and_the_budget_is_used(method, bounds, extra, has_real):
    f, size, maxfev = Recorder(), len(bounds), budget_for(method, 800) // 2
    if "init" in extra:
        extra = {"init": np.ones((2, size))}
    elif "constraints" in extra:
        extra = {"constraints": LinearConstraint(np.ones(size), 4, 4)}
    integrality = np.arange(size) >= has_real
    result = method(f, bounds=bounds, integrality=integrality, maxfev=maxfev, rng=0, **extra)
    assert result.nfev == len(f.points) == distinct(f) == maxfev


def test_ask_still_hands_out_the_width():
    f, least, options = table_of((10, 10))
    optimizer, sizes = Optimizer("pso", batch_size=8, **options), []
    while not optimizer.done:
        sizes.append(len(points := optimizer.ask()))
        optimizer.tell([f(x) for x in points])
    assert sizes == [8] * 12 + [4] and optimizer.result.fun == least


def test_a_larger_budget_does_not_repeat_the_points_of_a_checkpoint(tmp_path):
    f, least, options = table_of((8, 8, 8))
    options |= {"checkpoint": tmp_path / "run", "verify_checkpoint": False}
    for maxfev in 300, 300, 600, 700:
        result = auto_pso(f, maxfev=maxfev, **options)
    assert result.nfev == len(f.points) == distinct(f) == 512 and result.fun == least


def test_a_run_ends_when_floats_cannot_tell_the_remaining_integers_apart():
    f = Recorder(lambda x: x[0])
    result = pso(f, bounds=[(2.0**60, 2.0**60 + 2**12)], integrality=True, maxfev=100, rng=0)
    assert result.nfev == distinct(f) == 17


def test_a_noisy_run_does_repeat():
    f, _, options = table_of((3, 3))
    assert auto_pso(f, noisy=True, maxfev=100, **options).nfev > 90
