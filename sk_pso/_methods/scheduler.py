"""Sharing the budget among the members of the portfolio."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from .._algorithms.local import Subspace, bfgs
from .._algorithms.swarms.base import default_size
from .._algorithms.swarms.differential import DifferentialSwarm
from .._algorithms.swarms.options import SwarmOptions
from .._core import END_ITERATION, Floats, Job, Run, Search, Stop
from . import members
from .members import LAST_POLISH, Member, Solution, clearly_below
from .refine import conclude
from .starts import descend_from_starts

#: Factors on the members' shares, 1 where none is given. With 0 a member is left out.
Weights = Mapping[type[Member], float]

_LEAST_WAIT = 1000  # evaluations for each variable without a gain, before a run with tol ends
_HEAD_START, _POLISH_HEAD_START = 60, 30  # evaluations for each variable, or rounds
_SMALL_BUDGET = 400  # likewise; less half the budget, it is the head start in small budgets
_THOROUGH_FIT = 2000  # likewise, from which a fit follows x0's valley to its end
_FIT_HEAD_START = 6  # Jacobians
# Beyond its head start h, a descent gets √(g h t) of the next t evaluations, with one of these g.
_LEADING_GROWTH, _TRAILING_GROWTH = 0.5, 0.02


class Descent(Job[None]):
    """A descent that goes before the members: at first alone, and then ever more seldom.

    One that has not converged by then may be crawling along a kink, far from the best basin.
    """

    def __init__(self, run: Run, search: Search[None], head_start: float) -> None:
        super().__init__(run, search)
        self._began, self._head_start = run.nfev, head_start

    @property
    def is_due(self) -> bool:
        since, first = self._run.nfev - self._began, self._head_start
        growth = _TRAILING_GROWTH if self.least_cost > self._run.best_cost else _LEADING_GROWTH
        return not self.is_done and self.evaluations < first + math.sqrt(
            growth * first * (since + 1)
        )


class Scheduler:
    """Runs a descent if one is due, or else the member that is furthest below its share."""

    def __init__(self, run: Run, options: SwarmOptions, weights: Weights) -> None:
        self.run, self.weights = run, defaultdict(lambda: 1.0, weights)
        self.can_descend = self.weights[members.Multistart] > 0
        size = options["swarm_size"] or default_size(run.budget // 2, run.box.dimension)
        self.first_swarm = DifferentialSwarm(run, size)
        self.multistart = members.Multistart(run)
        self.hopping = members.Hopping(run, self.first_swarm)
        samplers: list[Member] = [members.LargeCMA(run), members.LocalCMA(run)]
        if self.weights[members.Trends] and members.Trends.suits(run):
            samplers = [members.Trends(run), members.GlobalCMA(run)]
        everyone = (
            members.Rescanning(run),
            members.Redrawing(run),
            members.CoordinateSearches(run),
            *samplers,
            self.multistart,
            members.ShrinkingSwarms(run, options["swarm_size"]),
            self.hopping,
            members.Refinement(run),
        )
        self.members = [member for member in everyone if self.weights[type(member)]]
        for member in self.members:
            member.usage /= self.weights[type(member)] ** 2
        self.descents: list[Descent] = []  # the first one, and then the latest polish
        self.external_bests = run.external_bests()
        self._polished = math.inf  # the best cost from which a polish has started

    def search(self) -> Search[Stop]:
        run = self.run
        self._begin_first_descent((yield from self._start()))
        while not self._has_converged():
            if due := next((descent for descent in self.descents if descent.is_due), None):
                if due.tell((yield due.waiting)):
                    yield END_ITERATION
                continue
            member = min(self.members, key=lambda member: member.usage)
            share, before = self._share(member), run.nfev
            self._follow_up(member, (yield from self._advance(member)))
            member.usage += max(run.nfev - before, 1) / share
            if LAST_POLISH[0] < run.budget / run.box.dimension < LAST_POLISH[1]:
                self._begin_polish(None)
        return (yield from conclude(run))

    def _start(self) -> Search[Floats]:
        """Evaluate points until they differ, and return the costs of the user's starting points."""
        start_costs = yield from self.first_swarm.start(inherit=True)
        yield END_ITERATION
        while self.run.is_flat:
            yield from self.first_swarm.step()
            yield END_ITERATION
        return start_costs

    def _begin_first_descent(self, start_costs: Floats) -> None:
        """Descend from the user's starting points, or else from the best point."""
        run, dimension = self.run, self.run.box.dimension
        is_thorough = run.limits.tol is not None
        head_start = max(
            _HEAD_START * max(dimension, run.width), _SMALL_BUDGET * dimension - run.budget / 2
        )
        if run.has_residuals and run.budget < _THOROUGH_FIT * dimension:
            # A fit has descended from x0 once already.
            is_thorough, start_costs = False, np.append(np.inf, start_costs[1:])
            head_start = _FIT_HEAD_START * run.iteration_cost

        def descend() -> Search[None]:
            if not self.can_descend:
                return
            ends = yield from descend_from_starts(run, start_costs, bfgs, 1.0)
            for end, _ in ends:
                self._take(self.multistart, (end.point, end.cost))
            if not ends:
                yield from self._polish(self.multistart, members.FAR_RADIUS)

        self.descents = [Descent(run, descend(), math.inf if is_thorough else head_start)]

    def _advance(self, member: Member) -> Search[Solution | None]:
        member.portion = self._share(member) / sum(map(self._share, self.members))
        return member.advance()

    def _share(self, member: Member) -> float:
        return self.weights[type(member)] * member.share_among(self.members)

    def _follow_up(self, member: Member, found: Solution | None) -> None:
        for solution in filter(None, (found, next(self.external_bests))):
            self.hopping.add(*solution)
        if found and found[1] <= self.run.best_cost:
            self._begin_polish(member)

    def _begin_polish(self, finder: Member | None) -> None:
        """Descend from the best point, unless a descent has led there."""
        run = self.run
        reached = min(self._polished, *(descent.least_cost for descent in self.descents))
        if self.can_descend and clearly_below(run.best_cost, reached):
            self._polished, polish = run.best_cost, self._polish(finder, members.NEAR_RADIUS)
            head_start = _POLISH_HEAD_START * max(run.box.dimension, run.width)
            if run.has_residuals:
                head_start = _FIT_HEAD_START * run.iteration_cost
            self.descents[1:] = [Descent(run, polish, head_start)]

    def _polish(self, finder: Member | None, radius: float) -> Search[None]:
        self._take(finder, (yield from members.descend(Subspace.at_best(self.run, radius))))

    def _take(self, finder: Member | None, found: Solution) -> None:
        self.hopping.add(*found)
        if finder:
            finder.own_best = min(finder.own_best, found[1])

    def _has_converged(self) -> bool:
        """Whether the best cost has stood for as long as it took to find, and a good while."""
        run = self.run
        wait = max(run.last_advance, _LEAST_WAIT * run.box.dimension)
        return run.limits.tol is not None and run.nfev - run.last_advance > wait
