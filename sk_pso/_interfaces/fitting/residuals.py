"""The user's residuals: their cost, and their Jacobian reduced to a few rows."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..._core import EPS, Floats
from ..._core.options import POSITIVE, one_of
from ..._driver.problem.objective import Objective, as_reals
from ..._driver.problem.variables import Variables

# Functions of a squared residual.
_LOSSES: dict[str, Callable[[Floats], Floats]] = {
    "linear": np.asarray,
    "soft_l1": lambda z: 2 * z / (np.sqrt(1 + z) + 1),
    "huber": lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
    "cauchy": np.log1p,
    "arctan": np.arctan,
}


class Residuals(Objective):
    """``fun`` with its arguments and its loss. A call gives the cost and the number of residuals.

    Its derivatives are `Results.factor`, from `jac` or from the residuals at further points.
    """

    def __init__(
        self, fun: Any, jac: Any, args: Any, kwargs: Mapping[str, Any], loss: Any, f_scale: float
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, but got {fun!r}.")
        super().__init__(self._summary, (), None)
        self._fun, self.jac, self._args, self._kwargs = fun, jac, tuple(args), kwargs
        self._count: int | None = None
        self._loss = loss if callable(loss) else one_of(*_LOSSES).apply("loss", loss)
        self._f_scale = POSITIVE.apply("f_scale", f_scale)

    def _summary(self, x: Floats) -> Any:
        return self.with_derivatives(x)[0]

    def _vector(self, x: Floats) -> Floats | None:
        """Return the residuals, or None if the model's arithmetic fails."""
        try:
            with np.errstate(all="ignore"):  # a global search is bound to meet overflows
                returned = self._fun(x.copy(), *self._args, **self._kwargs)
        except ArithmeticError:
            return None
        if (values := as_reals(returned)) is None or values.ndim > 1 or not values.size:
            found = f"{np.shape(returned)} of type {np.asarray(returned).dtype}"
            raise ValueError(f"fun must return a vector of real residuals, but gave shape {found}.")
        return values.ravel()

    def cost(self, values: Floats) -> float:
        with np.errstate(all="ignore"):
            return float((robust := self.robust(values)) @ robust / 2)

    def robust(self, values: Floats) -> Floats:
        """Return the residuals whose squares sum to the loss."""
        if self._loss == "linear":
            return values
        squares = (values / self._f_scale) ** 2
        losses = self._loss(squares)[0] if callable(self._loss) else _LOSSES[self._loss](squares)
        return np.copysign(self._f_scale * np.sqrt(losses), values)

    def given_jacobian(self, x: Floats, count: int) -> Floats:
        with np.errstate(all="ignore"):
            returned = self.jac(x.copy(), *self._args, **self._kwargs)
        if sparse.issparse(returned) or isinstance(returned, LinearOperator):
            returned = returned @ np.eye(returned.shape[1])
        if (rows := as_reals(returned)) is None or np.atleast_2d(rows).shape != (count, len(x)):
            raise ValueError(
                f"jac must return real numbers of shape {count, len(x)}, "
                f"but gave shape {np.shape(returned)}."
            )
        return np.atleast_2d(rows)

    def points_for_derivatives(self, xs: Floats) -> int:
        """Without `jac`, the batch's first point is followed by a move along each axis."""
        needed = 1 if self.jac else xs.shape[1] + 1
        return needed if len(xs) >= needed else 0

    def with_derivatives(self, x: Floats) -> tuple[Any, Floats | None]:
        values = self._vector(x)
        return ((np.nan, None) if values is None else (self.cost(values), len(values))), values

    def read(self, reply: Any) -> float:
        cost, count = reply
        self._count = self._count or count
        if count and count != self._count:
            raise ValueError(
                f"fun returned {count} residuals after {self._count}; return as many at every "
                "point, with NaN for those that are undefined."
            )
        return cost

    def derivatives(self, x: Floats, extras: list[Any], variables: Variables) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            has_value = extras[0] is not None and np.isfinite(self.cost(extras[0]))
            return {"factor": self._factor(x, extras)} if has_value else {}

    def _factor(self, x: Floats, vectors: list[Any]) -> Floats:
        values, *probes = vectors
        centre = self.robust(values)
        columns = np.zeros((max(len(values), len(x) + 1), len(x) + 1), order="F")
        columns[: len(values), -1] = centre
        if self.jac:
            step = np.sqrt(EPS) * np.maximum(np.abs(values), 1e-100)
            weights = (self.robust(values + step) - centre) / (values + step - values)
            columns[: len(values), :-1] = weights[:, None] * self.given_jacobian(x, len(values))
        for j, probe in enumerate(probes):
            columns[: len(values), j] = np.nan if probe is None else self.robust(probe) - centre
        columns[:, ~np.isfinite(columns).all(axis=0)] = 0  # such a variable then stays where it is
        return np.asarray(np.linalg.qr(columns, mode="r"))[:-1]
