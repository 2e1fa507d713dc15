"""Each paper's equations, on small cases worked out by hand."""

import itertools
import types

import numpy as np
import pytest
from helpers import drive, make_run
from numpy.testing import assert_allclose

from sk_pso._algorithms.local.direct.clus import CLUSOptions, collective_search
from sk_pso._algorithms.swarms.clpso import CLPSOSwarm
from sk_pso._algorithms.swarms.dmpso import DMPSOSwarm
from sk_pso._algorithms.swarms.inertia import InertiaSwarm
from sk_pso._algorithms.swarms.ivl import IVLSwarm
from sk_pso._algorithms.swarms.ssg import SSGSwarm
from sk_pso._algorithms.triggers import EntropyOptions, on_falling_entropy, quasi_entropy
from sk_pso._core.options import declared, resolve


def rigged(draw, integers=0):
    """A generator whose every uniform draw is `draw`."""
    return types.SimpleNamespace(
        random=lambda size=(): np.full(size, draw)[()],
        integers=lambda high, size: np.broadcast_to(integers, size),
        standard_normal=lambda size: np.full(size, 0.1),
    )


def three_particles(kind, draw=0.5, integers=0, **options):
    """A swarm in [-10, 10]², in which particle 1 holds the best point, (4, -2)."""
    options = resolve({"swarm_size": 3, **options}, declared(kind.Options))
    swarm = kind(make_run([-10, -10], [10, 10]), options)
    swarm.positions = np.array([[2.0, 2], [4, -2], [-6, 0]])
    swarm.update_bests(np.array([5.0, 1, 9]))
    swarm.positions = np.array([[1.0, 1], [3, -1], [-5, 1]])
    swarm.velocities = np.array([[1.0, -1], [0, 0], [2, 0]])
    swarm.rng = rigged(draw, integers)
    return swarm


def test_inertia_weight_update():
    swarm = three_particles(InertiaSwarm, acceleration=1)
    swarm.progress = 0.8  # w = 0.9 - 0.5 * 0.8
    swarm.move()
    # 0.5 (1, -1) + 0.5 (1, 1) + 0.5 (3, -3); the last particle meets the speed limit of 4.
    assert_allclose(swarm.velocities, [[2.5, -1.5], [1, -1], [4, -2]])
    assert_allclose(swarm.positions, [[3.5, -0.5], [4, -2], [-1, -1]])


def test_random_inertia():
    assert three_particles(InertiaSwarm, draw=0.6, inertia="random").inertia("random") == 0.8


@pytest.mark.parametrize("boundary, place", [("clip", 10), ("random", 5), ("mean", 0)])
def test_bound_rules(boundary, place):
    swarm = three_particles(InertiaSwarm, draw=0.75, boundary=boundary)
    swarm.place(np.array([[12.0, 3], [0, 0], [0, 0]]))
    assert_allclose(swarm.positions[0], [place, 3], atol=1e-12)


def test_a_clipped_particle_turns_back_at_half_its_speed():
    swarm = three_particles(InertiaSwarm, max_speed=1)
    swarm.apply_velocities(np.array([[12.0, 3], [0, 0], [0, 0]]))
    assert swarm.positions[0].tolist() == [10, 4] and swarm.velocities[0].tolist() == [-6, 3]


def test_ssg_learns_m_variables_from_the_better_rival():
    swarm = three_particles(SSGSwarm, inertia=0.5)
    rivals = np.array([[[2], [0], [0]], [[1], [2], [1]]])
    swarm._learning_sets = iter([(np.array([[0], [2], [5]]), np.array([[0], [0], [1]]), rivals)])
    swarm.move()
    # The attractors are (4, 2), (2, -2) and (-6, -2), and c r = 1.
    assert_allclose(swarm.velocities, [[3.5, 0.5], [-1, -1], [0, -3]])


def test_ssg_picks_distinct_variables_and_other_teachers():
    options = resolve({"swarm_size": 4, "learning_dimensions": 3}, declared(SSGSwarm.Options))
    swarm = SSGSwarm(make_run([0] * 4, [1] * 4), options)
    for _, variables, rivals in itertools.islice(swarm._learning_sets, 50):
        assert all(len(set(row)) == 3 for row in variables)
        assert (rivals != np.arange(4)[:, None]).all() and rivals.max() < 4


def test_ssg_keeps_the_best_discarded_points():
    swarm = three_particles(SSGSwarm, archive_size=2)
    swarm.update_bests(np.array([3.0, 7, 20]))  # discards an old best (5) and two positions
    assert swarm.superior_costs.tolist() == [3, 1, 9, 5, 7]
    assert swarm.superior_points[3:].tolist() == [[2, 2], [3, -1]]
    swarm.update_bests(np.array([6.0, 8, 30]))
    assert swarm.superior_costs.tolist() == [3, 1, 9, 5, 6]


def test_ssg_learns_from_the_discarded_points_too():
    swarm = three_particles(SSGSwarm, archive_size=2)
    swarm.rng = np.random.default_rng(0)
    swarm.update_bests(np.array([3.0, 7, 20]))
    rivals = [rivals for *_, rivals in itertools.islice(swarm._learning_sets, 50)]
    assert np.unique(rivals).tolist() == [0, 1, 2, 3, 4]


def test_ssg_mutates_a_trapped_particle_before_it_moves():
    def moved(stalls):
        swarm = three_particles(SSGSwarm, draw=0.25, mutation_decay=0, max_speed=1e-12)
        swarm._learning_sets = iter([(np.array([0]), np.array([0]), np.array([[1], [1]]))])
        swarm.trail, swarm.stalls[0] = [swarm.positions.copy()] * 5, stalls
        swarm.move()
        return swarm.positions[0]

    assert_allclose([moved(50), moved(51)], [[1, 1], [1 + 9 * 0.75] * 2])


def test_clpso_takes_exemplars_for_the_share_of_the_variables_that_it_should():
    options = resolve({"swarm_size": 3}, declared(CLPSOSwarm.Options))
    swarm = CLPSOSwarm(make_run([0] * 10_000, [1] * 10_000), options)
    swarm.move()
    shares = (swarm.exemplars != np.arange(3)[:, None]).mean(axis=1)
    assert_allclose(shares, swarm.learning_probabilities, atol=0.025)  # five standard errors


def test_ssg_trap_needs_both_conditions():
    swarm = three_particles(SSGSwarm)
    swarm.trail = [swarm.positions + np.array([[1e-5], [1e-5], [1]])] * 5
    swarm.stalls[:] = 51, 50, 51
    assert swarm._trapped().tolist() == [0]


@pytest.mark.parametrize("draw, place", [(0.25, 1 + 9 * 0.5), (0.64, 1 - 11 * 0.2)])
def test_ssg_non_uniform_mutation(draw, place):
    swarm = three_particles(SSGSwarm, draw=draw, mutation_decay=1)
    swarm.progress = 0.5  # the share is 1 - sqrt(r)
    swarm._mutate(np.array([0]))
    assert_allclose(swarm.positions[:2], [[place, place], [3, -1]])


def test_clpso_learning_probabilities():
    middle = 0.05 + 0.45 * (np.e**5 - 1) / (np.e**10 - 1)
    assert_allclose(three_particles(CLPSOSwarm).learning_probabilities, [0.05, middle, 0.5])


def test_clpso_follows_its_exemplars_until_the_refreshing_gap():
    swarm = three_particles(CLPSOSwarm, inertia=0.5, acceleration=2, refreshing_gap=3, draw=0.5)
    swarm.exemplars[:], swarm.failures[:], swarm.stalls[:] = (
        [[1, 0], [1, 1], [2, 2]],
        [1, 2, 2],
        [1, 0, 1],
    )
    swarm.move()
    # Only the last particle is due. It must learn one variable, and its rival is particle 1.
    assert swarm.exemplars.tolist() == [[1, 0], [1, 1], [1, 2]]
    assert_allclose(swarm.velocities[0], [3.5, 0.5])


def test_quasi_entropy():
    assert quasi_entropy(np.array([1.0, 1, 2])) == pytest.approx(1.5 * np.log(2))
    assert np.isnan(quasi_entropy(np.array([-1.0, 3])))


@pytest.mark.parametrize(
    "entropy_of, offset, fires",
    [("values", 0, True), ("values", 100, False), ("gaps", 0, True), ("gaps", -100, True)],
)
def test_only_the_printed_trigger_minds_an_offset(entropy_of, offset, fires):
    options = resolve({"entropy_of": entropy_of, "entropy_share": 1}, declared(EntropyOptions))
    swarm = types.SimpleNamespace(size=4, personal_costs=np.array([40.0, 50, 55, 60]) + offset)
    trigger = on_falling_entropy(swarm, options)
    assert not next(trigger)
    swarm.personal_costs = np.array([0.01, 0.02, 0.03, 1]) + offset
    assert next(trigger) == fires


@pytest.mark.parametrize("weighted", ["inertia", "step"])
def test_dmpso_flight_modes(weighted):
    swarm = three_particles(
        DMPSOSwarm, integers=[1, 0], max_speed=1, weight_growth=2, weighted=weighted
    )
    swarm.move()
    # The commands are 0.5, 0 and 1 against δ = 0.5, so the first two copy the best's coordinates.
    assert swarm.positions[:2].tolist() == [[-2, 4], [-2, 4]]
    weight, pulls = 0.8 * (1 - np.exp([-0.9, -0.3])), np.array([-1 + 9, -1 - 3])
    old = np.array([2, 0])
    step = weight * old + pulls if weighted == "inertia" else weight * (old + pulls)
    assert_allclose(swarm.positions[2], np.add([-5, 1], step))


def test_clus_samples_and_radii():
    swarm = three_particles(InertiaSwarm, draw=0.75)
    settings = {
        "clus_samples": 3,
        "clus_min_factor": 0.2,
        "clus_max_factor": 0.8,
        "clus_batch_size": 1,
    }
    costs = iter([8, 0.5, 8])
    steps = collective_search(swarm, resolve(settings, declared(CLUSOptions)))
    batches = drive(swarm.run, steps, lambda x: next(costs))
    # The donor is 0 and the noise r / 2. A failure takes r from 4 to 0.4 * 4; a success keeps it.
    assert_allclose(np.vstack(batches), [[2, 2], [0.8, 0.8], [0.8, 0.8]])
    assert swarm.best_cost == 0.5 and swarm.personal_costs.tolist() == [5, 1, 9]


def test_ivl_imitations():
    point = np.array([3.0, -1])
    assert three_particles(IVLSwarm).imitations(point).tolist() == [[3, 3], [-1, -1]]
    related = three_particles(IVLSwarm, shift=[1, 0], scale=[1, 2])
    assert related.imitations(point).tolist() == [[3, 1], [-1, -1]]
    by_place = IVLSwarm(make_run([0, 100], [10, 300]), resolve({}, declared(IVLSwarm.Options)))
    assert_allclose(by_place.imitations(np.array([1.0, 200])), [[1, 120], [5, 200]])


def test_ivl_trap_and_mutation():
    swarm = three_particles(IVLSwarm)
    swarm.previous_positions = swarm.positions + np.array([[0], [1], [1]])
    swarm.previous_costs, swarm.stalls[:], swarm.progress = swarm.costs, (10, 10, 50), 0.5
    assert swarm._trapped().tolist() == [0, 2]
    swarm._mutate(np.array([0]))
    assert_allclose(swarm.positions[0], 1 + (1 - 0.45) * 20 * 0.1)


@pytest.mark.parametrize("kind", [InertiaSwarm, SSGSwarm, CLPSOSwarm, DMPSOSwarm, IVLSwarm])
def test_a_swarm_proposes_its_own_moves_without_changing(kind):
    def started():
        swarm = kind(run := make_run([-9] * 4, [9] * 4), resolve({}, declared(kind.Options)))
        drive(run, swarm.start(inherit=True), lambda x: x @ x)
        return swarm

    swarm, twin = started(), started()
    moves = swarm.propose(7)
    for name, part in vars(twin).items():
        if isinstance(part, np.ndarray | list | int | float):
            np.testing.assert_equal(getattr(swarm, name), part, name)
    before = twin.positions.copy()
    twin.propose(6)  # this uses up the same random numbers
    twin.move()
    assert np.array_equal(moves[-1], twin.positions) and len(np.unique(moves, axis=0)) == 7
    swarm.commit(moves[3], np.full(swarm.size, -1.0))
    assert np.array_equal(swarm.personal_points, moves[3]) and swarm.best_cost == -1
    assert_allclose(swarm.velocities, moves[3] - before)
