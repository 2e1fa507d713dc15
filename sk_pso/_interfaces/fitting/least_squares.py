"""SciPy's `least_squares`, searched globally."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse
from scipy.optimize import OptimizeResult

from ..._core import EPS, Floats
from ..._core.options import NON_NEGATIVE, one_of
from .first_descents import Solver
from .fit import Fit
from .jacobian import COARSE_STEP
from .minimum import Evaluate, Model
from .residuals import Residuals

_TAKES_WORKERS = "workers" in inspect.signature(optimize.least_squares).parameters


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
) -> OptimizeResult:
    """Minimise a sum of squares globally, as a drop-in for `scipy.optimize.least_squares`.

    SciPy's own solver descends from `x0`. If the residuals there look like noise, that is the
    answer. Otherwise the fit searches on for a better minimum.

    Parameters
    ----------
    fun, x0, jac, loss, f_scale, args, kwargs
        As in SciPy. Complex residuals count as their real parts followed by their imaginary ones.
    bounds
        As in SciPy, but equal bounds fix a parameter. Finite bounds make the global search much
        more effective.
    method, ftol, xtol, gtol, x_scale, diff_step, tr_solver, tr_options, jac_sparsity
        As in SciPy, for the descents that SciPy makes. The least of the three tolerances is also
        that of the global search. Where SciPy would refuse ``method="lm"``, "trf" is used instead.
    max_nfev : int, optional
        The most calls of `fun` in the whole search. Unlike in SciPy, the calls for finite
        differences count too. The default is 5,000 for each free parameter, up to 300,000.
    verbose : {0, 1, 2}, default 0
        Above 0, show a progress bar.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, whose ``fun`` is the cost.
    **options
        `rng`, `workers`, `updating`, `batch_size`, `eval_timeout`, `on_error`, `init`,
        `checkpoint`, `verify_checkpoint`, `max_time`, `patience` and `disp`, as for `auto_pso`.
        With `patience` it searches that long, whatever the residuals look like, and with
        ``patience=0`` it makes SciPy's descent and nothing more. With `init` it searches on even if
        the residuals after the first descent look like noise.

    Returns
    -------
    OptimizeResult
        With SciPy's fields. ``success`` means that ``x`` is a minimum, the best one found, and
        ``message`` says why the search ended. The rows of ``xl`` are the minima that it reached,
        with ``x`` first, and ``funl`` holds their costs. ``nfail`` counts the failed calls.

    Examples
    --------
    >>> import numpy as np
    >>> from sk_pso import least_squares
    >>> t = np.linspace(0, 10, 50)
    >>> fit = least_squares(lambda p: np.sin(p[0] * t) - np.sin(4 * t), [1], bounds=(0, 9), rng=0)
    >>> fit.x.round(6)
    array([4.])
    """
    if np.iscomplexobj(x0) or (start := np.atleast_1d(np.asarray(x0, dtype=float))).ndim > 1:
        raise ValueError(f"x0={x0!r} is not valid; pass a vector of real numbers.")
    residuals = Residuals(fun, jac if callable(jac) else None, args, kwargs or {}, loss, f_scale)
    settings: dict[str, Any] = {"ftol": ftol, "xtol": xtol, "gtol": gtol, "x_scale": x_scale}
    settings |= {"tr_solver": tr_solver, "tr_options": tr_options, "jac_sparsity": jac_sparsity}
    model = bounded_model(residuals, "x0", start, bounds, diff_step, settings | options)
    solver, options = scipy_solver(model, method, jac, settings), {"disp": verbose > 0, **options}
    fit = Fit(model, ("max_nfev", max_nfev), least_tolerance(settings), options)
    return fit.solve(solver, callback)


def least_tolerance(settings: Mapping[str, Any]) -> float:
    """Return the least of SciPy's three tolerances, leaving out those that are switched off."""
    given = [(name, settings.get(name, 1e-8)) for name in ("ftol", "xtol", "gtol")]
    return min((NON_NEGATIVE.apply(*item) for item in given if item[1]), default=EPS)


def bounded_model(
    residuals: Residuals, name: str, start: Floats, bounds: Any, diff_step: Any, options: Any
) -> Model:
    """Check `start` against the bounds and return the `Model`. Errors call the start `name`."""
    lower, upper = read_bounds(bounds, len(start))
    if not (np.isfinite(start) & (start >= lower) & (start <= upper)).all():
        remedy = "move it within them"
        raise ValueError(f"{name}={start} is outside the bounds or not finite; {remedy}.")
    return Model(residuals, start, (lower, upper), diff_step, options)


def scipy_solver(model: Model, method: str, jac: Any, settings: dict[str, Any]) -> Solver:
    """Return SciPy's `least_squares` over the free parameters, with the user's `settings`."""
    residuals, settings = model.residuals, dict(settings)
    one_of("trf", "dogbox", "lm").apply("method", method)
    if not callable(jac):
        one_of("2-point", "3-point", "cs").apply("jac", jac)
    for name in "x_scale", "tr_options":  # older versions of SciPy take no None for these
        if settings.get(name) is None:
            settings.pop(name, None)
    if not any(settings.get(name, 1) for name in ("ftol", "xtol", "gtol")):
        settings["xtol"] = EPS
    if "x_scale" in settings:
        settings["x_scale"] = model.of_free(settings["x_scale"])
    if settings.get("jac_sparsity") is not None and not model.free.all():
        settings["jac_sparsity"] = sparse.csr_matrix(settings["jac_sparsity"])[:, model.free]
    settings |= {"loss": residuals.loss, "f_scale": residuals.f_scale, "diff_step": model.diff_step}
    is_plain = residuals.loss == "linear" and np.isinf(model.bounds).all()

    def solver(fun: Any, start: Floats, evaluate: Evaluate, is_coarse: bool) -> OptimizeResult:
        def in_parallel(_: Any, xs: Any) -> list[Floats]:
            failed = np.full(residuals.count, np.nan)
            return [failed if r is None else r for r in evaluate(np.array(list(xs)))]

        # SciPy refuses "lm" with bounds, a robust loss, or fewer residuals than parameters. Its
        # default method, "trf", can solve all of those.
        can_do = method != "lm" or (is_plain and len(fun(start)) >= len(start))
        more: dict[str, Any] = {"method": method if can_do else "trf"}
        more |= {"workers": in_parallel} if _TAKES_WORKERS else {}
        derivative = model.jacobian if callable(jac) else jac
        if not is_coarse or jac == "cs":
            return optimize.least_squares(fun, start, derivative, model.bounds, **more, **settings)
        # A relative step is of no use at 0. There SciPy takes one that suits the residuals' type.
        kind = np.float64 if start.all() else np.float32
        more |= settings
        more["diff_step"] = COARSE_STEP if model.diff_step is None else model.diff_step
        rounded = lambda x: fun(x).astype(kind)  # noqa: E731
        end = optimize.least_squares(rounded, start, jac, model.bounds, **more)
        end.update(fun=(values := fun(end.x)), cost=residuals.cost(values), jac=1.0 * end.jac)
        return end

    return solver


def read_bounds(bounds: Any, size: int) -> tuple[Floats, Floats]:
    pair = (bounds.lb, bounds.ub) if isinstance(bounds, optimize.Bounds) else bounds
    try:
        lower, upper = (np.broadcast_to(np.asarray(side, dtype=float), size) for side in pair)
    except (TypeError, ValueError):
        remedy = f"pass (lower, upper), each a number or {size} of them"
        raise ValueError(f"bounds={bounds!r} is not valid; {remedy}.") from None
    if not (lower <= upper).all():
        raise ValueError(f"No lower bound may be above its upper bound, but got {bounds!r}.")
    return lower, upper
