"""The members for problems that have few basins, or variables that act independently."""

import itertools

import numpy as np

from ..._algorithms.local import CoordinateSearch, Subspace, adds_up
from ..._core import Batch, Search, at_least_one, until
from ..descent import FAR_RADIUS, NEAR_RADIUS
from .member import LOTTERY, Member, kept_for_last_polish

# A descent from a random point seldom wins, so this search has this many times the usual patience.
_RESTARTS_PATIENCE = 5
# A random descent starts from the lowest of this many random points for each variable. A point is
# far cheaper than a descent, and a low point more often lies in a deep basin.
_DRAWS = 2
# The search along the axes starts with a large share of the budget. That share is multiplied by
# this factor after its first pass, or at once if a test shows that the variables interact.
_LATER_SHARE = 1 / 6
# Whether the variables act independently is tested by moving two groups of them, first separately
# and then together, and comparing the changes of the cost. The test is made this many times, and
# must always pass. A single test would not do, because a piecewise linear objective passes whenever
# the moves cross no kink.
_SEPARABILITY_TESTS = 3
# Each hop draws two numbers, between these powers of 10: the chance that a variable is moved, and
# the hop's whole length as a share of the ranges. So it may move a few variables far, or many of
# them a little.
_LOG_MOVED, _LOG_HOP = (-1.3, -0.2), (-0.6, 0)


def random_descents(member: Member) -> Search[None]:
    """Descend from random points, one in each turn. This suits smooth problems with wide basins."""
    run, member.patience = member.run, _RESTARTS_PATIENCE * member.patience
    for turn in itertools.count(1):
        # If a coordinate of the best point is decades smaller than its range, every second start is
        # drawn at that coordinate's own order of magnitude.
        box = member.boxes()[-(turn % 2)]
        cost = yield from member.descend(box.to_points(box.sample(run.rng, _DRAWS * box.dimension)))
        # If a descent from a random point reaches the best cost again, the basins are wide, and
        # random restarts suit the problem. So this search gets the larger share of the budget that
        # it would have earned by finding the best point itself.
        agrees = member.note_agreement(cost)
        member.has_led |= agrees
        yield from member.end_turn(cost, is_promising=agrees)


def hops(member: Member) -> Search[None]:
    """Move some variables of the best point at random, and descend again, as basin hopping does.

    This suits a problem with many minima of which the good ones lie close together, as those of a
    molecule do. It takes many descents, so it is a member only if a `jac` makes them cheap.
    """
    run, member.patience = member.run, LOTTERY * member.patience
    while True:
        box, member.inherited = member.boxes()[-1], run.best.cost
        log_chance, log_length = run.rng.uniform(*np.transpose([_LOG_MOVED, _LOG_HOP]))
        is_moved = at_least_one(run.rng.random((1, box.dimension)), 10**log_chance)
        moves = is_moved * run.rng.normal(0, 10**log_length / is_moved.sum() ** 0.5 * box.span)
        point = box.to_points(box.snap(box.to_positions(run.best.point) + moves))
        yield from member.end_turn((yield from member.descend(point, NEAR_RADIUS)))


def axis_searches(member: Member) -> Search[None]:
    """Global searches along each axis through the best point.

    They solve a problem outright if its variables act independently. The first turn tests for that
    with a few evaluations. If the test passes, this search keeps its large share of the budget, so
    that the scheduler soon picks it again.
    """
    run, later_share = member.run, _LATER_SHARE * member.usual_share
    if not (yield from _is_separable(member)):
        member.usual_share = later_share
    yield from member.end_turn()
    while True:
        member.inherited, member.usual_share = run.best.cost, later_share
        for box in member.boxes():
            subspace = Subspace.at_best(run, FAR_RADIUS, box)
            search = CoordinateSearch(subspace).explore()
            # The search stops when only the evaluations for a last descent are left, unless it has
            # started among those.
            reserve, budget = kept_for_last_polish(run), run.budget
            if not (yield from until(lambda: run.budget < reserve < budget, search)):  # noqa: B023
                break
        yield from member.end_turn(subspace.cost)


def _is_separable(member: Member) -> Search[bool]:
    """Whether the variables seem to act independently.

    It moves half of the variables, then the other half, and then all of them. If they are
    independent, the first two changes of the cost add up to the third.
    """
    run, box = member.run, member.boxes()[-1]
    point, cost = run.best.point, run.best.cost
    for elsewhere in box.to_points(box.sample(run.rng, _SEPARABILITY_TESTS)):
        half = run.rng.permutation(box.dimension) % 2 == 0
        moved = np.where([half, ~half, half | ~half], elsewhere, point)
        changes = (yield Batch(moved)).costs - cost
        if not adds_up(changes[:2], changes[2]):
            return False
    return True
