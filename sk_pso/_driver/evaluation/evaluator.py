"""Evaluating points: one by one, in one vectorised call, or on workers."""

import contextlib
import functools
import uuid
from collections.abc import Callable, Iterable
from queue import SimpleQueue
from typing import Any

import numpy as np

from ..._core import NO_RESULTS, Floats, Gathering, Indices, Results
from ..._core.options import warn
from ..problem.constraints import ConstraintCalls
from ..problem.objective import Objective, as_values
from ..problem.problem import Problem
from .pools import Pool, Task
from .workers import WorkerOptions

Deliver = Callable[[Indices, Results], None]  # takes some rows of a batch, and their results


class Evaluator(contextlib.ExitStack):
    """Calls the user's functions as the options say.

    Leaving the context cancels the tasks that still wait, and releases our own workers.
    """

    def __init__(self, problem: Problem, objective: Objective, options: WorkerOptions) -> None:
        super().__init__()
        workers = options["workers"]
        if options["vectorized"] and workers != 1:
            warn("workers overrides vectorized: the objective gets one point at a time.")
        self._problem, self._objective = problem, objective
        objective.is_vectorized = options["vectorized"] and workers == 1
        # A single point stays in this process, unless the workers may be on other machines or
        # this process must be free to hand out further points.
        self._most_here: float = 0
        if isinstance(workers, int) and not problem.is_immediate:
            self._most_here = np.inf if problem.workers == 1 else 1
        self._is_joint = options["constraints_on_workers"] and bool(problem.constraints)
        calls = problem.constraints.calls if self._is_joint else None
        self._tasks = _Task(objective, calls), _Task(objective.with_derivatives, calls)
        self._pool = self.enter_context(Pool(workers))
        self.running: dict[Any, Callable[[Any], None]] = {}  # each future, and what takes its reply
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self.callback(self._cancel)

    def start(
        self,
        xs: Floats,
        deliver: Deliver,
        with_derivatives: bool = False,
        is_urgent: Callable[[], bool] | None = None,
    ) -> None:
        """Start evaluating `xs`, with derivatives at the first point if those are wanted.

        What is evaluated in this process is delivered at once, and the rest during `wait`. With
        `is_urgent`, it is delivered point by point, and the evaluation ends once that says True.
        """
        objective, rows = self._objective, np.arange(len(xs))
        is_here = len(xs) <= self._most_here
        reader = _Reader(self._problem, objective, xs, deliver, with_derivatives)
        if self._problem.constraints and not self._is_joint:
            rows = reader.evaluate_constraints()
        count = rows.searchsorted(len(reader.extras))
        special, plain = rows[:count], rows[count:]  # the first of these give the derivatives
        if not is_here:
            self._send(self._tasks[0], xs, plain, reader)
        # In rounds, `jac` is called in this process while the workers are busy.
        if is_here or (objective.calls_jac and not self._problem.is_immediate):
            for row in special:
                reader.take(row, self._tasks[1](xs[row].copy()))
        else:
            self._send(self._tasks[1], xs, special, reader)
        if is_here and len(plain):
            self._call_here(xs, plain, reader, is_urgent)

    def wait(self) -> None:
        """Deliver the result of the next point that the workers finish."""
        future = self._finished.get()
        self.running.pop(future)(future.result())

    def drain(self) -> None:
        """Deliver the results that are finished, so that a run which is ending loses none."""
        while not self._finished.empty():
            with contextlib.suppress(Exception):
                self.wait()

    def evaluate(self, xs: Floats) -> Results:
        """Return the results of `xs`, once all are there."""
        gathering = Gathering(len(xs))
        self.start(xs.copy(), gathering.add)
        while gathering.missing:
            self.wait()
        return gathering.results

    def extras(self, xs: Floats) -> list[Any]:
        """Return what `Objective.with_derivatives` gives for each point, beside its value."""
        send = map if len(xs) <= self._most_here else self._pool.start
        replies: Iterable[Any] = send(self._tasks[1], list(xs.copy()))
        return [(reply.result() if _is_future(reply) else reply)[0][1] for reply in replies]

    def _send(self, task: Task, xs: Floats, rows: Indices, reader: "_Reader") -> None:
        replies = self._pool.start(task, [xs[row].copy() for row in rows]) if len(rows) else ()
        for row, reply in zip(rows, replies, strict=True):
            if _is_future(reply):
                self.running[reply] = functools.partial(reader.take, row)
                reply.add_done_callback(self._finished.put)
            else:
                reader.take(row, reply)

    def _call_here(
        self, xs: Floats, rows: Indices, reader: "_Reader", is_urgent: Callable[[], bool] | None
    ) -> None:
        objective, values = self._objective, list[float]()
        if objective.is_vectorized and not self._is_joint:
            demand = "With vectorized=True and one point in each column, the objective must return"
            points = xs if len(rows) == len(xs) else xs[rows]
            reader.deliver(rows, as_values(objective(points.T), len(rows), demand))
        elif is_urgent or self._is_joint:
            for row in rows:
                reader.take(row, self._tasks[0](xs[row].copy()))
                if is_urgent and is_urgent():
                    break
        else:  # a cheap objective must not pay for bookkeeping at each point
            call = objective if objective.args or objective.jac is True else objective.fun
            try:
                for x in xs[rows]:
                    reply = call(x)
                    values.append(reply if isinstance(reply, float) else objective.read(reply))
            finally:
                if values:
                    reader.deliver(rows[: len(values)], np.array(values))

    def _cancel(self) -> None:
        self._pool.is_busy = not all(future.done() for future in self.running)
        for future in self.running:
            future.cancel()


def _is_future(reply: Any) -> bool:
    return hasattr(reply, "add_done_callback")


class _Task:
    """What a worker runs: `function`, after the `constraints` if it is to evaluate those too.

    It returns the function's reply and what the constraints gave. Where ``keep_feasible`` forbids
    the point, the reply is `Ellipsis`.
    """

    def __init__(self, function: Task, constraints: ConstraintCalls | None) -> None:
        self._function, self._constraints = function, constraints

    def __call__(self, x: Floats) -> tuple[Any, list[Any]]:
        returned, is_forbidden = self._constraints(x) if self._constraints else ([], False)
        return ... if is_forbidden else self._function(x), returned

    def __dask_tokenize__(self) -> str:
        """Keep Dask from reusing an earlier batch's values, even behind the user's own map."""
        return uuid.uuid4().hex


class _Reader:
    """Turns the replies for one batch into results."""

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        xs: Floats,
        deliver: Deliver,
        with_derivatives: bool,
    ) -> None:
        self._problem, self._objective, self._xs, self._deliver = problem, objective, xs, deliver
        self._with_derivatives, self._constraints = with_derivatives, NO_RESULTS
        self._missing = objective.points_for_derivatives(xs) if with_derivatives else 0
        self.extras: list[Any] = [None] * self._missing  # of the points that give the derivatives

    def evaluate_constraints(self) -> Indices:
        """Evaluate them for the whole batch, and return the rows that the objective may see."""
        vectorized = self._objective.is_vectorized
        self._constraints, forbidden = self._problem.constraint_results(self._xs, vectorized)
        if count := np.count_nonzero(forbidden):
            self.deliver(np.flatnonzero(forbidden), np.full(count, np.nan), skipped=count)
        return np.flatnonzero(~forbidden)

    def take(self, row: int, answer: tuple[Any, list[Any]]) -> None:
        """Deliver what a `_Task` returned for one point."""
        (reply, returned), rows, fields = answer, np.array([row]), dict[str, Any]()
        if returned:
            own, _ = self._problem.constraint_results(self._xs[rows], False, [returned])
            fields = _constraint_fields(own, rows - row)
        if reply is ...:
            return self.deliver(rows, np.full(1, np.nan), skipped=1, **fields)
        if row < len(self.extras):
            reply, self.extras[row] = reply
        value = self._objective.read(reply)
        self._missing -= row < len(self.extras)
        if row < len(self.extras) and not self._missing:
            fields |= self._objective.derivatives(self._xs[0], self.extras, self._problem.variables)
        self.deliver(rows, np.array([value]), **fields)

    def deliver(self, rows: Indices, values: Floats, **fields: Any) -> None:
        if constraints := self._constraints:
            fields |= _constraint_fields(constraints, rows)
        if self._with_derivatives and rows[0] == 0:
            fields["jacobian"] = self._problem.constraint_jacobian(self._xs[0])
        self._deliver(rows, Results(values, **fields))


def _constraint_fields(results: Results, rows: Indices) -> dict[str, Any]:
    some = results[rows]
    return {
        "inequalities": some.inequalities,
        "equalities": some.equalities,
        "limits": results.limits,
    }
