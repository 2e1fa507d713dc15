"""Evaluating a batch of points: one by one, in one vectorised call, or on workers."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import Floats, Results
from .._core.options import warn
from .constraints import ConstraintCalls
from .objective import Objective, as_value, as_values
from .pools import Pool
from .problem import Problem
from .workers import WorkerOptions


class Evaluator(contextlib.ExitStack):
    """Calls the user's functions as the options say. Leaving the context releases its workers."""

    def __init__(self, problem: Problem, objective: Objective, options: WorkerOptions) -> None:
        super().__init__()
        workers, vectorized = options["workers"], options["vectorized"]
        if vectorized and workers != 1:
            warn("workers overrides vectorized: the objective gets one point at a time.")
        self._problem, self._objective = problem, objective
        self._vectorized = vectorized and workers == 1
        # A single point stays in this process, unless the workers may be on other machines.
        self._least_for_workers = math.inf if workers == 1 else 1 if callable(workers) else 2
        self._is_joint = options["constraints_on_workers"] and bool(problem.constraints)
        task = _JointTask(objective, problem.constraints.calls) if self._is_joint else objective
        self._pool = self.enter_context(Pool(workers, task))

    def evaluate(
        self,
        xs: Floats,
        deliver: Callable[[Results], None],
        with_gradient: bool = False,
        give_up: Callable[[], bool] | None = None,
    ) -> None:
        """Deliver the results of the first of `xs`: usually all, but fewer after an exception.

        The gradient is that of the first point. `give_up` is asked after each point that is
        evaluated in this process.
        """
        problem = self._problem
        if self._is_joint and len(xs) >= self._least_for_workers:
            if not with_gradient:
                return self._evaluate_jointly(xs, deliver)
            xs = xs[:1]
        constrained = forbidden = gradient = None
        if problem.constraints:
            constrained, forbidden = problem.constraint_results(
                xs, with_jacobian=with_gradient, vectorized=self._vectorized
            )
            xs, with_gradient = xs[~forbidden], with_gradient and not forbidden[0]
        here = int(with_gradient and problem.has_gradient)  # jac is called in this process
        values: list[float] = []

        def evaluate_first() -> None:
            nonlocal gradient
            if here:
                value, slopes = self._objective.with_gradient(xs[0], self._vectorized)
                values.append(value)
                gradient = None if slopes is None else problem.variables.encode_gradient(slopes)

        try:
            if self._is_joint or len(xs) == here or len(xs) < self._least_for_workers:
                evaluate_first()
                self._call_here(xs[here:], values, give_up)
            else:
                self._collect(xs[here:], values, self._read, meanwhile=evaluate_first)
        finally:
            column = np.array(values)
            if forbidden is not None:
                allowed = np.append(np.flatnonzero(~forbidden), len(forbidden))
                column = np.full(allowed[len(values)], np.nan)
                column[allowed[: len(values)]] = values
            if count := len(column):
                results = Results(column) if constrained is None else constrained.head(count)
                results.values, results.gradient = column, gradient
                results.skipped = count - len(values)
                deliver(results)

    def _read(self, reply: Any) -> float:
        return as_value(reply)

    def _evaluate_jointly(self, xs: Floats, deliver: Callable[[Results], None]) -> None:
        replies: list[tuple[float | None, list[Any]]] = []
        try:
            self._collect(xs, replies, tuple)
        finally:
            if replies:
                values, returned = zip(*replies)
                results, _ = self._problem.constraint_results(xs[: len(values)], returned=returned)
                results.values, results.skipped = np.array(values, dtype=float), values.count(None)
                deliver(results)

    def _call_here(
        self, xs: Floats, values: list[float], give_up: Callable[[], bool] | None
    ) -> None:
        objective = self._objective
        if self._vectorized and len(xs):
            demand = "With vectorized=True and one point in each column, the objective must return"
            values += as_values(objective(xs.T), len(xs), demand).tolist()
            return
        call = objective if objective.args or objective.jac is True else objective.fun
        for x in xs:
            returned = call(x)
            values.append(returned if isinstance(returned, float) else self._read(returned))
            if give_up and give_up():
                break

    def _collect(
        self,
        xs: Floats,
        into: list[Any],
        read: Callable[[Any], Any],
        meanwhile: Callable[[], None] = lambda: None,
    ) -> None:
        """Append each of the workers' replies, so that those before an exception are kept."""
        with self._pool.replies(xs) as replies:
            meanwhile()
            before = len(into)
            for reply in replies:
                into.append(read(reply))
        if (count := len(into) - before) != len(xs):
            del into[before:]
            raise ValueError(
                f"workers returned {count} values for {len(xs)} points; it must act like map."
            )


class _JointTask:
    """Gives a point's value, or None where ``keep_feasible`` forbids one, and its constraints."""

    def __init__(self, objective: Objective, constraints: ConstraintCalls) -> None:
        self._objective, self._constraints = objective, constraints

    def __call__(self, x: Floats) -> tuple[float | None, list[Any]]:
        returned, is_forbidden = self._constraints(x)
        return None if is_forbidden else as_value(self._objective(x)), returned
