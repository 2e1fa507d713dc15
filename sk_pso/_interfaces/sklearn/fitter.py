"""Fitting candidates on the workers, one fold at a time."""

import dataclasses
import functools
import math
import re
import time
from collections import deque
from collections.abc import Callable

import joblib

from ..._core.options import NON_NEGATIVE, POSITIVE, Rule
from ..._driver.workers.failures import Failure, TimeLimitError, WorkerDiedError
from ..._driver.workers.kinds import count_workers, dask_client
from ..._driver.workers.pool import Pool
from .folds import Candidate, Fit, Fold, failed_fit
from .validation import CrossValidation

# The pattern lets nothing but arithmetic reach `eval`.
_PRE_DISPATCH = Rule(
    'a number, "all", or a formula such as "2 * n_jobs"',
    lambda most: re.fullmatch(r"all|(n_jobs|[\d\s.+\-*/%()])+", str(most)),
    lambda most: compile("n_jobs" if most == "all" else str(most).strip(), "pre_dispatch", "eval"),
)


@dataclasses.dataclass(eq=False)
class _Progress:
    """A candidate that is being fitted."""

    tasks: list[Fold]
    finish: Callable[[list[Fit] | None], None]
    fits: dict[int, Fit] = dataclasses.field(default_factory=dict)  # by fold


class Fitter:
    """Keeps up to `jobs` fits running. Its `pool` must be entered as a context.

    A fit is stopped after the search's ``fit_timeout``, and no candidate but the first begins after
    its ``max_time``.
    """

    def __init__(self, validation: CrossValidation) -> None:
        self._validation, search = validation, validation.search
        most, seconds = math.inf if search.max_time is None else search.max_time, search.fit_timeout
        self._deadline = time.monotonic() + NON_NEGATIVE.apply("max_time", most)
        self._seconds = None if seconds is None else POSITIVE.apply("fit_timeout", seconds)
        self._pre_dispatch = _PRE_DISPATCH.apply("pre_dispatch", search.pre_dispatch)
        jobs = int(search.n_jobs or joblib.Parallel().n_jobs)
        jobs = -1 if dask_client(jobs) else jobs  # as in scikit-learn, Dask uses the whole cluster
        self.pool = Pool(validation.task, jobs, count_workers(jobs), self._seconds, catches=True)
        self._queue: deque[tuple[_Progress, int]] = deque()  # candidates and their folds
        # The search sets this once it has a result. Until then the deadline does not apply.
        self.has_results = False

    @property
    def jobs(self) -> int:
        """How many fits may be out at once. It grows if workers join a cluster."""
        count = self.pool.count
        return max(min(count, int(eval(self._pre_dispatch, {"n_jobs": count}))), 1)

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
        self.pool.send([progress.tasks[fold]], [functools.partial(self._take, progress, fold)])

    def _take(self, progress: _Progress, fold: int, reply: Fit | Failure) -> None:
        if len(progress.fits) == len(progress.tasks):  # another fold has failed this candidate
            return None
        if not isinstance(reply, Failure):
            progress.fits[fold] = reply
        else:
            progress.fits = dict.fromkeys(range(len(progress.tasks)), self._failed_fit(reply.error))
        if len(progress.fits) == len(progress.tasks):
            self._finish(progress, [progress.fits[fold] for fold in sorted(progress.fits)])

    def _failed_fit(self, error: BaseException) -> Fit:
        """Return the record of a fit that was stopped or killed. Any other error is raised."""
        is_timeout = isinstance(error, TimeLimitError)
        # Dask raises KilledWorker for a task that has killed several workers in a row.
        has_died = isinstance(error, WorkerDiedError) or type(error).__name__ == "KilledWorker"
        if self._validation.search.error_score == "raise" or not (is_timeout or has_died):
            raise error
        if has_died:
            return failed_fit("Its worker died.", 0)
        return failed_fit(f"It exceeded fit_timeout={self._seconds}.", error.args[0])

    def _finish(self, progress: _Progress, fits: list[Fit] | None) -> None:
        self._queue = deque(entry for entry in self._queue if entry[0] is not progress)
        progress.finish(fits)
