"""Worker processes that can be killed one at a time.

An ordinary pool breaks as a whole when one of its workers dies, and cannot stop a single task. So
each worker here is a loky pool of one process, and a thread of ours waits for it.
"""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

import joblib
from joblib.externals import loky

from .failures import Failure, Task, TimeLimitError, reply_within

# Each worker has a guard process that runs this program. Once the guard's standard input is closed,
# it kills the worker and whatever the worker has started. The input also closes when the main
# process is killed, so no worker is left behind. A thread in the worker could not do this job,
# since native code that holds Python's global lock would keep it from running.
_GUARD = "import os, sys; sys.stdin.read(); getattr(os, 'killpg', os.kill)(int(sys.argv[1]), 9)"
_THREAD_LIMITS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
_loaded: dict[int, Task] = {}  # in a worker, the tasks that it has been sent


class WorkerDiedError(RuntimeError):
    """The process that ran a task has ended, as after a segmentation fault."""


class KillableProcesses(ThreadPoolExecutor):
    """Runs tasks in `count` processes, and replaces any that dies or is stopped after `seconds`."""

    def __init__(self, count: int, seconds: float | None) -> None:
        super().__init__(count)
        self._seconds, self._own = seconds, threading.local()
        self._lock, self._is_closed, self._workers = threading.Lock(), False, set[_Worker]()
        # Share out the cores, or else the BLAS threads of the workers would compete for them.
        cores = str(max(joblib.cpu_count() // count, 1))
        self._environment = {name: os.environ.get(name, cores) for name in _THREAD_LIMITS}

    def submit(self, task: Task, argument: Any) -> Any:  # type: ignore[override]
        return super().submit(self._run, task, argument)

    def close(self) -> None:
        """Kill all the processes."""
        self.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._is_closed = True
            for worker in self._workers:
                worker.kill()

    def _run(self, task: Task, argument: Any) -> Any:
        with self._lock:
            if self._is_closed:
                return None
            if (worker := getattr(self._own, "worker", None)) not in self._workers:
                self._workers.add(worker := _Worker(self._environment))
                self._own.worker = worker
        assert worker
        # Load the task before the clock starts, because loading imports the task's modules.
        worker.load(task)
        try:
            reply = reply_within(worker.submit(_run_loaded, id(task), argument), self._seconds)
            if not (isinstance(reply, Failure) and isinstance(reply.error, TimeLimitError)):
                return reply
        except (loky.process_executor.TerminatedWorkerError, SystemExit) as error:
            reply = Failure(WorkerDiedError(f"Its worker process died. {error}"))
        with self._lock:
            self._workers.remove(worker)
            worker.kill()
        return reply


class _Worker:
    """One worker process, as a loky pool of its own, with the guard process that can kill it.

    One thread gives it work, and another may call `kill` at any moment.
    """

    def __init__(self, environment: dict[str, str]) -> None:
        self._pool, self._lock = loky.ProcessPoolExecutor(1, env=environment), threading.RLock()
        self._pid, self._tasks = self.submit(_lead_group, os.getpid()), set[Task]()
        self._guard: subprocess.Popen[bytes] | None = None

    def submit(self, *call: Any) -> Future[Any]:
        with self._lock:
            self._latest = self._pool.submit(*call)
            return self._latest

    def load(self, task: Task) -> None:
        """Wait until the process has started, and send it `task` unless it has that already."""
        if task in self._tasks:
            return
        try:
            command = [sys.executable, "-I", "-S", "-c", _GUARD, str(self._pid.result())]
            with self._lock:  # `submit` raises after `kill`, so a dead worker gets no guard
                loading = self.submit(_load, id(task), task)
                self._guard = self._guard or subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )
            loading.result()
        except Exception as error:
            raise BrokenExecutor(
                "The function could not be sent to a worker process; make it and its arguments "
                "picklable, or pass threads as workers."
            ) from error
        self._tasks.add(task)

    def kill(self) -> None:
        with self._lock:
            # Loky's own thread crashes if the pool is killed before that thread has taken up the
            # latest call, which it does within moments.
            while not (self._latest.running() or self._latest.done()):
                time.sleep(0.001)
            self._pool.shutdown(kill_workers=True)
            if guard := self._guard:
                self._guard = None
                guard.communicate()


def _lead_group(parent: int) -> int:
    """Start a process group, so that the programs which a task runs can be killed with it."""
    if hasattr(os, "setsid"):
        os.setsid()
        if os.getppid() != parent:  # the parent was killed before it could start the guard
            os._exit(0)
    return os.getpid()


def _load(key: int, task: Task) -> None:
    _loaded[key] = task


def _run_loaded(key: int, argument: Any) -> Any:
    return _loaded[key](argument)
