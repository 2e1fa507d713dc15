"""Descents by SciPy itself, on the whole model. Most fits end with the first, at SciPy's answer.

SciPy's solvers call the model themselves, so they cannot run as generators beside our searches.
They therefore run first, and their evaluations are added to the run as results from outside, from
which the global search then starts.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from ..._core import Floats, ties
from ..._driver.evaluator import Evaluator
from ..._methods.descent import too_slow
from ..._methods.portfolio import FIT_DESCENTS
from .minimum import TIE, Evaluate, Minimum, Model
from .model_calls import CannotGoOnError, ModelCalls

#: Runs one of SciPy's solvers, given the residuals, a start, a way to evaluate several points, and
#: whether its finite differences must be long enough for a model in float32.
Solver = Callable[[Callable[[Floats], Floats], Floats, Evaluate, bool], OptimizeResult]

# A descent on the whole model may spend this share of the budget before it is watched for crawling.
_UNWATCHED_SHARE = 0.05
# A noisy model's descent is carried on at most this often, with this many calls each time.
_RESTARTS, _STEPS = 3, 8


class FirstDescents:
    """SciPy's descents, with the minima that they reach. `has_guess` says who gave the start."""

    calls: ModelCalls  # which the opening of the fit sets

    def __init__(self, model: Model, solver: Solver, evaluator: Evaluator, has_guess: bool) -> None:
        self.model, self._solver = model, solver
        self.evaluator, self.has_guess = evaluator, has_guess
        self.ends: list[OptimizeResult] = []  # SciPy's results, if they converged
        self.own: Minimum | None = None  # the end of the descent from the user's guess
        self.best: Minimum | None = None
        self.only: OptimizeResult | None = None  # the result, if the fit gets only one descent
        self.njev = 0

    def descend(self, start: Floats) -> None:
        """Run SciPy's solver from `start`, and record its end in `ends`, `best` and `own`."""
        model, cost = self.model, self.model.residuals.cost
        if not (end := self._solve(start, is_coarse=False)):
            return
        # A slope of 0 may only mean that the differences were too fine for the model to notice.
        is_coarse = not model.residuals.jac and not _has_slope(end).all() and end.fun.any()
        # With no search to follow, a descent that SciPy's own limit has cut short is carried on.
        is_due = is_coarse or (model.is_local and not end.success)
        while is_due and (further := self._solve(end.x, is_coarse=is_coarse)):
            if not ties(cost(further.fun), cost(end.fun), TIE):
                break
            has_settled = further.success or ties(cost(end.fun), cost(further.fun), TIE)
            end, is_due = further, model.is_local and not has_settled
        if not (model.residuals.jac or _has_slope(end).any()) and end.fun.any():
            end.update(success=False, status=0, message="No parameter has any effect at x.")
        if model.is_local:
            self.only = end
            return
        self._record(end, is_own=start is model.start)
        for _ in range(_RESTARTS):
            # Noise in the model stalls SciPy's differences, but not a Jacobian that allows for it.
            if not ((best := self.best) and best.blur and not best.is_precise):
                break
            self._record(self._with_jacobian_of(best), is_own=best is self.own)
            if self.best is best:
                break

    def is_new_best(self, cost: float) -> bool:
        return self.best.is_beaten_by(cost) if self.best else cost < np.inf

    def _record(self, end: OptimizeResult, *, is_own: bool) -> None:
        end.search_cost = cost = self.model.residuals.cost(end.fun)
        self.ends += [end] if end.success and np.isfinite(cost) else []
        if self.is_new_best(cost):
            self.best = self.model.examine(end.x, end.fun, self.calls.evaluate)
            self.own = self.best if is_own else self.own

    def _with_jacobian_of(self, start: Minimum) -> OptimizeResult:
        """Take a few steps from `start` without computing another Jacobian."""
        fields, residuals = start.fields, self.model.residuals

        def fun(x: Floats) -> Floats:
            values = fields.fun if (x == fields.x).all() else self.calls.evaluate_one(x)
            return np.nan * fields.fun if values is None else values

        loss = {"loss": residuals.loss, "f_scale": residuals.f_scale}
        settings: Any = {"method": "dogbox", "x_scale": "jac", "max_nfev": _STEPS, **loss}
        end = least_squares(fun, fields.x, lambda _: 1 * fields.jac, self.model.bounds, **settings)
        return OptimizeResult(end, success=False)

    def _solve(self, start: Floats, *, is_coarse: bool) -> OptimizeResult | None:
        """Return SciPy's result, or None if the descent fails or crawls."""
        model, calls, residuals = self.model, self.calls, self.model.residuals
        seen: dict[bytes, Floats] = {}  # SciPy asks for its first point several times
        has_moved, run = False, calls.optimization.run
        watched_from = calls.count + _UNWATCHED_SHARE * run.limits.maxfev
        is_too_slow = self.crawling_rule(lambda: calls.lowest[0])

        def fun(x: Floats) -> Floats:
            nonlocal has_moved
            if (key := x.tobytes()) in seen:
                return seen[key].copy()
            if is_too_slow() and calls.count > watched_from and not model.is_local:
                raise CannotGoOnError
            values = calls.evaluate_one(x)
            if values is None and not (seen and np.isfinite(x).all()):
                raise CannotGoOnError
            if not seen:
                model.check_memory()
            # A finite difference changes only one parameter, so a change of more is a real step.
            has_moved |= bool(seen and np.count_nonzero(x != start) > 1)
            values = np.full(residuals.count, np.nan) if values is None else values
            seen.update({} if seen else {key: values.copy()})
            return values

        try:
            end = self._solver(fun, start, calls.evaluate, is_coarse)
        except CannotGoOnError:
            if calls.optimization.engine.stop:
                raise
            return None
        except residuals.tolerated:
            # This is SciPy's error or that of `jac`, since those of the calls are of another type.
            # At the very start it points to a mistake in the user's arguments. A later one, such as
            # a Jacobian that is not finite, only ends this descent.
            if start is model.start and not (has_moved or run.counts.without_value):
                raise
            return None
        self.njev += end.get("njev") or 0
        return end

    def crawling_rule(self, cost: Callable[[], float]) -> Callable[[], bool]:
        """Return the test by which the global search drops a descent, for one that is at `cost`."""
        calls, limits = self.calls, (FIT_DESCENTS.stretches, FIT_DESCENTS.least_gain)
        return too_slow(calls.optimization.run, lambda: (calls.count, cost()), *limits)


def _has_slope(end: OptimizeResult) -> np.ndarray:
    return np.ravel(abs(end.jac).sum(axis=0)) != 0
