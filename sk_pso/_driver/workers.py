"""The options that say how the objective is called."""

from typing import Annotated, TypedDict

from .._core.options import FLAG, Option, Rule, is_real
from .pools import Map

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
            "``Pool.map`` or Dask's ``Client.map``. A seeded run does not depend on it, and so "
            "needs `batch_size` to keep them busy.",
        ),
    ]
    constraints_on_workers: Annotated[
        bool,
        Option(False, FLAG, "Evaluate the constraints on the `workers`, with the objective."),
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
