"""The loop that serves a `minimize` call."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..._ground.arrays import Floats
from ..._ground.outcome import Outcome
from ..._ground.run import Stop
from .fingerprint import fingerprint
from .objective import Objective
from .problem import Problem
from .workers import Evaluator


def solve(problem: Problem, objective: Objective, callback: Any) -> OptimizeResult:
    """Evaluate what the run asks for until it ends."""
    notify = _adapt_callback(callback)
    options = problem.options
    with Evaluator(objective, options["workers"], options["vectorized"]) as evaluator:
        evaluation = _Evaluation(problem, evaluator)
        if options["checkpoint"] is None:
            problem.begin()
        else:
            digest = fingerprint(objective.fun, objective.args, problem.constraints.given)
            problem.begin(digest, evaluation.alone)
        run = problem.run
        try:
            while run.stop is None:
                iterations = run.nit
                evaluation.of_pending()
                if notify and run.nit > iterations and notify(problem.state()):
                    run.end(Stop.CALLBACK)
        except KeyboardInterrupt as interrupt:
            run.end(Stop.INTERRUPTED)
            interrupt.result = result = problem.result()  # type: ignore[attr-defined]
            interrupt.add_note(
                f"The best point so far is fun={result.fun!r} at x={result.x.tolist()}. "
                "This exception's `result` attribute holds it."
            )
            raise
        finally:
            problem.close()
    return problem.result()


class _Evaluation:
    """Joins the objective's values and the constraints' into outcomes."""

    def __init__(self, problem: Problem, evaluator: Evaluator) -> None:
        self.problem, self.evaluator = problem, evaluator

    def alone(self, xs: Floats) -> Outcome:
        outcomes: list[Outcome] = []
        self._evaluate(xs.copy(), outcomes.append, with_gradient=False, give_up=None)
        return outcomes[0]

    def of_pending(self) -> None:
        problem, run = self.problem, self.problem.run
        give_up = (lambda: run.out_of_time) if run.limits.max_time < math.inf else None
        self._evaluate(problem.pending(), problem.tell, run.wants_gradient, give_up)

    def _evaluate(
        self,
        xs: Floats,
        deliver: Callable[[Outcome], None],
        with_gradient: bool,
        give_up: Callable[[], bool] | None,
    ) -> None:
        """Deliver the outcome of `xs`, or of as many as were evaluated before an exception."""
        evaluator, constraints = self.evaluator, self.problem.constraints
        inequalities = equalities = forbidden = gradient = jacobian = None
        if constraints:
            inequalities, equalities, forbidden = constraints.evaluate(
                xs, vectorized=evaluator.vectorized
            )
            xs, jacobian = xs[~forbidden], self.problem.jacobian() if with_gradient else None
        values: list[float] = []
        try:
            if with_gradient and self.problem.has_gradient and len(xs):
                value, gradient = evaluator.objective.with_gradient(xs[0], evaluator.vectorized)
                values.append(value)
                if gradient is not None:
                    gradient = self.problem.variables.encode_gradient(gradient)
            elif len(xs):
                evaluator.fill(values, xs, give_up)
        finally:
            results = np.array(values)
            if forbidden is not None:
                allowed = np.append(np.flatnonzero(~forbidden), len(forbidden))
                results = np.full(allowed[len(values)], np.nan)
                results[allowed[: len(values)]] = values
            if count := len(results):
                if inequalities is not None and equalities is not None:
                    inequalities, equalities = inequalities[:count], equalities[:count]
                skipped = count - len(values)
                deliver(Outcome(results, inequalities, equalities, gradient, skipped, jacobian))


def _adapt_callback(callback: Any) -> Callable[[OptimizeResult], bool] | None:
    """Return a function that calls either of SciPy's forms, and says whether to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise ValueError(f"callback={callback!r} is not valid; pass a function or None.")
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some builtins have no signature
        wants_result = False

    def notify(state: OptimizeResult) -> bool:
        try:
            callback(intermediate_result=state) if wants_result else callback(state.x)
        except StopIteration:
            return True
        return False

    return notify
