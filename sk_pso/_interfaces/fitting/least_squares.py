"""SciPy's `least_squares`, searched globally."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ..._core import EPS, Floats, Stop
from ..._core.options import NON_NEGATIVE, declared, nearest, one_of, resolve, warn, whole
from ..._driver.evaluation.evaluator import Evaluator
from ..._driver.evaluation.workers import WorkerOptions
from ..._driver.problem.options import RunOptions
from ..._driver.problem.problem import Problem
from ..._driver.solve import solve
from ..._methods.portfolio import LeastSquares
from .jacobian import MOST_ROUNDS, jacobian_at
from .residuals import Residuals

OPTIONS = (
    "rng",
    "workers",
    "updating",
    "batch_size",
    "eval_timeout",
    "on_error",
    "init",
    "checkpoint",
    "verify_checkpoint",
    "max_time",
    "patience",
    "disp",
)
_STATIONARY = 1e-6  # the relative gain that a Gauss-Newton step may still promise at a minimum
_NO_EFFECT = 1e-9  # the relative change of the residuals when a parameter changes by its own size
_AMPLE_BUDGET = 40  # rounds of differences, from which the result may take more than one
_STOPPED = -2  # SciPy's status for a callback's StopIteration


def least_squares(
    fun: Callable[..., ArrayLike],
    x0: ArrayLike,
    jac: str | Callable[..., Any] = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: ArrayLike | str | None = None,
    loss: str | Callable[..., Any] = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> optimize.OptimizeResult:
    """Minimise a sum of squares globally, as a drop-in for `scipy.optimize.least_squares`.

    It descends from `x0` and then searches as `auto_pso` does, with Levenberg-Marquardt as the
    local search.

    Parameters
    ----------
    fun, x0, jac, bounds, loss, f_scale, args, kwargs
        As in SciPy. Finite bounds make the global search much more effective.
    max_nfev : int, optional
        Calls of `fun` to spend at most, those for differences included. By default 5,000 for each
        variable.
    ftol, xtol, gtol : float, optional
        The least of them is the tolerance of the search.
    verbose : int, default 0
        Above 0, show a progress bar.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, whose ``fun`` is the cost.
    method, x_scale, diff_step, tr_solver, tr_options, jac_sparsity
        The search chooses these itself, and warns if they ask for something else.
    **options
        `rng`, `workers`, `updating`, `batch_size`, `init`, `checkpoint`, `verify_checkpoint`,
        `max_time`, `patience` and `disp`, as for `auto_pso`.

    Returns
    -------
    OptimizeResult
        With SciPy's fields. ``success`` means that ``x`` is a minimum, the best one found.

    Examples
    --------
    >>> import numpy as np
    >>> from sk_pso import least_squares
    >>> t = np.linspace(0, 10, 50)
    >>> fit = least_squares(lambda p: np.sin(p[0] * t) - np.sin(4 * t), [1], bounds=(0, 9), rng=0)
    >>> fit.x.round(6)
    array([4.])
    """
    _check_arguments(options, method, jac, x_scale, diff_step, tr_solver, tr_options, jac_sparsity)
    if np.iscomplexobj(x0) or (start := np.atleast_1d(np.asarray(x0, dtype=float))).ndim > 1:
        raise ValueError(f"x0={x0!r} is not valid; pass a vector of real numbers.")
    lower, upper = read_bounds(bounds, len(start))
    if ((start < lower) | (start > upper)).any():
        raise ValueError(f"x0={start} is outside the bounds; move it within them.")
    residuals = Residuals(fun, jac if callable(jac) else None, args, kwargs or {}, loss, f_scale)

    tolerances = {"ftol": ftol, "xtol": xtol, "gtol": gtol}
    tol = min((NON_NEGATIVE.apply(*item) for item in tolerances.items() if item[1]), default=EPS)
    search = LeastSquares()
    budget = search.default_budget(len(start)) if max_nfev is None else max_nfev
    # The result's own residuals and Jacobian come out of the same budget.
    round_cost = 0 if residuals.jac else 2 * len(start)
    budget = whole(round_cost + 2).apply("max_nfev", budget)
    rounds = MOST_ROUNDS if budget > _AMPLE_BUDGET * round_cost else 1
    kept_back = 1 + rounds * round_cost
    given = {"disp": verbose > 0, **options, "tol": tol, "maxfev": budget - kept_back}
    chosen = resolve(given, {**search.options, **declared(RunOptions, WorkerOptions)})
    box = optimize.Bounds(lower, upper)
    problem = Problem(search, start, box, (), chosen, has_jac=callable(jac), has_residuals=True)

    evaluator = Evaluator(problem, residuals, chosen)
    with evaluator.pool:
        found = solve(problem, evaluator, callback, verify=chosen["verify_checkpoint"])
        [values] = evaluator.extras(found.x[None])
        if values is None or not math.isfinite(found.fun):
            raise ValueError(
                f"The residuals were not finite at any of {found.nfev} points; check the data, "
                "and give an x0 or bounds where the model is defined."
            )
        if residuals.jac:
            jacobian, spent = residuals.given_jacobian(found.x, len(values)), 0
        else:
            jacobian, spent = jacobian_at(
                evaluator.extras, found.x, values, start, (lower, upper), rounds
            )

    # SciPy itself derives the other fields, from the values at hand and without a step.
    settings = {"bounds": (lower, upper), "loss": loss, "f_scale": f_scale, "max_nfev": 1}
    with np.errstate(all="ignore"):
        result = optimize.least_squares(
            lambda _: values, found.x, lambda _: jacobian.copy(), **settings
        )
    # It has moved x off the bounds, and counts those within 1e-8 as reached, whatever the units.
    nearness = 1e-10 * np.maximum(np.abs(found.x), np.abs(found.x - start))
    result.active_mask = (upper - found.x <= nearness) * 1 - (found.x - lower <= nearness)
    result.update(x=found.x, nfev=found.nfev + 1 + spent, njev=found.get("njev"), nfail=found.nfail)
    status, message = _verdict(found, result, start)
    result.update(status=status, success=status > 0, message=message)
    return result


def read_bounds(bounds: Any, size: int) -> tuple[Floats, Floats]:
    pair = (bounds.lb, bounds.ub) if isinstance(bounds, optimize.Bounds) else bounds
    try:
        lower, upper = (np.broadcast_to(np.asarray(side, dtype=float), size) for side in pair)
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds={bounds!r} is not valid; pass (lower, upper), each a number or {size} of them."
        ) from None
    if not (lower < upper).all():
        raise ValueError(f"Each lower bound must be below its upper bound, but got {bounds!r}.")
    return lower, upper


def _check_arguments(
    options: dict[str, Any], method: str, jac: Any, x_scale: Any, *others: Any
) -> None:
    if unknown := [name for name in options if name not in OPTIONS]:
        raise TypeError(
            f"Unknown argument {unknown[0]!r}. {nearest(unknown[0], dict.fromkeys(OPTIONS))}"
        )
    one_of("trf", "dogbox", "lm").apply("method", method)
    if not callable(jac):
        one_of("2-point", "3-point", "cs").apply("jac", jac)
    is_given = [
        value is not None and not (isinstance(value, Mapping) and not value) for value in others
    ]
    unused = dict(zip(["diff_step", "tr_solver", "tr_options", "jac_sparsity"], is_given))
    unused |= {"method": method == "dogbox", "jac": jac in ("3-point", "cs")}
    unused["x_scale"] = not (x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"))
    for name in filter(unused.get, unused):
        warn(
            f"{name} is not used, since the search makes its own choice.", optimize.OptimizeWarning
        )


def _verdict(
    found: optimize.OptimizeResult, result: optimize.OptimizeResult, start: Floats
) -> tuple[int, str]:
    """Return SciPy's status, which is above 0 only at a minimum, and a message."""
    if found.status == 99:
        return _STOPPED, found.message
    if found.message.startswith((Stop.CONVERGED.value, Stop.UNCONFIRMED.value)):
        return 2, found.message
    # The parameters of a term that has all but vanished have slopes that are only rounding.
    norms, sizes = np.hypot.reduce(result.jac, axis=0), np.maximum(np.abs(result.x), np.abs(start))
    has_effect = (norms * sizes > _NO_EFFECT * result.cost**0.5) | ((start == 0) & (norms > 0))
    is_free = has_effect & (result.active_mask * result.grad >= 0)
    columns, slopes = result.jac[:, is_free] / norms[is_free], result.grad[is_free] / norms[is_free]
    promised = slopes @ np.linalg.pinv(columns.T @ columns, hermitian=True) @ slopes / 2
    rounding = (1e4 * EPS * (norms @ np.abs(result.x))) ** 2
    if found.status == 0 and result.jac.any() and promised <= _STATIONARY * result.cost + rounding:
        return 1, f"{found.message} x is the best minimum found by then."
    return 0, f"{found.message} x is not a minimum."
