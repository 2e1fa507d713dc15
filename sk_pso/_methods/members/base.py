"""What the members of the portfolio have in common, and the rule for their shares."""

import abc
import math
from typing import NamedTuple

from ..._algorithms.local import RealSearch, Subspace, bfgs
from ..._core import Batch, Box, Floats, Run, Search
from ..._core.log_box import around
from ..polish import ProgressMonitor, polish

Solution = tuple[Floats, float]  # a point and its cost

# The length of a descent's first step, as a share of the range, from a random or a good point.
FAR_RADIUS, NEAR_RADIUS = 0.1, 0.01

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

    def descend(self, subspace: Subspace, evaluations: float = math.inf) -> Search[Solution]:
        """Descend until the search converges, falls behind or nears a familiar minimum.

        A descent with a limit on its `evaluations` is one of many, and may leave the last digits
        to a polish.
        """
        least_gain = self.least_gain if evaluations < math.inf else 0
        monitor = ProgressMonitor(subspace, self.stretches, least_gain)

        def familiar() -> Solution | None:
            return subspace.run.minima.familiar(subspace.point, subspace.cost)

        def gives_up() -> bool:
            return monitor.falls_behind() or bool(familiar())

        yield from polish(subspace, self.search, evaluations, gives_up)
        return familiar() or (subspace.point, subspace.cost)


def clearly_below(cost: float, other: float, share: float = 1e-12) -> bool:
    return cost + share * abs(cost) < other


def kept_for_last_polish(run: Run) -> float:
    """Return the evaluations that the long searches must leave unspent."""
    steps = _LAST_POLISH * max(run.box.dimension, run.counts.workers)
    return min(steps, _LAST_POLISH_SHARE * (run.nfev + run.budget))


class Member(abc.ABC):
    """A search of the portfolio, which advances by one turn at a time.

    The swarm has a fixed share of the evaluations. Every other member is a bet that the problem
    has some structure, and loses its share as that bet fails: after `patience` evaluations without
    a gain it has half of its `usual_share`, after twice as many a third, and so on.
    """

    usual_share: float  # of the evaluations, relative to the swarm's

    def __init__(self, run: Run, descents: Descents) -> None:
        self.run, self._descents = run.branch(), descents
        for_each_variable = min((run.nfev + run.budget) / run.box.dimension, _LONG_RUN)
        self.patience = _PATIENCE * math.sqrt(for_each_variable) * run.box.dimension
        self.longest_descent = self.patience  # evaluations; a polish may carry on from there
        self.usage = 0.0  # evaluations spent, each divided by the share that it had at the time
        self.own_best = math.inf  # the best cost that it reached by itself
        self._has_led = False  # whether the best cost of the run has ever been its own
        self._idle = 0  # evaluations since its last gain
        self._best_at_gain = math.inf

    @property
    def share(self) -> float:
        """Its present claim on the evaluations, in proportion to those of the other members."""
        leads = self._has_led and self.run.best.ties(self.own_best, self.run.best.cost)
        share = self.usual_share * (_LEADER_FACTOR if leads else 1)
        return share / (1 + self._idle / self.patience)

    def charge(self, evaluations: int, share: float) -> None:
        """Account for a turn that took `evaluations`, during which it had this `share`."""
        self.usage += max(evaluations, 1) / share
        self._idle += evaluations
        gap = self.own_best - self.run.best.cost
        if not self.run.best.ties(self._best_at_gain, self.own_best + _CATCHING_UP * gap):
            self._idle, self._best_at_gain = 0, self.own_best

    def credit(self, cost: float, earlier_best: float, inherited: float = math.inf) -> None:
        """Take note of a `cost` that it has reached, while the run's best was `earlier_best`.

        A search that starts from the result of another must beat that `inherited` cost.
        """
        if clearly_below(cost, inherited):
            self.own_best = min(self.own_best, cost)
        self._has_led |= not self.run.best.ties(earlier_best, cost)

    @abc.abstractmethod
    def advance(self) -> Search[Solution | None]:
        """Search for one turn, and return a point if it has finished with one."""

    def _boxes(self) -> list[Box]:
        """Return the whole box and, if the best point is decades smaller, a part that suits it."""
        box = self.run.search_box()
        near = around(self.run.box, box, self.run.best.point)
        return [box] if near is box else [box, near]

    def _descend_from_lowest(
        self, points: Floats, radius: float, inherited: float = math.inf
    ) -> Search[Solution | None]:
        costs = (yield Batch(points)).costs
        return (yield from self._descend((points[costs.argmin()], costs.min()), radius, inherited))

    def _descend(
        self, start: Solution, radius: float, inherited: float = math.inf
    ) -> Search[Solution | None]:
        if start[1] == math.inf:
            return None
        subspace, best = Subspace(self.run, *start, radius), self.run.best.cost
        subspace.keeps_to_basin = True
        found = yield from self._descents.descend(subspace, self.longest_descent)
        self.credit(found[1], best, inherited)
        return found
