"""The kinds of `workers` that a user may pass, and how many evaluations each can run at once."""

import functools
import inspect
import multiprocessing
from collections.abc import Callable, Iterable
from concurrent import futures
from typing import Any

from ..._core.options import warn
from ..._core.private.stdlib import pool_size
from .failures import Task, in_thread, settle

Map = Callable[[Any, Any], Iterable[Any]]
Workers = int | Map | futures.Executor | Any  # the last is for Dask's client


def is_executor(workers: Workers) -> bool:
    return hasattr(workers, "submit")


def is_map(workers: Workers) -> bool:
    return callable(workers) and not is_executor(workers)


def can_grow(workers: Workers) -> bool:
    """Whether `workers` means all the workers of a Dask cluster, which more may join later."""
    return bool(dask_client(workers)) and not (isinstance(workers, int) and workers > 0)


def count_workers(workers: Any) -> int | None:
    """Return how many evaluations can run at once, or None if that cannot be known."""
    if workers == 1 or workers is map:
        return 1
    if client := dask_client(workers):
        return (sum(client.nthreads().values()) or None) if can_grow(workers) else workers
    if isinstance(workers, int):
        return joblib_backend().effective_n_jobs(workers)
    return pool_size(_owner(workers))


def dask_client(workers: Workers) -> Any:
    is_for_joblib = isinstance(workers, int) and workers != 1
    owner = getattr(joblib_backend(), "client", None) if is_for_joblib else _owner(workers)
    return owner if hasattr(owner, "nthreads") else None


def joblib_backend() -> Any:
    import joblib

    return joblib.parallel.get_active_backend()[0]


def own_processes(count: int, seconds: float | None) -> Any:
    """Return `count` of our own processes, or None if the work is to be done elsewhere.

    They stand in for joblib's default backend. A single one is used only to enforce a time limit.
    """
    if count == 1 and not seconds:
        return None
    from joblib.parallel import LokyBackend

    from .processes import Processes

    backend = joblib_backend()
    has_initializer = "initializer" in getattr(backend, "backend_kwargs", ())
    if count != 1 and (type(backend) is not LokyBackend or has_initializer):
        return None
    if multiprocessing.current_process().daemon:
        warn(
            "A daemon process cannot start workers, so an evaluation that runs out of time is "
            "abandoned rather than killed. To have it killed, run in an ordinary process."
        )
        return None
    return Processes(count, seconds, backend)


def submit_to_joblib(backend: Any, task: Task, x: Any) -> futures.Future[Any]:
    """Start a call through the methods that `joblib.ParallelBackendBase` asks of every backend."""
    submit = backend.submit if hasattr(backend, "submit") else backend.apply_async
    job = functools.partial(_run_nested, backend.get_nested_backend(), task, x)
    # Such a backend cannot pass a result to a callback, so a thread of ours waits for the job.
    if not backend.supports_retrieve_callback:
        return in_thread(submit(job, callback=lambda *_: None).get)
    (future := futures.Future[Any]()).set_running_or_notify_cancel()
    submit(job, callback=lambda outcome: settle(future, backend.retrieve_result_callback, outcome))
    return future


def _run_nested(nested: tuple[Any, int | None], task: Task, x: Any) -> Any:
    import joblib

    with joblib.parallel_config(nested[0], n_jobs=nested[1]):
        return task(x)


def _owner(workers: Workers) -> Any:
    """Return the pool or client behind a map function, or else `workers` itself."""
    while isinstance(workers, functools.partial):
        workers = workers.func
    return workers.__self__ if inspect.ismethod(workers) else workers
