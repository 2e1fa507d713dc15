"""Sending one task to the workers for each point: through joblib, Dask or any map function."""

import contextlib
import functools
import inspect
import itertools
import pickle
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

from .._core import Floats

Map = Callable[[Any, Any], Iterable[Any]]
Task = Callable[[Floats], Any]

_LARGE_TASK = 100_000  # bytes, from which a task is sent to a Dask cluster only once


def count_workers(workers: int | Map) -> int | None:
    """Return how many evaluations can run at once, or None if that cannot be known."""
    if workers == 1 or workers is map:
        return 1
    if client := _dask_client(workers):
        threads = sum(client.nthreads().values())
        return (threads or None) if callable(workers) or workers < 0 else workers
    if not callable(workers):
        import joblib

        return joblib.effective_n_jobs(workers)
    # The standard library's pools and executors have no public name for their size.
    sizes = (getattr(_owner(workers), name, None) for name in ("_processes", "_max_workers"))
    return next((size for size in sizes if isinstance(size, int)), None)


class Pool(contextlib.ExitStack):
    """Runs `task` on `workers`. Leaving the context releases them."""

    def __init__(self, workers: int | Map, task: Task) -> None:
        super().__init__()
        self._workers, self._task = workers, task

    @contextlib.contextmanager
    def replies(self, xs: Floats) -> Iterator[Iterator[Any]]:
        """Start the tasks, and yield their replies in order, each as soon as it is there."""
        stream = self._map([x.copy() for x in xs])
        try:
            is_futures = isinstance(stream, list) and stream and hasattr(stream[0], "client")
            yield _gather(list(stream)) if is_futures else map(_result, stream)
        finally:
            if isinstance(stream, Generator):
                with warnings.catch_warnings(action="ignore"):  # joblib's advice on unused tasks
                    stream.close()

    @functools.cached_property
    def _map(self) -> Callable[[list[Floats]], Iterable[Any]]:
        workers, task = self._workers, self._task
        stored = _store(client, task) if (client := _dask_client(workers)) else None
        if not callable(workers):
            import joblib

            pool, job = self.enter_context(_joblib_pool(workers)), joblib.delayed(_call)
            return lambda xs: pool(job(x, stored or task) for x in xs)
        if stored:
            return lambda xs: workers(_call, xs, task=stored, pure=False)  # type: ignore[call-arg]
        # Dask would give a repeated point its first value, which is wrong under noise.
        return functools.partial(workers, task, **{"pure": False} if client else {})


def _call(x: Floats, task: Task) -> Any:
    return task(x)


def _result(reply: Any) -> Any:
    return reply.result() if hasattr(reply, "add_done_callback") else reply


def _gather(futures: list[Any]) -> Iterator[Any]:
    """Fetch Dask's results in order, all the finished ones at once, since each trip is slow."""
    while futures:
        futures[0].exception()  # waits
        ready = list(itertools.takewhile(lambda future: future.status == "finished", futures))
        ready = ready or futures[:1]
        yield from futures[0].client.gather(ready)
        del futures[: len(ready)]


def _owner(function: Any) -> Any:
    while isinstance(function, functools.partial):
        function = function.func
    return function.__self__ if inspect.ismethod(function) else None


def _dask_client(workers: int | Map) -> Any:
    if callable(workers):
        owner = _owner(workers)
    else:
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


@contextlib.contextmanager
def _joblib_pool(workers: int) -> Iterator[Any]:
    import joblib
    from joblib.externals.loky import get_reusable_executor

    try:
        # A generator delivers the finished points of a batch that is then interrupted.
        streams = joblib.parallel.get_active_backend()[0].supports_return_generator
        with joblib.Parallel(
            workers, return_as="generator" if streams else "list", mmap_mode="c"
        ) as pool:
            yield pool
    except KeyboardInterrupt:
        # joblib keeps idle workers for reuse, but whoever presses Ctrl-C wants them gone.
        get_reusable_executor(reuse=True).shutdown(kill_workers=True)
        raise
