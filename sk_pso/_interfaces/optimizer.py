"""The ask-and-tell interface."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import OptimizeResult

from .._core import Results
from .._core.options import declared, resolve
from .._driver.objective import as_values
from .._driver.optimization import Optimization
from .._driver.options import RunOptions
from .._driver.problem import Problem
from .._driver.result import final_result
from .._methods.names import MethodLike, find


class Optimizer:
    """A search that hands out points and receives their values, for loops that you own.

    Parameters
    ----------
    method : str or callable, default "auto_pso"
        A name from `METHODS`, or the method itself.
    bounds : sequence of pairs or Bounds, optional
        As for `scipy.optimize.minimize`. At least one of `bounds` and `x0` is needed.
    x0 : array_like, optional
        A first guess. It is in the first batch.
    constraints : dict, LinearConstraint, NonlinearConstraint or a sequence of them, optional
        `tell` evaluates them.
    options : dict, optional
        The method's options, which may also be given as keywords.
    **keywords
        Any option of the method that does not concern calling the objective, such as `maxfev`,
        `batch_size`, `rng`, `integrality` and `checkpoint`.

    Examples
    --------
    >>> from sk_pso import Optimizer
    >>> optimizer = Optimizer("ssg_pso_bfgs", bounds=[(-5, 5)] * 2, maxfev=500, rng=0)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell([(x - 1) ** 2 + (y - 2) ** 2 for x, y in points])
    >>> optimizer.result.x.round(4)
    array([1., 2.])
    """

    def __init__(
        self,
        method: MethodLike = "auto_pso",
        bounds: Any = None,
        *,
        x0: ArrayLike | None = None,
        constraints: Any = (),
        options: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        found = find(method)
        if twice := sorted(keywords.keys() & (options or {}).keys()):
            raise ValueError(f"{twice[0]} is both a keyword and in options; pass it once.")
        chosen = resolve({**(options or {}), **keywords}, {**declared(RunOptions), **found.options})
        problem = Problem(found, x0, bounds, constraints, chosen, workers=None)
        if any(np.any(getattr(c, "keep_feasible", False)) for c in problem.constraints.given):
            raise ValueError(
                "Optimizer cannot honour keep_feasible, since you call the objective; "
                "remove it, and tell NaN for the points that you must not evaluate."
            )
        self._optimization = Optimization(problem, is_shared=True)
        self._asked = False
        if self.done:
            self._optimization.close()

    @property
    def done(self) -> bool:
        """Whether the search has ended."""
        return self._optimization.loop.stop is not None

    @property
    def result(self) -> OptimizeResult:
        """The best point so far. Its ``success`` is False until the search is `done`."""
        return final_result(self._optimization)

    def ask(self) -> NDArray[np.float64]:
        """Return the points to evaluate, one to a row. Until `tell`, they stay the same.

        With `batch_size` there are that many, or fewer only at the start or the end of a run.
        """
        if self.done:
            raise RuntimeError(f"The search is done; read its result. {self.result.message}")
        self._asked = True
        return self._pending()

    def tell(self, values: ArrayLike) -> None:
        """Report one value for each point from `ask`, in order; NaN marks a failed evaluation."""
        if not self._asked:
            raise RuntimeError("No points are waiting for values; call ask before each tell.")
        optimization, problem = self._optimization, self._optimization.problem
        xs = self._pending()
        results = Results(column := as_values(values, len(xs), "tell needs"))
        if problem.constraints:
            wanted = optimization.loop.wants_gradient
            results, _ = problem.constraint_results(xs, with_jacobian=wanted)
            results.values = column
        optimization.store(results)
        optimization.tell(results)
        self._asked = False
        if self.done:
            optimization.close()

    def _pending(self) -> NDArray[np.float64]:
        return self._optimization.pending()[: self._optimization.run.batch_size]
