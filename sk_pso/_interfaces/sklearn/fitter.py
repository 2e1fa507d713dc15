"""Fitting candidates on the workers, one fold at a time."""

import dataclasses
import functools
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any

from ..._driver.evaluation.failures import Failure, TimeLimitError
from ..._driver.evaluation.pools import Pool
from ..._driver.evaluation.processes import WorkerDiedError
from .batch_search import Candidate, CrossValidation, Fit


@dataclasses.dataclass(eq=False)
class _Progress:
    """A candidate that is being fitted."""

    tasks: list[dict[str, Any]]  # the arguments for each fold
    finish: Callable[[list[Fit] | None], None]
    fits: dict[int, Fit] = dataclasses.field(default_factory=dict)  # by fold


class Fitter:
    """Keeps up to `jobs` fits running. Its `pool` must be entered as a context.

    A fit is stopped after `seconds`, and no candidate but the first begins after the `deadline`.
    """

    def __init__(
        self, validation: CrossValidation, jobs: int, seconds: float | None, deadline: float
    ) -> None:
        self._validation, self._seconds, self._deadline = validation, seconds, deadline
        self.pool, self.jobs = Pool(jobs, seconds), validation.most_dispatched(jobs)
        self._queue: deque[tuple[_Progress, int]] = deque()  # candidates and their folds
        # The search sets this once it has a result. Until then the deadline does not apply.
        self.has_results = False

    @property
    def is_late(self) -> bool:
        return self.has_results and time.monotonic() >= self._deadline

    @property
    def is_busy(self) -> bool:
        return bool(self._queue or self.pool.running)

    @property
    def has_room(self) -> bool:
        return len(self._queue) + len(self.pool.running) < self.jobs

    def submit(
        self,
        candidates: list[Candidate],
        take: Callable[[int, list[Fit]], None],
        end: Callable[[], None] = lambda: None,
    ) -> None:
        """Queue a batch of candidates.

        `take` gets each candidate's position and fits as it finishes, and `end` is called after the
        last. A candidate that has not begun by the deadline is left out.
        """
        tasks, batch = self._validation.begin_batch(candidates)
        unfinished = set(range(len(candidates)))

        def finish(position: int, fits: list[Fit] | None) -> None:
            if fits:
                take(position, fits)
            unfinished.remove(position)
            if not unfinished:
                self._validation.end_batch(batch)
                end()

        for position, own in enumerate(tasks):
            progress = _Progress(own, functools.partial(finish, position))
            self._queue += [(progress, fold) for fold in range(len(own))]

    def fits(self, candidates: list[Candidate]) -> list[list[Fit]]:
        """Fit `candidates` and wait for the results. Use it only before the search begins."""
        found: dict[int, list[Fit]] = {}
        self.submit(candidates, found.__setitem__)
        while self.is_busy:
            self.advance()
        return [found[position] for position in sorted(found)]

    def advance(self) -> None:
        """Start the next fit if a worker is free, or else wait for one to finish."""
        if not self._queue or len(self.pool.running) >= self.jobs:
            return self.pool.wait()
        progress, fold = self._queue.popleft()
        if fold == 0 and self.is_late:
            return self._finish(progress, None)
        take = functools.partial(self._take, progress, fold, self.pool.is_killable)
        try:
            self.pool.send(self._validation.task, [progress.tasks[fold]], [take])
        except BrokenExecutor as error:
            take(Failure(error))

    def _take(self, progress: _Progress, fold: int, was_alone: bool, reply: Fit | Failure) -> None:
        """Take the reply for one fold. `was_alone` says if its process ran no other fit."""
        if len(progress.fits) == len(progress.tasks):  # another fold has failed this candidate
            return None
        if not isinstance(reply, Failure):
            progress.fits[fold] = reply
        elif isinstance(reply.error, BrokenExecutor) and not was_alone:
            # When one of joblib's workers dies, all running fits fail, and nothing shows which of
            # them was the cause. So they are repeated in separate processes, where a crash fails
            # only the fit that caused it.
            if not (self.pool.is_killable or self.pool.make_killable()):
                raise reply.error
            return self._queue.appendleft((progress, fold))
        else:
            progress.fits = dict.fromkeys(range(len(progress.tasks)), self._failed_fit(reply.error))
        if len(progress.fits) == len(progress.tasks):
            self._finish(progress, [progress.fits[fold] for fold in sorted(progress.fits)])

    def _failed_fit(self, error: BaseException) -> Fit:
        """Return the record of a fit that was stopped or killed. Any other error is raised."""
        is_timeout = isinstance(error, TimeLimitError)
        has_died = isinstance(error, WorkerDiedError) or type(error).__name__ == "KilledWorker"
        if self._validation.search.error_score == "raise" or not (is_timeout or has_died):
            raise error
        cause = f"It exceeded fit_timeout={self._seconds}." if is_timeout else "Its worker died."
        return {"fit_error": cause, "fit_time": self._seconds if is_timeout else 0, "score_time": 0}

    def _finish(self, progress: _Progress, fits: list[Fit] | None) -> None:
        self._queue = deque(entry for entry in self._queue if entry[0] is not progress)
        progress.finish(fits)
