"""Running the members of the portfolio side by side, for many workers."""

from collections.abc import Callable, Iterator

from .._core import Job, Search, Stop, filled, one_round
from . import members
from .members import Member, Solution
from .refine import conclude
from .scheduler import Scheduler


class WideScheduler(Scheduler):
    """Fills each round in the order in which `Scheduler` would choose, and then with further
    descents from random points.
    """

    def search(self) -> Search[Stop]:
        run = self.run
        start_costs = yield from filled(run, self._start(), self.first_swarm.spare_moves)
        self._begin_first_descent(start_costs)
        self._jobs: dict[Member, Job[Solution | None]] = {}
        self._extras: list[Member] = []
        while not run.has_waited_enough(self.multistart.agreements):
            yield from one_round(run, self._by_priority)
            for member in [member for member, job in self._jobs.items() if job.is_done]:
                job = self._jobs.pop(member)
                member.charge(job.evaluations, self._share(member))
                self._follow_up(member, job.result)
        return (yield from conclude(run))

    def _by_priority(self, room: Callable[[], int]) -> Iterator[Job]:
        due = [descent for descent in self.descents if descent.is_due]
        yield from due
        yield from map(self._job, sorted(self.members, key=self._next_usage))
        yield from (descent for descent in self.descents if descent not in due)
        yield from map(self._job, self._extras)
        while len(self._extras) < self.run.width:
            self._extras.append(members.Multistart(self.run))
            yield self._job(self._extras[-1])
        yield Job(self.run, self.first_swarm.spare_moves(room()))

    def _job(self, member: Member) -> Job[Solution | None]:
        if member not in self._jobs:
            usage = member.usage
            self._jobs[member] = job = Job(self.run, self._advance(member))
            if job.is_done:  # it has nothing to do, so it keeps its place behind the busy ones
                member.usage = max(usage, min(m.usage for m in self.members if m is not member))
        return self._jobs[member]
