"""Running searches side by side, with their batches merged to the run's width."""

from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

import numpy as np

from .batch import END_ITERATION, NO_RESULTS, Batch, Search
from .results import Results
from .run import Run

T = TypeVar("T")


class Job(Generic[T]):
    """A search that is under way. Its batch may be spread over several rounds."""

    result: T  # once it is done

    def __init__(self, run: Run, search: Search[T]) -> None:
        self._run, self._search = run, search
        self.is_done, self.evaluations, self.least_cost = False, 0, np.inf
        self._resume(None)

    @property
    def waiting(self) -> Batch:
        """The points that have no result yet. A gradient is for the batch's first point."""
        if not self._pieces:
            return self._batch
        return Batch(self._batch.points[sum(map(len, self._pieces)) :], self._batch.local)

    def tell(self, results: Results) -> bool:
        """Take the results of the first waiting points, and return whether an iteration ended."""
        self._pieces.append(results)
        self.evaluations += len(results)
        if sum(map(len, self._pieces)) < len(self._batch.points):
            return False
        if len(self._pieces) > 1:
            results = Results.concatenate(self._pieces)
        if self._run.constrained:  # a part of a round comes without its tolerance
            results = self._run.judged(self._run.box.snap(self._batch.points), results)
        self.least_cost = min(self.least_cost, results.costs.min())
        return self._resume(results)

    def _resume(self, results: Results | None) -> bool:
        self._pieces: list[Results] = []
        has_iterated = False
        try:
            self._batch = next(self._search) if results is None else self._search.send(results)
            while self._batch is END_ITERATION:
                has_iterated, self._batch = True, self._search.send(NO_RESULTS)
        except StopIteration as end:
            self.is_done, self.result = True, end.value
        return has_iterated


def one_round(run: Run, jobs: Callable[[Callable[[], int]], Iterable[Job]]) -> Search[None]:
    """Evaluate the waiting points of the first jobs, as many as the run is wide.

    `jobs` gets a function that tells the room left. It is read only until that is 0.
    """
    taken: list[tuple[Job, Batch]] = []
    room = min(run.width, run.budget)
    for job in jobs(lambda: room):
        if job.is_done or (job.waiting.gradient and taken and taken[0][1].gradient):
            continue
        # The differences of residuals are reduced together, so a gradient's batch stays whole.
        batch = (
            job.waiting
            if job.waiting.gradient
            else job.waiting._replace(points=job.waiting.points[:room])
        )
        if len(batch.points) > room and taken:
            continue
        taken.insert(0 if batch.gradient else len(taken), (job, batch))
        if (room := room - len(batch.points)) <= 0:
            break
    points = np.vstack([batch.points for _, batch in taken])
    is_local = 2 * sum(len(batch.points) for _, batch in taken if batch.local) > len(points)
    results = yield Batch(points, is_local, taken[0][1].gradient)

    first, has_iterated = 0, False
    for job, batch in taken:
        last = first + len(batch.points)
        has_iterated |= job.tell(results[first:last] if first else results.head(last))
        first = last
    if has_iterated:
        yield END_ITERATION


def filled(run: Run, search: Search[T], spare: Callable[[int], Search[None]]) -> Search[T]:
    """Run `search`, and give the room that it leaves in each round to one batch of `spare`."""
    if run.width == 1:
        return (yield from search)
    main = Job(run, search)

    def jobs(room: Callable[[], int]) -> Iterator[Job]:
        yield main
        yield Job(run, spare(room()))

    while not main.is_done:
        yield from one_round(run, jobs)
    return main.result
