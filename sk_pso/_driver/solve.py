"""A whole run of `minimize` or of a fit, with its callback, its result and Ctrl-C."""

import contextlib
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._core import Stop
from .evaluator import Evaluator
from .journal.function_checkpoint import FunctionCheckpoint
from .journal.journal import checkpoint_path
from .journal.verification import Evaluate
from .optimization import Optimization
from .problem.problem import Problem
from .progress import Occupancy
from .result import final_result, intermediate_result
from .serve import serve

Opening = Callable[[Optimization[Problem], Callable[[], None]], None] | None
Ending = Callable[[OptimizeResult], OptimizeResult] | None


def start(problem: Problem, evaluate: Evaluate | None = None) -> Optimization[Problem]:
    """Begin or resume a function's run. `evaluate` is as for `FunctionCheckpoint`."""
    file, path = None, problem.options["checkpoint"]
    remedy = 'batch_size="auto" or updating="immediate"' * (problem.batch_size is None)
    workers = 1 if problem.is_immediate else problem.workers or problem.batch_size or 1
    occupancy = Occupancy(workers, remedy, warns=problem.is_seeded)
    if path is not None:
        verifies = problem.options.get("verify_checkpoint", False)
        file = FunctionCheckpoint(checkpoint_path(path), problem.identity(), evaluate, verifies)
    return Optimization(problem, file, occupancy)


def solve(
    evaluator: Evaluator, callback: Any, opening: Opening = None, ending: Ending = None
) -> OptimizeResult:
    """Evaluate what the search asks for until the run ends, and return the result.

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
        serve(optimization, evaluator, notify)
        if optimization.run.best.value == math.inf:
            evaluator.failures.give_up(on_timeouts=False)
        optimization.store()

    try:
        with pool:
            optimization = start(evaluator.problem, evaluator.evaluate)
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
            result = final_result(optimization, len(pool.running))
            return ending(result) if ending else result
    except BaseException as error:
        if optimization:
            optimization.close()
            _attach_result(error, final_result(optimization, len(pool.running)))
        raise


def _attach_result(error: Any, result: OptimizeResult) -> None:
    """Attach the result so far to an exception, unless it uses its `result` for something else."""
    with contextlib.suppress(AttributeError):  # the exception may be frozen
        if isinstance(getattr(error, "result", result), OptimizeResult):
            error.result = result
            if result.fun < math.inf:
                x = np.asarray(result.x).tolist()
                best = f"The best point so far is fun={result.fun!r} at x={x}."
                error.add_note(f"{best} This exception's `result` attribute holds it.")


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
