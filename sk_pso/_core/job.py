"""A search that is under way, with the batch that it waits for."""

from typing import Any

import numpy as np

from .arrays import Indices
from .batch import END_ITERATION, NO_RESULTS, WAIT, Batch, Search
from .results import Results
from .run import Run

# A search that can use late results goes on once no more than this share of its batch is out.
_STRAGGLERS = 0.25


class Gathering:
    """The results for `size` points, which may arrive in pieces and in any order."""

    def __init__(self, size: int) -> None:
        self.size = self.missing = size
        self.results = NO_RESULTS  # once there are any, the missing ones look like failures

    def add(self, rows: Indices | slice, results: Results) -> None:
        if (count := len(results.values)) == self.size:
            self.results = results
        else:
            self.results = self.results or results.failures(self.size)
            self.results.fill(rows, results)
        self.missing -= count


class Job:
    """Hands out the points of a search's batch, and resumes the search when they have results."""

    result: Any  # what the search returned, once it is done

    def __init__(self, run: Run, search: Search[Any]) -> None:
        self.run, self._search = run, search
        self.is_done, self.batch = False, WAIT
        self.waiting = 0  # the points of the batch that have not been handed out
        self._has_begun = False

    def poll(self) -> int:
        """Let the search go on if it waits for no evaluation, and return its `waiting` points."""
        if self.batch is WAIT and not self.is_done:
            self.resume(NO_RESULTS)
        return self.waiting

    def take(self, most: int) -> "Part":
        """Hand out up to `most` of the waiting points."""
        first, count = len(self.batch.points) - self.waiting, min(most, self.waiting)
        self.waiting -= count
        return Part(self, slice(first, first + count))

    def resume(self, results: Results) -> None:
        try:
            batch = self._search.send(results) if self._has_begun else next(self._search)
            while batch is END_ITERATION:
                self.run.counts.end_iteration()
                batch = self._search.send(NO_RESULTS)
        except StopIteration as end:
            self.is_done, self.result, batch = True, end.value, WAIT
        self.batch, self.waiting, self._has_begun = batch, len(batch.points), True
        self.gathering = Gathering(self.waiting)


class Part:
    """Some consecutive `rows` of a job's batch, which have been handed out."""

    def __init__(self, job: Job, rows: slice) -> None:
        self._job, self._rows, self._gathering = job, rows, job.gathering
        self.batch: Batch = job.batch
        self.points = job.run.box.snap(job.batch.points[rows])

    def tell(self, results: Results) -> None:
        job, batch, gathering, run = self._job, self.batch, self._gathering, self._job.run
        run.spent += len(results)
        if gathering is not job.gathering:
            assert batch.take_late
            rows = np.arange(gathering.size)[self._rows]
            batch.take_late(rows, self.points, run.judged(self.points, results))
            return
        gathering.add(self._rows, results)
        bearable = _STRAGGLERS * gathering.size if batch.take_late else 0
        if gathering.missing <= bearable and not job.waiting:
            points = run.box.snap(batch.points) if run.constrained else batch.points
            job.resume(run.judged(points, gathering.results))
