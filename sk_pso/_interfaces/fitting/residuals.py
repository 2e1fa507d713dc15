"""The user's residuals: their cost, and their Jacobian reduced to a few rows."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..._core import EPS, Floats, Results
from ..._core.options import POSITIVE, one_of
from ..._driver.evaluation import Evaluator
from ..._driver.objective import Objective, as_reals
from ..._driver.pools import Pool
from ..._driver.problem import Problem
from ..._driver.workers import WorkerOptions

# Functions of a squared residual.
_LOSSES: dict[str, Callable[[Floats], Floats]] = {
    "linear": np.asarray,
    "soft_l1": lambda z: 2 * z / (np.sqrt(1 + z) + 1),
    "huber": lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
    "cauchy": np.log1p,
    "arctan": np.arctan,
}


class Residuals:
    """``fun`` with its arguments and its loss. Workers receive it, so it holds nothing else."""

    def __init__(
        self, fun: Any, jac: Any, args: Any, kwargs: Mapping[str, Any], loss: Any, f_scale: float
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, but got {fun!r}.")
        self._fun, self.jac, self._args, self._kwargs = fun, jac, tuple(args), kwargs
        self._loss = loss if callable(loss) else one_of(*_LOSSES).apply("loss", loss)
        self._f_scale = POSITIVE.apply("f_scale", f_scale)

    def __call__(self, x: Floats) -> Floats | None:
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

    def summary(self, x: Floats) -> tuple[float, int | None]:
        """Return the cost, and the number of residuals."""
        return (np.nan, None) if (values := self(x)) is None else (self.cost(values), len(values))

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


class ResidualEvaluator(Evaluator):
    """For a gradient it gives `Results.factor`, from `jac` or from the batch's first points."""

    def __init__(self, problem: Problem, residuals: Residuals, options: WorkerOptions) -> None:
        super().__init__(problem, Objective(residuals.summary, (), None), options)
        self._residuals = residuals
        self._count: int | None = None
        self._vectors = self.enter_context(Pool(options["workers"], residuals))

    def _read(self, reply: Any) -> float:
        self._check_count(reply[1])
        return reply[0]

    def _check_count(self, count: int | None) -> None:
        self._count = self._count or count
        if count and count != self._count:
            raise ValueError(
                f"fun returned {count} residuals after {self._count}; return as many at every "
                "point, with NaN for those that are undefined."
            )

    def evaluate(
        self,
        xs: Floats,
        deliver: Callable[[Results], None],
        with_gradient: bool = False,
        give_up: Callable[[], bool] | None = None,
    ) -> None:
        residuals = self._residuals
        needed = 1 if residuals.jac else xs.shape[1] + 1
        if not with_gradient or len(xs) < needed:
            return super().evaluate(xs, deliver, give_up=give_up)
        vectors, costs, factor = [], [], None
        try:
            for values in self.vectors(xs):
                costs.append(np.nan if values is None else residuals.cost(values))
                vectors += [values] * (len(costs) <= needed)
            if np.isfinite(costs[0]):
                with np.errstate(all="ignore"):
                    factor = self._factor(xs[0], vectors)
        finally:
            if costs:
                deliver(Results(np.array(costs), factor=factor))

    def vectors(self, xs: Floats) -> Any:
        """Yield the residuals at each point."""
        is_here = len(xs) < self._least_for_workers
        with (
            contextlib.nullcontext(map(self._residuals, xs))
            if is_here
            else self._vectors.replies(xs) as replies
        ):
            for values in replies:
                self._check_count(None if values is None else len(values))
                yield values

    def _factor(self, x: Floats, vectors: list[Any]) -> Floats:
        residuals, [values, *probes] = self._residuals, vectors
        centre = residuals.robust(values)
        columns = np.zeros((max(len(values), len(x) + 1), len(x) + 1), order="F")
        columns[: len(values), -1] = centre
        if residuals.jac:
            step = np.sqrt(EPS) * np.maximum(np.abs(values), 1e-100)
            weights = (residuals.robust(values + step) - centre) / (values + step - values)
            columns[: len(values), :-1] = weights[:, None] * residuals.given_jacobian(
                x, len(values)
            )
        for j, probe in enumerate(probes):
            columns[: len(values), j] = (
                np.nan if probe is None else residuals.robust(probe) - centre
            )
        columns[:, ~np.isfinite(columns).all(axis=0)] = 0  # such a variable then stays where it is
        return np.linalg.qr(columns, mode="r")[:-1]
