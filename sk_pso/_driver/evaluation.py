"""Joining the objective's values and the constraints' into results."""

from collections.abc import Callable

import numpy as np

from .._core import Floats, Results
from .problem import Problem
from .workers import Evaluator


def evaluate(
    problem: Problem,
    evaluator: Evaluator,
    xs: Floats,
    deliver: Callable[[Results], None],
    with_gradient: bool = False,
    give_up: Callable[[], bool] | None = None,
) -> None:
    """Deliver the results of `xs`, or of as many as were evaluated before an exception."""
    constrained = forbidden = gradient = None
    if problem.constraints:
        constrained, forbidden = problem.constraint_results(
            xs, with_jacobian=with_gradient, vectorized=evaluator.vectorized
        )
        xs = xs[~forbidden]
    values: list[float] = []
    try:
        if with_gradient and problem.has_gradient and len(xs):
            value, gradient = evaluator.objective.with_gradient(xs[0], evaluator.vectorized)
            values.append(value)
            if gradient is not None:
                gradient = problem.variables.encode_gradient(gradient)
        elif len(xs):
            evaluator.fill(values, xs, give_up)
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
