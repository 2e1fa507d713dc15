"""The engine: it numbers the searches' points, hands them out, and passes their results back.

Points are handed out in *requests*. Whoever evaluates them decides how large a request is, so one
engine serves every way of evaluating:

- A serial run asks for one search's whole batch at a time.
- A run in rounds (``updating="deferred"``) asks for a point for each worker. The points of one
  request may come from several searches.
- A run with ``updating="immediate"`` asks for a single point whenever a worker is free.

The searches see a request's results only when it is complete. So a run depends on the order in
which requests are completed, and never on the order of the points within one.
"""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core import NO_RESULTS, Floats, Results, Rows, Run, Search, Status, Stop
from ..._core.job import Gathering, Job, Tell
from .memory import Memory, UntriedPoints

# A run with tol gives up once it has spent this fraction of its budget, and the objective has had
# the same value at every point.
_FLAT_UNTIL = 0.4
# A user of `Optimizer` may never report some points, and the searches must not wait for ever. So
# they stop waiting once the time since those points were handed out exceeds both _LEAST_AGE and
# _OVERDUE times the longest wait among the last _RECENT_REQUESTS results. Time is counted in
# evaluations rather than in seconds, so that replaying a checkpoint leads to the same decisions.
_OVERDUE, _LEAST_AGE, _RECENT_REQUESTS = 3, 10, 200
# These reasons to stop make a claim about the best point, so they no longer hold if a better point
# arrives after the run has ended.
_CLAIMS = Stop.CONVERGED, Stop.UNCONFIRMED, Stop.PLATEAU

Share = tuple[Floats, Tell]  # points of one search, and the function that takes their results


class Request(Gathering):
    """Points that are handed out together, with consecutive numbers from `number` on.

    They may come from several searches. Each entry of `shares` holds the points of one search, and
    the function that takes their results. If the request `wants_gradient`, the derivatives are
    those at its first point.
    """

    wants_gradient = is_local = False
    counted: Collection[int] = ()  # the rows that were counted before the request was complete

    def __init__(self, number: int, shares: list[Share], nfev: int) -> None:
        self.number, self.shares, self.asked_at = number, shares, nfev
        self.points = shares[0][0] if len(shares) == 1 else np.vstack([s[0] for s in shares])
        super().__init__(len(self.points))

    def hand_back(self, results: Results) -> None:
        """Give each search its own rows of `results`."""
        if len(self.shares) == 1:
            return self.shares[0][1](results)
        first, derivatives = 0, results.derivatives()
        for points, tell in self.shares:
            tell(replace(results[first : first + len(points)], **derivatives))
            first, derivatives = first + len(points), {}


class Engine:
    """Runs a method's main `search`. An interface calls `ask` and `tell` until `stop` is set.

    With `remembers`, a point that has been evaluated before is answered from memory, and is not
    handed out again.
    """

    def __init__(self, run: Run, search: Search[Stop], *, remembers: bool) -> None:
        self.run, self._main = run, Job(run, search)
        self.stop: Stop | None = None
        self.out: dict[int, Request] = {}  # the requests being evaluated, by number, oldest first
        # Requests that still lack results, but for which no search waits any longer.
        self.overdue: dict[int, Request] = {}
        self._memory = Memory(run) if remembers else None
        self._untried = UntriedPoints(run.branch(), self._memory)
        self._waits: deque[int] = deque(maxlen=_RECENT_REQUESTS)
        # `has_begun` becomes True when the first request is handed out.
        self._next_number, self.has_begun = 0, False
        # The latest results. Points that never get a result are reported as failed, and these show
        # how many constraint values to fill with NaN for them.
        self._latest = NO_RESULTS

    def observe(self, points: Floats, results: Results) -> None:
        """Count evaluations that were not asked for. Those before any `ask` are a warm start."""
        run, first = self.run, self.run.record.size
        numbers = range(self._next_number, self._next_number + len(points))
        self._next_number = numbers.stop
        self._enter(numbers, points, results, False)
        if self._memory:
            self._memory.settle(run.box.keys(points))
        if not self.has_begun:
            run.record.first_own = run.record.size
            run.counts.inherit()
        else:
            run.record.outside += range(first, run.record.size)
        self._check_limits()

    def set_aside(self, count: int) -> None:
        """Charge the budget for evaluations that were made elsewhere, and whose results we lack."""
        self.run.counts.nfev += count

    def stand_in(self, request: Request, rows: Rows, points: Floats, results: Results) -> None:
        """Let the user's `points` answer for some `rows` of a request, and count them at once."""
        if self._memory:
            self._memory.redirect(request.points[rows], points)
        self.run.repeats.redirect(request.points[rows], points)
        request.points[rows] = points
        self._record(request, rows, results)
        request.counted = {*request.counted, *rows}
        self.tell(request, rows, results)
        self._check_limits()

    def ask(self, most: int | None, *, insist: bool = False) -> Request | None:
        """Hand out up to `most` points, or if that is None the batch of the most urgent search.

        Return None if there is nothing to hand out. A batch that needs derivatives is never split,
        so it may exceed `most`.

        `insist` is for callers who may never report some points. The searches then stop waiting for
        overdue requests, and if no search has a point to offer, random points are handed out.
        """
        while insist and self.out and self._is_overdue(oldest := next(iter(self.out.values()))):
            self._close(oldest)
        shares: list[Share] = []
        counts, left = self.run.counts, self.run.counts.unassigned
        room, local, wants_gradient = min(most or left, left), 0, False
        while room > 0 and not self.stop and (most or not shares):
            # Derivatives are taken at a request's first point, so a request can hold only one batch
            # that needs them. Such a batch cannot be split, so it is added only if all of it fits,
            # unless the request is still empty.
            gradient_room = 0 if wants_gradient else room if shares else np.inf
            is_stuck = not (shares or self.out)
            if not (job := self._next_job(room if most else 1, gradient_room, insist or is_stuck)):
                if is_stuck and not self.stop:
                    self.end(Stop.UNANSWERED if self.overdue else Stop.EXHAUSTED)
                break
            batch = job.batch
            share = job.take(left if batch.gradient else room)
            if self._memory:
                share = self._memory.new_among(*share, keeps_all=batch.gradient)
            if count := len(share[0]):
                shares.insert(0 if batch.gradient else len(shares), share)
                room, wants_gradient = room - count, wants_gradient or batch.gradient
                # In the run's history, the request is marked as local if most of its points come
                # from local searches.
                local += count if batch.local else -count
        if self.stop or not shares:
            return None
        self.out[self._next_number] = request = Request(self._next_number, shares, counts.nfev)
        request.wants_gradient, request.is_local = wants_gradient, local > 0
        self._next_number, self.has_begun = self._next_number + request.size, True
        counts.in_flight += request.size
        # The user may not have said how many workers there are, but the open requests show it.
        counts.workers = max(counts.workers, len(self.out))
        return request

    def tell(self, request: Request, rows: Rows, results: Results) -> None:
        """Take the `results` of some `rows` of a request."""
        request.add(rows, results)
        self._latest = results
        if request.number in self.overdue:
            if rows[0] not in request.counted:
                self._record(request, rows, results)
            if not request.missing:
                del self.overdue[request.number]
        elif not request.missing:
            self._close(request)
        counts = self.run.counts
        self._waits.append(counts.nfev - request.asked_at)
        if self._main.is_done or counts.nit >= counts.limits.maxiter:
            self._check_limits()

    @property
    def unanswered(self) -> list[Request]:
        """The requests that lack results, the oldest first."""
        return [*self.overdue.values(), *self.out.values()]

    def end(self, reason: Stop) -> None:
        """End the run. The results that unfinished requests have so far still count."""
        self.stop = reason
        for request in list(self.out.values()):
            self._close(request)
        self.run.counts.end_iteration(is_last=True)

    def _is_overdue(self, request: Request) -> bool:
        age = self.run.nfev - request.asked_at
        return age > _LEAST_AGE and age > _OVERDUE * max(self._waits)

    def _next_job(self, room: int, gradient_room: float, insist: bool) -> Job | None:
        """Return the most urgent job that has points to hand out.

        A job that needs derivatives is passed over if it has more than `gradient_room` points.
        """
        main = self._main
        for job in self._by_urgency(room, insist):
            if job.poll() and (len(job.waiting) <= gradient_room or not job.batch.gradient):
                return job
            if main.is_done:
                self.end(main.result)
                break
        return None

    def _by_urgency(self, room: int, insist: bool) -> Iterator[Job]:
        """Yield the jobs in the order in which they get workers.

        On a grid, the searches may mostly ask for points that were evaluated before. They are then
        passed over for a while, in favour of a job that proposes untried points.
        """
        run, is_circling = self.run, self._memory and self._memory.is_circling
        if not is_circling:
            yield self._main
            yield from run.side_jobs()
            if run.spare:
                yield Job(run, run.spare(room))
        if insist or is_circling:
            yield Job(run, self._untried(room))

    def _close(self, request: Request) -> None:
        """Record a request, and give the searches its results, with failures for missing ones."""
        del self.out[request.number]
        if not (request.missing or request.counted):
            results = self._record(request, range(request.size), request.results)
        else:
            if request.missing:
                self.overdue[request.number] = request
            results = request.results or self._latest.failures(request.size)
            if rows := sorted({*range(request.size)} - {*request.missing, *request.counted}):
                known = replace(results[rows], skipped=results.skipped, **results.derivatives())
                self._record(request, rows, known)
        self._check_limits()
        if not self.stop:
            request.hand_back(results)

    def _record(self, request: Request, rows: Rows, results: Results) -> Results:
        points = request.points if len(rows) == request.size else request.points[rows]
        self.run.counts.in_flight -= len(rows)
        numbers = (request.number + row for row in rows)
        return self._enter(numbers, points, results, request.is_local)

    def _enter(self, numbers: Any, points: Floats, results: Results, is_local: bool) -> Results:
        """Count evaluations into the run. Every result takes this way, whoever asked for it."""
        run, before = self.run, self.run.best.cost
        if run.constrained:
            run.learn_tolerance(numbers, points, results)
        if self._memory:
            self._memory.locate(points, run.record.size)
        results = run.enter(points, results, is_local)
        if self.stop and self.stop in _CLAIMS and not run.best.ties(before, run.best.cost):
            self.stop = Stop.OVERTAKEN
        return results

    def _check_limits(self) -> None:
        if not self.stop and (reason := self._limit_reached()):
            self.end(reason)

    def _limit_reached(self) -> Stop | None:
        limits, counts, best = self.run.limits, self.run.counts, self.run.best
        if best.cost <= limits.f_target and best.status == Status.COMPLETE:
            return Stop.TARGET
        if best.has_overflowed:
            return Stop.UNBOUNDED
        if not self.out and self._memory and self._memory.is_complete:
            return Stop.UNANSWERED if self.overdue else Stop.EXHAUSTED
        if not self.out and counts.unassigned <= 0:
            return Stop.MAXFEV
        if counts.nit >= limits.maxiter:
            return Stop.MAXITER
        if self._main.is_done:
            return self._main.result
        is_flat = limits.tol and best.is_flat and counts.nfev > 1
        has_searched_widely = is_flat and counts.progress > _FLAT_UNTIL and counts.seconds_left > 0
        return Stop.FLAT if has_searched_widely else None
