"""Each search of `auto_pso` has problems on which the run is far worse without it."""

import numpy as np
import pytest
from helpers import make_run, rastrigin
from scipy.stats import ortho_group

from sk_pso import auto_pso
from sk_pso._core import Results
from sk_pso._interfaces.scipy.minimizer import Minimizer
from sk_pso._methods import members
from sk_pso._methods.portfolio import SHARES, Portfolio

pytestmark = pytest.mark.same_on_every_version

FUNNELS = members.trend_searches, members.cma_restarts
TURN = ortho_group.rvs(8, random_state=0) * np.geomspace(1, 3, 8)[:, None]


def least(f, dimension, maxfev, without=(), seed=1):
    (portfolio := Portfolio()).shares = {m: s for m, s in SHARES.items() if m not in without}
    method = Minimizer(portfolio, "")
    optimum = np.linspace(-3, 2.5, dimension)[:, None]
    options = {"maxfev": maxfev, "vectorized": True, "f_target": 1e-7, "rng": seed}
    return method(lambda x: f(x - optimum), bounds=[(-5, 5)] * dimension, **options).fun


def rippled_bowl(x):
    return rastrigin(TURN @ x)


def rippled_axes(x):
    return rastrigin(3 * x)


def terraces(x):
    """Each variable has many levels in no order, and no slope leads anywhere."""
    levels = np.round(2 * (x + 0.2 * np.roll(x, 1, axis=0)))
    return (7 * levels % 23).sum(axis=0)


def rounded_bowl(x):
    return (np.round(3 * np.cumsum(x, axis=0)) ** 2).sum(axis=0)


@pytest.mark.parametrize(
    "part, f, dimension, maxfev",
    [
        ([members.trend_searches], rippled_bowl, 8, 8000),
        ([members.axis_searches], rippled_axes, 12, 2400),
        ([members.cma_restarts], rounded_bowl, 30, 8000),
    ],
)
def test_a_search_earns_its_share(part, f, dimension, maxfev):
    assert least(f, dimension, maxfev) < least(f, dimension, maxfev, part) / 2


def test_random_descents_find_the_deepest_of_unrelated_wells():
    rng = np.random.default_rng(0)
    centres = rng.uniform(-4, 4, (12, 6, 1))
    shapes = np.linalg.qr(rng.normal(size=(12, 6, 6)))[0] * np.geomspace(1, 30, 6)

    def wells(x):
        distances = ((shapes.transpose(0, 2, 1) @ (x - centres)) ** 2).sum(axis=1)
        return (np.arange(12)[:, None] / 4 + np.log1p(distances)).min(axis=0)

    options = {"bounds": [(-5, 5)] * 6, "maxfev": 2000, "vectorized": True, "f_target": 1e-6}
    assert sum(auto_pso(wells, rng=seed, **options).fun < 0.1 for seed in range(8)) >= 7


def test_the_differential_swarm_alone_adapts_to_separable_and_to_rotated_problems():
    for f in rastrigin, lambda x: 10.0 ** np.arange(8) @ (TURN @ x) ** 2:
        assert (
            least(f, 8, 30_000, [*FUNNELS, members.random_descents, members.axis_searches]) <= 1e-7
        )


UNTIDY = {
    "failures": lambda x: np.where(np.sin(50 * x[0]) > 0.7, np.nan, rippled_bowl(x)),
    "a penalty": lambda x: np.where(x[1] > 1.5, 1e12, rippled_bowl(x)),
    "an offset": lambda x: (1e6 + rippled_bowl(x)) - 1e6,
    "values over decades": lambda x: np.expm1(rippled_bowl(x) / 50) * 50,
}


@pytest.mark.parametrize("name", UNTIDY)
def test_the_trend_is_found_among_untidy_values(name):
    assert least(UNTIDY[name], 8, 8000, [members.shrinking_swarms, members.cma_restarts]) < 2.1


def local_share(f, dimension, maxfev):
    """Return the share of a run that goes to other searches than the swarm."""
    history = auto_pso(
        f, bounds=[(-5, 5)] * dimension, maxfev=maxfev, vectorized=True, rng=0
    ).history
    return np.diff(history["nfev"], prepend=0) @ history["local"] / maxfev


def test_in_many_variables_a_descent_that_kinks_block_leaves_room_for_the_swarm():
    rows = np.random.default_rng(0).normal(size=(200, 80))
    assert local_share(lambda x: abs(rows @ (x - 1)).max(axis=0), 80, 12_000) < 0.85


def test_the_searches_that_have_stopped_gaining_leave_the_budget_to_the_swarm():
    assert local_share(lambda x: terraces(x - 0.3), 6, 60_000) < 0.35


def idle_member():
    """Return a member whose best cost is 11, in a run whose best is 1."""
    run = make_run([0] * 4, [1] * 4, maxfev=20_000)
    run.enter(np.eye(4), Results(np.array([1.0, 11, 12, 13])))
    member = members.Member(run, lambda _: iter(()), 2, members.Descents(), lambda *_: None)
    take_turn(member, 0, 11)
    return member


def take_turn(member, evaluations, cost, **signs):
    member._begin_turn()
    member.run.spent += evaluations
    next(member.end_turn(cost, **signs))
    member.note_progress(stake=0)


@pytest.mark.parametrize(
    "evaluations, cost, is_promising, share",
    [
        (399, 11, False, 2),  # its trial is 2% of the budget
        (400, 11, False, 0.004),
        (400, 10, False, 0.004),  # this gain is too small beside the gap to the leader
        (400, 9, False, 2),
        (400, 11, True, 2),  # a young swarm, say, which is heading somewhere
    ],
)
def test_a_member_keeps_its_share_only_while_it_is_on_course(
    evaluations, cost, is_promising, share
):
    take_turn(member := idle_member(), evaluations, cost, is_promising=is_promising)
    assert member.share == share


def test_a_member_that_gains_again_gets_its_share_back():
    take_turn(member := idle_member(), 1000, 11)
    take_turn(member, 10, 5)
    assert member.share == 2


def test_a_trend_that_is_slow_to_show_in_many_variables_is_waited_for():
    rows = ortho_group.rvs(20, random_state=0) * np.geomspace(0.5, 5, 20)[:, None]
    options = {"bounds": [(-5, 5)] * 20, "maxfev": 20_000, "vectorized": True}
    # With the usual trial, and no credit for shrinking slowly, these runs end at 8 or 9.
    for seed in 1, 3:
        assert auto_pso(lambda x: rastrigin(rows @ (x - 1)), rng=seed, **options).fun < 4


def test_a_member_without_a_trial_must_first_improve_on_the_best_cost():
    (member := idle_member()).forgo_trial()
    take_turn(member, 10, 5)
    assert member.share == 0.004
    take_turn(member, 10, 0.5)
    assert member.is_on_course


def test_only_a_descent_that_was_too_slow_costs_the_next_polish_its_trial(monkeypatch):
    rows, polishes = np.random.default_rng(0).normal(size=(60, 20)), []
    monkeypatch.setattr(members.Member, "forgo_trial", lambda polish: polishes.append(polish))
    local_share(lambda x: ((rows @ (x - 1)) ** 2).sum(axis=0), 20, 15_000)
    assert not polishes
    local_share(lambda x: abs(rows @ (x - 1)).max(axis=0) + 3 * np.sin(5 * x).mean(0), 20, 15_000)
    assert polishes
