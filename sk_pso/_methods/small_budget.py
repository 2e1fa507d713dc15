"""The part of `auto_pso` for costly objectives, which is all of it if the budget is small.

The screened swarm of `surrogate_pso` chooses a basin, and the trust-region search descends there.
Further descents follow from the user's other starting points, and then from random ones. Both take
milliseconds for each point, so in a larger budget they get less room, and the portfolio takes over.
"""

import math

import numpy as np

from .._algorithms.local import TRUST_REGION, Subspace
from .._core import Batch, Run, Search, Stop, until
from .descent import descend, suits_models
from .members import clearly_below
from .refine import conclude
from .starts import subspaces_at_starts
from .surrogate import SurrogateSearch, usual_swarm

# The models get the whole budget up to this many evaluations for each variable, where at most
# _MOST_COUNTED variables count. Their part then shrinks, to nothing at _FADE times that budget.
_SMALL_BUDGET, _MOST_COUNTED, _FADE = 100, 10, 3
# The swarm gets this share of the models' part, and more if some variables are discrete, since a
# descent holds those fixed.
_SWARM_SHARE = 0.25
_RADIUS = 0.2  # the first radius of a descent, unless it starts from one of the user's points
_DRAWS = 2  # A further descent starts from the best of this many random points for each variable.


def search_with_models(run: Run, swarm_size: int | None) -> Search[Stop | None]:
    """Spend the models' part of the budget. Return why the run ends, or None if it goes on."""
    small = _SMALL_BUDGET * min(run.box.dimension, _MOST_COUNTED)
    last = min(np.interp(run.limits.maxfev, [small, _FADE * small], [small, 0]), run.limits.maxfev)
    if run.nfev >= last or not suits_models(run):
        return None
    search = _ModelSearch(run, swarm_size)
    is_over = lambda: run.nfev >= last or run.has_waited_enough(search.ends)  # noqa: E731
    yield from until(is_over, search.search(last))
    if run.has_waited_enough(search.ends):
        return (yield from conclude(run))
    # The portfolio's first descent carries on the one that was cut short.
    run.begin_again(np.reshape([s.point for s in search.waiting[:1]], (-1, run.box.dimension)))
    return None


class _ModelSearch:
    def __init__(self, run: Run, swarm_size: int | None) -> None:
        self.run, self.swarm = run, SurrogateSearch(run, usual_swarm(swarm_size))
        self.waiting: list[Subspace] = []  # the present descent, and those that are to follow
        self.ends: list[float] = []  # the costs at which descents have converged

    def search(self, last: float) -> Search[None]:
        """Search for ever, with a plan for ending when ``run.nfev`` reaches `last`."""
        run, box, waiting, began = self.run, self.swarm.box, self.waiting, self.run.nfev
        waiting += subspaces_at_starts(run, (yield from self.swarm.start()))
        # There is no need to look for a basin if the user has given one. That is so with init, and
        # with an x0 that no random point has beaten.
        is_given_best = run.record["costs"].argmin() < began + len(run.starts)
        if waiting and (is_given_best or len(run.starts) > run.has_x0):
            if len(waiting) > 1:
                waiting.insert(0, waiting.pop(int(waiting[1].cost < waiting[0].cost)))
            yield from self._descend()
        share = _SWARM_SHARE + (1 - _SWARM_SHARE) * run.box.discrete.mean()
        while run.nfev < began + share * (last - began) or run.best.is_flat:
            if not (yield from self.swarm.step(run.budget)):
                break
        while True:
            if clearly_below(run.best.cost, min(self.ends, default=math.inf)):
                waiting.insert(0, Subspace.at_best(run, _RADIUS))
            elif not waiting:
                points = box.to_points(box.sample(run.rng, max(_DRAWS * box.dimension, run.width)))
                costs = (yield Batch(points)).costs
                waiting.append(Subspace(run, points[costs.argmin()], costs.min(), _RADIUS))
            yield from self._descend()

    def _descend(self) -> Search[None]:
        """Make the next descent, but give it up if a new best point turns up elsewhere."""
        subspace, best, before = self.waiting[0], self.run.best, self.run.best.cost
        is_overtaken = lambda: best.cost < min(before, subspace.cost)  # noqa: E731
        # A user's point may lie in a basin that is far narrower than the bounds, and so may any
        # point if bounds are missing.
        subspace.wants_scales = subspace.radius != _RADIUS or self.swarm.box.can_grow
        if (yield from descend(subspace, TRUST_REGION, give_up=is_overtaken)):
            self.ends.append(subspace.cost)
        del self.waiting[0]
