"""Sharing the budget among the members of the portfolio and its descents.

Each member and each descent is a job of its own. The scheduler only orders them by urgency, and the
engine takes points from the most urgent job that has any. So a serial run takes one turn after
another, and with many workers the jobs run side by side.

Two descents can go before the members: the first descent of the run, and the latest polish, which
is a descent from a new best point.
"""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from .._algorithms.local import Subspace
from .._algorithms.swarms.base import default_size
from .._algorithms.swarms.differential import DifferentialSwarm
from .._core import WAIT, Floats, Job, Results, Run, Search, Stop
from .descent import FAR_RADIUS, NEAR_RADIUS
from .members import Descents, Member, clearly_below, kept_for_last_polish, random_descents
from .refine import conclude, refine
from .starts import descend_from_starts, has_ample_budget, subspaces_at_starts

#: The searches of a portfolio, and their usual shares of the evaluations.
Shares = Mapping[Callable[[Member], Search[None]], float]

# The next turn goes to the search that would be furthest below its share of the budget after a turn
# of this many evaluations for each variable. A search with a small share therefore waits long for
# its first turn, and stays out of short runs.
_USUAL_TURN = 10

# A new descent has priority over all other searches for a while. After that it gets the fraction
# _LEADING_SHARE of the run's evaluations while it is at the best point, and _TRAILING_SHARE
# otherwise.
_LEADING_SHARE, _TRAILING_SHARE = 0.3, 0.03
# A descent also counts as being at the best point if it is within this fraction of each variable's
# range from it.
_NEARBY = 1e-3
# Kinks make BFGS slow, so a descent that meets them gets fewer evaluations. If they block every
# step, its share is divided by 1 + n / _VARIABLES_PER_SLOWDOWN, for n variables.
_VARIABLES_PER_SLOWDOWN = 5


class Descent(Job):
    """A descent with priority over the other searches: at first always, and then only in part.

    A descent that has not converged within its head start may be crawling along a kink, far from
    the best basin, and must not use up the budget. `head_start` is in evaluations for each
    variable, or for each worker if there are more of those.
    """

    def __init__(self, subspace: Subspace, search: Search[None], head_start: float) -> None:
        super().__init__(run := subspace.run, search)
        self._subspace, self._began = subspace, run.nfev
        self._head_start = head_start * max(run.box.dimension, run.width)
        self._nearby = _NEARBY * run.search_box(subspace.point).widths(subspace.point)
        self._usage = 0.0  # its evaluations, each multiplied by `slowdown` as it was then
        self.least_cost = math.inf

    @property
    def slowdown(self) -> float:
        """The factor by which kinks slow this descent, and so reduce its share of the budget.

        BFGS learns of one kink at each blocked step, and a minimum can lie on as many kinks as
        there are variables. Even smooth objectives block a few steps, so the share of blocked steps
        is squared, which makes a small share count for little.
        """
        blocked = self._subspace.blocked_steps / (self._subspace.steps + 1)
        return 1 + blocked**2 * self._subspace.dimension / _VARIABLES_PER_SLOWDOWN

    @property
    def leads(self) -> bool:
        """Whether the descent is still running, and has found the best point or is very near it."""
        run = self.run
        if self.is_done or self.least_cost <= run.best.cost:
            return not self.is_done
        return bool((np.abs(run.best.point - self._subspace.point) < self._nearby).all())

    @property
    def is_due(self) -> bool:
        """Whether the descent has had less than its share of the evaluations, and so goes first."""
        if self.is_done:
            return False
        run, beyond_head_start = self.run, self._usage - self._head_start
        since = run.nfev - self._began
        if beyond_head_start < _TRAILING_SHARE * since:
            return True
        is_last_polish = run.budget <= kept_for_last_polish(run)
        is_below_share = beyond_head_start * self.slowdown < _LEADING_SHARE * since
        return (is_last_polish or is_below_share) and self.leads

    def resume(self, results: Results) -> None:
        if results:
            self._usage += len(results) * self.slowdown
            self.least_cost = min(self.least_cost, results.costs.min())
        super().resume(results)


class Scheduler:
    """Decides which search of the portfolio gets the next free worker.

    A descent with priority goes first, and then the search that is furthest below its share of the
    budget.

    Any workers that those leave free go to extra descents from random points. If `random_descents`
    is not among the `shares`, the run makes no descents with priority either.
    """

    def __init__(self, run: Run, shares: Shares, parts: Descents) -> None:
        self.run, self.parts = run, parts
        self.members = [Member(run, *row, parts, self._after_turn) for row in shares.items()]
        # The search that descends from random points. The result of the run's first descent counts
        # as its own, since both show whether descents suit the problem.
        self.multistart = dict(zip(shares, self.members)).get(random_descents)
        # The run's first descent, and the latest descent from a new best point.
        self.descents: list[Descent] = []
        self._extras: list[Job] = []
        self._polished = math.inf  # the lowest cost from which such a descent has started

    def search(self, swarm_size: int | None) -> Search[Stop]:
        """Sample the space, start the searches, and end once the best cost has long stood."""
        run, best, multistart = self.run, self.run.best, self.multistart
        # This swarm supplies the first sample, and later extra points for workers that would be
        # idle. The large, shrinking swarm is a separate search.
        size = swarm_size or default_size(run.budget // 2, run.box.dimension)
        swarm = DifferentialSwarm(run, size)
        run.fill_with(swarm.spare_moves)
        start_costs = yield from swarm.start(inherit=True)
        run.counts.end_iteration()
        while best.is_flat and not run.out_of_patience:  # there is nothing to descend on yet
            yield from swarm.step()
            run.counts.end_iteration()
        if multistart:
            self._begin_first_descent(multistart, start_costs)
        self._rank()
        run.fill_with(swarm.spare_moves, self._by_urgency)
        # From here on the jobs make all evaluations, and this search only watches for the end.
        while not run.has_waited_enough([c for m in self.members for c in m.agreeing_costs]):
            yield WAIT
        return (yield from conclude(run))

    def _by_urgency(self) -> Iterator[Job]:
        """Yield the jobs, the most urgent first. Extra descents are made only when needed."""
        yield from (descent for descent in self.descents if descent.is_due)
        yield from (*self.members, *self.descents, *self._extras)
        while self.multistart and len(self._extras) < self.run.width - 1:
            self._extras.append(Member(self.run, random_descents, 1, self.parts, self._after_turn))
            self._extras[-1].run.expect(0)
            yield self._extras[-1]

    def _rank(self) -> None:
        """Put first the search that is furthest below its share, and divide up the workers."""
        # Kinks that slow the first descent will also slow the descents from random points.
        if self.multistart:
            self.multistart.slowdown = self.descents[0].slowdown
        turn, total = _USUAL_TURN * self.run.box.dimension, sum(m.share for m in self.members)
        self.members.sort(key=lambda member: member.usage + turn / member.share)
        for member in self.members:
            member.run.expect(member.share / total)

    def _begin_first_descent(self, multistart: Member, start_costs: Floats) -> None:
        """Descend from the user's starting points, or else from the best point."""
        run, parts = self.run.branch(), self.parts
        if not parts.follows_x0:
            # x0 is the first start, and a start with an infinite cost gets no descent.
            start_costs = np.append(np.inf, start_costs[1:])
        starts = subspaces_at_starts(run, start_costs)
        first = starts[0] if starts else Subspace.at_best(run, FAR_RADIUS)

        def from_starts() -> Search[None]:
            for end, converged in (yield from descend_from_starts(run, starts, [parts.search], 1)):
                multistart.credit(end.cost)
                if not converged:
                    yield from self._refine_if_best(end)

        search = from_starts() if starts else self._polish(first, multistart)
        # With tol, the descents from the user's own points run to their end before anything else.
        runs_to_end = starts and run.limits.tol and parts.follows_x0
        self.descents = [Descent(first, search, math.inf if runs_to_end else parts.head_start)]

    def _after_turn(self, member: Member, cost: float) -> None:
        """After a search's turn, descend from any new best point, and order the searches anew.

        `cost` is what the turn reached, or infinity if the search will go on improving that point
        itself. No descent starts while another is at the best point, or if one has already reached
        its cost.
        """
        run, descents = self.run, self.descents
        if cost < math.inf and descents and not any(descent.leads for descent in descents):
            reached = min(self._polished, *(descent.least_cost for descent in descents))
            if clearly_below(run.best.cost, reached):
                self._polished = run.best.cost
                subspace = Subspace.at_best(run.branch(), NEAR_RADIUS)
                polish = self._polish(subspace, member if cost <= run.best.cost else None)
                descents[1:] = [Descent(subspace, polish, self.parts.polish_head_start)]
        self._rank()

    def _polish(self, subspace: Subspace, finder: Member | None) -> Search[None]:
        """Descend from a best point, and credit the result to the search that found that point."""
        yield from self.parts.descend(subspace)
        yield from self._refine_if_best(subspace)
        if finder:
            finder.credit(subspace.cost)

    def _refine_if_best(self, subspace: Subspace) -> Search[None]:
        """Finish the best descent with Newton's method, if the budget is ample.

        BFGS stalls in a narrow, curved valley, which Newton's method can follow to its end.
        """
        run = self.run
        if run.best.ties(subspace.cost, run.best.cost) and has_ample_budget(run):
            yield from refine(subspace, math.inf)
