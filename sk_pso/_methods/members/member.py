"""A search of the portfolio, and the rule for its share of the evaluations."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._algorithms.local import RealSearch, Subspace, bfgs
from ..._core import WAIT, Batch, Box, Floats, Job, Run, Search
from ..._core.log_box import around
from ..descent import FAR_RADIUS, descend, falls_behind

MemberSearch = Callable[["Member"], Search[None]]

_LEADER_FACTOR = 4  # on the share of the member that holds the best point
# A member has gained if it has improved by this share of its remaining gap to the best cost.
_CATCHING_UP = 0.25
# A member's patience is this many times the geometric mean of the dimension and the budget.
_PATIENCE = 2.5
_LONG_RUN = 10_000  # evaluations for each variable; a larger budget adds no more patience
# The last polish gets this many evaluations for each variable, and at most this share of a run.
_LAST_POLISH, _LAST_POLISH_SHARE = 20, 0.08


class Descents(NamedTuple):
    """How a portfolio descends. A fit has other parts than these."""

    search: RealSearch = bfgs
    # A descent is dropped if it would need more than this many stretches to reach the best cost.
    stretches: float = 25
    # A member's descent also ends once a stretch gains less than this share of the cost.
    least_gain: float = 0.0
    # The evaluations for each variable that the first descent, and each polish, may run alone.
    head_start: float = 200
    polish_head_start: float = 20
    follows_x0: bool = True  # whether the first descent starts from x0

    def descend(self, subspace: Subspace, evaluations: float = math.inf) -> Search[float]:
        """Descend until the search converges, falls behind or nears a familiar minimum.

        Return the cost at which it ends, or would end. A descent with a limit on its
        `evaluations` is one of many, and may leave the last digits to a polish.
        """
        is_slow = falls_behind(subspace, self.stretches, self.least_gain * (evaluations < math.inf))

        def final_cost() -> float:
            return subspace.run.minima.expected_cost(subspace.point, subspace.cost)

        give_up = lambda: is_slow() or final_cost() < subspace.cost  # noqa: E731
        yield from descend(subspace, self.search, evaluations, give_up)
        return final_cost()


def clearly_below(cost: float, other: float, share: float = 1e-12) -> bool:
    return cost + share * abs(cost) < other


def kept_for_last_polish(run: Run) -> float:
    """Return the evaluations that the long searches must leave unspent."""
    steps = _LAST_POLISH * max(run.box.dimension, run.counts.workers)
    return min(steps, _LAST_POLISH_SHARE * (run.nfev + run.budget))


class Member(Job):
    """Runs a `search` one turn at a time, and calls `after_turn` with what each turn reached.

    The swarm has a fixed share of the evaluations. Every other member is a bet that the problem
    has some structure, and loses its share as that bet fails: after `patience` evaluations without
    a gain it has half of its `usual_share`, after twice as many a third, and so on.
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
        self.longest_descent = self.patience  # evaluations; a polish may carry on from there
        self.is_fixed = self.has_led = False  # the second says if the best cost was ever its own
        self.usage = 0.0  # evaluations spent, each divided by the share that it had at the time
        self.handicap = 1.0  # a divisor on its share, which the scheduler sets
        self.idle = 0  # evaluations since its last gain
        # A search that starts from the result of another must beat the cost that it inherited.
        self.inherited = self._own_best = self._best_at_gain = self._earlier_best = math.inf
        self.agreeing_costs: list[float] = []  # of its descents that ended at the best cost

    @property
    def share(self) -> float:
        """Its present claim on the evaluations, in proportion to those of the other members."""
        leads = self.has_led and self.run.best.ties(self._own_best, self.run.best.cost)
        factor = (_LEADER_FACTOR if leads else 1) / (1 + self.idle / self.patience)
        return self.usual_share * (1 if self.is_fixed else factor) / self.handicap

    def credit(self, cost: float, earlier_best: float = math.inf) -> None:
        """Take note of a `cost` that it has reached, while the run's best was `earlier_best`."""
        self._own_best = min(self._own_best, cost)
        self.has_led |= not self.run.best.ties(earlier_best, cost)

    def note_agreement(self, cost: float) -> bool:
        """Take the `cost` that a descent from a random point reached, and say if it is the best."""
        best = self.run.best
        if agrees := bool(cost < math.inf and best.ties(cost, best.cost)):
            earlier = [other for other in self.agreeing_costs if best.ties(other, best.cost)]
            self.agreeing_costs = [*earlier, cost]
        return agrees

    def end_turn(self, cost: float = math.inf, *, has_finished: bool = True) -> Search[None]:
        """Account for a turn that reached `cost`, and wait for the next one.

        A turn `has_finished` if it leaves its best point for a polish to carry on from.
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
        """Return the whole box and, if the best point is decades smaller, a part that suits it."""
        box = self.run.search_box()
        near = around(self.run.box, box, self.run.best.point)
        return [box] if near is box else [box, near]

    def descend(self, points: Floats, radius: float = FAR_RADIUS) -> Search[float]:
        """Evaluate `points`, descend from the lowest, and return the cost at the end."""
        costs = (yield Batch(points)).costs
        if costs.min() == math.inf:
            return math.inf
        subspace = Subspace(self.run, points[costs.argmin()], costs.min(), radius)
        subspace.keeps_to_basin = True
        return (yield from self._descents.descend(subspace, self.longest_descent))
