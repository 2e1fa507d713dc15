"""What the two tuning interfaces share: their options, and a run that never repeats itself."""

from collections.abc import Mapping
from typing import Any

from .._core import Floats, Limits, Results, Run
from .._core.options import declared, resolve
from .._core.space import Space
from .._methods.base import Method
from .grid import KnownResults
from .loop import Loop
from .options import RunOptions
from .workers import WorkerOptions

_SCORE_PRECISION = 1e-4  # validation scores are steps, too coarse for small differences
_MOST_IDLE_BATCHES = 30  # in a row without a new configuration, before a segment ends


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
        self.loop = Loop(self.run)
        self._known = KnownResults()
        if len(points):
            self._known.add(space.keys(points), results)
            self.loop.recall(points, results)
        self.loop.launch(method.search(self.run, options))
        self._find_new_points()

    def tell(self, results: Results, charge: int) -> None:
        """Take the results of `batch`, which used up `charge` of the budget."""
        self._known.add(self.keys, results)
        self._answer(charge)
        self._find_new_points()

    def _answer(self, charge: int) -> None:
        self.loop.tell(self._known[self._asked], charge)

    def _find_new_points(self) -> None:
        for _ in range(_MOST_IDLE_BATCHES):
            self._asked: list[int] = self.run.box.keys(self.loop.pending)
            rows = {key: row for row, key in enumerate(self._asked) if key not in self._known}
            self.keys, self.batch = list(rows), self.loop.pending[list(rows.values())]
            if rows or self.loop.stop:
                return
            self._answer(0)
