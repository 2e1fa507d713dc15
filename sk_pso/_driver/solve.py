"""The loop behind `minimize` and the fits, which deals with workers, the callback and Ctrl-C."""

import contextlib
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._core import Results, Rows, Stop
from .engine.engine import Request
from .evaluator import Evaluator
from .optimization import Optimization
from .problem.problem import Problem
from .result import final_result, intermediate_result

# If no result has arrived when max_time is up, worker processes get this many further seconds to
# give one. They may have spent the time on starting up.
_START_UP = 5.0


def solve(
    problem: Problem,
    evaluator: Evaluator,
    callback: Any,
    *,
    verify: bool,
    opening: Callable[[Optimization, Callable[[], None]], None] | None = None,
    ending: Callable[[OptimizeResult], OptimizeResult] = lambda result: result,
) -> OptimizeResult:
    """Evaluate what the search asks for until the run ends, and return the result.

    `verify` says whether to check an existing checkpoint by evaluating some of its points.
    `opening` runs before the search and may evaluate points of its own, as a fit does with SciPy's
    solver. Its second argument is a function that calls the user's callback. `ending` may rework
    the result, and may still use the workers.
    """
    wants_stop, pool = _adapt_callback(callback), evaluator.pool
    optimization: Any = None

    def notify() -> None:
        if wants_stop and wants_stop(intermediate_result(optimization)):
            optimization.engine.end(Stop.CALLBACK)
        elif wants_stop:
            pool.refresh()  # the callback may have changed what the objective reads

    def search() -> None:
        evaluator.failures.reset()  # those met in verifying the checkpoint do not count
        if opening:
            opening(optimization, notify)
        _serve(optimization, evaluator, notify)
        if optimization.run.best.value == math.inf:
            evaluator.failures.give_up(on_timeouts=False)
        optimization.store()

    try:
        with pool:
            optimization = Optimization(problem, evaluator.evaluate, verify=verify)
            try:
                search()
            except BaseException:
                # Ctrl-C may have struck in the middle of a search, so the run ends before the last
                # results are taken in. No search is then resumed.
                optimization.engine.end(Stop.INTERRUPTED)
                raise
            finally:
                pool.drain()
            optimization.close()
            evaluator.failures.warn()
            return ending(final_result(optimization, len(pool.running)))
    except BaseException as error:
        if optimization:
            optimization.close()
            _attach_result(error, final_result(optimization, len(pool.running)))
        raise


def _serve(optimization: Optimization, evaluator: Evaluator, notify: Callable[[], None]) -> None:
    """Evaluate the points that the engine hands out, and tell it the results, until it stops."""
    problem, engine, run = optimization.problem, optimization.engine, optimization.run
    counts, pool, failures = run.counts, evaluator.pool, evaluator.failures
    running, has_deadline = pool.running, run.limits.max_time < math.inf
    # `size` is the number of points in a request, and `width` the number of running tasks below
    # which a further request is started. With immediate updating each free worker gets one point.
    # Otherwise a request starts only when the previous one is finished.
    size, width = (1, counts.workers) if problem.is_immediate else (problem.batch_size, 1)
    # With a checkpoint or a deadline, results are delivered point by point, so that each is stored
    # at once and the clock is read after each.
    is_urgent = (lambda: counts.seconds_left <= 0) if optimization.file or has_deadline else None

    def deliver(request: Request, rows: Rows, results: Results) -> None:
        try:
            optimization.store((request, rows, results))
        finally:
            optimization.tell(request, rows, results)

    def seconds_to_wait() -> float:
        """Return how much longer the run may wait for its workers.

        A run without any result waits beyond max_time: briefly if its workers can be killed, and
        otherwise until the first result arrives.
        """
        extra = _START_UP if pool.is_killable else math.inf
        return max(counts.seconds_left + (0 if run.nfev or evaluator.has_value else extra), 0)

    def next_request() -> Request | None:
        if resumed:
            return resumed.pop(0)
        # A failure needs a NaN for each constraint value, and their number is known only once the
        # constraints have worked. Until then the searches cannot get their results, so random
        # points are tried in the meantime.
        is_blocked = bool(evaluator.undelivered)
        return optimization.ask(1 if is_blocked else size, insist=is_blocked)

    resumed, iterations = engine.unanswered, counts.nit
    while engine.stop is None:
        if pool.can_grow and problem.follows_workers:
            size, width = (1, pool.count) if problem.is_immediate else (pool.count, 1)
        if len(running) < width and (request := next_request()):
            xs, rows = problem.variables.decode(request.points), sorted(request.missing)
            take = functools.partial(deliver, request)
            evaluator.start(xs, rows, take, request.wants_gradient and not rows[0], is_urgent)
        elif running and not engine.stop:
            evaluator.wait(seconds if (seconds := seconds_to_wait()) < math.inf else None)
        elif not engine.stop:
            evaluator.give_up()
        if has_deadline and not engine.stop and not seconds_to_wait():
            engine.end(Stop.MAX_TIME)
        if failures.count:
            evaluator.check_early_failures(run)
        if optimization.occupancy.may_warn:
            optimization.occupancy.warn_if_idle(1 if engine.stop else counts.progress)
        if counts.nit > iterations:
            iterations = counts.nit
            notify()


def _attach_result(error: Any, result: OptimizeResult) -> None:
    """Attach the result so far to an exception, unless it uses its `result` for something else."""
    with contextlib.suppress(AttributeError):  # the exception may be frozen
        if isinstance(getattr(error, "result", result), OptimizeResult):
            error.result = result
            if result.fun < math.inf:
                x = np.asarray(result.x).tolist()
                error.add_note(
                    f"The best point so far is fun={result.fun!r} at x={x}. "
                    "This exception's `result` attribute holds it."
                )


def _adapt_callback(callback: Any) -> Callable[[OptimizeResult], bool] | None:
    """Return a function that calls either of SciPy's forms, and says whether to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise ValueError(f"callback={callback!r} is not valid; pass a function or None.")
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some builtins have no signature
        wants_result = False

    def notify(state: OptimizeResult) -> bool:
        try:
            callback(intermediate_result=state) if wants_result else callback(state.x)
        except StopIteration:
            return True
        return False

    return notify
