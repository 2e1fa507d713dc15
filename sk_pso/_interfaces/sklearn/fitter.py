"""The evaluator of a search, which fits candidates on the workers, one fold at a time."""

import dataclasses
import functools
import re
from collections.abc import Callable, Collection

import joblib
import numpy as np

from ..._core import Floats, Stop
from ..._core.options import POSITIVE, Rule
from ..._driver.engine.engine import Engine, Request
from ..._driver.serve import BaseEvaluator, Deliver, IsUrgent
from ..._driver.workers.failures import Failure, TimeLimitError, WorkerDiedError
from ..._driver.workers.kinds import count_workers, dask_client
from ..._driver.workers.pool import Pool
from .folds import DROPPED, Fit, Fold, failed_fit
from .race import Race, racing_order
from .scores import Key, Row, Scores
from .search_space import SearchSpace
from .validation import CrossValidation

Take = Callable[[Row], None]

# The pattern lets nothing but arithmetic reach `eval`.
_PRE_DISPATCH = Rule(
    'a number, "all", or a formula such as "2 * n_jobs"',
    lambda most: re.fullmatch(r"all|(n_jobs|[\d\s.+\-*/%()])+", str(most)),
    lambda most: compile("n_jobs" if most == "all" else str(most).strip(), "pre_dispatch", "eval"),
)
_RACING = Rule('True, False or "auto"', lambda racing: racing in (True, False, "auto"))


@dataclasses.dataclass(eq=False)
class _Progress:
    """A candidate that is being fitted."""

    row: Row
    tasks: list[Fold]
    finish: Callable[[Row | None], None]
    is_urgent: IsUrgent
    is_raced: bool
    order: list[int]  # the folds, in the order in which they are fitted
    begun: int = 0  # how many of those have been sent to a worker
    judged: int = 0  # how many of those the race has seen
    fits: dict[int, Fit] = dataclasses.field(default_factory=dict)  # by fold

    @property
    def is_due(self) -> bool:
        """Whether the race can judge a further fold, after which others would still follow."""
        is_early = self.is_raced and self.judged < len(self.order) - 1
        return is_early and self.order[self.judged] in self.fits

    def with_folds(self, folds: Collection[int]) -> list[Fit]:
        return [self.fits[fold] if fold in folds else DROPPED for fold in sorted(self.order)]


class Fitter(BaseEvaluator):
    """Keeps up to `jobs` fits running, each for at most the search's ``fit_timeout``.

    Its `pool` must be entered as a context.
    """

    def __init__(self, validation: CrossValidation, space: SearchSpace) -> None:
        self.validation, self.space, search = validation, space, validation.search
        self.scores = Scores(search.refit, search.constraints, search.scoring)
        self.race, seconds = Race(self.scores), search.fit_timeout
        racing = _RACING.apply("racing", search.racing)
        self.races = search.n_iter is None if racing == "auto" else bool(racing)
        self.is_immediate = False
        self.has_run_out: Callable[[], bool] = lambda: False  # of patience
        self.iteration = 0  # the number of the next batch
        self.after_batch: Callable[[], None] = lambda: None
        self._seconds = None if seconds is None else POSITIVE.apply("fit_timeout", seconds)
        self._pre_dispatch = _PRE_DISPATCH.apply("pre_dispatch", search.pre_dispatch)
        jobs = int(search.n_jobs or joblib.Parallel().n_jobs)
        jobs = -1 if dask_client(jobs) else jobs  # as in scikit-learn, Dask uses the whole cluster
        self.pool = Pool(validation.task, jobs, count_workers(jobs), self._seconds, catches=True)
        self._unfinished: list[_Progress] = []

    @property
    def jobs(self) -> int:
        """How many fits may be out at once. It grows if workers join a cluster."""
        count = self.pool.count
        return max(min(count, int(eval(self._pre_dispatch, {"n_jobs": count}))), 1)

    @property
    def load(self) -> int:
        # In a race a candidate should have one job only, since its later folds may be needless.
        if self.races:
            return len(self._unfinished)
        return sum(len(p.order) - p.begun for p in self._unfinished) + len(self.pool.running)

    def capacity(self, batch_size: int | None) -> int:
        return self.jobs

    def check(self, engine: Engine) -> None:
        if self.validation.stop_requested and not engine.stop:
            engine.end(Stop.CALLBACK)
        elif not engine.stop and self.has_run_out():
            engine.end(Stop.NO_GAIN)

    def submit(self, request: Request, xs: Floats, deliver: Deliver, is_urgent: IsUrgent) -> None:
        keys: dict[int, Key] = {slot: tuple(xs[slot].tolist()) for slot in sorted(request.missing)}
        rows = self.new_batch(keys, request.is_local)

        def take(row: Row) -> None:
            self.race.add(row)
            deliver([row.slot], self.scores.results([row]))

        self.queue(rows, take, is_urgent, self.races)

    def new_batch(self, keys: dict[int, Key], is_local: bool = False) -> list[Row]:
        """Return the rows, still without fits, for the candidates with these `keys` by slot."""
        number, self.iteration = self.iteration, self.iteration + 1
        candidate = self.space.candidate
        return [Row(number, slot, key, candidate(key), is_local, []) for slot, key in keys.items()]

    def queue(
        self, rows: list[Row], take: Take, is_urgent: IsUrgent = None, races: bool = False
    ) -> None:
        """Queue a batch. `take` gets each row with its fits, as they are finished.

        Once `is_urgent` returns True and there is a result, no further candidate begins.
        """
        tasks, batch = self.validation.begin_batch([row.candidate for row in rows])
        unfinished = set(range(len(rows)))

        def finish(position: int, row: Row | None) -> None:
            if row:
                take(row)
                self.has_value = True
            unfinished.remove(position)
            if not unfinished:
                self.validation.end_batch(batch)
                self.after_batch()

        splits = self.validation.splits
        order = racing_order(splits) if races else [*range(len(splits))]
        for position, (row, own) in enumerate(zip(rows, tasks)):
            # The estimator's own settings get all folds, since the winner is compared with them.
            is_raced = races and not self.space.is_own(np.array(row.key))
            ends = functools.partial(finish, position)
            self._unfinished.append(_Progress(row, own, ends, is_urgent, is_raced, order))

    def fits(self, rows: list[Row]) -> list[list[Fit]]:
        """Fit the candidates of `rows` again. Use it only before the search begins."""
        found: dict[Key, list[Fit]] = {}
        if rows:
            rows = [row._replace(estimates=None) for row in rows]
            self.queue(rows, lambda row: found.update({row.key: row.fits}))
        self.finish()
        return [found[row.key] for row in rows]

    def finish(self) -> None:
        """Wait until all that is queued has been fitted or left out."""
        while self._unfinished:
            self.wait()

    def wait(self, seconds: float | None = None) -> None:
        """Start the next fit if a worker is free, or else wait for one to finish."""
        waiting = [p for p in self._unfinished if p.begun < len(p.order)]
        if not waiting or len(self.pool.running) >= self.jobs:
            return self.pool.wait(seconds)
        progress = min(waiting, key=lambda p: p.is_raced * (p.begun - len(p.fits)))
        if not progress.begun and self.has_value and progress.is_urgent and progress.is_urgent():
            self._finish(progress, None)
            return self._judge()
        fold, progress.begun = progress.order[progress.begun], progress.begun + 1
        self.pool.send([progress.tasks[fold]], [functools.partial(self._take, progress, fold)])

    def _take(self, progress: _Progress, fold: int, reply: Fit | Failure) -> None:
        # The candidate may have been dropped meanwhile, or another fold may have failed it.
        if progress not in self._unfinished or fold in progress.fits:
            return
        if isinstance(reply, Failure):
            progress.fits = dict.fromkeys(progress.order, self._failed_fit(reply.error))
            progress.begun = len(progress.order)
        else:
            progress.fits[fold] = reply
        self._judge()

    def _judge(self) -> None:
        """Finish the candidates that have all their folds, and drop those that have lost the race.

        A search in batches must not depend on its jobs. So it judges the candidates and their folds
        in their order, and leaves out any folds that were fitted ahead of a verdict.
        """
        for progress in list(self._unfinished):
            order, fits, row = progress.order, progress.fits, progress.row
            if self.races and not self.is_immediate and progress is not self._unfinished[0]:
                return
            if self.is_immediate and len(fits) == len(order):
                progress.is_raced = False
            while progress.is_due and not row.is_dropped:
                progress.judged += 1
                seen = progress.with_folds(fits if self.is_immediate else order[: progress.judged])
                row = row._replace(fits=seen, estimates=self.race.verdict(seen))
            if row.is_dropped:
                self._finish(progress, row)
            elif len(fits) == len(order):
                self._finish(progress, row._replace(fits=progress.with_folds(order)))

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

    def _finish(self, progress: _Progress, row: Row | None) -> None:
        self._unfinished.remove(progress)
        progress.finish(row)
