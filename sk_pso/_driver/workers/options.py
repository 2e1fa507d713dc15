"""The options that say how the objective is called."""

from typing import Annotated, Any, Literal, TypedDict

from ..._core.options import FLAG, POSITIVE, Option, Rule, documented, is_real, one_of
from .kinds import Workers, can_grow, is_executor, is_map

_UPDATING = one_of("immediate", "deferred")
_WORKERS = Rule(
    "a number of processes, -1 for all cores, an executor, a Dask client or a map function",
    lambda w: w == int(w) and (w >= 1 or w == -1) if is_real(w) else callable(w) or is_executor(w),
    lambda w: int(w) if is_real(w) else w,
)


@documented
class WorkerOptions(TypedDict, total=False):
    """The options that say how the objective is called.

    Parameters
    ----------
    vectorized
        Call the objective and the constraints with one point in each column of an (N, S) array.
        It is ignored, with a warning, unless `workers` is 1.
    workers
        A number of processes (-1 for all cores), a `concurrent.futures.Executor`, a Dask
        ``Client``, or a map function. By default a seeded run is the same for any `workers`, and
        so may leave many of them idle; set `batch_size` or `updating` to keep them busy.
    updating
        "immediate" gives a worker its next point as soon as it is free, so the run depends on which
        finishes first. "deferred" evaluates in rounds, and is the default with a seed, a map
        function, ``keep_feasible``, or `jac` on a number of processes.
    eval_timeout
        Seconds after which an evaluation is given up, and counts as failed. Processes are killed
        and replaced, so with one worker the objective runs in a child process. On threads, your
        own executor or Dask, the evaluation is abandoned and runs on.
    on_error
        With "skip", an exception or the death of a worker counts as a failed evaluation, and one
        warning at the end sums them up. If every early point fails, the error is raised.
    constraints_on_workers
        Evaluate the constraints on the `workers`, with the objective.
    verify_checkpoint
        On resuming, evaluate a few stored points again, and refuse the checkpoint if the objective
        has changed.
    """

    vectorized: Annotated[bool, Option(False, FLAG)]
    workers: Annotated[Workers, Option(1, _WORKERS)]
    updating: Annotated[Literal["immediate", "deferred"] | None, Option(None, _UPDATING)]
    eval_timeout: Annotated[float | None, Option(None, POSITIVE)]
    on_error: Annotated[Literal["raise", "skip"], Option("raise", one_of("raise", "skip"))]
    constraints_on_workers: Annotated[bool, Option(False, FLAG)]
    verify_checkpoint: Annotated[bool, Option(True, FLAG)]


def is_immediate(options: Any, count: int | None, is_seeded: bool, needs_rounds: bool) -> bool:
    """Return whether a free worker gets its next point at once, without waiting for the rest.

    `count` is the number of workers. `needs_rounds` marks a problem that waits for whole batches
    unless the user says otherwise.
    """
    workers, updating = options.get("workers", 1), options.get("updating")
    has_several = (count or 1) > 1 or can_grow(workers)
    if updating is None:
        return has_several and not (is_seeded or is_map(workers) or needs_rounds)
    if updating == "immediate" and is_map(workers):
        cause = 'A map function returns whole rounds, so it cannot do updating="immediate"'
        remedy = "pass the executor or the Dask client itself as workers, or a number"
        raise ValueError(f"{cause}; {remedy}.")
    if updating == "immediate" and not (count or has_several or type(options["batch_size"]) is int):
        remedy = "pass their number as batch_size"
        raise ValueError(f'updating="immediate" cannot tell how many workers there are; {remedy}.')
    return updating == "immediate" and (has_several or not isinstance(workers, int))
