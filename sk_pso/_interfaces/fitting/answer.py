"""Choosing the answer of a fit among the minima that it reached, and describing it as SciPy does.

This happens after the search, and takes a few more calls of the model, mostly for the Jacobian.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, OptimizeWarning

from ..._core import Box, Floats, Stop, ties, warn
from ..._core.minima import Minima
from .first_descents import FirstDescents
from .jacobian import selection, times
from .minimum import TIE, Minimum

# Among equally good minima, the one nearest to the guess wins. Two count as equally near if their
# distances from it differ by less than this factor.
_EQUALLY_NEAR = 1.001
_DERIVATIVES = "jac", "grad", "optimality"
_STOPPED = -2  # SciPy's status for a callback's StopIteration


class Budget(NamedTuple):
    """The user's limit on the calls of the model."""

    name: str  # the argument that gave it, "maxfev" or "max_nfev", for use in messages
    most: float
    is_ample: bool  # whether it leaves calls for testing the signs of the parameters


class Answer:
    """Makes a fit's result from SciPy's descents, `first`, and the search's result, `found`."""

    def __init__(self, first: FirstDescents, budget: Budget, found: OptimizeResult) -> None:
        self._first, self._found = first, found
        self._model, self._evaluator = first.model, first.evaluator
        # Calls that the search has left running are not in its count, but do use up the budget.
        self._budget = budget._replace(most=budget.most - len(first.evaluator.pool.running))
        limits = first.evaluator.problem.limits
        self._tie, self._patience = max(TIE, limits.tol or 0), limits.patience
        self._nfev, self._nfail = found.nfev, found.nfail
        self._ran_out = False  # whether the budget has refused one of the calls made here

    def result(self) -> OptimizeResult:
        """Return the result, with any fixed parameters put back."""
        model = self._model
        if model.is_local and len(model.start):
            result = self._local_result()
        else:
            result = self._best_result() if len(model.start) else self._fixed_result()
        result.update(nfev=self._nfev, nfail=self._nfail, njev=self._found.njev + self._first.njev)
        result.update(x=model.with_fixed(result.x), success=result.status > 0)
        if not model.free.all():
            spread = selection(model.free).T
            result.update(jac=times(result.jac, spread), grad=result.grad @ spread)
            result.active_mask = (result.active_mask @ spread).astype(int)
        return result

    def _call_model(self, xs: Floats) -> list[Any]:
        """Return the residuals at each of `xs`, or None for a failure, and count the calls."""
        rows = [values for _, values, _ in self._evaluator.replies(self._model.with_fixed(xs))]
        self._nfev += len(rows)
        self._nfail += sum(values is None for values in rows)
        return rows

    def _evaluate(self, xs: Floats) -> list[Any]:
        """Call the model at `xs` if the budget allows them all, and otherwise give each None."""
        if self._nfev + len(xs) > self._budget.most:
            self._ran_out = True
            return [None] * len(xs)
        return self._call_model(xs)

    def _residuals_at(self, x: Floats) -> Floats:
        """Return the residuals at the answer. One call is always kept back for them."""
        [values] = self._call_model(x[None])
        if values is None:
            raise ValueError(f"The model failed at {x}, where it had worked; make it repeatable.")
        return values

    def _fixed_result(self) -> OptimizeResult:
        """Describe a fit in which every parameter is fixed."""
        found, values = self._found, self._residuals_at(x := self._model.start)
        result = OptimizeResult(x=x, fun=values, cost=found.fun, optimality=0.0)
        result.update(jac=np.empty((len(values), 0)), grad=[], active_mask=[], status=1)
        result.update(xl=found.xl, funl=found.funl, message="Every parameter is fixed.")
        return result

    def _local_result(self) -> OptimizeResult:
        """Describe a fit that gets only one descent, with SciPy's own last Jacobian."""
        found, first = self._found, self._first
        if self._patience or self._evaluator.problem.options["init"] is not None:
            kind = "large sparse fit" if self._model.stays_sparse else "fit with patience=0"
            warn(f"A {kind} gets one descent, so patience and init have no effect.")
        if not (result := first.only):  # the descent was cut short, so derivatives are unknown
            values = self._residuals_at(x := found.x[self._model.free])
            result = OptimizeResult(x=x, fun=values, cost=found.fun, grad=np.nan * x)
            result.update(jac=np.nan * sparse.eye(len(values), len(x)), optimality=np.nan)
            status = _STOPPED if first.calls.optimization.engine.stop is Stop.CALLBACK else 0
            result.update(active_mask=np.zeros(len(x), int), status=status)
            result.message = "The descent did not reach a minimum."
        result.message += f" {found.message}".replace("maxfev", self._budget.name)
        result.xl, result.funl = self._model.with_fixed(result.x[None]), np.array([result.cost])
        return result

    def _best_result(self) -> OptimizeResult:
        """Choose among the minima, and describe the one that is chosen."""
        model, found, first = self._model, self._found, self._first
        ends = [(end.x, end.search_cost) for end in first.ends]
        ends += zip(found.xl[:, model.free], found.funl)
        # If the model fits exactly, the costs are mere rounding errors and their ratios mean
        # nothing. `_ties` then also allows an absolute difference of the size of the best cost.
        best = first.best
        self._zero = best.cost if best and best.diagnosis.vanishes else 0.0
        x, cost = self._choose(ends)
        if self._budget.is_ample and not (first.own and x is first.own.fields.x):
            x = self._with_signs_of_guess(x, cost)
        best = next((m for m in (first.own, best) if m and (m.fields.x == x).all()), None)
        if not best:
            _, lowest, values = first.calls.lowest
            if values is None or not (lowest == x).all():
                values = self._residuals_at(x)
            best = model.examine(x, values, self._evaluate)
            # If the budget ran out, a column of zeros means that the slope is unknown.
            if self._ran_out and not (model.residuals.jac or best.fields.jac.any(axis=0).all()):
                best.fields.update({name: best.fields[name] * np.nan for name in _DERIVATIVES})
                best = best._replace(promised=np.inf)
        answer, result = best, best.fields
        if not answer.is_reliable:
            effect = "so the Jacobian and the errors may be far off"
            fault = f"The model is not smooth at the answer, {effect}."
            remedy = "Solve the model more precisely, or allow the fit more calls."
            warn(f"{fault} {remedy}", OptimizeWarning)

        # `Minima` merges the ends that are the same minimum, so that `xl` lists each one once.
        sizes = np.abs(x) + np.abs(model.start) + np.finfo(float).tiny
        minima = Minima(Box(-sizes, sizes), lambda _: sizes)
        for point, cost in ends:
            minima.add(np.full_like(point, np.nan), point, cost, is_certain=True)
        others, costs = minima.besides(x, answer.cost, self._ties)
        result.xl = model.with_fixed(np.vstack([x, others]))
        result.funl = np.append(answer.cost, costs) + (result.cost - answer.cost)
        result.status, result.message = self._verdict(answer)
        return result

    def _choose(self, ends: list[tuple[Floats, float]]) -> tuple[Floats, float]:
        """Return the point and the cost of the answer, which is one of the lowest `ends`.

        The minimum that SciPy reached from the user's guess wins a tie if it is precise, so that
        the answer is SciPy's own where possible. Otherwise the end nearest to the guess wins.
        """
        start, own, least = self._model.start, self._first.own, min(cost for _, cost in ends)
        if own and self._ties(own.cost, least) and own.is_precise:
            return own.fields.x, own.cost
        scales = np.where(start != 0, np.abs(start), 1)
        equals = [(x, cost) for x, cost in ends if self._ties(cost, least)]
        distances = [np.linalg.norm((x - start) / scales) for x, _ in equals]
        # Several descents may have reached the nearest minimum, and the lowest of their ends wins.
        closest = (end for end, d in zip(equals, distances) if d <= _EQUALLY_NEAR * min(distances))
        return min(closest, key=lambda end: end[1])

    def _with_signs_of_guess(self, x: Floats, cost: float) -> Floats:
        """Give parameters the signs that they have in the guess, where that leaves the cost alone.

        A width that the model squares is an example. All the differing signs are tried together
        first, since some only cancel in pairs, and then each is tried alone.
        """
        model, (lower, upper) = self._model, self._model.bounds
        differs = (x * model.start < 0) & (-x >= lower) & (-x <= upper)
        for flipped in [differs, *np.diag(differs)]:
            if (flipped := flipped & (x * model.start < 0)).any():
                [values] = self._evaluate((twin := np.where(flipped, -x, x))[None])
                if values is not None and self._ties(model.residuals.cost(values), cost):
                    x = twin
        return x

    def _ties(self, cost: Any, lower: Any) -> Any:
        """Whether `cost` is as good as the cost `lower`, within the tolerance."""
        return ties(cost, lower, self._tie, self._zero)

    def _verdict(self, answer: Minimum) -> tuple[int, str]:
        """Return SciPy's status, which is above 0 only at a minimum, and a message."""
        found, first = self._found, self._first
        message, diagnosis = found.message.replace("maxfev", self._budget.name), answer.diagnosis
        stop = first.calls.optimization.engine.stop
        has_converged = any(np.array_equal(end.x, answer.fields.x) for end in first.ends)
        is_minimum = has_converged or answer.is_stationary or diagnosis.vanishes
        if stop is Stop.CALLBACK:
            return _STOPPED, message
        if found.success and stop is Stop.EXPLAINED:
            return 2, message
        # Where the slopes all vanish or overflow, no search can tell that it is at a minimum.
        has_slopes = answer.promised < np.inf
        if found.success and has_slopes and stop in (Stop.CONVERGED, Stop.UNCONFIRMED, Stop.AGREED):
            status, message = 2, (Stop.NO_GAIN if self._patience else Stop.AGREED).value
        elif found.success and is_minimum:
            status, message = 1, f"{message} x is the best minimum found by then."
        else:
            return 0, f"{message} x is not a minimum."
        if not diagnosis.is_random:
            return status, f"{message} The residuals still show structure."
        if not diagnosis.is_noise:
            return status, f"{message} The residuals alone cannot show that x is the best minimum."
        return status, f"{message} The residuals look like noise."
