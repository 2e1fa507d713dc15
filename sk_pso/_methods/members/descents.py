"""The members for problems that have few basins, or variables that act independently."""

import itertools

import numpy as np

from ..._algorithms.local import CoordinateSearch, Subspace, adds_up
from ..._core import Batch, Run, Search, until
from ..descent import FAR_RADIUS
from .member import Member, kept_for_last_polish

# A random descent starts from the lowest of this many draws for each variable. A draw is far
# cheaper than a descent, and low ground is more often part of a deep basin.
_DRAWS = 2
# The searches along the axes keep this part of their share after their first one.
_LATER_SHARE = 1 / 6
_SEPARABILITY_TESTS = 3  # that must all pass, since moves to one side of a kink also add up


def random_descents(member: Member) -> Search[None]:
    """Quasi-Newton descents from random points."""
    run = member.run
    for turn in itertools.count(1):
        box = member.boxes()[-(turn % 2)]
        cost = yield from member.descend(box.to_points(box.sample(run.rng, _DRAWS * box.dimension)))
        if member.note_agreement(cost):  # the basins are wide, which suits descents
            member.idle, member.has_led = 0, True
        yield from member.end_turn(cost)


def axis_searches(member: Member) -> Search[None]:
    """Global searches along each axis through the best point.

    They solve a problem outright if its variables act independently. The first turn tests for
    that with a few evaluations, and the first search follows at once only if the test passes.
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
    """Run `search` until the last polish is due, unless that has had its turn already."""
    reserve, budget = kept_for_last_polish(run), run.budget
    return until(lambda: run.budget < reserve < budget, search)


def _is_separable(member: Member) -> Search[bool]:
    """Move half of the variables, then the other half, then all, and compare the changes."""
    run, box = member.run, member.boxes()[-1]
    point, cost = run.best.point, run.best.cost
    for elsewhere in box.to_points(box.sample(run.rng, _SEPARABILITY_TESTS)):
        half = run.rng.permutation(box.dimension) % 2 == 0
        moved = np.where([half, ~half, half | ~half], elsewhere, point)
        changes = (yield Batch(moved)).costs - cost
        if not adds_up(changes[:2], changes[2]):
            return False
    return True
