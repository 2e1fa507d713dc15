"""Whole runs of the papers' methods that need one mechanism each."""

import numpy as np
import pytest
from helpers import rastrigin
from scipy.optimize import rosen

from sk_pso import clpso, clpso_bfgs, dmpso, pso, ssg_pso, ssg_pso_bfgs

pytestmark = pytest.mark.same_on_every_version


def results(method, f, dimension, maxfev, seeds=3, **options):
    settings = {"bounds": [(-5, 5)] * dimension, "maxfev": maxfev, "vectorized": True, **options}
    return [method(f, rng=seed, **settings) for seed in range(seeds)]


def median(*arguments, **options):
    return np.median([result.fun for result in results(*arguments, **options)])


def shifted(f):
    return lambda x: f(x - np.linspace(-4, 4, len(x))[:, None])


def sphere(x):
    return (x**2).sum(axis=0)


def test_a_particle_rebounds_from_a_bound():
    assert median(pso, shifted(sphere), 30, 20_000, swarm_size=20, acceleration=2) < 1e-2


def test_ssg_learns_from_the_discarded_points_too():
    assert median(ssg_pso, shifted(rastrigin), 10, 12_000) < 1.1


def test_the_local_search_follows_the_swarm():
    assert median(ssg_pso_bfgs, rosen, 6, 3000) < 1e-8


def test_clpso_draws_new_exemplars():
    assert median(clpso, shifted(rastrigin), 10, 12_000) < 1.1


def test_the_entropy_starts_the_local_search_early():
    runs = results(clpso_bfgs, shifted(sphere), 10, 20_000, f_target=1e-14)
    assert np.median([run.nfev for run in runs]) < 6000


def test_dmpso_flies_rotationally_and_pulls_all_variables_alike():
    assert median(dmpso, sphere, 50, 15_000, swarm_size=30) < 1e-20
