"""A search as an ordinary run, in which one evaluation is all the folds of one candidate."""

import contextlib
import functools
import itertools
import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._core import Limits, Run, Status, Stop
from ..._core.options import FLAG, NON_NEGATIVE, SEED, draw_seed, warn, whole
from ..._driver import PATH, Optimization, Segment, checkpoint_path, choose_batch_size
from ..._driver.progress import BUSY_ENOUGH, Occupancy, time_left
from ..._driver.serve import serve
from ..._driver.tuning import TuningProblem, tuning_method
from .checkpoint.search_checkpoint import SearchCheckpoint
from .checkpoint.search_files import SearchFiles
from .fitter import Fitter
from .race import idle_candidates
from .scores import Key, Row

_REASONS = {
    Stop.MAXFEV: "n_iter was reached",
    Stop.MAX_TIME: "max_time was reached",
    Stop.NO_GAIN: "its patience was spent",
    Stop.EXHAUSTED: "it had tried the whole space",
    Stop.CALLBACK: "a callback asked it to",
    Stop.INTERRUPTED: "it was interrupted",
}


class SearchRun:
    """Checks the settings of the search that `fitter` serves, and runs it."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter, self._search = fitter, (search := fitter.validation.search)
        space, folds = fitter.space, len(fitter.validation.splits)
        instead = "use n_iter, max_time, fit_timeout, n_jobs, init, checkpoint or random_state"
        shared = "batch_size", "updating"
        method, options = tuning_method(search.method, search.options, instead, *shared)
        method.check(space, options)
        self._count, self._patience = _limit(search, "n_iter"), _limit(search, "patience")
        if (starts := len(search.init or ())) > self._count:
            raise ValueError(f"init has {starts} candidates; raise n_iter to at least that.")
        self._points = {key: space.point(c, search.estimator) for key, c in space.starts.items()}
        seconds = math.inf if search.max_time is None else search.max_time
        self._began = time.monotonic()
        self._deadline = self._began + NON_NEGATIVE.apply("max_time", seconds)
        if min(self._count, self._patience, self._deadline) == math.inf:
            remedy = "pass max_time or patience"
            raise ValueError(f"With n_iter=None the search would never end; {remedy}.")
        self._stop = Stop.INTERRUPTED

        self._problem = problem = TuningProblem(method, options, space, start=space.own)
        problem.is_constrained = bool(fitter.scores.limits)
        problem.seed = draw_seed(SEED.apply("random_state", search.random_state))
        problem.is_seeded = is_seeded = search.random_state is not None
        if fitter.jobs > 1 or fitter.pool.can_grow:
            problem.is_immediate = _is_immediate(options, is_seeded, fitter.validation.context)
        fitter.is_immediate = problem.is_immediate
        fitting = _fitting_batch_size(fitter.jobs, folds)
        is_repeatable = is_seeded and not problem.is_immediate
        problem.batch_size = choose_batch_size(options["batch_size"], fitting, is_repeatable)
        remedy = 'options={"batch_size": "auto"} or {"updating": "immediate"}'
        remedy *= not options["batch_size"]
        jobs = 1 if problem.is_immediate else fitter.jobs
        self._occupancy = Occupancy(jobs, remedy, folds, warns=is_seeded)

    def rows(self) -> list[Row]:
        """Run the search, and return its candidates in the order in which they were proposed."""
        fitter, search = self._fitter, self._search
        with fitter.pool, contextlib.ExitStack() as stack:
            file = None if search.checkpoint is None else self._open_checkpoint(stack)
            if search.verbose:
                folds = len(fitter.validation.splits)
                each = "candidate" if search.n_iter is None else f"of {self._count} candidates"
                print(f"Fitting {folds} folds for each {each}", flush=True)
            self._fit_starts(file)
            optimization = Optimization(self._problem, file, self._occupancy)
            run = optimization.run
            fitter.iteration = max((row.iteration + 1 for row in _rows_of(run)), default=0)
            fitter.after_batch = lambda: self._show_progress(run)
            fitter.after_batch()
            if self._patience < math.inf:
                idle = functools.cache(lambda _: idle_candidates(_rows_of(run), fitter.scores))
                fitter.has_run_out = lambda: idle(run.nfev) >= self._patience
            try:
                fitter.check(optimization.engine)
                serve(optimization, fitter)
                fitter.finish()  # the candidates that have begun get all their folds
            except (KeyboardInterrupt, Exception) as error:
                if best := fitter.race.best:
                    error.add_note(f"The best candidate so far is {best.candidate}.")
                raise
        self._stop = optimization.engine.stop or self._stop
        if run.nfev > self._count:
            warn("The checkpoint was full, so the new candidates of init go beyond n_iter.")
        return _rows_of(run)

    def account(self, rows: list[Row], winner: int) -> dict[str, Any]:
        """Return what the summary and the plots need beyond ``cv_results_``, as plain data."""
        space, scores = self._fitter.space, self._fitter.scores
        points = np.array([self._points.get(str(row.key), row.key) for row in rows], dtype=float)
        is_dropped = np.array([row.is_dropped for row in rows])
        estimates = -scores.results(rows).values
        return {
            "winner": winner,
            "metric": scores.metric or self._fitter.validation.metric_name,
            "own": next((i for i, point in enumerate(points) if space.is_own(point)), None),
            "moved": space.moved,
            "edges": space.edges(points[winner]),
            "logarithmic": space.logarithmic(),
            "limits": scores.limits,
            "dropped": {i: float(estimates[i]) for i in np.flatnonzero(is_dropped).tolist()},
            "seconds": time.monotonic() - self._began,
            "stop": _REASONS.get(self._stop, "the method had ended"),
        }

    def _open_checkpoint(self, stack: contextlib.ExitStack) -> SearchCheckpoint:
        search, problem = self._search, self._problem
        path = checkpoint_path(PATH.apply("checkpoint", search.checkpoint))
        verify = FLAG.apply("verify_checkpoint", search.verify_checkpoint)
        file = SearchFiles(self._fitter).open(path, verify=verify)
        stack.callback(file.close)
        file.request_size = 1 if problem.is_immediate else problem.batch_size or 0
        if not file.segments:  # the candidates of init need a line of settings before them
            file.begin(Segment(problem.settings(problem.seed)))
        if search.verbose:
            print(f"{file.title} holds {len(file.rows)} candidates")
        return file

    def _fit_starts(self, file: SearchCheckpoint | None) -> None:
        """Fit the candidates of ``init`` that are not stored, and give the problem all of them."""
        fitter, problem, rows = self._fitter, self._problem, self._fitter.race.rows
        for row in file.rows if file else ():
            has_worked = fitter.scores.results([row]).status[0] == Status.COMPLETE
            if has_worked or not (file and file.is_mended and row.key in self._points):
                fitter.race.add(row)

        def take(row: Row) -> None:
            fitter.race.add(row)
            if file:
                file.add(row)

        # These candidates share a batch with any that an interrupted search has fitted already.
        proposed = [row.iteration + 1 for row in rows.values() if row.key not in self._points]
        fitter.iteration, fitter.has_value = max(proposed, default=0), bool(rows)
        due: dict[int, Key] = {i: key for i, key in enumerate(self._points) if key not in rows}
        if due:
            if file:
                file.append()  # no fit is spent if it cannot be written
            fitter.queue(fitter.new_batch(due), take, lambda: time.monotonic() >= self._deadline)
            fitter.finish()
        starts = [rows[key] for key in self._points if key in rows]
        points = [self._points[str(row.key)] for row in starts]
        shape = -1, fitter.space.dimension
        problem.earlier = np.reshape(points, shape), fitter.scores.results(starts)
        # Stored candidates keep their places within n_iter, even if init has grown since.
        beyond = sum(key in self._points and i >= self._count for i, key in enumerate(rows))
        seconds = max(self._deadline - time.monotonic(), 0)
        # Unless time is its only budget, a seeded search does not depend on the machine's speed.
        clock: Any = {"clock_counts_from": math.inf, "plans_by_clock": self._count == math.inf}
        problem.limits = Limits(self._count + beyond, max_time=seconds, constraint_tol=0, **clock)

    def _show_progress(self, run: Run) -> None:
        if self._search.verbose and run.nfev:
            score = -run.best.value if run.best.status == Status.COMPLETE else np.nan
            best = f"best {self._fitter.scores.metric or 'score'} {score:.6g}"
            count = f"{run.nfev}/{self._count}".removesuffix("/inf")
            print(f"{count} candidates; {best}{time_left(run)}{self._occupancy}", flush=True)


def _limit(search: Any, name: str) -> float:
    return math.inf if (given := getattr(search, name)) is None else whole(1).apply(name, given)


def in_order(rows: Iterable[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: row[:2])


def _rows_of(run: Run) -> list[Row]:
    return in_order(run.record["details"]) if run.nfev else []


def _is_immediate(options: dict[str, Any], is_seeded: bool, callbacks: Any) -> bool:
    """Return whether a search with several jobs uses immediate updating rather than batches."""
    if options["updating"] == "immediate" and callbacks:
        raise ValueError('Callbacks follow batches, so they need updating="deferred"; pass that.')
    has_batches = is_seeded or callbacks or isinstance(options["batch_size"], int)
    return (options["updating"] or ("deferred" if has_batches else "immediate")) == "immediate"


def _fitting_batch_size(jobs: int, folds: int) -> int:
    """Return the smallest number of candidates whose fits, one for each fold, keep the jobs busy.

    If two candidates are enough, return 1, which leaves the method its own batch sizes.
    """
    counts = itertools.count(max(jobs // folds, 2))
    count = next(n for n in counts if n * folds >= BUSY_ENOUGH * jobs * math.ceil(n * folds / jobs))
    return count if count > 2 else 1
