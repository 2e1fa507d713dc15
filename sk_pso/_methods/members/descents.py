"""The members for problems that have few basins, or variables that act independently."""

import itertools

import numpy as np

from ..._algorithms.local import CoordinateSearch, Subspace, adds_up
from ..._core import Batch, Run, Search, until
from ..descent import FAR_RADIUS
from .member import Member, kept_for_last_polish

# A random descent starts from the lowest of this many random points for each variable. A point is
# far cheaper than a descent, and a low point more often lies in a deep basin.
_DRAWS = 2
# The searches along the axes keep only this part of their share after their first search, or from
# the start if the variables fail the test of independence.
_LATER_SHARE = 1 / 6
# The test of independence is made at this many random points, with three evaluations each. All must
# pass, since moves that stay on one side of a kink add up even if the variables are coupled.
_SEPARABILITY_TESTS = 3


def random_descents(member: Member) -> Search[None]:
    """Descend from random points, one in each turn. This suits smooth problems with wide basins."""
    run = member.run
    for turn in itertools.count(1):
        # Where the best point is decades smaller than a range, every other start keeps to its size.
        box = member.boxes()[-(turn % 2)]
        cost = yield from member.descend(box.to_points(box.sample(run.rng, _DRAWS * box.dimension)))
        # A random start that reaches the best cost shows that the basins are wide, which suits this
        # member. So it counts as a gain, and as holding the best point.
        if member.note_agreement(cost):
            member.idle, member.has_led = 0, True
        yield from member.end_turn(cost)


def axis_searches(member: Member) -> Search[None]:
    """Global searches along each axis through the best point.

    They solve a problem outright if its variables act independently. The first turn tests for
    that with a few evaluations. If the test passes, the member keeps its large share, so its first
    search follows soon.
    """
    run, later_share = member.run, _LATER_SHARE * member.usual_share
    if not (yield from _is_separable(member)):
        member.usual_share = later_share
    yield from member.end_turn()
    while True:
        member.inherited, member.usual_share = run.best.cost, later_share
        for box in member.boxes():
            subspace = Subspace.at_best(run, FAR_RADIUS, box)
            if not (yield from _leaving_room(run, CoordinateSearch(subspace).explore())):
                break
        yield from member.end_turn(subspace.cost)


def _leaving_room(run: Run, search: Search[None]) -> Search[bool]:
    """Run `search`, and return False if it was cut short to leave room for the last polish.

    A search that starts within the evaluations that were kept for that polish is not cut short.
    """
    reserve, budget = kept_for_last_polish(run), run.budget
    return until(lambda: run.budget < reserve < budget, search)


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
