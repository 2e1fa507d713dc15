"""Sharing the budget among the members of the portfolio."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from .._algorithms.local import Subspace
from .._algorithms.swarms.base import default_size
from .._algorithms.swarms.differential import DifferentialSwarm
from .._algorithms.swarms.options import SwarmOptions
from .._core import WAIT, Floats, Job, Results, Run, Search, Stop
from . import members
from .members import Member, Solution, clearly_below
from .refine import conclude, refine
from .starts import descend_from_starts, has_ample_budget, subspaces_at_starts

#: Factors on the members' shares, 1 where none is given. With 0 a member is left out.
Weights = Mapping[type[Member], float]

# A member must have saved up this many evaluations for each variable before it takes a turn.
# That keeps the members with small shares out of short runs.
_USUAL_TURN = 10

# The share of the later evaluations that a descent gets, while it holds the best point or not.
_LEADING_SHARE, _TRAILING_SHARE = 0.3, 0.03
_NEARBY = 1e-3  # the share of each range within which a descent counts as being at the best point
# Where every step is blocked by a kink, each of this many variables adds 1 to the handicap.
_VARIABLES_PER_HANDICAP = 5


class Descent(Job):
    """A descent that goes before the members: at first alone, and then for a share of the time.

    One that has not converged by then may be crawling along a kink, far from the best basin.
    `head_start` is in evaluations for each variable, or for each worker if there are more of those.
    """

    def __init__(self, subspace: Subspace, search: Search[None], head_start: float) -> None:
        super().__init__(run := subspace.run, search)
        self._subspace, self._began = subspace, run.nfev
        self._head_start = head_start * max(run.box.dimension, run.width)
        self._nearby = _NEARBY * run.search_box(subspace.point).widths(subspace.point)
        self._usage = 0.0  # its evaluations, each multiplied by the handicap at the time
        self.least_cost = math.inf

    @property
    def handicap(self) -> float:
        """The factor by which kinks slow down a search that models the objective as smooth.

        Such a search learns of one kink at each blocked step, and a minimum can lie on as many
        kinks as there are variables. Even smooth objectives block a few steps, so a small share
        of them counts for little.
        """
        blocked = self._subspace.blocked_steps / (self._subspace.steps + 1)
        return 1 + blocked**2 * self._subspace.dimension / _VARIABLES_PER_HANDICAP

    @property
    def leads(self) -> bool:
        """Whether it is under way at the best point, or so near that it will pass that point."""
        run = self.run
        if self.is_done or self.least_cost <= run.best.cost:
            return not self.is_done
        return bool((np.abs(run.best.point - self._subspace.point) < self._nearby).all())

    @property
    def is_due(self) -> bool:
        if self.is_done:
            return False
        run, beyond_head_start = self.run, self._usage - self._head_start
        since = run.nfev - self._began
        if beyond_head_start < _TRAILING_SHARE * since:
            return True
        is_last_polish = run.budget <= members.kept_for_last_polish(run)
        is_below_share = beyond_head_start * self.handicap < _LEADING_SHARE * since
        return (is_last_polish or is_below_share) and self.leads

    def resume(self, results: Results) -> None:
        if results:
            self._usage += len(results) * self.handicap
            self.least_cost = min(self.least_cost, results.costs.min())
        super().resume(results)


class Scheduler:
    """Gives a free worker to a descent that is due, or else to the member furthest below its share.

    Any workers that those leave free go to further descents from random points.
    """

    def __init__(
        self, run: Run, options: SwarmOptions, weights: Weights, parts: members.Descents
    ) -> None:
        self.run, self.weights, self.parts = run, defaultdict(lambda: 1.0, weights), parts
        self.can_descend = self.weights[members.Multistart] > 0
        size = options["swarm_size"] or default_size(run.budget // 2, run.box.dimension)
        self.first_swarm = DifferentialSwarm(run, size)
        self.multistart = members.Multistart(run, parts)
        funnels = [k for k in (members.Trends, members.CMARestarts) if self.weights[k]]
        kinds = members.Rescanning, members.Redrawing, members.CoordinateSearches
        everyone = (
            *(kind(run, parts) for kind in kinds),
            *[kind(run, parts) for kind in funnels if kind.suits(run)][:1],
            self.multistart,
            members.ShrinkingSwarms(run, parts, options["swarm_size"]),
        )
        self.jobs = {m: Job(m.run, self._turns(m)) for m in everyone if self.weights[type(m)]}
        self.descents: list[Descent] = []  # the first one, and then the latest polish
        self._extras: list[Job] = []
        self._polished = math.inf  # the best cost from which a polish has started

    def search(self) -> Search[Stop]:
        run = self.run
        run.fill_with(self.first_swarm.spare_moves)
        self._begin_first_descent((yield from self._start()))
        self._rank()
        run.fill_with(self.first_swarm.spare_moves, self._by_urgency)
        while not run.has_waited_enough(self.multistart.agreements):
            yield WAIT
        return (yield from conclude(run))

    def _by_urgency(self) -> Iterator[Job]:
        yield from (descent for descent in self.descents if descent.is_due)
        yield from (*self._ranking, *self.descents, *self._extras)
        while len(self._extras) < self.run.width - 1:
            extra = members.Multistart(self.run, self.parts)
            extra.run.portion = 0
            self._extras.append(Job(extra.run, self._turns(extra)))
            yield self._extras[-1]

    def _turns(self, member: Member) -> Search[None]:
        """Advance a member by one turn each time that it is offered a worker."""
        while True:
            share, before = self._share(member), member.run.spent
            if self.run.width > 1 and member in self.jobs:
                member.run.portion = share / sum(map(self._share, self.jobs))
            found = yield from member.advance()
            member.charge(member.run.spent - before, share)
            self._follow_up(member, found)
            self._rank()
            yield WAIT

    def _rank(self) -> None:
        """Order the members by their usage, as it would be after a usual turn."""
        turn = _USUAL_TURN * self.run.box.dimension
        ranked = sorted(self.jobs, key=lambda member: member.usage + turn / self._share(member))
        self._ranking = [self.jobs[member] for member in ranked]

    def _share(self, member: Member) -> float:
        # Kinks that slow the first descent also slow the descents from random points.
        handicap = self.descents[0].handicap if member is self.multistart else 1
        return (self.weights[type(member)] or 1) * member.share / handicap

    def _start(self) -> Search[Floats]:
        """Evaluate points until they differ, and return the costs of the user's starting points."""
        start_costs = yield from self.first_swarm.start(inherit=True)
        self.run.counts.end_iteration()
        while self.run.best.is_flat and not self.run.out_of_patience:
            yield from self.first_swarm.step()
            self.run.counts.end_iteration()
        return start_costs

    def _begin_first_descent(self, start_costs: Floats) -> None:
        """Descend from the user's starting points, or else from the best point."""
        run, parts = self.run.branch(), self.parts
        if not parts.follows_x0:
            start_costs = np.append(np.inf, start_costs[1:])
        starts = subspaces_at_starts(run, start_costs)
        runs_to_end = starts and run.limits.tol and parts.follows_x0
        first = starts[0] if starts else Subspace.at_best(run, members.FAR_RADIUS)

        def descend() -> Search[None]:
            if self.can_descend and starts:
                ends = yield from descend_from_starts(run, starts, [parts.search], 1.0)
                for end, converged in ends:
                    self.multistart.credit(end.cost, math.inf)
                    if not converged:
                        yield from self._refine_if_best(end)
            elif self.can_descend:
                yield from self._polish(first, self.multistart)

        self.descents = [Descent(first, descend(), math.inf if runs_to_end else parts.head_start)]

    def _follow_up(self, member: Member, found: Solution | None) -> None:
        """When a member has finished a search, polish the best point unless a descent led there."""
        run = self.run
        reached = min(self._polished, *(descent.least_cost for descent in self.descents))
        if not (found and self.can_descend) or any(descent.leads for descent in self.descents):
            return
        if clearly_below(run.best.cost, reached):
            self._polished = run.best.cost
            subspace = Subspace.at_best(run.branch(), members.NEAR_RADIUS)
            polish = self._polish(subspace, member if found[1] <= run.best.cost else None)
            self.descents[1:] = [Descent(subspace, polish, self.parts.polish_head_start)]

    def _polish(self, subspace: Subspace, finder: Member | None) -> Search[None]:
        yield from self.parts.descend(subspace)
        yield from self._refine_if_best(subspace)
        if finder:
            finder.credit(subspace.cost, math.inf)

    def _refine_if_best(self, subspace: Subspace) -> Search[None]:
        """BFGS stalls in a narrow, curved valley, which Newton's method can follow to its end."""
        run = self.run
        if run.best.ties(subspace.cost, run.best.cost) and has_ample_budget(run):
            yield from refine(subspace, math.inf)
