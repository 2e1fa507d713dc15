"""Serving a `minimize` call: its workers, its callback and Ctrl-C."""

import inspect
import math
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from .._core import Floats, Results, Stop
from .evaluation import Evaluator
from .json_lines import CheckpointWriteError
from .optimization import Optimization
from .problem import Problem
from .result import final_result, intermediate_result


def solve(problem: Problem, evaluator: Evaluator, callback: Any, *, verify: bool) -> OptimizeResult:
    """Evaluate what the search asks for until the run ends."""

    def evaluate_alone(xs: Floats) -> Results:
        delivered: list[Results] = []
        evaluator.evaluate(xs.copy(), delivered.append)
        return delivered[0]

    def deliver(results: Results) -> None:
        try:
            optimization.store(results)
        finally:
            optimization.tell(results)

    notify = _adapt_callback(callback)
    optimization = Optimization(problem, evaluate_alone if verify else None)
    run, loop = optimization.run, optimization.loop
    give_up = (lambda: run.out_of_time) if run.limits.max_time < math.inf else None
    try:
        while loop.stop is None:
            iterations, xs = run.nit, optimization.pending()
            evaluator.evaluate(xs, deliver, loop.wants_gradient, give_up)
            if notify and run.nit > iterations and notify(intermediate_result(optimization)):
                loop.end(Stop.CALLBACK)
    except (KeyboardInterrupt, CheckpointWriteError) as interrupt:
        loop.end(Stop.INTERRUPTED)
        interrupt.result = result = final_result(optimization)  # type: ignore[union-attr]
        interrupt.add_note(
            f"The best point so far is fun={result.fun!r} at x={result.x.tolist()}. "
            "This exception's `result` attribute holds it."
        )
        raise
    finally:
        optimization.close()
    return final_result(optimization)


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
