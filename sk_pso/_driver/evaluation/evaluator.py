"""Evaluating points: one by one, in one vectorised call, or on workers."""

import bisect
import contextlib
import dataclasses
import functools
import uuid
from collections.abc import Callable, Iterable
from queue import SimpleQueue
from typing import Any

import numpy as np

from ..._core import Floats, Gathering, Results, Rows
from ..._core.options import warn
from ..problem.constraints import Constraint
from ..problem.objective import Objective, as_values
from ..problem.problem import Problem
from .pools import Pool, Task
from .workers import WorkerOptions

Deliver = Callable[[Rows, Results], None]  # takes some rows of a batch, and their results
Reply = tuple[Any, list[Any]]  # what a `_Task` returns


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
        self._sent = problem.constraints if options["constraints_on_workers"] else []
        self._plain_task = _Task(objective, self._sent)
        self._derivative_task = _Task(objective.with_derivatives, self._sent)
        self._pool = self.enter_context(Pool(workers))
        self.running: dict[Any, Callable[[Any], None]] = {}  # each future, and what takes its reply
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self.callback(self._cancel)

    def start(
        self,
        xs: Floats,
        rows: Rows,
        deliver: Deliver,
        with_derivatives: bool = False,
        is_urgent: Callable[[], bool] | None = None,
    ) -> None:
        """Start evaluating some `rows` of `xs`, with derivatives at the first if those are wanted.

        What is evaluated in this process is delivered at once, and the rest during `wait`. With
        `is_urgent`, it is delivered point by point, and the evaluation ends once that says True.
        """
        objective, problem, is_here = self._objective, self._problem, len(rows) <= self._most_here
        count = objective.points_for_derivatives(xs[rows]) if with_derivatives else 0
        reader = _Reader(problem, objective, xs, deliver, with_derivatives, count)
        if problem.constraints and not self._sent:
            rows = reader.evaluate_constraints(rows)
        count = count and bisect.bisect_left(rows, count)
        special, plain = rows[:count], rows[count:]  # the first of these give the derivatives
        if not is_here:
            self._send(self._plain_task, xs, plain, reader)
        # In rounds, `jac` is called in this process while the workers are busy.
        if is_here or (objective.calls_jac and not problem.is_immediate):
            for row in special:
                reader.take(row, self._derivative_task(xs[row].copy()))
        else:
            self._send(self._derivative_task, xs, special, reader)
        if is_here and plain:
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
        self.start(xs.copy(), range(len(xs)), gathering.add)
        while gathering.missing:
            self.wait()
        return gathering.results

    def extras(self, xs: Floats) -> list[Any]:
        """Return what `Objective.with_derivatives` gives for each point, beside its value."""
        send = map if len(xs) <= self._most_here else self._pool.start
        replies: Iterable[Any] = send(self._derivative_task, list(xs.copy()))
        return [(reply.result() if _is_future(reply) else reply)[0][1] for reply in replies]

    def _send(self, task: Task, xs: Floats, rows: Rows, reader: "_Reader") -> None:
        replies = self._pool.start(task, [xs[row].copy() for row in rows]) if rows else ()
        for row, reply in zip(rows, replies, strict=True):
            if _is_future(reply):
                self.running[reply] = functools.partial(reader.take, row)
                reply.add_done_callback(self._finished.put)
            else:
                reader.take(row, reply)

    def _call_here(
        self, xs: Floats, rows: Rows, reader: "_Reader", is_urgent: Callable[[], bool] | None
    ) -> None:
        objective, values = self._objective, list[float]()
        points = xs if len(rows) == len(xs) else xs[rows]
        if objective.is_vectorized and not self._sent:
            demand = "With vectorized=True and one point in each column, the objective must return"
            reader.deliver(rows, Results(as_values(objective(points.T), len(rows), demand)))
        elif is_urgent or self._sent:
            for row in rows:
                reader.take(row, self._plain_task(xs[row].copy()))
                if is_urgent and is_urgent():
                    break
        else:  # a cheap objective must not pay for bookkeeping at each point
            call = objective if objective.args or objective.jac is True else objective.fun
            try:
                for x in points.copy():
                    reply = call(x)
                    values.append(reply if isinstance(reply, float) else objective.read(reply))
            finally:
                if values:
                    reader.deliver(rows[: len(values)], Results(np.array(values)))

    def _cancel(self) -> None:
        self._pool.is_busy = not all(future.done() for future in self.running)
        for future in self.running:
            future.cancel()


def _is_future(reply: Any) -> bool:
    return hasattr(reply, "add_done_callback")


class _Task:
    """What a worker runs: `function`, after any `constraints` that it is to evaluate too.

    It returns the function's reply and what the constraints gave. Where ``keep_feasible`` forbids
    the point, the reply is `Ellipsis`.
    """

    def __init__(self, function: Task, constraints: list[Constraint]) -> None:
        # Their derivatives stay behind, because some pools could not pickle them.
        self._constraints = [dataclasses.replace(c, jacobian=None) for c in constraints]
        self._function = function

    def __call__(self, x: Floats) -> Reply:
        returned = [constraint.function(x.copy()) for constraint in self._constraints]
        is_forbidden = any(c.forbids(c.read(own)) for c, own in zip(self._constraints, returned))
        return ... if is_forbidden else self._function(x), returned

    def __dask_tokenize__(self) -> str:
        """Keep Dask from reusing an earlier batch's values, even behind the user's own map."""
        return uuid.uuid4().hex


@dataclasses.dataclass
class _Reader:
    """Turns the replies for one batch into results.

    The derivatives at its first point come from the replies for the first `count` points.
    """

    problem: Problem
    objective: Objective
    xs: Floats
    pass_on: Deliver
    with_derivatives: bool
    count: int
    extras: dict[int, Any] = dataclasses.field(default_factory=dict)  # from those replies, by row
    constraints: Results | None = None  # for the whole batch

    def evaluate_constraints(self, rows: Rows) -> Rows:
        """Evaluate them at all `rows` at once, and return the rows that the objective may see."""
        vectorized = self.objective.is_vectorized
        own, is_forbidden = self.problem.constraints.evaluate(self.xs[rows], vectorized=vectorized)
        self._keep(rows, own)
        if forbidden := np.compress(is_forbidden, rows).tolist():
            self._skip(forbidden)
        return np.compress(~is_forbidden, rows).tolist()

    def take(self, row: int, answer: Reply) -> None:
        """Deliver what a `_Task` returned for one point."""
        (reply, returned), derivatives = answer, {}
        if returned:
            self._keep([row], self.problem.constraints.evaluate(self.xs[:1], returned=returned)[0])
        if reply is ...:
            return self._skip([row])
        if row < self.count:
            reply, self.extras[row] = reply
        value = self.objective.read(reply)
        if row < self.count == len(self.extras):
            extras = [self.extras[i] for i in range(self.count)]
            derivatives = self.objective.derivatives(self.xs[0], extras, self.problem.variables)
        self.deliver([row], Results(np.array([value]), **derivatives))

    def deliver(self, rows: Rows, results: Results) -> None:
        if (known := self.constraints) is not None:
            own = known[rows]
            results.inequalities, results.equalities = own.inequalities, own.equalities
            results.limits = known.limits
        if self.with_derivatives and rows[0] == 0:
            results.jacobian = self.problem.constraint_jacobian(self.xs[0])
        self.pass_on(rows, results)

    def _keep(self, rows: Rows, constraints: Results) -> None:
        self.constraints = self.constraints or constraints.failures(len(self.xs))
        self.constraints.fill(rows, constraints)

    def _skip(self, rows: Rows) -> None:
        self.deliver(rows, Results(np.full(len(rows), np.nan), skipped=len(rows)))
