"""The `OptimizeResult` of a run."""

import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._core import Run, Status, Stop
from .._core.repeats import Estimate
from .optimization import Optimization
from .problem.problem import Problem

# The values of ``result.status``. Success is 0, and a stop by the callback is 99, as in SciPy.
_NO_FINITE_VALUE, _INFEASIBLE, _UNFINISHED, _UNBOUNDED = 1, 2, 3, 4
_STATUS = {Stop.CALLBACK: 99, Stop.INTERRUPTED: _UNFINISHED, Stop.UNBOUNDED: _UNBOUNDED}
# A violation below this may be only rounding, in float32 or in large units. The message then
# suggests a larger constraint_tol.
_MAYBE_ROUNDING = 1e-4
_BUDGETS = Stop.MAXFEV, Stop.MAXITER, Stop.MAX_TIME


def intermediate_result(optimization: Optimization[Problem]) -> OptimizeResult:
    """Return the best point and the counts so far."""
    run, problem, counts = optimization.run, optimization.problem, optimization.run.counts
    best = Estimate(run.best.point, np.array([run.best.value]), run.best.violation)
    point, values, violation = run.repeats.estimate or best
    variables = problem.variables
    state = OptimizeResult(x=variables.to_user(variables.decode(point)), fun=float(values.mean()))
    state.update(nfev=counts.nfev - counts.skipped, nit=counts.nit)
    state.nfail = counts.without_value - counts.skipped
    if run.has_gradient or problem.has_residuals:
        state.njev = counts.njev
    if run.constrained:
        state.maxcv = violation
    if problem.options["noisy"]:
        deviation = float(values.std(ddof=1)) if len(values) > 1 else math.inf
        state.fun_stderr = deviation / math.sqrt(len(values))
    return state


def final_result(optimization: Optimization[Problem], in_flight: int) -> OptimizeResult:
    """Return the whole result. `in_flight` counts the points that are still being evaluated."""
    run, stop = optimization.run, optimization.engine.stop
    message = "The run is not finished." if stop is None else stop.value
    status = _UNFINISHED if stop is None else _STATUS.get(stop, 0)
    if status == 0 and run.best.value == math.inf and run.counts.skipped < run.nfev:
        status, message = _NO_FINITE_VALUE, f"No finite value was found. {message}"
    elif status == 0 and optimization.problem.variables.has_run_away(run.best.point):
        status, message = _UNBOUNDED, Stop.UNBOUNDED.value
    elif status == 0 and run.best.status != Status.COMPLETE:
        shortfall = f"No feasible point was found; maxcv is {run.best.violation:.3g}."
        if run.best.violation < _MAYBE_ROUNDING:
            shortfall += " If that is only rounding, pass a larger constraint_tol."
        status, message = _INFEASIBLE, f"{shortfall} {message}"
    elif run.repeats.estimate:
        message += f" fun is the mean of {len(run.repeats.estimate.values)} fresh values at x."
    elif optimization.problem.options["noisy"]:
        message += " x was not evaluated afresh, so fun is a lucky value."
    elif run.repeats.shows_noise:
        message += " The same point gave different values, so fun is a lucky one; pass noisy=True."
    elif stop in _BUDGETS and _is_descending(run):
        message += " The value was still falling, so a larger budget may lower it."
    if stop and in_flight:
        message += f" The result leaves out the points that were still in flight ({in_flight})."
    ending = {"success": status == 0, "status": status, "message": message}
    result = OptimizeResult(intermediate_result(optimization), **ending)
    points, values = run.minima.besides(run.best.point, run.best.cost, run.best.ties)
    variables, first = optimization.problem.variables, (run.repeats.estimate or run.best).point
    result.xl = variables.to_user(variables.decode(np.vstack([first, points])))
    result.funl, result.history = np.append(result.fun, values), run.history.table()
    result.evaluations = _evaluations(optimization)
    return result


def _evaluations(optimization: Optimization[Problem]) -> dict[str, Any]:
    """Return the record as a dict of columns, which copies none of it in the usual case."""
    problem, record = optimization.problem, optimization.run.record
    results, (rows, points) = record.results(), record.kept()
    table = problem.variables.columns(problem.variables.decode(points, may_alias=True))
    if len(rows) < record.size:
        is_lost = np.isin(np.arange(record.size), rows, invert=True)
        for name, column in table.items():
            # The system gives memory only to those parts of an array of zeros that are written to.
            (whole := np.zeros(record.size, column.dtype))[rows] = column
            table[name] = np.ma.masked_array(whole, is_lost)
    table |= {"fun": results.values, "maxcv": results.violations().max(axis=1, initial=0)}
    table |= {"failed": ~np.isfinite(results.values), "local": record["local"]}
    if optimization.run.counts.skipped:  # keep_feasible has kept these from the objective
        is_skipped = problem.constraints.forbid(results)
        return {name: column[~is_skipped] for name, column in table.items()}
    return table


def _is_descending(run: Run) -> bool:
    """Whether the best value fell near the end of the run, so that a larger budget may help.

    The end is the last twentieth of the evaluations, or about four gradients if that is more.
    """
    latest = max(run.nfev / 20, 4 * (run.box.dimension + 2))
    return not run.best.is_flat and run.nfev - run.best.last_advance < latest
