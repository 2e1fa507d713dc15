"""Two searches that join the portfolio only in least-squares fits.

A model is often a sum of terms, such as peaks, and a wrong fit usually has most of them right. So
both searches keep most of the best point, move some parameters far away, and descend from there.
"""

import numpy as np

from ..._algorithms.local import Subspace, other_dips
from ..._core import Search, at_least_one
from .member import LOTTERY, Member, clearly_below

# Once the best cost has fallen by this fraction, the scans along the axes through the old best
# point are out of date, and new ones are made.
_RESCAN_GAIN = 1e-3
# A restart from partly random points evaluates this many of them for each variable, and descends
# from the lowest.
_DRAWS = 5
# The chance that a variable is drawn anew is itself drawn from this range, once for each restart.
# The range reaches beyond 1 so that about 40% of the restarts draw all variables.
_DRAWN = 0.3, 1.5


def rescans(member: Member) -> Search[None]:
    """Scan each axis through the best point, and descend from the other minima on it."""
    run, member.patience = member.run, LOTTERY * member.patience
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
    """Descend again and again from the best point, with some or all variables drawn at random."""
    run, member.patience = member.run, LOTTERY * member.patience
    while True:
        box, member.inherited = run.search_box(), run.best.cost
        drawn = at_least_one(run.rng.random(box.dimension), run.rng.uniform(*_DRAWN))
        draws = box.sample(run.rng, _DRAWS * box.dimension)
        points = box.to_points(np.where(drawn, draws, box.to_positions(run.best.point)))
        cost = yield from member.descend(points)
        # Only a start that owes nothing to the best point can confirm that point independently.
        if drawn.all():
            member.note_agreement(cost)
        yield from member.end_turn(cost)
