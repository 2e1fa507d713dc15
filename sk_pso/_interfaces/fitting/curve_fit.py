"""SciPy's `curve_fit`, searched globally."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from ..._core import EPS, Floats, Mask, one_of, warn
from .diagnosis import Data
from .first_descents import Solver
from .fit import Fit
from .jacobian import COARSE_STEP, column_norms, dense, is_sparse, norm
from .least_squares import bounded_model, least_tolerance, read_bounds, scipy_solver
from .minimum import Model
from .residuals import Residuals, real_rows

# The keywords that are passed on to `scipy.optimize.leastsq`, and to SciPy's `least_squares`.
_OF_LEASTSQ = "ftol", "xtol", "gtol", "epsfcn", "factor", "diag"
_OF_LEAST_SQUARES = "ftol", "xtol", "gtol", "x_scale", "tr_solver", "tr_options", "jac_sparsity"


def curve_fit(
    f: Callable[..., ArrayLike],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: str | Callable[..., Any] | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit ``f(xdata, *params)`` to `ydata` globally, as a drop-in for `scipy.optimize.curve_fit`.

    SciPy's own solver descends from `p0`. If the residuals there look like noise, that is the
    answer. Otherwise the fit searches on for a better minimum.

    Parameters
    ----------
    f, xdata, ydata, sigma, absolute_sigma, check_finite, method, jac, full_output, nan_policy
        As in SciPy. `ydata` and the model may be complex.
    p0 : array_like, optional
        A guess, by default the same as SciPy's. If the descent from it does not settle the fit,
        further guesses are drawn near `p0` and from the scales of the data.
    bounds
        As in SciPy, but equal bounds fix a parameter. Finite bounds make the global search much
        more effective.
    **kwargs
        As in SciPy, and those of `least_squares`, such as `rng`, `patience` and `workers`.
        `maxfev` or `max_nfev` limits the calls of `f` in the whole search, not in one descent.

    Returns
    -------
    popt, pcov : arrays
        The parameters and their covariance, which is 0 for a fixed parameter. With `full_output`
        there follow a dict, the message and the status. The dict holds ``nfev``, ``nfail`` and
        ``fvec``, and the minima ``xl`` with their costs ``funl``, as for `least_squares`.

    Raises
    ------
    RuntimeError
        If the budget or the time ran out before a minimum was reached, or if a callback stopped
        the fit. Its ``result`` attribute holds the fit so far, as `least_squares` would return it.

    Examples
    --------
    >>> import numpy as np
    >>> from sk_pso import curve_fit
    >>> t = np.linspace(0, 10, 50)
    >>> wave = lambda t, height, rate: height * np.sin(rate * t)
    >>> popt, pcov = curve_fit(wave, t, wave(t, 2, 4), bounds=(0, 9), rng=0)
    >>> popt.round(6)
    array([2., 4.])
    """
    if "args" in kwargs:
        raise ValueError("curve_fit takes no args; bind them to f with functools.partial.")
    start = _default_start(f, bounds) if p0 is None else np.asarray(p0, dtype=float).ravel()
    xdata, ydata, whitening = _read_data(xdata, ydata, sigma, check_finite, nan_policy)
    curve = _Curve(f, jac, xdata, ydata, whitening, kwargs.pop("col_deriv", False))
    loss = kwargs.pop("loss", "linear"), kwargs.pop("f_scale", 1.0)
    residuals = Residuals(curve.residuals, curve.jacobian if callable(jac) else None, (), {}, *loss)
    residuals.data = curve.data()
    model = bounded_model(residuals, "p0", start, bounds, kwargs.pop("diff_step", None), kwargs)

    budgets = {name: kwargs.pop(name, None) or None for name in ("maxfev", "max_nfev")}
    budget = next((item for item in reversed(budgets.items()) if item[1]), ("maxfev", None))
    callback, tol = kwargs.pop("callback", None), least_tolerance(kwargs)
    kwargs.setdefault("disp", kwargs.pop("verbose", 0) > 0)
    solver = _solver(model, method, jac, curve.ydata, kwargs)
    result = Fit(model, budget, tol, kwargs).solve(solver, callback, has_guess=p0 is not None)
    if not result.success:
        error = RuntimeError(f"Optimal parameters not found: {result.message}")
        error.result = result  # type: ignore[attr-defined]
        raise error

    inverse, covariance = _inverse_normal_matrix(result.jac, model.free), np.zeros([len(start)] * 2)
    freedom = len(result.fun) - len(model.start)
    if inverse is None or (freedom <= 0 and not absolute_sigma):
        warn("Covariance of the parameters could not be estimated", OptimizeWarning)
        covariance[np.ix_(model.free, model.free)] = np.inf
    else:
        variance = 1 if absolute_sigma else 2 * result.cost / freedom
        covariance[np.ix_(model.free, model.free)] = variance * inverse
    if full_output:
        details = {name: result[name] for name in ("nfev", "nfail", "xl", "funl")}
        return result.x, covariance, {**details, "fvec": result.fun}, result.message, result.status
    return result.x, covariance


def _solver(model: Model, method: str | None, jac: Any, ydata: Any, kwargs: Any) -> Solver:
    """Return the solver that SciPy's `curve_fit` would use, and take its keywords from `kwargs`."""
    residuals, size = model.residuals, len(model.start)
    # SciPy uses `leastsq` for a plain fit: one without bounds, a robust loss, or any setting that
    # only its `least_squares` understands.
    is_plain = method in (None, "lm") and bool(np.isinf(model.bounds).all())
    if is_plain and 1 < ydata.size * (1 + np.iscomplexobj(ydata)) < size:
        remedy = "add data, or fix some parameters"
        raise TypeError(f"There are {size} parameters and only {ydata.size} data points; {remedy}.")
    is_plain &= residuals.loss == "linear" and model.diff_step is None and not isinstance(jac, str)
    is_plain &= kwargs.keys().isdisjoint(set(_OF_LEAST_SQUARES) - set(_OF_LEASTSQ))
    names = _OF_LEASTSQ if is_plain else _OF_LEAST_SQUARES
    settings = {name: kwargs.pop(name) for name in names if name in kwargs}
    if not is_plain:
        return scipy_solver(model, method or "trf", jac or "2-point", settings)
    settings = {name: model.of_free(value) for name, value in settings.items() if value is not None}

    def leastsq(fun: Any, start: Floats, _: Any, is_coarse: bool) -> OptimizeResult:
        derivative = (lambda x: dense(model.jacobian(x))) if jac else None
        given = {"epsfcn": COARSE_STEP**2, **settings} if is_coarse else settings
        x, _, found, text, code = optimize.leastsq(fun, start, (), derivative, True, **given)
        # MINPACK keeps only the Jacobian's triangular factor, which gives the same covariance.
        factor = np.triu(found["fjac"].T[:size])[:, found["ipvt"].argsort()]
        values, is_minimum = found["fvec"], code in (1, 2, 3, 4)
        message, unknown = " ".join(text.split()).rstrip(".") + ".", np.nan * x
        end = OptimizeResult(x=x, fun=values, cost=residuals.cost(values), jac=factor, grad=unknown)
        end.update(success=is_minimum, status=int(is_minimum), message=message)
        end.active_mask = np.zeros(size, int)
        return end

    return leastsq


class _Curve(NamedTuple):
    """The model `f` and its data, as residuals that are a function of the parameters alone.

    The residuals are whitened, which means transformed so that their errors are independent and of
    equal variance. `whitening` is a vector of weights, or the lower Cholesky factor of the data's
    covariance matrix, or None if there is no `sigma`.
    """

    f: Any
    jac: Any
    xdata: Any
    ydata: Floats
    whitening: Floats | None
    jac_is_transposed: bool

    def residuals(self, params: Floats) -> Floats:
        predicted, ydata = np.asarray(self.f(self.xdata, *params)), self.ydata
        if predicted.shape != ydata.shape and 1 not in (predicted.size, ydata.size):
            cause = f"f returned shape {predicted.shape} for ydata of shape {ydata.shape}"
            raise ValueError(f"{cause}; give xdata and ydata the same length, and ravel() columns.")
        if np.iscomplexobj(predicted) and not (np.iscomplexobj(ydata) or np.iscomplexobj(params)):
            if predicted.imag.any():
                raise ValueError("f returned complex numbers for real ydata; make both complex.")
            predicted = predicted.real
        return self._whitened(np.ravel(predicted - ydata))

    def jacobian(self, params: Floats) -> Floats:
        rows = self.jac(self.xdata, *params)
        if is_sparse(rows) and self.whitening is None:
            return rows
        rows = np.asarray(dense(rows), dtype=np.result_type(self.ydata))
        return self._whitened(rows.T if self.jac_is_transposed else rows)

    def data(self) -> Data | None:
        """Return the data for `diagnose`, or None if they are all equal or not all finite."""
        y, places = self.ydata.ravel(), None
        if not np.isfinite(y).all() or (y == y[0]).all():
            return None
        with contextlib.suppress(TypeError, ValueError):  # xdata may be any object
            table = np.asarray(self.xdata).astype(float)
            # Several predictors may come with a row for each point, or with a row for each of them.
            is_by_row = table.ndim == 2 and table.shape[1] != y.size and self.ydata.ndim == 1
            table = table if is_by_row else table.reshape(-1, y.size).T
            places = table if len(table) == y.size and np.isfinite(table).all() else None
        one = np.full(y.size, 1 + 1j if np.iscomplexobj(y) else 1)
        values, constant = (cast(Floats, real_rows(self._whitened(v))) for v in (y, one))
        constant = constant / norm(constant)
        return Data(places, y.real, float(norm(values - constant * (constant @ values))))

    def _whitened(self, rows: Floats) -> Floats:
        if self.whitening is None:
            return rows
        if self.whitening.ndim == 1:
            return (rows.T * self.whitening).T
        return linalg.solve_triangular(self.whitening, rows, lower=True, check_finite=False)


def _default_start(f: Callable[..., Any], bounds: Any) -> Floats:
    """Return the guess that SciPy makes without `p0`, so the fit is never worse than SciPy's."""
    positional = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    count = sum(p.kind in positional for p in inspect.signature(f).parameters.values()) - 1
    if count < 1:
        sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
        if not any(map(np.ndim, sides)):
            raise ValueError("Unable to determine number of fit parameters; pass p0.")
        count = max(map(np.size, sides))
    lower, upper = read_bounds(bounds, count)
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(invalid="ignore"):
        guesses = lower / 2 + upper / 2, lower + 1, upper - 1
    return np.select([has_lower & has_upper, has_lower, has_upper], guesses, 1.0)


def _read_data(xdata: Any, ydata: Any, sigma: Any, check_finite: Any, nan_policy: Any) -> Any:
    """Return the data without what `nan_policy` omits, and the weights that `sigma` gives them."""
    if nan_policy is not None:
        one_of("raise", "omit").apply("nan_policy", nan_policy)
    ydata = np.asarray(ydata, dtype=complex if np.iscomplexobj(ydata) else float)
    # Any other xdata, such as a Series, a data frame or a dict, reaches the model as it is.
    if is_array := isinstance(xdata, list | tuple | np.ndarray):
        xdata = np.asarray(xdata, dtype=complex if np.iscomplexobj(xdata) else float)
    is_column = getattr(xdata, "ndim", 0) == 1 and np.asarray(xdata).dtype.kind in "iuf"
    must_be_finite = nan_policy is None if check_finite is None else check_finite
    checked = {"ydata": ydata, **({"xdata": np.asarray(xdata)} if is_array or is_column else {})}
    for name, data in checked.items():
        is_refused = nan_policy == "raise" and np.isnan(data).any()
        if is_refused or (must_be_finite and not np.isfinite(data).all()):
            remedy = 'remove them, or pass nan_policy="omit"'
            raise ValueError(f"{name} must not contain infs or NaNs; {remedy}.")
    sigma, size = None if sigma is None else np.asarray(sigma, dtype=float), ydata.size
    if sigma is not None and sigma.size != 1 and sigma.shape not in [(size,), (size, size)]:
        remedy = f"pass {size} deviations or a covariance matrix"
        raise ValueError(f"sigma has shape {sigma.shape}; {remedy}.")
    if nan_policy == "omit":
        if is_array and xdata.shape[-1:] != ydata.shape:
            remedy = "they must match"
            raise ValueError(f"xdata has shape {xdata.shape} and ydata {ydata.shape}; {remedy}.")
        kept = ~np.vstack([np.isnan(d).reshape(-1, size) for d in checked.values()]).any(axis=0)
        xdata, ydata = xdata[..., kept] if is_array else xdata[kept], ydata[kept]
        if sigma is not None and sigma.size != 1:
            sigma = sigma[np.ix_(*[kept] * sigma.ndim)]
    if not ydata.size:
        raise ValueError("ydata is empty; pass at least one data point.")
    return xdata, ydata, None if sigma is None else _whitening(sigma)


def _whitening(sigma: Floats) -> Floats:
    """Return weights for standard deviations, or the Cholesky factor of a covariance matrix."""
    if sigma.size == 1 or sigma.ndim == 1:
        if not (np.abs(sigma) > 0).all():
            raise ValueError("sigma holds 0 or NaN; give every point a positive deviation.")
        return 1 / sigma.ravel()
    try:
        return linalg.cholesky(sigma, lower=True)
    except linalg.LinAlgError:
        raise ValueError("sigma must be positive definite, as a covariance matrix is.") from None


def _inverse_normal_matrix(jacobian: Floats, free: Mask) -> Floats | None:
    """Return the inverse of JᵀJ over the `free` parameters, or None if that matrix is singular.

    The columns of J are scaled to length 1 first, so that the test for a singular matrix does not
    depend on the parameters' units.
    """
    if not free.any():
        return np.empty((0, 0))
    jacobian = dense(jacobian)[:, free]
    norms = column_norms(jacobian)
    if len(jacobian) < len(norms) or not (norms > 0).all():
        return None
    _, singular, turn = np.linalg.svd(np.linalg.qr(jacobian / norms, mode="r"))
    if singular[-1] <= EPS * len(jacobian) * singular[0]:
        return None
    root = turn / singular[:, None] / norms
    return root.T @ root
