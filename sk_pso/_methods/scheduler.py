"""Sharing the budget among the members of the portfolio."""

import math
from collections.abc import Collection

from .._algorithms.local import bfgs
from .._algorithms.swarms.options import SwarmOptions
from .._core import END_ITERATION, Floats, Run, Search, Stop
from . import portfolio_members as members
from .portfolio_members import LAST_POLISH, Member, Solution, clearly_below
from .refine import conclude
from .starts import descend_from_starts

_LEADER_FACTOR = 3.0  # on the share of the member with the best result of its own
_LEAST_WAIT = 1000  # evaluations for each variable without a gain, before a run with tol ends


class Scheduler:
    """Runs a first descent, and then always the member that is furthest below its share."""

    def __init__(self, run: Run, options: SwarmOptions, excluded: Collection[type[Member]]) -> None:
        self.run, self.can_descend = run, members.Multistart not in excluded
        self.multistart, self.global_cma = members.Multistart(run), members.GlobalCMA(run)
        self.recombination = members.Recombination(run, options["swarm_size"])
        everyone = (
            members.CoordinateSearches(run),
            self.global_cma,
            members.LocalCMA(run),
            self.multistart,
            self.recombination,
            members.Refinement(run),
        )
        self.members: list[Member] = [member for member in everyone if type(member) not in excluded]
        self.polished = math.inf  # the best cost at which a descent has ended
        self.external_bests = run.external_bests()

    def search(self) -> Search[Stop]:
        run = self.run
        start_costs = yield from self.recombination.swarm.start(inherit=True)
        yield END_ITERATION
        yield from self._first_descent(start_costs)
        while not self._has_converged():
            member = min(self.members, key=lambda member: member.usage)
            share, before = self._share(member), run.nfev
            found = yield from member.advance()
            is_last_chance = LAST_POLISH[0] < run.budget / run.box.dimension < LAST_POLISH[1]
            yield from self._follow_up(member, found, polish=is_last_chance)
            member.usage += max(run.nfev - before, 1) / share
        return (yield from conclude(run))

    def _first_descent(self, start_costs: Floats) -> Search[None]:
        """Descend from the user's starting points, or else from the first swarm's best point."""
        ends = []
        if self.can_descend:
            ends = yield from descend_from_starts(self.run, start_costs, bfgs, 1.0)
        for end, _ in ends:
            self.recombination.add(end.point, end.cost)
            self.polished = min(self.polished, end.cost)
        while self.run.is_flat:
            yield from self.recombination.generation()
        self.multistart.own_best = min(self.multistart.own_best, self.polished)
        if not ends:
            self.recombination.add(*(yield from self._polish_best(members.FAR_RADIUS)))

    def _share(self, member: Member) -> float:
        if member.own_best < math.inf and all(member.own_best <= m.own_best for m in self.members):
            return member.share * _LEADER_FACTOR
        # If CMA-ES beats the descents, the landscape is too rugged for them.
        is_rugged = member is self.multistart and self.global_cma.own_best < member.own_best
        return member.share / _LEADER_FACTOR if is_rugged else member.share

    def _follow_up(self, member: Member, found: Solution | None, *, polish: bool) -> Search[None]:
        """Polish what a member has found if it is the best point, and pass it to the swarm."""
        run = self.run
        if isinstance(member, members.Multistart):
            self.polished = min(self.polished, member.own_best)
        found_best = found is not None and found[1] <= run.best_cost
        if (found_best or polish) and clearly_below(run.best_cost, self.polished):
            found = yield from self._polish_best(members.NEAR_RADIUS)
            if found_best:
                member.own_best = found[1]
        for solution in filter(None, (found, next(self.external_bests))):
            self.recombination.add(*solution)

    def _polish_best(self, radius: float) -> Search[Solution]:
        run = self.run
        found = run.best_point, run.best_cost
        self.polished = found[1]  # so that no other polish starts from there meanwhile
        if self.can_descend:
            found = yield from members.descend(run, *found, radius, run.width)
        self.polished = min(self.polished, found[1])
        return found

    def _has_converged(self) -> bool:
        """Whether the best cost has stood for as long as it took to find, and a good while."""
        run = self.run
        wait = max(run.last_advance, _LEAST_WAIT * run.box.dimension)
        return run.limits.tol is not None and run.nfev - run.last_advance > wait
