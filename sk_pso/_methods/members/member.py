"""One of the searches that share the budget of `auto_pso`, and the rule for its share.

Those searches are called the members of the portfolio. They need not converge precisely, because
the scheduler starts a descent, called a polish, from each new best point.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._algorithms.local import BFGS, LocalSearch, Subspace
from ..._core import WAIT, Batch, Box, Floats, Job, Run, Search
from ..._core.space.log_box import around
from ..descent import FAR_RADIUS, descend, falls_behind

MemberSearch = Callable[["Member"], Search[None]]

# The search that has found the run's best point gets this many times its usual share of the budget.
_LEADER_FACTOR = 4
# A search that is behind counts as making progress when it improves by this fraction of its
# remaining gap to the run's best cost.
_CATCHING_UP = 0.25
# A search's share of the budget is halved after _PATIENCE * sqrt(variables * budget) evaluations
# without progress.
_PATIENCE = 2.5
# In that formula, the budget counts as at most this many evaluations for each variable.
_LONG_RUN = 10_000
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
    # The run's first descent, and each later descent from a new best point, has priority over all
    # other searches for this many evaluations for each variable.
    head_start: float = 200
    polish_head_start: float = 20
    # Whether the first descent starts from x0. A fit has descended from there already.
    follows_x0: bool = True

    def descend(self, subspace: Subspace, evaluations: float = math.inf) -> Search[float]:
        """Descend until the search converges, falls behind or nears a known minimum.

        Return the cost at the end, or that of the known minimum. `least_gain` applies only if
        `evaluations` is limited. Such a descent only explores. If it finds the best point, a later
        descent supplies the last digits.
        """
        is_slow = falls_behind(subspace, self.stretches, self.least_gain * (evaluations < math.inf))

        def final_cost() -> float:
            return subspace.run.minima.expected_cost(subspace.point, subspace.cost)

        give_up = lambda: is_slow() or final_cost() < subspace.cost  # noqa: E731
        yield from descend(subspace, self.search, evaluations, give_up)
        return final_cost()


def clearly_below(cost: float, other: float, share: float = 1e-12) -> bool:
    """Whether `cost` is below `other` by more than a `share` of its own size."""
    return cost + share * abs(cost) < other


def kept_for_last_polish(run: Run) -> float:
    """Return how many evaluations are kept for a last descent from the best point."""
    steps = _LAST_POLISH * max(run.box.dimension, run.counts.workers)
    return min(steps, _LAST_POLISH_SHARE * (run.nfev + run.budget))


class Member(Job):
    """Runs a `search` one turn at a time, and calls `after_turn` with the cost that each reached.

    Several searches, the members, share the budget. The swarm's share is fixed. Every other search
    suits only problems with some structure, so its share shrinks while it makes no progress. After
    `patience` such evaluations it has half of its `usual_share`, after twice as many a third, and
    so on. Progress restores the share, and having found the run's best point multiplies it.
    """

    def __init__(
        self,
        run: Run,
        search: MemberSearch,
        usual_share: float,
        descents: Descents,
        after_turn: Callable[["Member", float], None],
    ) -> None:
        super().__init__(run.branch(), self._take_turns(search))
        self.usual_share, self._descents, self._after_turn = usual_share, descents, after_turn
        for_each_variable = min((run.nfev + run.budget) / run.box.dimension, _LONG_RUN)
        self.patience = _PATIENCE * math.sqrt(for_each_variable) * run.box.dimension
        # The most evaluations for one descent. If that leaves the descent at the run's best point,
        # the scheduler carries on from there.
        self.longest_descent = self.patience
        # With `is_fixed`, this search keeps its usual share of the budget whatever its results.
        # `has_led` says whether it has ever improved on the best cost of the run.
        self.is_fixed = self.has_led = False
        # This search's evaluations, each divided by its share of the budget at the time. The
        # scheduler gives the next turn to the search whose usage is lowest, so that each gets
        # evaluations in proportion to its share.
        self.usage = 0.0
        # This search's share of the budget is divided by this number. The scheduler raises it if
        # kinks in the objective make descents slow.
        self.slowdown = 1.0
        self.idle = 0  # the evaluations since this search last made progress
        # A search that starts from the run's best point sets `inherited` to that point's cost, and
        # gets credit only for beating it. `_own_best` is the lowest cost credited to this search,
        # `_best_at_gain` what that was when it last made progress, and `_earlier_best` the run's
        # best cost when the present turn began.
        self.inherited = self._own_best = self._best_at_gain = self._earlier_best = math.inf
        # The costs of its descents from random points that ended at the run's best cost.
        self.agreeing_costs: list[float] = []

    @property
    def share(self) -> float:
        """This search's present share of the budget, as a weight relative to the other searches."""
        leads = self.has_led and self.run.best.ties(self._own_best, self.run.best.cost)
        factor = (_LEADER_FACTOR if leads else 1) / (1 + self.idle / self.patience)
        return self.usual_share * (1 if self.is_fixed else factor) / self.slowdown

    def credit(self, cost: float, earlier_best: float = math.inf) -> None:
        """Record that this search has reached `cost`, when the run's best was `earlier_best`."""
        self._own_best = min(self._own_best, cost)
        self.has_led |= not self.run.best.ties(earlier_best, cost)

    def note_agreement(self, cost: float) -> bool:
        """Record the `cost` of a descent from a random point, and return whether it ties the best.

        Each such agreement makes a deeper basin less likely, so a run with `tol` ends sooner.
        """
        best = self.run.best
        if agrees := bool(cost < math.inf and best.ties(cost, best.cost)):
            earlier = [other for other in self.agreeing_costs if best.ties(other, best.cost)]
            self.agreeing_costs = [*earlier, cost]
        return agrees

    def end_turn(self, cost: float = math.inf, *, has_finished: bool = True) -> Search[None]:
        """Record the `cost` that this turn reached, and wait until the scheduler gives another.

        `has_finished` is False if the search will itself go on improving that point in its next
        turn, so that a descent from it would be premature.
        """
        best, (spent_before, share) = self.run.best, self._turn
        if clearly_below(cost, self.inherited):
            self.credit(cost, self._earlier_best)
        self.usage += max(self.run.spent - spent_before, 1) / share
        self.idle += self.run.spent - spent_before
        gap = self._own_best - best.cost
        if not best.ties(self._best_at_gain, self._own_best + _CATCHING_UP * gap):
            self.idle, self._best_at_gain = 0, self._own_best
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

        The narrower box keeps to the best point's own size, in the variables where that is over
        three decades smaller than the range.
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
