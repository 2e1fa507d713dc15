"""Sharing the budget among the members of the portfolio and its descents.

Each member and each descent is a job of its own. The scheduler only orders them by urgency, and the
engine takes points from the most urgent job that has any. So a serial run takes one turn after
another, and with many workers the jobs run side by side.

Two descents are members too, and are judged by the same rule: the first descent of the run, and the
latest polish, which is a descent from a new best point.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from .._algorithms.local import Subspace
from .._algorithms.swarms import DifferentialSwarm, default_size
from .._core import WAIT, Floats, Job, Run, Search, Stop
from .descent import FAR_RADIUS, NEAR_RADIUS
from .members import Descents, Member, Report, clearly_below, random_descents, swarm_readiness
from .refine import conclude, refine
from .starts import descend_from_starts, has_ample_budget, subspaces_at_starts

#: The searches of a portfolio, and their usual shares of the evaluations.
Shares = Mapping[Callable[[Member], Search[None]], float]

# The next turn goes to the search that would be furthest below its share of the budget after a turn
# of this many evaluations for each variable. A search with a small share therefore waits long for
# its first turn, and stays out of short runs.
_USUAL_TURN = 10

# A descent also counts as being at the best point if it is within this fraction of each variable's
# range from it.
_NEARBY = 1e-3
# On a smooth function BFGS converges within a number of iterations that grows with the n variables.
# So the run's first descent is promising for _ITERATIONS * (n + _MORE_VARIABLES) iterations, unless
# kinks block more than the share _KINKED of its steps. A polish must show gains instead, since the
# search that found its start will often soon overtake it.
_ITERATIONS, _MORE_VARIABLES, _KINKED = 4, 8, 0.3
# A descent that is off course but still leads gets the end of the budget, since no other member has
# overtaken it by then. That is _RESERVE evaluations for each variable or worker, but if the swarm
# is at its full strength, at most the fraction _RESERVE_SHARE of the budget.
_RESERVE, _RESERVE_SHARE = 200, 0.05


class Descent(Member):
    """A member that makes one descent, which is the `search` on `subspace`, in turns."""

    is_first = False  # whether it is the first descent of the run

    def __init__(
        self, subspace: Subspace, search: Search[None], parts: Descents, report: Report
    ) -> None:
        steps = lambda _: self._in_turns(search)  # noqa: E731
        super().__init__(run := subspace.run, steps, parts.share, parts, report)
        self._subspace = subspace
        self._nearby = _NEARBY * run.search_box(subspace.point).widths(subspace.point)

    @property
    def leads(self) -> bool:
        """Whether the descent is still running, and has found the best point or is very near it."""
        best = self.run.best
        is_near = (np.abs(best.point - self._subspace.point) < self._nearby).all()
        return not self.is_done and bool(is_near or self.own_best <= best.cost)

    def _in_turns(self, search: Search[None]) -> Search[None]:
        """Pass on the batches of `search`, and end a turn after about three iterations."""
        run, turn_began = self.run, 0
        needed = _ITERATIONS * (run.box.dimension + _MORE_VARIABLES) * run.iteration_cost
        with contextlib.suppress(StopIteration):
            batch = next(search)
            while True:
                results = yield batch
                self.own_best, batch = min(self.own_best, results.costs.min()), search.send(results)
                if run.spent > turn_began + 3 * run.iteration_cost:
                    is_smooth, turn_began = self._subspace.blocked_share < _KINKED, run.spent
                    is_young = self.is_first and run.spent < needed
                    yield from self.end_turn(is_promising=is_smooth and is_young)


class Scheduler:
    """Decides which search of the portfolio gets the next free worker.

    That is the one which is furthest below its share of the budget. Any workers that the members
    leave free go to extra descents from random points. If `random_descents` is not among the
    `shares`, the run makes no descents at all.
    """

    def __init__(self, run: Run, shares: Shares, parts: Descents) -> None:
        self.run, self.parts = run, parts
        self.members = [self._member(*row) for row in shares.items()]
        # The search that descends from random points. The result of the run's first descent counts
        # as its own, since both show whether descents suit the problem.
        self.multistart = dict(zip(shares, self.members)).get(random_descents)
        # The run's first descent, and the latest descent from a new best point.
        self.descents: list[Descent] = []
        self._extras: list[Job] = []
        self._urgent: list[Job] = []  # the descents that go first, whatever their share is
        self._in_order = self.members  # the members and the descents, by urgency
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

    def _member(self, search: Callable[[Member], Search[None]], share: float) -> Member:
        return Member(self.run.branch(), search, share, self.parts, self._after_turn)

    def _by_urgency(self) -> Iterator[Job]:
        """Yield the jobs, the most urgent first. Extra descents are made only when needed."""
        run = self.run
        yield from self._urgent
        if run.budget < self._reserve:
            yield from (descent for descent in self.descents if descent.leads)
        yield from (*self._in_order, *self._extras)
        while self.multistart and len(self._extras) < run.width - 1:
            self._extras.append(self._member(random_descents, 1))
            self._extras[-1].run.portion = 0
            yield self._extras[-1]

    def _rank(self) -> None:
        """Put first the search that is furthest below its share, and divide up the workers."""
        run, shares = self.run, {m: m.share for m in (*self.descents, *self.members)}
        turn, total = _USUAL_TURN * run.box.dimension, sum(map(shares.__getitem__, self.members))
        self._in_order = sorted(shares, key=lambda member: member.usage + turn / shares[member])
        for member in self.members:
            member.run.portion = shares[member] / total
        share = 1 - (1 - _RESERVE_SHARE) * swarm_readiness(run)
        for_descent = _RESERVE * max(run.box.dimension, run.width)
        self._reserve = min(for_descent, share * (run.nfev + run.budget))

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
        self.descents = [Descent(first, search, parts, self._after_turn)]
        self.descents[0].is_first = True
        # With tol, the descents from the user's own points run to their end before anything else.
        if starts and run.limits.tol and parts.follows_x0:
            self._urgent = [*self.descents]

    def _after_turn(self, member: Member, cost: float) -> None:
        """After a search's turn, descend from any new best point, and order the searches anew.

        `cost` is what the turn reached, or infinity if the search will go on improving that point
        itself. No descent starts while another is at the best point, or if one has already reached
        its cost.
        """
        run, descents = self.run, self.descents
        # The members that are behind but on course may yet gain as much as they are behind, so a
        # far smaller gain decides nothing. Most objectives cannot fall by more than their value.
        behind = max((m.own_best for m in self.members if m.is_on_course), default=run.best.cost)
        member.note_progress(min(behind - run.best.cost, abs(run.best.cost)) * swarm_readiness(run))
        if cost < math.inf and descents and not any(descent.leads for descent in descents):
            reached = min(self._polished, *(descent.own_best for descent in descents))
            if clearly_below(run.best.cost, reached):
                self._polished = run.best.cost
                subspace = Subspace.at_best(run.branch(), NEAR_RADIUS)
                polish = self._polish(subspace, member if cost <= run.best.cost else None)
                last, new = descents[-1], Descent(subspace, polish, self.parts, self._after_turn)
                new.usage, descents[1:] = min(m.usage for m in self.members if not m.is_done), [new]
                # If the last descent was too slow to finish, the next one gets no trial of its own.
                if not (last.is_done or last.is_on_course):
                    new.forgo_trial()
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
