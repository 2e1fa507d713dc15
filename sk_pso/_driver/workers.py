"""Evaluating a batch of points: one by one, in one vectorised call, or on workers."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Annotated, Any, TypedDict

import numpy as np

from .._core import Floats
from .._core.options import FLAG, Option, Rule, is_real, warn
from .objective import Objective, as_value, as_values

Map = Callable[[Any, Any], Iterable[Any]]

_WORKERS = Rule(
    "a number of processes, -1 for all cores, or a map function",
    lambda w: callable(w) or (is_real(w) and w == int(w) and (w >= 1 or w == -1)),
    lambda w: w if callable(w) else int(w),
)


class WorkerOptions(TypedDict, total=False):
    vectorized: Annotated[
        bool,
        Option(
            False,
            FLAG,
            "Call the objective and the constraints with one point in each column of an "
            "(N, S) array.",
        ),
    ]
    workers: Annotated[
        int | Map,
        Option(
            1,
            _WORKERS,
            "Processes to evaluate with (-1 for all cores), or a map function such as "
            "``Pool.map`` or Dask's ``Client.map``. The result does not depend on it.",
        ),
    ]
    verify_checkpoint: Annotated[
        bool,
        Option(
            True,
            FLAG,
            "On resuming, evaluate two stored points again, and refuse the checkpoint if the "
            "objective has changed.",
        ),
    ]


class Evaluator(contextlib.ExitStack):
    """Calls the objective as the options say. Leaving the context releases its workers."""

    def __init__(self, objective: Objective, options: WorkerOptions) -> None:
        super().__init__()
        workers, vectorized = options["workers"], options["vectorized"]
        if vectorized and workers != 1:
            warn("workers overrides vectorized: the objective gets one point at a time.")
        self.objective, self.workers = objective, workers
        self.vectorized = vectorized and workers == 1
        self._pool: Any = None

    def fill(self, values: list[float], xs: Floats, give_up: Callable[[], bool] | None) -> None:
        """Append the value of each row of `xs`, so that those before an exception are kept.

        `give_up` is asked after each point that is evaluated in this process.
        """
        objective = self.objective
        if self.vectorized:
            demand = "With vectorized=True and one point in each column, the objective must return"
            values += as_values(objective(xs.T), len(xs), demand).tolist()
        elif callable(self.workers) or (self.workers != 1 and len(xs) > 1):
            stream = self._map([np.array(x) for x in xs])
            try:
                for returned in stream:
                    # Dask's map returns futures.
                    is_future = hasattr(returned, "add_done_callback")
                    values.append(as_value(returned.result() if is_future else returned))
            except BaseException:
                if isinstance(stream, Generator):
                    with warnings.catch_warnings(action="ignore"):  # joblib's, on unused tasks
                        stream.close()
                raise
            if len(values) != len(xs):
                count, values[:] = len(values), []
                raise ValueError(
                    f"workers returned {count} values for {len(xs)} points; it must act like map."
                )
        else:
            call = objective if objective.args or objective.jac is True else objective.fun
            for x in xs:
                returned = call(x)
                values.append(returned if isinstance(returned, float) else as_value(returned))
                if give_up and give_up():
                    break

    def _map(self, xs: list[Floats]) -> Iterable[Any]:
        if callable(self.workers):
            # Dask would give a repeated point its first value, which is wrong under noise.
            fresh = {"pure": False} if _takes(self.workers, "pure") else {}
            return self.workers(self.objective, xs, **fresh)
        import joblib

        if self._pool is None:
            self._pool = self.enter_context(_joblib_pool(self.workers))
        return self._pool(map(joblib.delayed(self.objective), xs))


def _takes(function: Callable[..., Any], keyword: str) -> bool:
    try:
        return keyword in inspect.signature(function).parameters
    except ValueError:  # some builtins have no signature
        return False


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
