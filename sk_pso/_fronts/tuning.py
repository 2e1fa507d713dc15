"""What the two tuning fronts share: their options, and a run that never repeats itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._ground.arrays import Floats
from .._ground.options import declared, resolve
from .._ground.outcome import Outcome
from .._ground.run import Limits, Run
from .._ground.space import Space
from .._methods.recipe import Recipe
from .scipy.problem import RunOptions
from .scipy.workers import WorkerOptions

_MOST_IDLE_BATCHES = 30


def tuning_options(recipe: Recipe, given: Any, instead: str) -> dict[str, Any]:
    """Check a method's own options; `instead` says how this front takes budgets and seeds."""
    if not isinstance(given, Mapping | None):
        raise ValueError(f"options={given!r} is not valid; pass a dict.")
    for name in given or ():
        if name in declared(RunOptions, WorkerOptions):
            raise ValueError(f"The option {name!r} does not apply when tuning; {instead}.")
        if name in ("shift", "scale") and name in recipe.options:
            raise ValueError(
                f"The option {name!r} does not apply when tuning; "
                "relate the symmetric parameters by their ranges instead."
            )
    return resolve(given or {}, recipe.options)


class Round:
    """One launch of a method on a space, for at most `budget` configurations.

    A method may ask for one configuration many times, as discrete parameters round its points.
    It gets the remembered cost, and only new points appear in `batch`. An empty `batch` means
    that the round is over.
    """

    def __init__(
        self,
        recipe: Recipe,
        options: dict[str, Any],
        space: Space,
        seed: int,
        budget: int,
        earlier: tuple[Floats, Floats],
    ) -> None:
        recipe.check(space, options)
        points, costs = earlier
        self.run = run = Run(space, seed, Limits(maxfev=len(costs) + budget))
        run.precision = 1e-4  # validation scores are steps, too coarse for small differences
        self._known = dict(zip(space.keys(points), costs))
        if len(costs):
            run.recall(points, Outcome(costs))
        run.launch(recipe.search(run, options))
        self._find_new_points()

    def tell(self, costs: Floats, charge: int) -> None:
        """Take the costs of `batch`, which used up `charge` of the budget."""
        self._known.update(zip(self.keys, costs))
        self._answer(charge)
        self._find_new_points()

    def _answer(self, charge: int) -> None:
        self.run.tell(Outcome(np.array([self._known[key] for key in self._asked])), charge)

    def _find_new_points(self) -> None:
        for _ in range(_MOST_IDLE_BATCHES):
            self._asked: list[int] = self.run.box.keys(self.run.pending)
            rows = {key: row for row, key in enumerate(self._asked) if key not in self._known}
            self.keys, self.batch = list(rows), self.run.pending[list(rows.values())]
            if rows or self.run.stop:
                return
            self._answer(0)
