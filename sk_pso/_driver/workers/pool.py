"""Running a task for each point: in our processes, or on the workers that the user has chosen."""

import contextlib
import functools
import itertools
import time
import warnings
from collections.abc import Callable, Iterable, Sized
from concurrent import futures
from queue import Empty, SimpleQueue
from typing import Any

from ..._core.options import warn
from . import generators, kinds
from .failures import NOT_SENT, Failure, Guarded, Task
from .sharing import Call, Missing, SharedTask
from .snapshot import Report

Take = Callable[[Any], None]  # receives the reply of a task, or a `Failure`

# Our workers that are still busy when a run ends get this many seconds to finish. Replacing them
# would delay the next run by more than that.
_GRACE = 0.5
# Dask is asked how many workers it has at most once in this many seconds.
_RECOUNT = 0.25
_MAKE_ALIKE = (
    "Pass what the function needs as an argument, create it within the function, or pass threads "
    "as the workers."
)


class Pool(contextlib.ExitStack):
    """Runs `task` on `workers`. Leaving the context cancels what is left, and frees the workers.

    `count` is the result of `count_workers`. A call is given up after `seconds`. With `catches`, an
    error in the task is caught on the worker and comes back as a `Failure`.
    """

    def __init__(
        self, task: Task, workers: Any, count: int | None, seconds: float | None, catches: bool
    ) -> None:
        super().__init__()
        self._client, self.can_grow = kinds.dask_client(workers), kinds.can_grow(workers)
        is_number = isinstance(workers, int) and not self._client
        self._workers: Any = count if is_number else workers
        self._count, self._counted_at = count, 0.0
        self._own = kinds.own_processes(count or 1, seconds) if is_number else None
        self.is_killable, self.grace = self._own is not None, _GRACE
        self._task = Guarded(task, None if self._own else seconds, catches)
        # Most executors pickle the functions of the user's script by name, and programs rely on
        # that to set a worker's variables in an initializer. So we first try the same.
        self._shared = self._share(copies_script=bool(self._own or self._client))
        self._stored: Any = None  # the future of the task, if it is stored on a Dask cluster
        self.running: dict[Any, Take] = {}  # by future
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self._numbers, self._drawn, self._told = itertools.count(1), set[bytes](), set[str]()

    def __exit__(self, kind: Any, *details: Any) -> Any:
        self.callback(self._shared.close)
        if self._own:
            self.callback(self._own.close, keeps_workers=kind is not KeyboardInterrupt)
        try:
            left = [future for future in self.running if not future.cancel()]
            if self._own and not kind:
                futures.wait(left, self.grace)
        finally:
            super().__exit__(kind, *details)
        # Move on the generators whose copies were used, or the next run would repeat their draws.
        for generator in [*self._shared.survey.generators, *generators.GLOBAL]:
            if self._drawn and (state := generators.state_of(generator)) in self._drawn:
                generators.reseed(generator, state, 0)

    @property
    def count(self) -> int:
        """The present number of workers, or 1 if it is not known."""
        if self.can_grow and time.monotonic() > self._counted_at + _RECOUNT:
            self._count, self._counted_at = kinds.count_workers(self._workers), time.monotonic()
        return self._count or 1

    def refresh(self) -> None:
        """Send the task anew with the next point, if the user's code has changed what it sees."""
        if old := self._shared.snapshot:
            new = self._share(old.copies_script)
            if _prepare(new, old):
                self._shared, self._stored = new, None

    def send(
        self, xs: list[Any], takes: Iterable[Take], *extra: Any, carries: bool = False
    ) -> None:
        """Start ``task(x, *extra)`` for each of `xs`. `carries` is `Call.carries_task`.

        Each reply goes to its `take`, now or during `wait`.
        """
        put_off = []
        for x, take, reply in zip(xs, takes, self._start(xs, extra, carries), strict=True):
            receive = functools.partial(self._receive, x, take, extra)
            if hasattr(reply, "add_done_callback"):
                self.running[reply] = receive
                reply.add_done_callback(self._finished.put)
            # A failure may end the run by raising its error. So the results of the other points are
            # passed on first, or they would be lost.
            elif isinstance(reply.reply if isinstance(reply, Report) else reply, Failure | Missing):
                put_off.append((x, take, reply))
            else:
                receive(reply)
        if missed := [entry for entry in put_off if isinstance(entry[2], Missing)]:
            xs, takes, causes = map(list, zip(*missed))
            self._send_again(xs, takes, extra, causes[0])
        for x, take, reply in put_off:
            if not isinstance(reply, Missing):
                self._receive(x, take, extra, reply)

    def wait(self, seconds: float | None = None) -> None:
        """Pass on the reply of the next task that finishes, if one does within `seconds`.

        It may return sooner, so that the caller can give points to workers that have joined.
        """
        try:
            most = min(seconds or _RECOUNT, _RECOUNT) if self.can_grow else seconds
            future = self._finished.get(timeout=most)
        except Empty:
            return
        receive = self.running.pop(future)
        try:
            reply = future.result()
        except Exception as error:
            reply = Failure(error)
        receive(reply)

    def drain(self) -> None:
        """Pass on the replies that are finished, so that a run which is ending loses none."""
        for _ in range(self._finished.qsize()):
            with contextlib.suppress(Exception, KeyboardInterrupt):  # Ctrl-C reaches workers too
                self.wait()

    def _share(self, copies_script: bool) -> SharedTask:
        return SharedTask(self._task, self._own and self._own.thread_limits, copies_script)

    def _receive(self, x: Any, take: Take, extra: tuple[Any, ...], reply: Any) -> None:
        if isinstance(reply, Missing):
            return self._send_again([x], [take], extra, reply)
        if not isinstance(reply, Report):
            return take(reply)
        self._drawn |= reply.drawn
        if untold := [name for name in reply.differences if name not in self._told]:
            self._told.update(untold)
            effect = f"The workers differ from this process in {'; '.join(untold)}"
            warn(f"{effect}. They may therefore give other results. {_MAKE_ALIKE}")
        take(reply.reply)

    def _send_again(self, xs: list[Any], takes: list[Take], extra: Any, cause: Missing) -> None:
        """Send points again, in a way that gives the workers what they were missing."""
        if cause is Missing.SCRIPT and not self._shared.survey.copies_script:
            self._shared = self._share(copies_script=True)
        # The task is submitted to Dask rather than scattered, because Dask can then restore it when
        # the worker that holds it is lost.
        if self._client and not self._stored:
            with warnings.catch_warnings(action="ignore"):  # Dask warns of the size
                self._stored = self._client.submit(bytes, self._shared.pickled, pure=False)
        self.send(xs, takes, *extra, carries=cause is Missing.FILE and not self._client)

    def _start(self, xs: list[Any], extra: tuple[Any, ...], carries: bool) -> Iterable[Any]:
        """Return a future for each of `xs`, or else the replies as they come, in order."""
        workers, shared = self._workers, self._shared
        calls = [(Call(shared, next(self._numbers), extra, carries), x) for x in xs]
        if self._own or self._client:
            _prepare(shared)
        if self._client:
            send = workers if callable(workers) else self._client.map
            # Without pure=False, Dask would give a repeated point its first value.
            return [send(call, [x], pickled=self._stored, pure=False)[0] for call, x in calls]
        if self._own or kinds.is_executor(workers):
            return [(self._own or workers).submit(call, x) for call, x in calls]
        if workers == 1:
            return [call(x) for call, x in calls]
        if isinstance(workers, int):
            return [kinds.submit_to_joblib(self._backend, call, x) for call, x in calls]
        replies = workers(Call(shared, None, extra, carries), xs)
        if isinstance(replies, Sized) and len(replies) != len(xs):
            remedy = "it must act like map"
            raise ValueError(f"workers gave {len(replies)} values for {len(xs)} points; {remedy}.")
        return replies

    @functools.cached_property
    def _backend(self) -> Any:
        """The backend that the user has chosen for joblib, with its workers started."""
        import joblib

        backend = kinds.joblib_backend()
        self.enter_context(joblib.Parallel(self._workers, backend=backend))
        return backend


def _prepare(shared: SharedTask, unless_like: Any = None) -> bool:
    try:
        return shared.prepare(unless_like)
    except Exception as error:
        raise futures.BrokenExecutor(NOT_SENT) from error
