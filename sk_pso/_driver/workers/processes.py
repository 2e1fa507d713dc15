"""Our own worker processes, which are kept between runs and can be killed one at a time.

An ordinary pool breaks as a whole when one of its workers dies, and cannot stop a single task. So
each worker here is a loky executor of one process. A run takes the workers that it needs, has them
to itself, and returns them when it ends.
"""

import contextlib
import multiprocessing.connection
import os
import subprocess
import sys
import threading
import weakref
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from typing import Any

import cloudpickle
import joblib
from joblib.externals import loky

from ..._core.private.stdlib import call_at_exit
from . import guard
from .failures import NOT_SENT, Failure, WorkerDiedError, reply_within
from .module_state import is_users
from .sharing import Call, RemoteCall, file_prefix, unload

_LONGEST_IDLE = 300  # seconds after which an unused worker ends, as joblib's own do
# Loky suspects a leak, and warns, if a worker grows by 300 MB after its first call. So a worker is
# kept only for tasks whose sizes fall into the same step of this many bytes.
_SIZE_STEP = 50_000_000
_idle: list["_Worker"] = []
_living: "weakref.WeakSet[_Worker]" = weakref.WeakSet()
# This lock guards the lists of workers. It also keeps the user's code from forking while a worker
# starts, since the forked child would hold that worker's pipes open.
_lock = threading.RLock()
_inside: dict[str, Any] = {}  # in a worker, its line to the user's process, and its guard


class Processes(ThreadPoolExecutor):
    """Runs calls in `count` workers, and replaces any that dies or is stopped after `seconds`.

    `backend` is joblib's active backend, which holds the user's limit on threads.
    """

    def __init__(self, count: int, seconds: float | None, backend: Any) -> None:
        super().__init__(count)
        self._seconds, self._is_closed = seconds, False
        self._free, self._busy = list[_Worker](), set[_Worker]()
        # Share out the cores as joblib does, or else the workers' threads would compete for them.
        cores, chosen = max(joblib.cpu_count() // count, 1), backend.inner_max_num_threads
        names = backend.MAX_NUM_THREADS_VARS
        self.thread_limits = {name: str(chosen or os.environ.get(name, cores)) for name in names}
        # A worker keeps the limits, the output files and the user's modules with which it began. So
        # it can serve this run only if those are unchanged.
        modules = {n: m for n, m in sys.modules.copy().items() if n != "__main__" and is_users(m)}
        self._needs = {n: _identity(vars(m).get("__file__") or "") for n, m in modules.items()}
        self._needs |= {"<limits>": self.thread_limits, "<output>": (_identity(1), _identity(2))}

    def submit(self, call: Call, argument: Any) -> Any:  # type: ignore[override]
        self._needs["<size>"] = call.shared.survey.size // _SIZE_STEP
        return super().submit(self._run, call, argument)

    def close(self, *, keeps_workers: bool) -> None:
        """Kill the workers that are still busy, and keep the others for later runs if told to."""
        with _lock:
            self._is_closed, ended = True, list(self._busy)
            for worker in self._free:
                with contextlib.suppress(RuntimeError):  # the worker may have died
                    worker.executor.submit(unload)
                _idle.append(worker)
            while _idle and not keeps_workers:
                ended.append(_idle.pop())
        self.shutdown(wait=False, cancel_futures=True)
        _kill(*ended)

    def _run(self, call: Call, argument: Any) -> Any:
        while worker := self._take():
            is_new, is_sound = not worker.history, False
            worker.history |= self._needs
            try:
                reply = worker.run(call, argument, self._seconds)
                is_sound = not isinstance(reply, Failure)
                return reply
            except BrokenExecutor:
                # A worker that was used before may have died while it was idle, so try another.
                if is_new:
                    raise
            finally:
                self._put_back(worker, is_sound)
        return None

    def _take(self) -> "_Worker | None":
        with _lock:
            if self._is_closed:
                return None
            while _idle and not self._free:
                history = (worker := _idle.pop()).history
                is_suited = all(history.get(key, need) == need for key, need in self._needs.items())
                self._free.append(worker) if is_suited else _kill(worker)
            worker = self._free.pop() if self._free else _Worker(self.thread_limits)
            self._busy.add(worker)
            return worker

    def _put_back(self, worker: "_Worker", is_sound: bool) -> None:
        with _lock:
            self._busy.remove(worker)
            if is_sound and not self._is_closed:
                return self._free.append(worker)
        _kill(worker)


def _identity(file: str | int) -> Any:
    """Return what tells a file descriptor from another, or a file from an edited one."""
    with contextlib.suppress(OSError):
        status = os.stat(file)
        return status.st_dev, status.st_ino, isinstance(file, str) and status.st_mtime_ns


class _Worker:
    """One worker process. Through `line` it says when a call begins, and is told to end."""

    def __init__(self, thread_limits: dict[str, str]) -> None:
        self.line, far_end = multiprocessing.Pipe()
        self.history: dict[str, Any] = {}  # the needs of the runs that it has served
        # Without buffers, what native code has printed is not lost when the worker is killed.
        environment = {**thread_limits, "PYTHONUNBUFFERED": "1"}
        start = {"initializer": _prepare_worker, "initargs": (far_end, file_prefix())}
        self.executor = loky.ProcessPoolExecutor(1, timeout=_LONGEST_IDLE, env=environment, **start)
        self.stop = call_at_exit(self.line.send_bytes, b"")
        _living.add(self)

    def run(self, call: Call, argument: Any, seconds: float | None) -> Any:
        """Return the worker's report, or a `Failure` if the call has ended or hung the worker."""
        # An older loky has a pickler of its own, which would make a second copy of each class.
        pickled = cloudpickle.dumps(argument)
        with _lock:
            future = self.executor.submit(_run_here, call, pickled)
        # The clock starts only once the worker has started, and has imported the task's modules.
        while not (future.done() or self.line.poll(0.01)):
            pass
        if not self.line.poll():
            raise BrokenExecutor(NOT_SENT) from future.exception()
        self.line.recv_bytes()
        try:
            return reply_within(future, seconds)
        except (loky.BrokenProcessPool, SystemExit) as error:
            return Failure(WorkerDiedError(f"Its worker process died. {error!r}"))


def _kill(*workers: _Worker) -> None:
    with _lock:  # two threads may want to kill one worker, and only the first may shut it down
        workers = tuple(worker for worker in workers if worker in _living)
        for worker in workers:
            worker.stop()
            _living.remove(worker)
    for worker in workers:
        worker.executor.shutdown(kill_workers=os.name != "posix")


def _prepare_worker(line: Any, prefix: str) -> None:
    """See that a new worker ends when it is told to, or when the user's process does."""
    _inside["line"] = line
    for stream in filter(None, [sys.stdout, sys.stderr]):
        # Whole lines are written at once, so that those of two workers are not mixed.
        stream.reconfigure(write_through=False, line_buffering=True)  # type: ignore[union-attr]
    if os.name == "posix":
        os.setsid()
        command, nowhere = [sys.executable, "-I", "-S", guard.__file__, prefix], subprocess.DEVNULL
        _inside["guard"] = subprocess.Popen(command, stdin=line, stdout=nowhere, stderr=nowhere)
    else:
        watch = multiprocessing.connection.wait
        threading.Thread(target=lambda: watch([line]) and os._exit(1), daemon=True).start()


def _run_here(call: RemoteCall, pickled: bytes) -> Any:
    call.load()
    argument = cloudpickle.loads(pickled)
    _inside["line"].send_bytes(b"")
    # As on joblib's own workers, any use of joblib within the task gets threads.
    with joblib.parallel_config("threading", n_jobs=None):
        return call(argument)


def _forget_workers() -> None:
    """Leave the workers to the parent, in a forked child."""
    _idle.clear()
    for worker in _living:
        worker.line.close()
    _lock.release()


if hasattr(os, "register_at_fork"):
    hooks: Any = {"before": _lock.acquire, "after_in_parent": _lock.release}
    os.register_at_fork(**hooks, after_in_child=_forget_workers)
