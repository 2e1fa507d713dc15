"""Evaluations that raise, crash or take too long."""

import contextlib
import contextvars
import copy
import threading
import traceback
from collections.abc import Callable
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple

from ..._core.options import warn

Task = Callable[..., Any]
NOT_SENT = (
    "The function could not be sent to a worker process; make it and its arguments picklable, or "
    "pass threads as workers."
)


class WorkerDiedError(BrokenProcessPool):
    """One of our own processes has ended during a task, as after a segmentation fault."""


class TimeLimitError(TimeoutError):
    """A task was given up at its time limit."""

    def __str__(self) -> str:
        return f"It took longer than the limit of {self.args[0]:g} seconds."


class Failure(NamedTuple):
    """What stands in for the reply of a task that gave none."""

    error: BaseException

    def __reduce__(self) -> Any:
        """Pickle the error along with the text of its traceback, which would be lost otherwise.

        An exception that cannot be unpickled would break the whole pool, so each way of sending it
        is tried out here first. The usual way fails if its constructor has arguments of its own.
        """
        error, text = self.error, "".join(traceback.format_exception(self.error))
        with contextlib.suppress(Exception):
            return _from_worker, (copy.deepcopy(error), text)
        with contextlib.suppress(Exception):
            return _from_parts, (type(error), *copy.deepcopy((error.args, vars(error))), text)
        return _from_worker, (RuntimeError(repr(error)), text)


def _from_worker(error: BaseException, text: str) -> Failure:
    error.__cause__ = Exception(f"Raised on a worker:\n{text}")
    return Failure(error)


def _from_parts(kind: type[BaseException], args: Any, attributes: Any, text: str) -> Failure:
    error = kind.__new__(kind)
    vars(error).update(attributes)
    error.args = args
    return _from_worker(error, text)


class Guarded:
    """A `task` that returns a `Failure` after `seconds`, and also on an error if it `catches`.

    The time is measured where the task runs, so time spent in a queue does not count. With a time
    limit the task gets a thread of its own, which leaves the worker free for the next task if this
    one never returns.
    """

    def __init__(self, task: Task, seconds: float | None, catches: bool) -> None:
        self._task, self._seconds, self._catches = task, seconds, catches

    def __call__(self, *arguments: Any) -> Any:
        try:
            if self._seconds is None:
                return self._task(*arguments)
            return reply_within(in_thread(self._task, *arguments), self._seconds)
        except Exception as error:
            if not self._catches:
                raise
            return Failure(error)


def settle(future: futures.Future[Any], task: Task, *arguments: Any) -> None:
    """Give `future` the outcome of a call."""
    try:
        future.set_result(task(*arguments))
    except BaseException as error:
        future.set_exception(error)


def in_thread(task: Task, *arguments: Any) -> futures.Future[Any]:
    """Start a call in a thread for which the program does not wait when it ends."""
    (future := futures.Future[Any]()).set_running_or_notify_cancel()
    call = settle, future, task, *arguments
    threading.Thread(target=contextvars.copy_context().run, args=call, daemon=True).start()
    return future


def reply_within(future: futures.Future[Any], seconds: float | None) -> Any:
    """Return the result of `future`, or a `Failure` if there is none after `seconds`."""
    is_done = futures.wait([future], seconds).done
    return future.result() if is_done else Failure(TimeLimitError(seconds))


class FailureLog:
    """Counts the failed evaluations that a run tolerates: timeouts, and with `skips` errors too.

    Errors of the `expected` types are tolerated in any case, and get no warning.
    """

    def __init__(self, skips: bool, expected: tuple[type[Exception], ...]) -> None:
        self.skips, self._expected, self.catches = skips, expected, skips or bool(expected)
        self.reset()

    def reset(self) -> None:
        self.count = self._unexpected = 0
        self._first: Any = None  # the first error that was not expected, or else the very first

    def add(self, failure: Failure) -> None:
        """Count the failure, or raise its error."""
        error, is_expected = failure.error, isinstance(failure.error, self._expected)
        # A broken executor would fail every further point too, so its error is never skipped.
        is_broken = isinstance(error, futures.BrokenExecutor) and type(error) is not WorkerDiedError
        is_skipped = self.skips and not is_broken
        if not (is_skipped or is_expected or isinstance(error, TimeLimitError)):
            raise error
        if not (self._unexpected or (self.count and is_expected)):
            self._first = error
        self.count, self._unexpected = self.count + 1, self._unexpected + (not is_expected)

    def give_up(self, *, on_timeouts: bool = True) -> None:
        """Raise the first error, if there was one. It is called when no point has worked.

        An error that strikes everywhere is a bug rather than a bad region of the space. A timeout
        is raised only with `on_timeouts`.
        """
        if self.count and (on_timeouts or not isinstance(self._first, TimeLimitError)):
            cause = f"No point has worked yet, and {self.count} have failed"
            remedy = "If only a small region works, start from a point within it."
            self._first.add_note(f"{cause}, so this error is not skipped. {remedy}")
            raise self._first

    def warn(self) -> None:
        if self._unexpected:
            count = f"{self._unexpected} evaluations raised, crashed or timed out, and were skipped"
            first = f"{type(self._first).__name__}: {self._first}"
            warn(f"{count}. The first gave {first}", RuntimeWarning)
