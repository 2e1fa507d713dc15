"""What `PSOSearchCV` and `PSOSampler` share: checking their options, and starting a run."""

from collections.abc import Mapping
from typing import Any

from .._core import Floats, Limits, Results, Run
from .._core.options import declared, draw_seed, resolve
from .._core.space.space import Space
from .._methods.base import Method
from .engine.engine import Engine
from .problem.options import RunOptions
from .workers.options import WorkerOptions

# The relative precision that is assumed for a validation score. Scores such as accuracy change in
# steps, so the tiny finite differences that suit a smooth function would see no slope.
_SCORE_PRECISION = 1e-4


def tuning_options(method: Method[Any], given: Any, instead: str, *shared: str) -> dict[str, Any]:
    """Check the `given` options, and fill in the defaults.

    Besides the method's own options, only the general ones named in `shared` are allowed. `instead`
    ends the error message for any other general option, and says what to use in its place.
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
    """Start a method on a space, to evaluate `budget` configurations beyond the `earlier` ones.

    A method may ask for one configuration many times, because discrete parameters round its points.
    The method then gets the stored result, and the engine hands out only new points.
    """
    method.check(space, options)
    points, results = earlier
    seed, limits, starts = draw_seed(seed), Limits(maxfev=len(points) + budget), points[:0]
    run = Run(space, seed, limits, starts, precision=_SCORE_PRECISION, batch_size=batch_size)
    engine = Engine(run, method.search(run, options), remembers=True)
    if len(points):
        engine.observe(points, results)
    return engine
