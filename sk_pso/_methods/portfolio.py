"""`auto_pso`: a portfolio of searches that share the budget according to their results."""

import math
from collections.abc import Collection

from .._algorithms.local import bfgs
from .._algorithms.swarms.options import SwarmOptions
from .._core import END_ITERATION, Box, Run, Search, Stop, check_memory
from .._core.options import declared
from . import portfolio_members as members
from .base import Method
from .portfolio_members import LAST_POLISH, Member, Solution, clearly_below
from .refine import conclude
from .starts import descend_from_starts

_LEADER_FACTOR = 3.0  # on the share of the member with the best result of its own
_LEAST_WAIT = 1000  # evaluations for each variable without a gain, before a run with tol ends


class Portfolio(Method[SwarmOptions]):
    """`excluded` members get no budget, so that an ablation can show what each contributes."""

    name, options, uses_gradient = "auto_pso", declared(SwarmOptions), True

    def __init__(self, excluded: Collection[type[Member]] = ()) -> None:
        self.excluded = excluded

    def check(self, box: Box, options: SwarmOptions) -> None:
        check_memory("swarm_size", options["swarm_size"], box)

    def search(self, run: Run, options: SwarmOptions) -> Search[Stop]:
        return (yield from _Scheduler(run, options, self.excluded).search())


class _Scheduler:
    """Runs a first descent, and then always the member that is furthest below its share."""

    def __init__(self, run: Run, options: SwarmOptions, excluded: Collection[type[Member]]) -> None:
        self.run, self.excluded = run, excluded
        self.multistart, self.global_cma = members.Multistart(run), members.GlobalCMA(run)
        self.recombination = members.Recombination(run, options["swarm_size"])
        self.polished = math.inf  # the best cost at which a descent has ended
        self.external_bests = run.external_bests()

    def search(self) -> Search[Stop]:
        run = self.run
        yield from self._first_descent()
        everyone = (
            members.CoordinateSearches(run),
            self.global_cma,
            members.LocalCMA(run),
            self.multistart,
            self.recombination,
            members.Refinement(run),
        )
        active: list[Member] = [member for member in everyone if type(member) not in self.excluded]
        while not self._has_converged():
            member = min(active, key=lambda member: member.usage)
            share, before = self._share(member, active), run.nfev
            yield from self._advance(member)
            member.usage += max(run.nfev - before, 1) / share
        return (yield from conclude(run))

    def _first_descent(self) -> Search[None]:
        """Descend from the user's starting points, or else from the first swarm's best point."""
        start_costs = yield from self.recombination.swarm.start(inherit=True)
        yield END_ITERATION
        ends = []
        if members.Multistart not in self.excluded:
            ends = yield from descend_from_starts(self.run, start_costs, bfgs, 1.0)
        for end, _ in ends:
            self.recombination.add(end.point, end.cost)
            self.polished = min(self.polished, end.cost)
        while self.run.is_flat:
            yield from self.recombination.generation()
        self.multistart.own_best = self.polished
        if not ends:
            self.recombination.add(*(yield from self._polish_best(members.FAR_RADIUS)))

    def _share(self, member: Member, active: list[Member]) -> float:
        if member.own_best < math.inf and all(member.own_best <= m.own_best for m in active):
            return member.share * _LEADER_FACTOR
        # If CMA-ES beats the descents, the landscape is too rugged for them.
        is_rugged = member is self.multistart and self.global_cma.own_best < member.own_best
        return member.share / _LEADER_FACTOR if is_rugged else member.share

    def _advance(self, member: Member) -> Search[None]:
        run = self.run
        found = yield from member.advance()
        if member is self.multistart:
            self.polished = min(self.polished, member.own_best)
        is_last_chance = LAST_POLISH[0] < run.budget / run.box.dimension < LAST_POLISH[1]
        found_best = found is not None and found[1] <= run.best_cost
        if (found_best or is_last_chance) and clearly_below(run.best_cost, self.polished):
            found = yield from self._polish_best(members.NEAR_RADIUS)
            if found_best:
                member.own_best = found[1]
        for solution in filter(None, (found, next(self.external_bests))):
            self.recombination.add(*solution)

    def _polish_best(self, radius: float) -> Search[Solution]:
        found = self.run.best_point, self.run.best_cost
        if members.Multistart not in self.excluded:
            found = yield from members.descend(self.run, *found, radius)
        self.polished = found[1]
        return found

    def _has_converged(self) -> bool:
        """Whether the best cost has stood for as long as it took to find, and a good while."""
        run = self.run
        wait = max(run.last_advance, _LEAST_WAIT * run.box.dimension)
        return run.limits.tol is not None and run.nfev - run.last_advance > wait
