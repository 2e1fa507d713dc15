"""The evaluator of a search, which fits candidates on the workers, one fold at a time."""

import dataclasses
import functools
import re
from collections import deque
from collections.abc import Callable

import joblib

from ..._core import Floats, Stop
from ..._core.options import POSITIVE, Rule
from ..._driver.engine.engine import Engine, Request
from ..._driver.serve import BaseEvaluator, Deliver, IsUrgent
from ..._driver.workers.failures import Failure, TimeLimitError, WorkerDiedError
from ..._driver.workers.kinds import count_workers, dask_client
from ..._driver.workers.pool import Pool
from .folds import Fit, Fold, failed_fit
from .scores import Key, Row, Scores
from .search_space import SearchSpace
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
    is_urgent: IsUrgent
    fits: dict[int, Fit] = dataclasses.field(default_factory=dict)  # by fold


class Fitter(BaseEvaluator):
    """Keeps up to `jobs` fits running, each for at most the search's ``fit_timeout``.

    Its `pool` must be entered as a context.
    """

    def __init__(self, validation: CrossValidation, space: SearchSpace) -> None:
        self.validation, self.space, search = validation, space, validation.search
        self.scores, seconds = Scores(search.refit), search.fit_timeout
        self.iteration = 0  # the number of the next batch
        self.after_batch: Callable[[], None] = lambda: None
        self._seconds = None if seconds is None else POSITIVE.apply("fit_timeout", seconds)
        self._pre_dispatch = _PRE_DISPATCH.apply("pre_dispatch", search.pre_dispatch)
        jobs = int(search.n_jobs or joblib.Parallel().n_jobs)
        jobs = -1 if dask_client(jobs) else jobs  # as in scikit-learn, Dask uses the whole cluster
        self.pool = Pool(validation.task, jobs, count_workers(jobs), self._seconds, catches=True)
        self._queue: deque[tuple[_Progress, int]] = deque()  # candidates and their folds

    @property
    def jobs(self) -> int:
        """How many fits may be out at once. It grows if workers join a cluster."""
        count = self.pool.count
        return max(min(count, int(eval(self._pre_dispatch, {"n_jobs": count}))), 1)

    @property
    def load(self) -> int:
        return len(self._queue) + len(self.pool.running)

    def capacity(self, batch_size: int | None) -> int:
        return self.jobs

    def check(self, engine: Engine) -> None:
        if self.validation.stop_requested and not engine.stop:
            engine.end(Stop.CALLBACK)

    def submit(self, request: Request, xs: Floats, deliver: Deliver, is_urgent: IsUrgent) -> None:
        keys: dict[int, Key] = {slot: tuple(xs[slot].tolist()) for slot in sorted(request.missing)}
        rows = self.new_batch(keys, request.is_local)
        self.queue(rows, lambda row: deliver([row.slot], self.scores.results([row])), is_urgent)

    def new_batch(self, keys: dict[int, Key], is_local: bool = False) -> list[Row]:
        """Return the rows, still without fits, for the candidates with these `keys` by slot."""
        number, self.iteration = self.iteration, self.iteration + 1
        candidate = self.space.candidate
        return [Row(number, slot, key, candidate(key), is_local, []) for slot, key in keys.items()]

    def queue(
        self, rows: list[Row], take: Callable[[Row], None], is_urgent: IsUrgent = None
    ) -> None:
        """Queue a batch. `take` gets each row with its fits, as they are finished.

        Once `is_urgent` returns True and there is a result, no further candidate begins.
        """
        tasks, batch = self.validation.begin_batch([row.candidate for row in rows])
        unfinished = set(range(len(rows)))

        def finish(position: int, fits: list[Fit] | None) -> None:
            if fits:
                take(rows[position]._replace(fits=fits))
                self.has_value = True
            unfinished.remove(position)
            if not unfinished:
                self.validation.end_batch(batch)
                self.after_batch()

        for position, own in enumerate(tasks):
            progress = _Progress(own, functools.partial(finish, position), is_urgent)
            self._queue += [(progress, fold) for fold in range(len(own))]

    def fits(self, rows: list[Row]) -> list[list[Fit]]:
        """Fit the candidates of `rows` again. Use it only before the search begins."""
        found: dict[Key, list[Fit]] = {}
        if rows:
            self.queue(rows, lambda row: found.update({row.key: row.fits}))
        self.finish()
        return [found[row.key] for row in rows]

    def finish(self) -> None:
        """Wait until all that is queued has been fitted or left out."""
        while self.load:
            self.wait()

    def wait(self, seconds: float | None = None) -> None:
        """Start the next fit if a worker is free, or else wait for one to finish."""
        if not self._queue or len(self.pool.running) >= self.jobs:
            return self.pool.wait(seconds)
        progress, fold = self._queue.popleft()
        if fold == 0 and self.has_value and progress.is_urgent and progress.is_urgent():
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
        if self.validation.search.error_score == "raise" or not (is_timeout or has_died):
            raise error
        if has_died:
            return failed_fit("Its worker died.", 0)
        return failed_fit(f"It exceeded fit_timeout={self._seconds}.", error.args[0])

    def _finish(self, progress: _Progress, fits: list[Fit] | None) -> None:
        self._queue = deque(entry for entry in self._queue if entry[0] is not progress)
        progress.finish(fits)
