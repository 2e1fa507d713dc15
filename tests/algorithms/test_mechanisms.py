"""Whole runs that need one mechanism each. Every seed must pass, and does so by a wide margin."""

import numpy as np
import pytest
from helpers import Recorder, rastrigin
from scipy.optimize import rosen

from sk_pso import (
    clpso_bfgs,
    clpso_nm,
    dmpso,
    hybrid,
    pso,
    pso_clus,
    pso_ivl,
    ssg_pso,
    ssg_pso_bfgs,
    ssg_pso_dfp,
    ssg_pso_nm,
    ssg_pso_ps,
    surrogate_pso,
)
from sk_pso._algorithms.convergence import Convergence

pytestmark = pytest.mark.same_on_every_version

HASTY = {"swarm_size": 3, "inertia": 0.4, "acceleration": 1}  # it settles in the first basin
NEVER = 10**9  # generations


@pytest.fixture
def no_restarts(monkeypatch):
    """A restart also frees a trapped swarm, and so would hide a missing escape."""
    monkeypatch.setattr(Convergence, "reached", lambda *_: False)


def results(method, f, dimension, maxfev, seeds=3, **options):
    settings = {"bounds": [(-5, 5)] * dimension, "maxfev": maxfev, "vectorized": True, **options}
    return [method(f, rng=seed, **settings) for seed in range(seeds)]


def worst(*arguments, **options):
    return max(result.fun for result in results(*arguments, **options))


def shifted(f):
    return lambda x: f(x - np.linspace(-4, 4, len(x))[:, None])


def sphere(x):
    return (x**2).sum(axis=0)


def two_wells(x):
    """The wide one has a floor of 1, and the narrow one of 0."""
    return np.minimum(1 + sphere(x + 2) / 100, sphere(x - 3.5))


def weierstrass(x):
    orders = np.arange(12)[:, None, None]
    return (0.5**orders * (1 - np.cos(np.pi * 3.0**orders * x / 5))).sum(axis=(0, 1))


def test_a_converged_swarm_starts_again():
    for run in results(
        pso, lambda x: 1 + sphere(x), 2, 6000, swarm_size=10, inertia=0.4, boundary="clip"
    ):
        values = run.evaluations["fun"]
        assert values[np.flatnonzero(values == 1)[0] :].max() > 2


def test_a_particle_rebounds_from_a_bound():
    assert worst(pso, shifted(sphere), 30, 20_000, swarm_size=20, acceleration=2) < 1e-2


@pytest.mark.parametrize("method", [ssg_pso_bfgs, ssg_pso_dfp, ssg_pso_nm, clpso_nm], ids=repr)
def test_the_local_search_follows_the_swarm(method):
    assert worst(method, lambda x: sphere(np.cumsum(x - 1.3, axis=0)), 5, 3000) < 1e-12


def test_bfgs_follows_the_swarm_along_a_curved_valley():
    assert worst(ssg_pso_bfgs, rosen, 6, 3000) < 1e-8


def test_pattern_search_follows_the_swarm():
    problem = shifted(sphere), 20, 8000
    assert worst(ssg_pso_ps, *problem) < worst(ssg_pso, *problem) / 100


def test_wide_differences_see_the_slope_beneath_ripples():
    assert worst(clpso_bfgs, shifted(weierstrass), 5, 2500) < 1e-3


def test_newton_finishes_where_bfgs_stalls():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]

    def f(x):
        return 1e8 + np.logspace(-3, 9, 4) @ (turn @ (x - 1.3)) ** 2

    assert worst(ssg_pso_bfgs, f, 4, 4000, local_start=0.3) < 1e8 + 1e-5


@pytest.mark.parametrize("trigger", ["stagnation", "entropy"])
def test_a_trigger_starts_the_local_search_before_it_is_due(trigger):
    def first_descents(trigger):
        runs = results(hybrid("ssg", "bfgs", trigger), rosen, 6, 20_000, f_target=1e-10)
        return [run.evaluations["local"].argmax() for run in runs]

    assert 0 < max(first_descents(trigger)) < 15_000 < min(first_descents("budget"))


def test_dmpso_flies_rotationally_and_pulls_all_variables_alike():
    assert worst(dmpso, sphere, 50, 15_000, swarm_size=30) < 1e-20


def test_dmpso_slows_particles_near_the_best_point():
    assert worst(dmpso, lambda x: sphere(x - 2.2), 10, 5000) < 1e-20


def test_clus_improves_on_its_swarm():
    assert (
        worst(pso_clus, lambda x: sphere(x - 2.2), 30, 6000)
        < 0.1
        < worst(pso, lambda x: sphere(x - 2.2), 30, 6000)
    )


def test_ivl_learns_one_variable_from_another():
    assert worst(pso_ivl, lambda x: rastrigin(x - 2.2), 30, 4000) < 0.1


@pytest.mark.parametrize("other_rule", ["trap_generations", "mutation_generations"])
def test_each_rule_of_ivl_mutates_out_of_a_trap(no_restarts, other_rule):
    assert worst(pso_ivl, two_wells, 3, 2000, **HASTY, **{other_rule: NEVER}) < 0.1


def test_the_surrogate_looks_elsewhere_once_its_best_has_stood():
    f = Recorder(sphere)
    surrogate_pso(f, [0, 0], bounds=[(-5, 5)] * 2, maxfev=60, rng=0)
    assert np.mean(sphere(np.transpose(f.points[30:])) > 1) > 0.2


def test_the_surrogate_prefers_the_safer_of_two_equal_regions():
    def risky_share(seed):
        rng = np.random.default_rng(seed)
        f = Recorder(lambda x: np.nan if rng.random() < 0.6 * (x[0] > 0) else (x[1] - 1.5) ** 2)
        surrogate_pso(f, bounds=[(-5, 5)] * 2, maxfev=60, rng=seed)
        return np.mean(np.array(f.points)[25:, 0] > 0)

    assert np.mean([risky_share(seed) for seed in range(6)]) < 0.25  # and 0.5 if it saw no risk
