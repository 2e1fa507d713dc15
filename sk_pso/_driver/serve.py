"""The loop of every run that evaluates its own points: a function's, a fit's or a search's."""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any

from .._core import Floats, Results, Rows, Stop
from .engine.engine import Engine, Request
from .optimization import Optimization
from .workers.pool import Pool

Deliver = Callable[[Rows, Results], None]  # takes some rows of a batch, and their results
IsUrgent = Callable[[], bool] | None
Notify = Callable[[], None] | None

# If no result has arrived when max_time is up, worker processes get this many further seconds to
# give one. They may have spent the time on starting up.
_START_UP = 5.0


class BaseEvaluator(abc.ABC):
    """Evaluates points on a `pool`."""

    pool: Pool
    has_value = False  # whether any task has given a reply other than a failure

    @abc.abstractmethod
    def submit(self, request: Request, xs: Floats, deliver: Deliver, is_urgent: IsUrgent) -> None:
        """Start on the missing rows of a request, whose decoded points are `xs`.

        Results go to `deliver`, now or during `wait`. If `is_urgent` is given, they are delivered
        point by point, and points that have not begun may be left out once it returns True.
        """

    @abc.abstractmethod
    def wait(self, seconds: float | None = None) -> None:
        """Wait for at most `seconds` until a task ends, and deliver any result that is complete."""

    @abc.abstractmethod
    def check(self, engine: Engine) -> None:
        """End the run, or raise an error, if what has happened in evaluating calls for that."""

    @property
    def load(self) -> int:
        """The number of tasks that are unfinished."""
        return len(self.pool.running)

    @property
    def is_blocked(self) -> bool:
        """Whether some results cannot be delivered until another point has worked."""
        return False

    def capacity(self, batch_size: int | None) -> int:
        """Return the number of tasks that keep all workers busy."""
        return batch_size or 1


def serve(optimization: Optimization[Any], evaluator: BaseEvaluator, notify: Notify = None) -> None:
    """Evaluate the points that the engine hands out, and tell it the results, until it stops.

    `notify` is called after each iteration.
    """
    problem, engine, run = optimization.problem, optimization.engine, optimization.run
    counts, pool, has_deadline = run.counts, evaluator.pool, run.limits.max_time < math.inf
    # With a checkpoint or a deadline, results are delivered point by point, so that each is stored
    # at once and the clock is read after each.
    is_urgent = (lambda: counts.seconds_left <= 0) if optimization.file or has_deadline else None

    def seconds_to_wait() -> float:
        """Return how much longer the run may wait for its workers.

        A run without any result waits beyond max_time: briefly if its workers can be killed, and
        otherwise until the first result arrives.
        """
        extra = _START_UP if pool.is_killable else math.inf
        return max(counts.seconds_left + (0 if run.nfev or evaluator.has_value else extra), 0)

    def next_request() -> Request | None:
        """Return a point for a free worker if updating is immediate, or else a batch for all."""
        size = problem.current_batch_size(pool)
        if evaluator.load >= (evaluator.capacity(size) if problem.is_immediate else 1):
            return None
        if resumed:
            return resumed.pop(0)
        # While the searches cannot get their results, random points are tried in the meantime.
        insist = evaluator.is_blocked
        return optimization.ask(1 if insist or problem.is_immediate else size, insist=insist)

    resumed, iterations = engine.unanswered, counts.nit
    while engine.stop is None:
        if request := next_request():
            deliver = functools.partial(optimization.deliver, request)
            evaluator.submit(request, problem.decode(request.points), deliver, is_urgent)
        elif not engine.stop:
            evaluator.wait(seconds if (seconds := seconds_to_wait()) < math.inf else None)
        if has_deadline and not engine.stop and not seconds_to_wait():
            engine.end(Stop.MAX_TIME)
        evaluator.check(engine)
        if optimization.occupancy.may_warn:
            optimization.occupancy.warn_if_idle(1 if engine.stop else counts.progress)
        if notify and counts.nit > iterations:
            iterations = counts.nit
            notify()
