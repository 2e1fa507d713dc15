"""Serving a `minimize` call: its workers, its callback and Ctrl-C."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from .._core import Results, Rows, Stop
from .engine.engine import Request
from .evaluation.evaluator import Evaluator
from .journal.journal import CheckpointWriteError
from .optimization import Optimization
from .problem.problem import Problem
from .result import final_result, intermediate_result


def solve(problem: Problem, evaluator: Evaluator, callback: Any, *, verify: bool) -> OptimizeResult:
    """Evaluate what the search asks for until the run ends."""
    notify = _adapt_callback(callback)
    optimization = Optimization(problem, evaluator.evaluate if verify else None)
    run, engine, counts = optimization.run, optimization.engine, optimization.run.counts
    # Without a barrier each free worker gets one point. Otherwise one request is out at a time.
    size, width = (1, run.width) if problem.is_immediate else (problem.batch_size, 1)
    is_watched = optimization.file or run.limits.max_time < math.inf
    is_urgent = (lambda: counts.is_out_of_time) if is_watched else None

    def deliver(request: Request, rows: Rows, results: Results) -> None:
        try:
            optimization.store((request, rows, results))
        finally:
            optimization.tell(request, rows, results)

    try:
        resumed, iterations = engine.unanswered, counts.nit
        while engine.stop is None:
            if len(evaluator.running) >= width:
                evaluator.wait()
            elif request := resumed.pop(0) if resumed else optimization.ask(size):
                xs, rows = problem.variables.decode(request.points), sorted(request.missing)
                take = functools.partial(deliver, request)
                evaluator.start(xs, rows, take, request.wants_gradient and not rows[0], is_urgent)
            elif evaluator.running:
                evaluator.wait()
            if is_urgent and is_urgent() and not (engine.stop or evaluator.running):
                engine.end(Stop.MAX_TIME)
            if optimization.occupancy.may_warn:
                optimization.occupancy.warn_if_idle(1 if engine.stop else counts.progress)
            if notify and counts.nit > iterations:
                iterations = counts.nit
                if notify(intermediate_result(optimization)):
                    engine.end(Stop.CALLBACK)
        optimization.store()
    except (KeyboardInterrupt, CheckpointWriteError) as interrupt:
        evaluator.drain()
        engine.end(Stop.INTERRUPTED)
        result = final_result(optimization, len(evaluator.running))
        interrupt.result = result  # type: ignore[union-attr]
        interrupt.add_note(
            f"The best point so far is fun={result.fun!r} at x={result.x.tolist()}. "
            "This exception's `result` attribute holds it."
        )
        raise
    finally:
        evaluator.drain()
        optimization.close()
    return final_result(optimization, len(evaluator.running))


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
