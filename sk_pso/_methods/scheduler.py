"""Sharing the budget among the members of the portfolio."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from .._algorithms.local import Subspace, bfgs
from .._algorithms.swarms.base import default_size
from .._algorithms.swarms.differential import DifferentialSwarm
from .._algorithms.swarms.options import SwarmOptions
from .._core import END_ITERATION, Floats, Job, Results, Run, Search, Stop
from . import members
from .members import Member, Solution, clearly_below
from .refine import conclude, refine
from .starts import descend_from_starts, has_ample_budget, subspaces_at_starts

#: Factors on the members' shares, 1 where none is given. With 0 a member is left out.
Weights = Mapping[type[Member], float]

# A member must have saved up this many evaluations for each variable before it takes a turn.
# That keeps the members with small shares out of short runs.
_USUAL_TURN = 10

# The evaluations for each variable that the first descent, and each later polish, may run alone.
_HEAD_START, _POLISH_HEAD_START = 200, 20
_FIT_HEAD_START = 6  # Jacobians, in place of both of those
_THOROUGH_FIT = 2000  # evaluations for each variable, from which a fit follows x0's valley
# The share of the later evaluations that a descent gets, while it holds the best point or not.
_LEADING_SHARE, _TRAILING_SHARE = 0.3, 0.03
_NEARBY = 1e-3  # the share of each range within which a descent counts as being at the best point
# Where every step is blocked by a kink, each of this many variables adds 1 to the handicap.
_VARIABLES_PER_HANDICAP = 5


class Descent(Job[None]):
    """A descent that goes before the members: at first alone, and then for a share of the time.

    One that has not converged by then may be crawling along a kink, far from the best basin.
    """

    def __init__(self, subspace: Subspace, search: Search[None], head_start: float) -> None:
        super().__init__(subspace.run, search)
        self._subspace, self._began, self._head_start = subspace, subspace.run.nfev, head_start
        self._nearby = _NEARBY * self._run.search_box(subspace.point).widths(subspace.point)
        self._usage = 0.0  # its evaluations, each multiplied by the handicap at the time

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
        run = self._run
        if self.is_done or self.least_cost <= run.best_cost:
            return not self.is_done
        return bool((np.abs(run.best_point - self._subspace.point) < self._nearby).all())

    @property
    def is_due(self) -> bool:
        if self.is_done:
            return False
        run, beyond_head_start = self._run, self._usage - self._head_start
        since = run.nfev - self._began
        if beyond_head_start < _TRAILING_SHARE * since:
            return True
        is_last_polish = run.budget <= members.kept_for_last_polish(run)
        is_below_share = beyond_head_start * self.handicap < _LEADING_SHARE * since
        return (is_last_polish or is_below_share) and self.leads

    def tell(self, results: Results) -> bool:
        self._usage += len(results) * self.handicap
        return super().tell(results)


class Scheduler:
    """Runs a descent if one is due, or else the member that is furthest below its share."""

    def __init__(self, run: Run, options: SwarmOptions, weights: Weights) -> None:
        self.run, self.weights = run, defaultdict(lambda: 1.0, weights)
        self.can_descend = self.weights[members.Multistart] > 0
        size = options["swarm_size"] or default_size(run.budget // 2, run.box.dimension)
        self.first_swarm = DifferentialSwarm(run, size)
        self.multistart = members.Multistart(run)
        funnels = [k for k in (members.Trends, members.CMARestarts) if self.weights[k]]
        everyone = (
            members.Rescanning(run),
            members.Redrawing(run),
            members.CoordinateSearches(run),
            *[kind(run) for kind in funnels if kind.suits(run)][:1],
            self.multistart,
            members.ShrinkingSwarms(run, options["swarm_size"]),
        )
        self.members = [member for member in everyone if self.weights[type(member)]]
        self.descents: list[Descent] = []  # the first one, and then the latest polish
        self._polished = math.inf  # the best cost from which a polish has started

    def search(self) -> Search[Stop]:
        run = self.run
        self._begin_first_descent((yield from self._start()))
        while not run.has_waited_enough(self.multistart.agreements):
            if due := next((descent for descent in self.descents if descent.is_due), None):
                if due.tell((yield due.waiting)):
                    yield END_ITERATION
                continue
            member = min(self.members, key=self._next_usage)
            share, before = self._share(member), run.nfev
            found = yield from self._advance(member)
            member.charge(run.nfev - before, share)
            self._follow_up(member, found)
        return (yield from conclude(run))

    def _start(self) -> Search[Floats]:
        """Evaluate points until they differ, and return the costs of the user's starting points."""
        start_costs = yield from self.first_swarm.start(inherit=True)
        yield END_ITERATION
        while self.run.is_flat and not self.run.out_of_patience:
            yield from self.first_swarm.step()
            yield END_ITERATION
        return start_costs

    def _begin_first_descent(self, start_costs: Floats) -> None:
        """Descend from the user's starting points, or else from the best point."""
        run, head_start = self.run, self._head_start(_HEAD_START)
        is_short_fit = run.has_residuals and run.budget < _THOROUGH_FIT * run.box.dimension
        if is_short_fit:  # it has descended from x0 once already
            start_costs = np.append(np.inf, start_costs[1:])
        starts = subspaces_at_starts(run, start_costs)
        if starts and run.limits.tol and not is_short_fit:
            head_start = math.inf
        first = starts[0] if starts else Subspace.at_best(run, members.FAR_RADIUS)

        def descend() -> Search[None]:
            if self.can_descend and starts:
                for end, converged in (yield from descend_from_starts(run, starts, bfgs, 1.0)):
                    self.multistart.credit(end.cost, math.inf)
                    if not converged:
                        yield from self._refine_if_best(end)
            elif self.can_descend:
                yield from self._polish(first, self.multistart)

        self.descents = [Descent(first, descend(), head_start)]

    def _head_start(self, for_each_variable: float) -> float:
        run = self.run
        if run.has_residuals:
            return _FIT_HEAD_START * run.iteration_cost
        return for_each_variable * max(run.box.dimension, run.width)

    def _advance(self, member: Member) -> Search[Solution | None]:
        if self.run.width > 1:
            member.portion = self._share(member) / sum(map(self._share, self.members))
        return member.advance()

    def _share(self, member: Member) -> float:
        # Kinks that slow the first descent also slow the descents from random points.
        handicap = self.descents[0].handicap if member is self.multistart else 1
        return self.weights[type(member)] * member.share / handicap

    def _next_usage(self, member: Member) -> float:
        """Return the member's usage as it would be after a usual turn."""
        return member.usage + _USUAL_TURN * self.run.box.dimension / self._share(member)

    def _follow_up(self, member: Member, found: Solution | None) -> None:
        """When a member has finished a search, polish the best point unless a descent led there."""
        run = self.run
        reached = min(self._polished, *(descent.least_cost for descent in self.descents))
        if not (found and self.can_descend) or any(descent.leads for descent in self.descents):
            return
        if clearly_below(run.best_cost, reached):
            self._polished, subspace = run.best_cost, Subspace.at_best(run, members.NEAR_RADIUS)
            polish = self._polish(subspace, member if found[1] <= run.best_cost else None)
            self.descents[1:] = [Descent(subspace, polish, self._head_start(_POLISH_HEAD_START))]

    def _polish(self, subspace: Subspace, finder: Member | None) -> Search[None]:
        yield from members.descend(subspace)
        yield from self._refine_if_best(subspace)
        if finder:
            finder.credit(subspace.cost, math.inf)

    def _refine_if_best(self, subspace: Subspace) -> Search[None]:
        """BFGS stalls in a narrow, curved valley, which Newton's method can follow to its end."""
        run = self.run
        if run.ties(subspace.cost, run.best_cost) and has_ample_budget(run):
            yield from refine(subspace, math.inf)
