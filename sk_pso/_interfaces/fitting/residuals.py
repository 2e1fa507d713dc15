"""The user's residual function, presented to the global search as an ordinary objective.

The search sees one cost for each point. For a Gauss-Newton step it also needs the Jacobian J and
the residuals r, which can have very many rows. It gets the triangular factor of the QR
decomposition of [J, r] instead, which gives the same step and has only one row for each parameter.
"""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._core import EPS, Floats, Mask
from ..._core.arrays import as_reals
from ..._core.options import POSITIVE, one_of
from ..._driver import Objective, Variables
from .diagnosis import Data, diagnose
from .jacobian import dense, is_sparse, selection, times

# The residuals are tested for noise only at a point whose cost is within this share of the lowest
# so far. The tests take time, and a worse point cannot be the answer.
_NEAR_LEAST = 1e-6
# SciPy's robust losses, each as a function of the squared residuals.
_LOSSES: dict[str, Callable[[Floats], Floats]] = {
    "linear": np.asarray,
    "soft_l1": lambda z: 2 * z / (np.sqrt(1 + z) + 1),
    "huber": lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
    "cauchy": np.log1p,
    "arctan": np.arctan,
}


def real_rows(returned: Any) -> Floats | None:
    """Return real numbers as `as_reals` does, with any imaginary parts after the real ones."""
    if np.iscomplexobj(returned):
        returned = np.concatenate([np.atleast_1d(part(returned)) for part in (np.real, np.imag)])
    return as_reals(returned)


class Residuals(Objective):
    """``fun`` with its arguments and its loss. A call gives the cost and the number of residuals.

    The derivatives that it reports are `Results.factor`. They come from `jac`, or else from the
    residuals at further points of the batch. `Model` sets `free`, which marks the parameters that
    are not fixed, and `curve_fit` sets `data`.
    """

    # A global search is bound to leave a model's domain, so these errors only make a point fail.
    tolerated = ValueError, ArithmeticError
    free: Mask
    data: Data | None = None

    def __init__(
        self, fun: Any, jac: Any, args: Any, kwargs: Mapping[str, Any], loss: Any, f_scale: float
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, but got {fun!r}.")
        super().__init__(self._summary, (), None)
        self._fun, self.jac, self._args, self._kwargs = fun, jac, tuple(args), kwargs
        self.count = 0  # the number of residuals, or 0 until a call has given a finite cost
        self.loss = loss if callable(loss) else one_of(*_LOSSES).apply("loss", loss)
        self.f_scale = POSITIVE.apply("f_scale", f_scale)
        self._least_cost = np.inf  # the lowest cost at which `derivatives` has been called

    def _summary(self, x: Floats) -> Any:
        return self.with_derivatives(x)[0]

    def _vector(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):  # a global search is bound to meet overflows
            returned = self._fun(x.copy(), *self._args, **self._kwargs)
        if np.iscomplexobj(x):  # SciPy is taking a derivative by a complex step
            return np.atleast_1d(returned)
        if (values := real_rows(returned)) is None or values.ndim > 1 or not values.size:
            found = f"{np.shape(returned)} of type {np.asarray(returned).dtype}"
            raise ValueError(f"fun must return a vector of residuals, but gave shape {found}.")
        return values.ravel()

    def cost(self, values: Floats) -> float:
        with np.errstate(all="ignore"):
            return float((robust := self.robust(values)) @ robust / 2)

    def robust(self, values: Floats) -> Floats:
        """Return residuals transformed so that their plain sum of squares is the robust loss."""
        if self.loss == "linear":
            return values
        squares = (values / self.f_scale) ** 2
        if callable(self.loss):
            losses = np.asarray(self.loss(squares))
            if losses.shape != (3, len(squares)):
                raise ValueError(f"loss must return shape (3, m), but gave {losses.shape}.")
            # A user's loss may be negative, and then has no square root. Shifting it by a constant
            # cures that, and moves no minimum.
            least = np.asarray(self.loss(np.zeros(len(squares))))[0]
            losses = np.maximum(losses[0] - np.fmin(least, 0), 0)
        else:
            losses = _LOSSES[self.loss](squares)
        return np.copysign(self.f_scale * np.sqrt(losses), values)

    def given_jacobian(self, x: Floats) -> Any:
        """Return the columns of `jac` for the free parameters, which stay sparse if they are."""
        with np.errstate(all="ignore"):
            returned = self.jac(x.copy(), *self._args, **self._kwargs)
        rows: Any = returned if is_sparse(returned) else np.array(real_rows(returned), ndmin=2)
        if rows.shape != (self.count, len(x)) or rows.dtype == object:
            wanted = f"jac must return numbers of shape {self.count, len(x)}"
            raise ValueError(f"{wanted}, but gave shape {np.shape(returned)}.")
        return rows if self.free.all() else times(rows, selection(self.free))

    def points_for_derivatives(self, xs: Floats) -> int:
        """Return how many points at the start of `xs` give the Jacobian, or 0 if there are too few.

        With `jac`, the first is enough. Otherwise the differences also need its neighbour along
        each free parameter.
        """
        needed = 1 if self.jac else int(self.free.sum()) + 1
        return needed if len(xs) >= needed else 0

    def with_derivatives(self, x: Floats) -> tuple[Any, Floats]:
        values = self._vector(x)
        return (self.cost(values.real), len(values)), values

    def read(self, reply: Any) -> float:
        """Return the cost, or NaN if the number of residuals differs from that of earlier calls.

        That happens when, for example, an ODE solver inside the model gives up halfway.
        """
        cost, count = reply
        self.count = self.count or count * bool(np.isfinite(cost))
        return cost if count == self.count else np.nan

    def derivatives(self, xs: Floats, extras: list[Any], variables: Variables) -> dict[str, Any]:
        """Return the factorised Jacobian at the first of `xs`, as the field `Results.factor`.

        If that point is the best so far, also return `is_noise`: whether its residuals look like
        noise.

        `extras` holds the residuals at each of `xs`, or None where the model failed.
        """
        values, *probes = extras
        if values is None:
            return {}
        x, size = xs[0], int(self.free.sum())
        with np.errstate(all="ignore"):
            centre = self.robust(values)
            columns = np.zeros((max(len(values), size + 1), size + 1), order="F")
            columns[: len(values), -1] = centre
            if self.jac:
                # By the chain rule, each row of `jac` is weighted by the slope of `robust`.
                step = np.sqrt(EPS) * np.maximum(np.abs(values), 1e-100)
                weights = (self.robust(values + step) - centre) / (values + step - values)
                with contextlib.suppress(*self.tolerated):
                    columns[: len(values), :-1] = weights[:, None] * dense(self.given_jacobian(x))
            for j, probe in enumerate(probes):
                columns[: len(values), j] = 0 if probe is None else self.robust(probe) - centre
            # A column that is not finite is set to 0, so that the step leaves its parameter alone.
            columns[:, ~np.isfinite(columns).all(axis=0)] = 0

            found: dict[str, Any] = {"factor": np.linalg.qr(columns, mode="r")[:-1]}
            if centre @ centre / 2 <= self._least_cost * (1 + _NEAR_LEAST):
                self._least_cost = float(centre @ centre / 2)
                steps = (xs[1:] - x).sum(axis=1) if probes else 1
                jacobian = np.nan_to_num(columns[: len(values), :-1] / steps)
                found["is_noise"] = diagnose(centre, jacobian, x[self.free], self.data).is_noise
        return found
