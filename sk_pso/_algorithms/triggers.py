"""Rules for when a hybrid's local search starts."""

from typing import Annotated, Any, ClassVar, Literal, TypedDict

import numpy as np
from scipy.special import entr

from .._core import Floats
from .._core.options import SHARE, Option, one_of, whole
from .swarms.base import Swarm

_LOCAL_GRADIENTS = 50  # that a local search needs room for
_LOCAL_SHARES = 0.2, 0.5  # of the budget: the paper's, and the most that a swarm can spare
_GATHERED = 10  # gaps can be uneven by chance until their spread has shrunk by this factor


class BudgetOptions(TypedDict, total=False):
    local_start: Annotated[
        float | None,
        Option(
            None,
            SHARE,
            "Share of the budget after which local search runs, whatever else it waits for. "
            "By default 0.8, or as low as 0.5 when the budget is small.",
        ),
    ]


class EntropyOptions(BudgetOptions, total=False):
    entropy_ratio: Annotated[
        float, Option(0.95, SHARE, "Share θ of its first value to which the entropy must fall.")
    ]
    entropy_share: Annotated[
        float, Option(1 / 3, SHARE, "Share β of the particles, the best ones, that it measures.")
    ]
    entropy_of: Annotated[
        Literal["gaps", "values"],
        Option(
            "gaps",
            one_of("gaps", "values"),
            "Measure the gaps to the best value, which ignore the objective's offset, or the "
            "values themselves, as the paper prints it.",
        ),
    ]


class StagnationOptions(BudgetOptions, total=False):
    patience: Annotated[
        int, Option(20, whole(1), "Generations without a better point before local search.")
    ]


class TriggerOptions(EntropyOptions, StagnationOptions):
    """A trigger finds only its own among these."""


class BudgetTrigger:
    """Fires once a share of the budget is spent. Every other trigger falls back on this."""

    Options: ClassVar[type] = BudgetOptions

    def __init__(self, options: TriggerOptions, budget: int, dimension: int) -> None:
        self.options = options
        share, (least, most) = _LOCAL_GRADIENTS * (dimension + 1) / max(budget, 1), _LOCAL_SHARES
        given = options.get("local_start")
        self.start = 1 - min(max(share, least), most) if given is None else given

    def is_due(self, swarm: Swarm[Any]) -> bool:
        """Whether local search must have its turn now."""
        return self.is_late(swarm)

    def is_late(self, swarm: Swarm[Any]) -> bool:
        """Whether one more generation would pass the share of the budget."""
        run = swarm.run
        ahead = max(swarm.size / run.limits.maxfev, 1 / run.limits.maxiter)
        return run.counts.progress + ahead > self.start

    def fires_early(self, swarm: Swarm[Any]) -> bool:
        """Look at one generation, and say whether it calls for local search."""
        return False


class GenerationTrigger(BudgetTrigger):
    """Fires after every generation."""

    class Options(TypedDict):
        pass

    def is_due(self, swarm: Swarm[Any]) -> bool:
        return True


class StagnationTrigger(BudgetTrigger):
    """Fires when the swarm's best has stood for some generations."""

    Options = StagnationOptions
    _best, _age = np.inf, 0

    def fires_early(self, swarm: Swarm[Any]) -> bool:
        self._age = 0 if swarm.best_cost < self._best else self._age + 1
        self._best = swarm.best_cost
        return self._age >= self.options["patience"]


class EntropyTrigger(BudgetTrigger):
    """Fires when a few particles pull ahead of the other good ones (Cao et al., equation 21)."""

    Options = EntropyOptions
    _first: tuple[float, float] | None = None

    def fires_early(self, swarm: Swarm[Any]) -> bool:
        count = max(round(self.options["entropy_share"] * swarm.size), 2)
        elite = np.sort(swarm.personal_costs)[:count]
        if elite[-1] == np.inf:
            return False
        spread = elite[-1] - elite[0]
        by_gaps = self.options["entropy_of"] == "gaps"
        entropy = quasi_entropy(elite - elite[0] if by_gaps else elite)
        if self._first is None:
            self._first = entropy, spread
        first_entropy, first_spread = self._first
        gathered = not by_gaps or spread <= first_spread / _GATHERED
        return bool(gathered and entropy <= self.options["entropy_ratio"] * first_entropy)


def quasi_entropy(values: Floats) -> float:
    """Equations 15 and 16. It is NaN, and so never fires, where they are undefined."""
    shares = values / values.sum()
    return float(entr(shares).sum()) if (shares >= 0).all() else np.nan
