"""What the two tuning interfaces share: their options, and a run that never repeats itself."""

from collections.abc import Mapping
from typing import Any

from .._core import Floats, Limits, Results, Run
from .._core.options import declared, draw_seed, resolve
from .._core.space import Space
from .._methods.base import Method
from .engine.engine import Engine
from .evaluation.workers import WorkerOptions
from .problem.options import RunOptions

_SCORE_PRECISION = 1e-4  # validation scores are steps, too coarse for small differences


def tuning_options(method: Method[Any], given: Any, instead: str, *shared: str) -> dict[str, Any]:
    """Check a method's own options, and the `shared` ones that this interface takes too.

    `instead` says how it takes budgets and seeds.
    """
    general = declared(RunOptions, WorkerOptions)
    if not isinstance(given, Mapping | None):
        raise ValueError(f"options={given!r} is not valid; pass a dict.")
    for name in given or ():
        if name in general and name not in (*method.options, *shared):
            raise ValueError(f"The option {name!r} does not apply when tuning; {instead}.")
        if name in ("shift", "scale") and name in method.options:
            raise ValueError(
                f"The option {name!r} does not apply when tuning; "
                "relate the symmetric parameters by their ranges instead."
            )
    return resolve(given or {}, method.options | {name: general[name] for name in shared})


def launch(
    method: Method[Any],
    options: dict[str, Any],
    space: Space,
    seed: Any,
    budget: int,
    earlier: tuple[Floats, Results],
    batch_size: int | None = None,
) -> Engine:
    """Start a method on a space, after some `earlier` results, for `budget` further configurations.

    A method may ask for one configuration many times, as discrete parameters round its points. It
    gets the stored result, and the engine hands out only new points.
    """
    method.check(space, options)
    points, results = earlier
    limits, starts = Limits(maxfev=len(points) + budget), points[:0]
    run = Run(
        space, draw_seed(seed), limits, starts, precision=_SCORE_PRECISION, batch_size=batch_size
    )
    engine = Engine(run, method.search(run, options), remembers=True)
    if len(points):
        engine.recall(points, results)
    return engine
