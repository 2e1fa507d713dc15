"""What the two tuning interfaces share: their options, and a run that never repeats itself."""

from collections.abc import Mapping
from typing import Any

from .._core import Floats, Limits, Results, Run
from .._core.options import declared, resolve
from .._core.space import Space
from .._methods.base import Method
from .engine.engine import Engine
from .evaluation.workers import WorkerOptions
from .problem.options import RunOptions

_SCORE_PRECISION = 1e-4  # validation scores are steps, too coarse for small differences


def tuning_options(method: Method[Any], given: Any, instead: str) -> dict[str, Any]:
    """Check a method's own options; `instead` says how this interface takes budgets and seeds."""
    if not isinstance(given, Mapping | None):
        raise ValueError(f"options={given!r} is not valid; pass a dict.")
    for name in given or ():
        is_shared = name in declared(RunOptions, WorkerOptions) and name not in method.options
        if is_shared and name != "batch_size":
            raise ValueError(f"The option {name!r} does not apply when tuning; {instead}.")
        if name in ("shift", "scale") and name in method.options:
            raise ValueError(
                f"The option {name!r} does not apply when tuning; "
                "relate the symmetric parameters by their ranges instead."
            )
    return resolve(
        given or {}, {**method.options, "batch_size": declared(RunOptions)["batch_size"]}
    )


class Segment:
    """One launch of a method on a space, for at most `budget` configurations.

    A method may ask for one configuration many times, as discrete parameters round its points.
    It gets the stored result, and only new points appear in `batch`. An empty `batch` means
    that the segment is over.
    """

    def __init__(
        self,
        method: Method[Any],
        options: dict[str, Any],
        space: Space,
        seed: int,
        budget: int,
        earlier: tuple[Floats, Results],
        batch_size: int | None = None,
    ) -> None:
        method.check(space, options)
        points, results = earlier
        limits = Limits(maxfev=len(points) + budget)
        self.run = Run(
            space, seed, limits, points[:0], precision=_SCORE_PRECISION, batch_size=batch_size
        )
        self._engine = Engine(self.run, method.search(self.run, options), remembers=True)
        if len(points):
            self._engine.recall(points, results)
        self._ask()

    def tell(self, results: Results, spare: int = 0) -> None:
        """Take the results of `batch`. Meanwhile, other trials have used `spare` of the budget."""
        assert self._request
        self._engine.tell(self._request, range(len(results)), results)
        self.run.counts.nfev += spare
        self._ask()

    def _ask(self) -> None:
        self._request = request = self._engine.ask(self.run.batch_size)
        self.batch = request.points if request else self.run.starts
        self.keys, self.is_local = self.run.box.keys(self.batch), bool(request and request.is_local)
