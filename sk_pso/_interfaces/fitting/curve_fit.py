"""SciPy's `curve_fit`, searched globally."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.optimize import Bounds, OptimizeWarning

from ..._core import EPS, Floats
from ..._core.options import one_of, warn
from .least_squares import least_squares, read_bounds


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

    Parameters
    ----------
    f, xdata, ydata, p0, sigma, absolute_sigma, check_finite, bounds, jac, full_output, nan_policy
        As in SciPy. Finite bounds make the global search much more effective.
    method, **kwargs
        For `least_squares`, such as `loss`, `max_nfev` (or `maxfev`), `rng` and `workers`.

    Returns
    -------
    popt, pcov : arrays
        The parameters and their covariance. With `full_output` there follow a dict with ``nfev``
        and ``fvec``, the message and the status.

    Raises
    ------
    RuntimeError
        If the budget or the time ran out before a minimum was reached. Its ``result`` attribute
        holds what `least_squares` returned.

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
    if "maxfev" in kwargs:
        kwargs.setdefault("max_nfev", kwargs.pop("maxfev") or None)
    start = _default_start(f, bounds) if p0 is None else np.atleast_1d(p0)
    model = _Model(f, jac, *_read_data(xdata, ydata, sigma, check_finite, nan_policy))
    is_bounded = np.isfinite(read_bounds(bounds, len(start))).any()
    if len(start) > model.ydata.size and not is_bounded and method in (None, "lm"):
        raise TypeError(
            f"There are {len(start)} parameters and only {model.ydata.size} data points; "
            "add data, or fix some parameters."
        )
    given_jac = model.jacobian if callable(jac) else jac or "2-point"
    result = least_squares(model.residuals, start, given_jac, bounds, method or "trf", **kwargs)
    if not result.success:
        error = RuntimeError(f"Optimal parameters not found: {result.message}")
        error.result = result  # type: ignore[attr-defined]
        raise error

    covariance, freedom = _inverse_normal_matrix(result.jac), len(result.fun) - len(start)
    if covariance is None or (freedom <= 0 and not absolute_sigma):
        warn("Covariance of the parameters could not be estimated", OptimizeWarning)
        covariance = np.full((len(start), len(start)), np.inf)
    elif not absolute_sigma:
        covariance *= 2 * result.cost / freedom
    if full_output:
        details = {"nfev": result.nfev, "fvec": result.fun}
        return result.x, covariance, details, result.message, result.status
    return result.x, covariance


class _Model:
    """`whitening` is a vector of weights, or the lower Cholesky factor of the data's covariance."""

    def __init__(
        self, f: Any, jac: Any, xdata: Any, ydata: Floats, whitening: Floats | None
    ) -> None:
        self._f, self._jac, self._whitening = f, jac, whitening
        self._xdata, self.ydata = xdata, ydata

    def residuals(self, params: Floats) -> Floats:
        predicted = np.asarray(self._f(self._xdata, *params))
        if predicted.shape != self.ydata.shape and predicted.size != 1:
            raise ValueError(
                f"f returned shape {predicted.shape} for ydata of shape {self.ydata.shape}; "
                "give xdata and ydata the same length."
            )
        return self._whitened(np.ravel(predicted - self.ydata))

    def jacobian(self, params: Floats) -> Floats:
        return self._whitened(np.asarray(self._jac(self._xdata, *params)))

    def _whitened(self, rows: Floats) -> Floats:
        if self._whitening is None:
            return rows
        if self._whitening.ndim == 1:
            return (rows.T * self._whitening).T
        return linalg.solve_triangular(self._whitening, rows, lower=True, check_finite=False)


def _default_start(f: Callable[..., Any], bounds: Any) -> Floats:
    """Return SciPy's own first guess, so that the fit is never worse than its one."""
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


def _read_data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> tuple[Any, Floats, Floats | None]:
    """Return the data without what `nan_policy` omits, and the whitening that `sigma` means."""
    if nan_policy is not None:
        one_of("raise", "omit").apply("nan_policy", nan_policy)
    ydata = np.asarray(ydata, dtype=float)
    # Any other xdata, such as a data frame or a dict, reaches the model as it is.
    is_column = getattr(xdata, "ndim", 0) == 1 and np.asarray(xdata).dtype.kind in "iuf"
    is_array = is_column or isinstance(xdata, list | tuple | np.ndarray)
    must_be_finite = nan_policy is None if check_finite is None else check_finite
    xdata = np.asarray(xdata, dtype=float) if is_array else xdata
    checked = {"ydata": ydata, **({"xdata": xdata} if is_array else {})}
    for name, data in checked.items():
        if (must_be_finite and not np.isfinite(data).all()) or (
            nan_policy == "raise" and np.isnan(data).any()
        ):
            raise ValueError(
                f'{name} must not contain infs or NaNs; remove them, or pass nan_policy="omit".'
            )
    sigma = None if sigma is None else np.asarray(sigma, dtype=float)
    if (
        sigma is not None
        and sigma.size != 1
        and sigma.shape not in [(ydata.size,), (ydata.size,) * 2]
    ):
        raise ValueError(
            f"sigma has shape {sigma.shape}; pass {ydata.size} deviations or a covariance matrix."
        )
    if nan_policy == "omit":
        if is_array and xdata.shape[-1:] != ydata.shape:
            raise ValueError(
                f"xdata has shape {xdata.shape} and ydata {ydata.shape}; they must match."
            )
        kept = ~np.any(
            [np.isnan(d).reshape(-1, ydata.size).any(axis=0) for d in checked.values()], axis=0
        )
        xdata, ydata = xdata[..., kept] if is_array else xdata[kept], ydata[kept]
        if sigma is not None and sigma.size != 1:
            sigma = sigma[np.ix_(*[kept] * sigma.ndim)]
    if not ydata.size:
        raise ValueError("ydata is empty; pass at least one data point.")
    return xdata, ydata, None if sigma is None else _whitening(sigma)


def _whitening(sigma: Floats) -> Floats:
    if sigma.size == 1 or sigma.ndim == 1:
        if not (np.abs(sigma) > 0).all():
            raise ValueError("sigma holds 0 or NaN; give every point a positive deviation.")
        return 1 / sigma.ravel()
    try:
        return linalg.cholesky(sigma, lower=True)
    except linalg.LinAlgError:
        raise ValueError("sigma must be positive definite, as a covariance matrix is.") from None


def _inverse_normal_matrix(jacobian: Floats) -> Floats | None:
    """Return the inverse of JᵀJ, or None if it has none. The parameters' units do not matter."""
    norms = np.hypot.reduce(jacobian, axis=0)
    if len(jacobian) < len(norms) or not (norms > 0).all():
        return None
    _, singular, turn = np.linalg.svd(np.linalg.qr(jacobian / norms, mode="r"))
    if singular[-1] <= EPS * len(jacobian) * singular[0]:
        return None
    root = turn / singular[:, None] / norms
    return root.T @ root
