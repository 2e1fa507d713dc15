"""Running the members of the portfolio side by side, for many workers."""

from collections.abc import Callable, Iterator

from .._core import END_ITERATION, Floats, Job, Search, Stop, filled, one_round
from . import portfolio_members as members
from .portfolio_members import Member, Solution, clearly_below
from .refine import conclude
from .scheduler import Scheduler

_LAST_POLISH = 30  # rounds before the end, at which the best point is polished in any case


class WideScheduler(Scheduler):
    """Fills each round: with descents from the best points, then with the members in the order of
    their usage, and then with further descents from random points.
    """

    def search(self) -> Search[Stop]:
        run = self.run
        start_costs = yield from filled(run, self._start(), self.recombination.swarm.spare_moves)
        self._polishes: list[Job] = [Job(run, self._first_descent(start_costs))]
        self._jobs: dict[Member, Job[Solution | None]] = {}
        self._extras: list[Member] = []
        is_last_polish_due = run.budget > 2 * _LAST_POLISH * run.width
        while not self._has_converged():
            yield from one_round(run, self._by_priority)
            for member in [member for member, job in self._jobs.items() if job.is_done]:
                self._finish(member)
            self._polishes = [job for job in self._polishes if not job.is_done]
            if is_last_polish_due and run.budget < _LAST_POLISH * run.width and not self._polishes:
                is_last_polish_due = False
                if clearly_below(run.best_cost, self.polished):
                    self._polishes.append(Job(run, self._polish_best(members.NEAR_RADIUS)))
        return (yield from conclude(run))

    def _start(self) -> Search[Floats]:
        start_costs = yield from self.recombination.swarm.start(inherit=True)
        yield END_ITERATION
        while self.run.is_flat:
            yield from self.recombination.generation()
        return start_costs

    def _by_priority(self, room: Callable[[], int]) -> Iterator[Job]:
        yield from self._polishes
        for member in sorted(self.members, key=lambda member: member.usage):
            yield self._job(member)
        yield from map(self._job, self._extras)
        while len(self._extras) < self.run.width:
            self._extras.append(members.Multistart(self.run))
            yield self._job(self._extras[-1])
        yield Job(self.run, self.recombination.swarm.spare_moves(room()))

    def _job(self, member: Member) -> Job[Solution | None]:
        if member not in self._jobs:
            usage = member.usage
            self._jobs[member] = job = Job(self.run, member.advance())
            if job.is_done:  # it has nothing to do, so it keeps its place behind the busy ones
                member.usage = max(usage, min(m.usage for m in self.members if m is not member))
        return self._jobs[member]

    def _finish(self, member: Member) -> None:
        job = self._jobs.pop(member)
        member.usage += job.evaluations / self._share(member)
        self._polishes.append(Job(self.run, self._follow_up(member, job.result, polish=False)))
