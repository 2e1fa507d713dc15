"""Serving a `minimize` call: its workers, its callback and Ctrl-C."""

import contextlib
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from .._core import Results, Rows, Stop
from .engine.engine import Request
from .evaluation.evaluator import Evaluator
from .optimization import Optimization
from .problem.problem import Problem
from .result import final_result, intermediate_result

_START_UP = 5.0  # seconds beyond max_time, for processes that have not given any result yet


def solve(
    problem: Problem,
    evaluator: Evaluator,
    callback: Any,
    *,
    verify: bool,
    opening: Callable[[Optimization, Callable[[], None]], None] | None = None,
) -> OptimizeResult:
    """Evaluate what the search asks for until the run ends.

    An `opening` may evaluate points of its own first. It also gets a way to call the callback.
    """
    wants_stop = _adapt_callback(callback)
    optimization = Optimization(problem, evaluator.evaluate, verify=verify)
    evaluator.failures.reset()  # those of the checkpoint's check are not this run's

    def notify() -> None:
        if wants_stop and wants_stop(intermediate_result(optimization)):
            optimization.engine.end(Stop.CALLBACK)

    try:
        if opening:
            opening(optimization, notify)
        _serve(optimization, evaluator, notify)
        if optimization.run.best.value == math.inf:
            evaluator.failures.give_up(on_timeouts=False)
        optimization.store()
    except (KeyboardInterrupt, Exception) as error:
        evaluator.pool.drain()
        optimization.engine.end(Stop.INTERRUPTED)
        _attach(error, final_result(optimization, len(evaluator.pool.running)))
        raise
    finally:
        evaluator.pool.drain()
        optimization.close()
    evaluator.failures.warn()
    return final_result(optimization, len(evaluator.pool.running))


def _serve(optimization: Optimization, evaluator: Evaluator, notify: Callable[[], None]) -> None:
    problem, engine, run = optimization.problem, optimization.engine, optimization.run
    counts, running, failures = run.counts, evaluator.pool.running, evaluator.failures
    has_deadline = run.limits.max_time < math.inf
    # Without a barrier each free worker gets one point. Otherwise one request is out at a time.
    size, width = (1, counts.workers) if problem.is_immediate else (problem.batch_size, 1)
    is_urgent = (lambda: counts.seconds_left <= 0) if optimization.file or has_deadline else None

    def deliver(request: Request, rows: Rows, results: Results) -> None:
        try:
            optimization.store((request, rows, results))
        finally:
            optimization.tell(request, rows, results)

    def seconds_to_wait() -> float:
        """A run that has nothing to show yet waits for a result, unless it can kill its workers."""
        extra = _START_UP if evaluator.pool.is_killable else math.inf
        return max(counts.seconds_left + (0 if run.nfev or evaluator.has_value else extra), 0)

    def next_request() -> Request | None:
        if resumed:
            return resumed.pop(0)
        # Failures cannot be delivered before the constraints have worked once, which shows how many
        # values they have. Until then the searches wait, and random points are tried.
        is_blocked = bool(evaluator.undelivered)
        return optimization.ask(1 if is_blocked else size, insist=is_blocked)

    resumed, iterations = engine.unanswered, counts.nit
    while engine.stop is None:
        if len(running) < width and (request := next_request()):
            xs, rows = problem.variables.decode(request.points), sorted(request.missing)
            take = functools.partial(deliver, request)
            evaluator.start(xs, rows, take, request.wants_gradient and not rows[0], is_urgent)
        elif running and not engine.stop:
            evaluator.wait(seconds if (seconds := seconds_to_wait()) < math.inf else None)
        elif not engine.stop:
            failures.give_up()
        if has_deadline and not engine.stop and not seconds_to_wait():
            engine.end(Stop.MAX_TIME)
        if failures.count:
            evaluator.check_early_failures(run)
        if optimization.occupancy.may_warn:
            optimization.occupancy.warn_if_idle(1 if engine.stop else counts.progress)
        if counts.nit > iterations:
            iterations = counts.nit
            notify()


def _attach(error: Any, result: OptimizeResult) -> None:
    """Give an exception the result so far, unless it has a use of its own for that attribute."""
    with contextlib.suppress(AttributeError):  # the exception may be frozen
        if isinstance(getattr(error, "result", result), OptimizeResult):
            error.result = result
            error.add_note(
                f"The best point so far is fun={result.fun!r} at x={result.x.tolist()}. "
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
