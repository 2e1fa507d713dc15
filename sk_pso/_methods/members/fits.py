"""The members that only fits use. A wrong fit usually has most of its terms right."""

import numpy as np

from ..._algorithms.local import Subspace, other_dips
from ..._core import Search, at_least_one
from .member import Member, clearly_below

_RESCAN_GAIN = 1e-3  # a relative gain, after which the axes are scanned again
_DRAWS = 5  # for each variable; a descent starts from the lowest
_DRAWN = 0.3, 1.5  # the range of the share of variables that is drawn, which is cut off at 1


def rescans(member: Member) -> Search[None]:
    """Descents from the other dips on the axes through the best point."""
    run = member.run
    while True:
        member.inherited = run.best.cost
        dips = yield from other_dips(Subspace.at_best(run, 0, member.boxes()[-1]))
        for point in dips:
            yield from member.end_turn((yield from member.descend(point[None])))
            if clearly_below(run.best.cost, member.inherited, _RESCAN_GAIN):
                break
        if not len(dips):
            yield from member.end_turn()


def redraws(member: Member) -> Search[None]:
    """Descents from the best point with some variables, or all, drawn anew."""
    run = member.run
    while True:
        box, member.inherited = run.search_box(), run.best.cost
        drawn = at_least_one(run.rng.random(box.dimension), run.rng.uniform(*_DRAWN))
        draws = box.sample(run.rng, _DRAWS * box.dimension)
        points = box.to_points(np.where(drawn, draws, box.to_positions(run.best.point)))
        cost = yield from member.descend(points)
        if drawn.all():
            member.note_agreement(cost)
        yield from member.end_turn(cost)
