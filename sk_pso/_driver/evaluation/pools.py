"""Sending one task to the workers for each point: through joblib, Dask, an executor or a map."""

import contextlib
import functools
import inspect
import pickle
import warnings
from collections.abc import Callable, Iterable, Sized
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from ..._core import Floats

Map = Callable[[Any, Any], Iterable[Any]]
Workers = int | Map | Executor | Any  # the last is for Dask's client
Task = Callable[[Floats], Any]

_LARGE_TASK = 100_000  # bytes, from which a task is sent to a Dask cluster only once


def is_executor(workers: Workers) -> bool:
    return hasattr(workers, "submit")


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
    """Runs tasks on `workers`. Leaving the context releases those that it started itself."""

    def __init__(self, workers: Workers) -> None:
        super().__init__()
        self._workers, self._client = workers, _dask_client(workers)
        self._stored: dict[Task, Any] = {}
        self.is_busy = False  # whether tasks were left running

    def start(self, task: Task, xs: list[Floats]) -> Iterable[Any]:
        """Return a future for each point, or else the replies themselves as they come, in order."""
        workers, client = self._workers, self._client
        if client:
            if task not in self._stored:
                self._stored[task] = _store(client, task)
            send = workers if callable(workers) else client.map
            # Without pure=False, Dask would give a repeated point its first value.
            if stored := self._stored[task]:
                return send(_call, xs, task=stored, pure=False)  # type: ignore[call-arg]
            return send(task, xs, pure=False)  # type: ignore[call-arg]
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

    def _submit_to_joblib(self, task: Task, x: Floats) -> Future[Any]:
        from joblib.parallel import BatchedCalls

        backend = self._backend
        submit = backend.submit if hasattr(backend, "submit") else backend.apply_async
        calls = BatchedCalls([(task, (x,), {})], backend.get_nested_backend())
        if not backend.supports_retrieve_callback:  # then a thread of ours must wait for the job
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
            # Other runs may share joblib's workers, so only an exception stops them, as in joblib.
            if kind is KeyboardInterrupt or (kind and self.is_busy):
                backend.abort_everything(ensure_ready=False)

        backend = joblib.parallel.get_active_backend()[0]
        self.enter_context(joblib.Parallel(self._workers, backend=backend, mmap_mode="c"))
        self.push(stop_workers)
        self._threads = ThreadPoolExecutor(count_workers(self._workers))  # which start on demand
        self.callback(self._threads.shutdown, wait=False)
        return backend


def _call(x: Floats, task: Task) -> Any:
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
    """Return a future of a large task. Unlike scattered data, it outlives the workers."""
    import cloudpickle  # Dask needs it

    if len(pickled := cloudpickle.dumps(task)) < _LARGE_TASK:
        return None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(pickle.loads, pickled, pure=False)
