"""Driving one search: handing out the points of its batch, and resuming it with their results."""

import functools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from .arrays import Floats
from .batch import NO_RESULTS, WAIT, Batch, Search
from .results import Results, Rows
from .run import Run

Tell = Callable[[Results], None]  # takes the results of some points that were handed out

# A search that can use late results (see `Batch.take_late`) is resumed as soon as no more than this
# fraction of its batch is still being evaluated, so that a few slow evaluations do not leave
# workers idle.
_STRAGGLERS = 0.25


class Gathering:
    """The results for `size` points, which may arrive in pieces and in any order."""

    def __init__(self, size: int) -> None:
        self.size = size
        # The rows that have no result yet. This becomes a set only when a part of the batch
        # arrives, since most batches arrive whole and a range is cheaper.
        self.missing: Collection[int] = range(size)
        # Once some results have arrived, this has a row for every point, with NaN in the missing
        # rows.
        self.results = NO_RESULTS

    def add(self, rows: Rows, results: Results) -> None:
        if len(rows) == self.size:
            self.results, self.missing = results, ()
        else:
            if not isinstance(self.missing, set):
                self.results, self.missing = results.failures(self.size), set(self.missing)
            self.missing.difference_update(rows)
            self.results.fill(rows, results)


class Job:
    """Hands out the points of a search's batch, and resumes the search when they have results."""

    result: Any  # what the search returned, once it is done

    def __init__(self, run: Run, search: Search[Any]) -> None:
        self.run, self._search = run, search
        self.is_done, self.batch = False, WAIT
        self.waiting: Rows = ()  # the rows of the batch that have not been handed out

    def poll(self) -> Rows:
        """Resume the search if it has no batch, and return the rows that workers can be given."""
        if self.batch is WAIT and not self.is_done:
            self.resume(None)
        return self.waiting

    def take(self, most: int) -> tuple[Floats, Tell]:
        """Return up to `most` waiting points, and the function that takes their results."""
        # A caller who takes several points at once waits for all of them, so the rows that are only
        # offered in case others are slow can be dropped.
        if most > 1 and self.batch.backups and self.waiting[0] == 0:
            first_backup = len(self.batch.points) - self.batch.backups
            self.waiting = [row for row in self.waiting if row < first_backup]
        batch, rows, self.waiting = self.batch, self.waiting[:most], self.waiting[most:]
        is_whole = len(rows) == len(batch.points)
        points = self.run.box.snap(batch.points if is_whole else batch.points[rows])
        return points, functools.partial(self._tell, batch, self._gathering, rows, points)

    def _tell(
        self, batch: Batch, gathering: Gathering, rows: Rows, points: Floats, results: Results
    ) -> None:
        run = self.run
        run.spent += len(rows)
        # These results are late: the search has already gone on to another batch.
        if gathering is not self._gathering:
            if batch.take_late:
                batch.take_late(rows, points, run.judged(points, results))
            return
        gathering.add(rows, results)
        needed = gathering.missing
        if batch.still_needs:
            needed = batch.still_needs(set(needed))
            self.waiting = [row for row in self.waiting if row in needed]
        bearable = _STRAGGLERS * gathering.size if batch.take_late else 0
        if len(needed) <= bearable and not self.waiting:
            points = run.box.snap(batch.points) if run.constrained else points
            self.resume(run.judged(points, gathering.results))

    def resume(self, results: Any) -> None:
        """Send the search the `results` of its batch, or None if it had no batch."""
        try:
            # The algorithms do arithmetic on infinite costs, and handle the NaNs that come of it.
            # NumPy's warnings about that would only alarm the user.
            with np.errstate(all="ignore"):
                self.batch = self._search.send(results)
        except StopIteration as end:
            self.is_done, self.result, self.batch = True, end.value, WAIT
        self.waiting = range(len(self.batch.points))
        self._gathering = Gathering(len(self.waiting))
