"""Evaluating points: one by one, in one vectorised call, or on workers."""

import bisect
import dataclasses
import functools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import Floats, Gathering, Results, Rows, warn
from .engine.engine import Engine, Request
from .problem.constraints import Constraint
from .problem.objective import Objective, as_values
from .problem.problem import Problem
from .serve import BaseEvaluator, Deliver, IsUrgent
from .workers.failures import Failure, FailureLog, Guarded, Task
from .workers.kinds import is_map
from .workers.options import WorkerOptions
from .workers.pool import Pool

Reply = tuple[Any, list[Any], float]  # what a `_Task` returns
# With on_error="skip", an error that strikes every point is probably a bug. It is raised once
# _EARLY points have failed and none has worked, or _EARLY_FOR_EACH_VARIABLE times the number of
# variables if that is more. A space in which one point in ten works is then wrongly given up in at
# most one run of 200.
_EARLY, _EARLY_FOR_EACH_VARIABLE = 50, 10
_DEMAND = "With vectorized=True and one point in each column, the objective must return"


class Evaluator(BaseEvaluator):
    """Calls the user's functions as the options say. `solve` enters and leaves its `pool`."""

    def __init__(self, problem: Problem, objective: Objective) -> None:
        options: WorkerOptions = problem.options
        workers, seconds = options["workers"], options["eval_timeout"]
        if options["vectorized"] and workers != 1:
            warn("workers overrides vectorized: the objective gets one point at a time.")
        self.problem, self.objective = problem, objective
        objective.is_vectorized = options["vectorized"] and workers == 1
        skips = options["on_error"] == "skip"
        self.failures = FailureLog(skips, objective.tolerated)
        # Errors are caught on the worker, so that they come back intact even if they do not pickle.
        # A map function is better left to stop at the first error, unless that would lose results
        # which belong in a checkpoint.
        is_stored = workers is not map and bool(problem.options["checkpoint"])
        catches = self.failures.catches or is_stored or not is_map(workers)
        # The constraints that the workers evaluate along with the objective.
        is_together = options["constraints_on_workers"] or problem.constraints.are_returned
        self._sent = problem.constraints if is_together else []
        self._task = _Task(objective, self._sent)
        self.pool = Pool(self._task, workers, problem.workers, seconds, catches)
        if has_deadline := problem.limits.max_time < math.inf:
            self.pool.grace = 0

        # `_most_here` is the size of the largest batch that is evaluated in this process rather
        # than on the workers. A single point usually stays here. It goes to a worker if the workers
        # may be on other machines, if a crash must not end the run, or if this process must be free
        # to hand out further points or to stop that evaluation.
        self._most_here: float = 0
        is_isolated = seconds or (self.pool.is_killable and (skips or has_deadline))
        if isinstance(workers, int) and not (problem.is_immediate or is_isolated):
            self._most_here = np.inf if problem.workers == 1 and not self.pool.can_grow else 1
        # With deferred updating, the user's `jac` is called in this process, while the workers
        # evaluate the other points.
        self._keeps_jac = objective.calls_jac and not (problem.is_immediate or seconds or skips)
        # A failed point is reported with a NaN for each constraint value. Failures wait here until
        # some call of the constraints has shown how many values there are.
        self.undelivered: list[Callable[[], None]] = []

    @property
    def is_blocked(self) -> bool:
        return bool(self.undelivered)

    def submit(self, request: Request, xs: Floats, deliver: Deliver, is_urgent: IsUrgent) -> None:
        rows = sorted(request.missing)
        reader = _Reader(self, xs, deliver, request.wants_gradient and not rows[0])
        self._start(reader, rows, is_urgent)

    def _start(self, reader: "_Reader", rows: Rows, is_urgent: IsUrgent = None) -> None:
        """Start evaluating some `rows` of the reader's points."""
        xs, is_here = reader.xs, len(rows) <= self._most_here
        count = self.objective.points_for_derivatives(xs[rows]) if reader.with_derivatives else 0
        reader.count = count
        if self.problem.constraints and not self._sent:
            rows = reader.evaluate_constraints(rows)
        count = count and bisect.bisect_left(rows, count)
        special, plain = rows[:count], rows[count:]  # the `special` rows give the derivatives
        if not is_here:
            self._send(plain, reader, False)
        if is_here or self._keeps_jac:
            for row in special:
                reader.take(row, self.call(self._task, xs[row].copy(), True))
        else:
            self._send(special, reader, True)
        if is_here and plain:
            self._call_here(plain, reader, is_urgent)
        self._deliver_failures()

    def wait(self, seconds: float | None = None) -> None:
        self.pool.wait(seconds) if self.pool.running else self._give_up()
        self._deliver_failures()

    def evaluate(self, xs: Floats, with_derivatives: bool = False) -> Results:
        """Return the results of `xs`, once all are there."""
        gathering = Gathering(len(xs))
        self._start(_Reader(self, xs.copy(), gathering.add, with_derivatives), range(len(xs)))
        while gathering.missing:
            self.wait()
        return gathering.results

    def call(self, task: Task, *arguments: Any) -> Any:
        """Run `task` in this process. An error that is to be skipped comes back as a `Failure`."""
        return Guarded(task, None, self.failures.catches)(*arguments)

    def replies(self, xs: Floats, seconds: float = math.inf) -> list[tuple[float, Any, float]]:
        """Evaluate `xs` outside the engine, as the first descents of a fit do.

        Return for each point its cost, its residuals or None if it failed, and its seconds. If
        the workers take longer than `seconds`, the list is empty.
        """
        answers, deadline = dict[int, Any](), time.monotonic() + seconds
        if len(xs) <= self._most_here:
            answers = {row: self.call(self._task, x, True) for row, x in enumerate(xs)}
        else:
            takes = [functools.partial(answers.__setitem__, row) for row in range(len(xs))]
            self.pool.send(list(xs.copy()), takes, True)
        while len(answers) < len(xs):
            if (left := deadline - time.monotonic()) <= 0:
                return []
            self.wait(left if left < math.inf else None)
        return [self._read(answer) for _, answer in sorted(answers.items())]

    def _read(self, answer: Reply | Failure) -> tuple[float, Any, float]:
        if isinstance(answer, Failure):
            self.failures.add(answer)
            return math.nan, None, math.nan
        value, self.has_value = self.objective.read(answer[0][0]), True
        return value, answer[0][1] if math.isfinite(value) else None, answer[2]

    def _give_up(self) -> None:
        """Raise the reason why results are awaited although nothing is being evaluated."""
        self.failures.give_up()
        if self.undelivered:
            raise ValueError(
                "keep_feasible has ruled out every point, so the objective has never shown how "
                "many limits it returns; pass an x0 that meets those constraints."
            )

    def check(self, engine: Engine) -> None:
        """Raise the first error if many points have failed, and none has worked."""
        run, count = engine.run, self.failures.count
        is_many = count >= _EARLY and count >= _EARLY_FOR_EACH_VARIABLE * run.box.dimension
        if is_many and not self.has_value and run.best.value == math.inf:
            self.failures.give_up()

    def _send(self, rows: Rows, reader: "_Reader", with_derivatives: bool) -> None:
        if rows:
            takes = [functools.partial(reader.take, row) for row in rows]
            self.pool.send([reader.xs[row].copy() for row in rows], takes, with_derivatives)

    def _call_here(self, rows: Rows, reader: "_Reader", is_urgent: IsUrgent) -> None:
        objective, xs, values, began = self.objective, reader.xs, list[float](), time.perf_counter()

        def deliver(values: Floats) -> None:
            """Deliver the first values. They were timed together, so each gets an equal share."""
            (seconds := np.empty(len(values))).fill((time.perf_counter() - began) / len(values))
            reader.deliver(rows[: len(values)], Results(values, seconds=seconds))

        points = xs if len(rows) == len(xs) else xs[rows]
        constraints, catches = self.problem.constraints, self.failures.catches
        goes_singly, may_skip = self._sent or catches, catches or constraints.keeps_feasible
        if objective.is_vectorized and not goes_singly:
            deliver(as_values(objective(points.T), len(rows), _DEMAND))
        elif objective.is_vectorized and constraints.are_returned and not may_skip:
            reply, limits = objective.with_limits(points.T, False)
            reader.keep(rows, constraints.evaluate(points, vectorized=True, limits=limits)[0])
            deliver(as_values(reply, len(rows), _DEMAND))
        elif is_urgent or goes_singly:
            for row in rows:
                reader.take(row, self.call(self._task, xs[row].copy(), False))
                if is_urgent and is_urgent():
                    break
        else:  # the fast path, which spares a cheap objective the bookkeeping for each point
            call = objective if objective.args or objective.jac is True else objective.fun
            try:
                for x in points.copy():
                    reply = call(x)
                    values.append(reply if isinstance(reply, float) else objective.read(reply))
            finally:
                if values:
                    deliver(np.array(values))

    def _deliver_failures(self) -> None:
        while self.undelivered and self.problem.constraints.have_widths:
            self.undelivered.pop(0)()


class _Task:
    """What a worker runs for one point: any `constraints`, and then the `objective`.

    A call returns the objective's reply, a list of the constraints' replies, and the seconds. If
    ``keep_feasible`` forbids the point, the objective is not called and its reply is `Ellipsis`.
    """

    def __init__(self, objective: Objective, constraints: list[Constraint]) -> None:
        # The constraints' Jacobians are left out, because some pools could not pickle them.
        self._constraints = [dataclasses.replace(c, jacobian=None) for c in constraints]
        self._objective = objective

    def __call__(self, x: Floats, with_derivatives: bool) -> Reply:
        began = time.perf_counter()
        return *self._replies(x, with_derivatives), time.perf_counter() - began

    def _replies(self, x: Floats, with_derivatives: bool) -> tuple[Any, list[Any]]:
        objective, constraints = self._objective, self._constraints
        returned = [c.function(x.copy()) for c in constraints if c.function]
        if any(c.forbids(c.read(own)) for c, own in zip(constraints, returned)):
            return ..., returned
        if len(returned) < len(constraints):
            reply, limits = objective.with_limits(x, with_derivatives)
            return reply, [*returned, limits]
        return objective.with_derivatives(x) if with_derivatives else objective(x), returned


@dataclasses.dataclass
class _Reader:
    """Turns the replies for one batch into `Results`, and gives them to `pass_on`.

    The derivatives at the batch's first point are computed from the replies for its first `count`
    points, which wait in `gathered` until they are all there.
    """

    evaluator: Evaluator
    xs: Floats
    pass_on: Deliver
    with_derivatives: bool
    count: int = 0
    gathered: dict[int, Any] = dataclasses.field(default_factory=dict)  # by row
    constraints: Results | None = None  # for the whole batch

    def evaluate_constraints(self, rows: Rows) -> Rows:
        """Evaluate the constraints at `rows`, and return the rows that the objective may see."""
        evaluator, allowed = self.evaluator, []
        evaluate = evaluator.problem.constraints.evaluate
        # If errors are skipped, go point by point, so that an error fails only its own point.
        for group in [[row] for row in rows] if evaluator.failures.skips else [rows]:
            reply = evaluator.call(evaluate, self.xs[group], evaluator.objective.is_vectorized)
            if isinstance(reply, Failure):
                self.take(group[0], reply)
                continue
            self.keep(group, reply[0])
            if forbidden := np.compress(reply[1], group).tolist():
                self._skip(forbidden)
            allowed += np.compress(~reply[1], group).tolist()
        return allowed

    def take(self, row: int, answer: Reply | Failure) -> None:
        """Deliver what a `_Task` returned for one point."""
        evaluator, constraints = self.evaluator, self.evaluator.problem.constraints
        if isinstance(answer, Failure):
            evaluator.failures.add(answer)
            if constraints.have_widths:
                return self._fail(row)
            return evaluator.undelivered.append(functools.partial(self._fail, row))
        (reply, returned, seconds), evaluator.has_value = answer, True
        # The limits of a point that the objective must not see are unknown, and count as met.
        if reply is ... and constraints.are_returned:
            if not constraints.have_widths:
                return evaluator.undelivered.append(functools.partial(self.take, row, answer))
            returned = [*returned, np.zeros(constraints[-1].width)]
        if returned:
            self.keep([row], constraints.evaluate(self.xs[:1], returned=returned)[0])
        if reply is ...:
            return self._skip([row])
        reply, extra = reply if row < self.count else (reply, None)
        self._add(row, evaluator.objective.read(reply), seconds, extra)

    def deliver(self, rows: Rows, results: Results) -> None:
        """Add the constraints' values and Jacobian to `results`, and pass them on."""
        if (known := self.constraints) is not None:
            own = known[rows]
            results.inequalities, results.equalities = own.inequalities, own.equalities
            results.limits = known.limits
        if self.with_derivatives and rows[0] == 0 and np.isfinite(results.constraints()).all():
            results.jacobian = self.evaluator.problem.constraint_jacobian(self.xs[0])
        self.pass_on(rows, results)

    def _add(self, row: int, value: float, seconds: float, extra: Any) -> None:
        if row >= self.count:
            return self.deliver([row], Results(np.array([value]), seconds=np.array([seconds])))
        # The points of one Jacobian are delivered together, because the checkpoint has no way to
        # store a part of a Jacobian.
        self.gathered[row] = value, seconds, extra if math.isfinite(value) else None
        if len(self.gathered) == self.count:
            values, times, extras = zip(*(self.gathered[row] for row in range(self.count)))
            objective, variables = self.evaluator.objective, self.evaluator.problem.variables
            derivatives = objective.derivatives(self.xs[: self.count], list(extras), variables)
            results = Results(np.array(values), seconds=np.array(times), **derivatives)
            self.deliver(range(self.count), results)

    def _fail(self, row: int) -> None:
        if (constraints := self.evaluator.problem.constraints) and self.constraints is None:
            self.keep([row], constraints.undefined())
        self._add(row, np.nan, np.nan, None)

    def keep(self, rows: Rows, constraints: Results) -> None:
        self.constraints = self.constraints or constraints.failures(len(self.xs))
        self.constraints.fill(rows, constraints)

    def _skip(self, rows: Rows) -> None:
        self.deliver(rows, Results(np.full(len(rows), np.nan), skipped=len(rows)))
