"""What the members of the portfolio have in common."""

import abc
import math
from collections.abc import Sequence

from ..._algorithms.local import Subspace, bfgs
from ..._core import Batch, Box, Floats, Run, Search
from ..._core.log_box import around
from ..polish import ProgressMonitor, polish

Solution = tuple[Floats, float]  # a point and its cost

FAR_RADIUS, NEAR_RADIUS = 0.1, 0.01  # of a descent's first step, from a random or a good point
LAST_POLISH = 15, 25  # evaluations left for each variable: just enough to polish the best point
_GLOBAL_BONUS, _LOCAL_BONUS = 6.0, 2.0
# As for `ProgressMonitor`. Gauss-Newton needs few steps, and a sum of squares has a true zero.
_PATIENCE, _FIT_PATIENCE, _FIT_LEAST_GAIN = 25, 4, 0.02


def clearly_below(cost: float, other: float, share: float = 1e-12) -> bool:
    return cost + share * abs(cost) < other


def descend(subspace: Subspace, gradients: float = math.inf) -> Search[Solution]:
    """Run BFGS, and give up once it is too slow to catch up with the best point.

    With a limit on the `gradients` it is one of many, and a fit's last digits are left to a polish.
    """
    run = subspace.run
    if run.has_residuals:
        monitor = ProgressMonitor(subspace, _FIT_PATIENCE, _FIT_LEAST_GAIN * (gradients < math.inf))
    else:
        monitor = ProgressMonitor(subspace, _PATIENCE)
    yield from polish(subspace, bfgs, gradients * run.iteration_cost, monitor.falls_behind)
    return subspace.point, subspace.cost


class Member(abc.ABC):
    """A search of the portfolio, which advances a little at a time."""

    share: float  # of the budget, relative to the other members
    is_global = False  # if not, it starts from the others' results, and must beat them all to lead
    delay = 0  # its first `usage` for each variable, which keeps it out of the smallest budgets
    expects_ripples = False  # as for `Subspace`, in its descents
    most_gradients = 200  # in a descent, so that one that crawls does not starve the others

    def __init__(self, run: Run) -> None:
        self.run = run
        # Evaluations spent, each divided by the share that the member had at the time.
        self.usage: float = self.delay * run.box.dimension
        self.own_best = math.inf  # the best cost that it reached by itself
        self.portion = 0.0  # of the evaluations, which it gets at present

    @property
    def width(self) -> int:
        """Its part of a round."""
        return max(round(self.run.width * self.portion), 1)

    @property
    def bonus(self) -> float:
        """What is added to its share while it leads."""
        return _GLOBAL_BONUS if self.is_global else _LOCAL_BONUS

    def share_among(self, members: Sequence["Member"]) -> float:
        rivals = (other for other in members if other.is_global or not self.is_global)
        leads = self.own_best < math.inf and all(self.own_best <= m.own_best for m in rivals)
        return self.share + self.bonus * leads

    @abc.abstractmethod
    def advance(self) -> Search[Solution | None]:
        """Search for a while, and return a point if it has finished with one."""

    def _note(self, cost: float, inherited: float = math.inf) -> None:
        if clearly_below(cost, inherited):
            self.own_best = min(self.own_best, cost)

    def _boxes(self) -> list[Box]:
        """Return the whole box and, if the best point is decades smaller, a part that suits it."""
        box = self.run.search_box()
        near = around(self.run.box, box, self.run.best_point)
        return [box] if near is box else [box, near]

    def _descend_from_lowest(
        self, batch: Batch, radius: float, inherited: float = math.inf
    ) -> Search[Solution | None]:
        costs = (yield batch).costs
        start = batch.points[costs.argmin()], costs.min()
        return (yield from self._descend(start, radius, inherited))

    def _descend(
        self, start: Solution, radius: float, inherited: float = math.inf
    ) -> Search[Solution | None]:
        if start[1] == math.inf:
            return None
        subspace = Subspace(self.run, *start, radius)
        subspace.width, subspace.expects_ripples = self.width, self.expects_ripples
        found = yield from descend(subspace, self.most_gradients)
        self._note(found[1], inherited)
        return found
