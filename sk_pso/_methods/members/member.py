"""One of the searches that share the budget of `auto_pso`, and the one rule for its share.

Those searches are called the members of the portfolio. A member has its share for as long as it is
*on course*, which it is during a first trial, and whenever one of two things has lately happened:

- It has gained enough to matter, beside the gaps between the members.
- It has seen a sign that it is heading somewhere, although its best cost does not show that yet. A
  swarm's costs are still spread widely, a fitted trend is drawing in, or a descent meets no kinks.

Otherwise it keeps almost none of its share. Only the ratios of the shares matter, so it gets the
budget back once the other members are off course too.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._algorithms.local import BFGS, LocalSearch, Subspace
from ..._core import WAIT, Batch, Box, Floats, Job, Run, Search
from ..._core.space.log_box import around
from ..descent import FAR_RADIUS, descend, falls_behind

MemberSearch = Callable[["Member"], Search[None]]
Report = Callable[["Member", float], None]

# The search that has found the run's best point gets this many times its usual share of the budget.
_LEADER_FACTOR = 4
# A member is off course after _PATIENCE * sqrt(variables * budget) evaluations without progress, or
# after the share _LEAST_PATIENCE of the budget if that is more. For this, the budget counts as at
# most _LONG_RUN evaluations for each variable.
_PATIENCE, _LEAST_PATIENCE, _LONG_RUN = 0.5, 0.02, 10_000
_OFF_COURSE = 0.002  # Its share is then multiplied by this factor.
_PROGRESS = 0.2  # A gain counts as progress if it is this fraction of the gap that is at stake.
_LONGEST_DESCENT = 5  # A descent within a member's turn may take this multiple of the patience.
#: A member whose turns are separate attempts, most of which must fail, has this much more patience.
LOTTERY = 20
# The end of the budget is kept for a last descent from the best point. It gets _LAST_POLISH
# evaluations for each variable, or for each worker if there are more of those, but at most the
# fraction _LAST_POLISH_SHARE of the budget.
_LAST_POLISH, _LAST_POLISH_SHARE = 20, 0.08


class Descents(NamedTuple):
    """The settings of a portfolio's descents. The defaults are for `auto_pso`, not for fits."""

    search: LocalSearch = BFGS
    # A descent's progress is measured over stretches of about three iterations. It is dropped if,
    # at its present rate, it would need more than this many stretches to reach the best cost.
    stretches: float = 25
    # A descent that only explores also ends once a stretch lowers the cost by less than this
    # fraction.
    least_gain: float = 0.0
    # The usual share of the run's first descent, and of each later one from a new best point.
    share: float = 10
    # Whether the first descent starts from x0. A fit has descended from there already.
    follows_x0: bool = True

    def descend(self, subspace: Subspace, most: float = math.inf) -> Search[float]:
        """Descend until the search converges, falls behind or nears a known minimum.

        Return the cost at the end, or that of the known minimum. `least_gain` applies only to a
        descent that is limited to `most` evaluations. Such a descent only explores. If it finds the
        best point, a later descent supplies the last digits.
        """
        is_slow = falls_behind(subspace, self.stretches, self.least_gain * (most < math.inf))

        def final_cost() -> float:
            return subspace.run.minima.expected_cost(subspace.point, subspace.cost)

        give_up = lambda: is_slow() or final_cost() < subspace.cost  # noqa: E731
        yield from descend(subspace, self.search, most, give_up)
        return final_cost()


def clearly_below(cost: float, other: float, share: float = 1e-12) -> bool:
    """Whether `cost` is below `other` by more than a `share` of its own size."""
    return cost + share * abs(cost) < other


def kept_for_last_polish(run: Run) -> float:
    """Return how many evaluations are kept for a last descent from the best point."""
    steps = _LAST_POLISH * max(run.box.dimension, run.counts.workers)
    return min(steps, _LAST_POLISH_SHARE * (run.nfev + run.budget))


class Member(Job):
    """Runs a `search` on its own branch of the run, one turn at a time.

    After each turn it calls `after_turn` with the cost that the turn has reached.
    """

    def __init__(
        self, run: Run, search: MemberSearch, share: float, descents: Descents, after_turn: Report
    ) -> None:
        super().__init__(run, self._take_turns(search))
        self.usual_share, self._descents, self._after_turn = share, descents, after_turn
        n = run.box.dimension
        budget = min(run.nfev + run.budget, _LONG_RUN * n)
        self.patience = max(_PATIENCE * math.sqrt(n * budget), _LEAST_PATIENCE * budget)
        # The most evaluations for one descent. If that leaves the descent at the run's best point,
        # the scheduler carries on from there.
        self.longest_descent = _LONGEST_DESCENT * self.patience
        self.has_led = False  # whether it has ever improved on the best cost of the run
        # This search's evaluations, each divided by its share of the budget at the time. The
        # scheduler gives the next turn to the search whose usage is lowest, so that each gets
        # evaluations in proportion to its share.
        self.usage = 0.0
        self._idle = 0  # the evaluations since this search last made progress
        # A search that starts from the run's best point sets `inherited` to that point's cost, and
        # gets credit only for beating it. `own_best` is the lowest cost credited to this search,
        # `_best_at_gain` what that was when it last made progress, and `_earlier_best` the run's
        # best cost when the present turn began.
        self.inherited = self.own_best = self._best_at_gain = self._earlier_best = math.inf
        # The costs of its descents from random points that ended at the run's best cost.
        self.agreeing_costs: list[float] = []

    @property
    def is_on_course(self) -> bool:
        return self._idle < self.patience and not self.is_done

    @property
    def leads(self) -> bool:
        return self.has_led and self.run.best.ties(self.own_best, self.run.best.cost)

    @property
    def share(self) -> float:
        """This search's present share of the budget, as a weight relative to the other searches."""
        factor = _LEADER_FACTOR if self.leads else 1
        return self.usual_share * factor * (1 if self.is_on_course else _OFF_COURSE)

    def credit(self, cost: float, earlier_best: float = math.inf) -> None:
        """Record that this search has reached `cost`, when the run's best was `earlier_best`."""
        self.own_best = min(self.own_best, cost)
        self.has_led |= not self.run.best.ties(earlier_best, cost)

    def note_progress(self, stake: float) -> None:
        """Renew the patience if the gain matters beside `stake`, and beside the gap to the best."""
        best = self.run.best
        wanted = _PROGRESS * max(self.own_best - best.cost, stake)
        if not best.ties(self._best_at_gain, self.own_best + wanted):
            self._idle, self._best_at_gain = 0, self.own_best

    def forgo_trial(self) -> None:
        """Be off course until this search has made progress from the run's present best cost."""
        self._idle, self._best_at_gain = math.ceil(self.patience), self.run.best.cost

    def note_agreement(self, cost: float) -> bool:
        """Record the `cost` of a descent from a random point, and return whether it ties the best.

        Each such agreement makes a deeper basin less likely, so a run with `tol` ends sooner.
        """
        best = self.run.best
        if agrees := bool(cost < math.inf and best.ties(cost, best.cost)):
            earlier = [other for other in self.agreeing_costs if best.ties(other, best.cost)]
            self.agreeing_costs = [*earlier, cost]
        return agrees

    def end_turn(
        self, cost: float = math.inf, *, has_finished: bool = True, is_promising: bool = False
    ) -> Search[None]:
        """Record the `cost` that this turn reached, and wait until the scheduler gives another.

        `has_finished` is False if the search will itself go on improving that point in its next
        turn, so that a descent from it would be premature. A search that `is_promising` stays on
        course whatever its cost is.
        """
        spent_before, share = self._turn
        if clearly_below(cost, self.inherited):
            self.credit(cost, self._earlier_best)
        self.usage += max(self.run.spent - spent_before, 1) / share
        self._idle = 0 if is_promising else self._idle + self.run.spent - spent_before
        self._after_turn(self, cost if has_finished else math.inf)
        yield WAIT
        self._begin_turn()

    def _take_turns(self, search: MemberSearch) -> Search[None]:
        self._begin_turn()
        yield from search(self)

    def _begin_turn(self) -> None:
        self._turn, self._earlier_best = (self.run.spent, self.share), self.run.best.cost

    def boxes(self) -> list[Box]:
        """Return the box of the global searches, and perhaps a narrower one after it.

        If the best point has a coordinate of 0.02 in a range of (-1000, 1000), samples of the whole
        range would hardly ever come near that size, and so could not improve on it. The narrower
        box samples such a variable around the best point's own value.
        """
        box = self.run.search_box()
        near = around(self.run.box, box, self.run.best.point)
        return [box] if near is box else [box, near]

    def descend(self, points: Floats, radius: float = FAR_RADIUS) -> Search[float]:
        """Evaluate `points`, descend from the lowest, and return the cost at the end."""
        costs = (yield Batch(points)).costs
        if costs.min() == math.inf:
            return math.inf
        subspace = Subspace(self.run, points[costs.argmin()], costs.min(), radius)
        return (yield from self._descents.descend(subspace, self.longest_descent))
