"""Sending one task to the workers for each point: through joblib, Dask, an executor or a map."""

import contextlib
import functools
import inspect
import multiprocessing
import pickle
import warnings
from collections.abc import Callable, Iterable, Sized
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import Any

from .failures import Failure, Guarded, Task

Map = Callable[[Any, Any], Iterable[Any]]
Workers = int | Map | Executor | Any  # the last is for Dask's client
Take = Callable[[Any], None]  # receives the reply of a task, or a `Failure`

# A task whose pickle has at least this many bytes is stored on a Dask cluster once, rather than
# being sent with every point.
_LARGE_TASK = 100_000


def is_executor(workers: Workers) -> bool:
    return hasattr(workers, "submit")


def is_map(workers: Workers) -> bool:
    return callable(workers) and not is_executor(workers)


def count_workers(workers: Workers) -> int | None:
    """Return how many evaluations can run at once, or None if that cannot be known."""
    if workers == 1 or workers is map:
        return 1
    if client := _dask_client(workers):
        threads = sum(client.nthreads().values())
        return workers if isinstance(workers, int) and workers > 0 else threads or None
    if isinstance(workers, int):
        import joblib

        return joblib.effective_n_jobs(workers)
    # The standard library's pools and executors have no public name for their size.
    sizes = (getattr(_owner(workers), name, None) for name in ("_processes", "_max_workers"))
    return next((size for size in sizes if isinstance(size, int)), None)


class Pool(contextlib.ExitStack):
    """Runs tasks on `workers`. Leaving the context cancels the tasks and frees our own workers.

    A task is given up after `seconds`. With `catches`, an error in a task is caught on the worker
    and comes back as a `Failure`.
    """

    def __init__(self, workers: Workers, seconds: float | None, *, catches: bool = False) -> None:
        super().__init__()
        self._workers, self._client, self._seconds = workers, _dask_client(workers), seconds
        self._guarded = functools.cache(lambda task: Guarded(task, self._seconds, catches))
        self._stored: dict[Task, Any] = {}
        self.running: dict[Any, Take] = {}  # by future
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self.is_killable = False
        if seconds is not None:
            self.make_killable()

    def __exit__(self, *details: Any) -> Any:
        self._is_busy = not all(future.done() for future in self.running)
        for future in self.running:
            future.cancel()
        return super().__exit__(*details)

    def make_killable(self) -> bool:
        """Switch to `KillableProcesses`, and return whether the switch was made.

        That is possible if `workers` is a number, and joblib would run them as processes of its
        default backend, loky. A single worker also becomes such a process.
        """
        import joblib

        from .processes import KillableProcesses

        # A daemon, such as a Dask worker, may not start processes.
        if not isinstance(self._workers, int) or multiprocessing.current_process().daemon:
            return False
        count, backend = count_workers(self._workers), joblib.parallel.get_active_backend()[0]
        if count != 1 and not isinstance(backend, joblib.parallel.LokyBackend):
            return False
        self._workers, self._seconds = KillableProcesses(count or 1, self._seconds), None
        self.callback(self._workers.close)
        self._client, self.is_killable = None, True
        return True

    def send(self, task: Task, xs: list[Any], takes: Iterable[Take]) -> None:
        """Start `task` for each of `xs`. Each reply goes to its `take`, now or during `wait`."""
        failures = []
        for reply, take in zip(self._start(self._guarded(task), xs), takes, strict=True):
            if hasattr(reply, "add_done_callback"):
                self.running[reply] = take
                reply.add_done_callback(self._finished.put)
            # A failure may end the run by raising its error. So the results of the other points are
            # passed on first, or they would be lost.
            elif isinstance(reply, Failure):
                failures.append((take, reply))
            else:
                take(reply)
        for take, failure in failures:
            take(failure)

    def wait(self, seconds: float | None = None) -> None:
        """Pass on the reply of the next task that finishes, if one does within `seconds`."""
        try:
            future = self._finished.get(timeout=seconds)
        except Empty:
            return
        take = self.running.pop(future)
        try:
            reply = future.result()
        except Exception as error:
            reply = Failure(error)
        take(reply)

    def drain(self) -> None:
        """Pass on the replies that are finished, so that a run which is ending loses none."""
        while not self._finished.empty():
            with contextlib.suppress(Exception):
                self.wait()

    def _start(self, task: Task, xs: list[Any]) -> Iterable[Any]:
        """Return a future for each of `xs`, or else the replies as they come, in order."""
        workers, client = self._workers, self._client
        if client:
            if task not in self._stored:
                self._stored[task] = _store(client, task)
            send = workers if callable(workers) else client.map
            # Without pure=False, Dask would give a repeated point its first value.
            if stored := self._stored[task]:
                return send(_call, xs, task=stored, pure=False)  # type: ignore[call-arg]
            return send(task, xs, pure=False)  # type: ignore[call-arg]
        if workers == 1:
            return [task(x) for x in xs]
        if isinstance(workers, int):
            return [self._submit_to_joblib(task, x) for x in xs]
        if isinstance(workers, Executor) or not callable(workers):
            return [workers.submit(task, x) for x in xs]
        replies = workers(task, xs)
        if isinstance(replies, Sized) and len(replies) != len(xs):
            raise ValueError(
                f"workers gave {len(replies)} values for {len(xs)} points; it must act like map."
            )
        return replies

    def _submit_to_joblib(self, task: Task, x: Any) -> Future[Any]:
        from joblib.parallel import BatchedCalls

        backend = self._backend
        submit = backend.submit if hasattr(backend, "submit") else backend.apply_async
        calls = BatchedCalls([(task, (x,), {})], backend.get_nested_backend())
        # Such a backend cannot pass a result to a callback, so a thread of ours waits for the job.
        if not backend.supports_retrieve_callback:
            job = submit(calls, callback=lambda *_: None)
            return self._threads.submit(lambda: job.get()[0])
        future = Future[Any]()
        future.set_running_or_notify_cancel()

        def finish(outcome: Any) -> None:
            try:
                future.set_result(backend.retrieve_result_callback(outcome)[0])
            except BaseException as error:
                future.set_exception(error)

        submit(calls, callback=finish)
        return future

    @functools.cached_property
    def _backend(self) -> Any:
        """The backend that the user has chosen for joblib, with its workers started."""
        import joblib

        def stop_workers(kind: Any, *_: Any) -> None:
            # Other runs may share joblib's workers. So, as in joblib itself, they are stopped only
            # by Ctrl-C, or by an exception while our tasks are still running.
            if kind is KeyboardInterrupt or (kind and self._is_busy):
                backend.abort_everything(ensure_ready=False)

        backend = joblib.parallel.get_active_backend()[0]
        self.enter_context(joblib.Parallel(self._workers, backend=backend, mmap_mode="c"))
        self.push(stop_workers)
        self._threads = ThreadPoolExecutor(count_workers(self._workers))  # they start only if used
        self.callback(self._threads.shutdown, wait=False)
        return backend


def _call(x: Any, task: Task) -> Any:
    return task(x)


def _owner(workers: Workers) -> Any:
    """Return the pool or client behind a map function, or else `workers` itself."""
    while isinstance(workers, functools.partial):
        workers = workers.func
    return workers.__self__ if inspect.ismethod(workers) else workers


def _dask_client(workers: Workers) -> Any:
    owner = _owner(workers)
    if isinstance(workers, int) and workers != 1:
        import joblib

        owner = getattr(joblib.parallel.get_active_backend()[0], "client", None)
    return owner if hasattr(owner, "nthreads") else None


def _store(client: Any, task: Task) -> Any:
    """Store a large task on the Dask cluster and return its future, or None for a small task.

    The task is submitted rather than scattered, because Dask can then restore it when the worker
    that holds it is lost.
    """
    import cloudpickle  # Dask needs it

    if len(pickled := cloudpickle.dumps(task)) < _LARGE_TASK:
        return None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(pickle.loads, pickled, pure=False)
