"""Rules for starting a hybrid's local search before its share of the budget has come.

Each is an iterator, which looks at the swarm after a generation and says whether to start.
"""

import itertools
from collections.abc import Iterator
from typing import Annotated, Any, Literal, TypedDict

import numpy as np
from scipy.special import entr

from .._core import Floats
from .._core.options import SHARE, Option, documented, one_of, whole
from .swarms.base import Swarm

_LOCAL_GRADIENTS = 50  # that a local search needs room for
_LOCAL_SHARES = 0.2, 0.5  # of the budget: the paper's, and the most that a swarm can spare
_GATHERED = 10  # gaps can be uneven by chance until their spread has shrunk by this factor


@documented
class BudgetOptions(TypedDict, total=False):
    """The option of every trigger.

    Parameters
    ----------
    local_start
        Share of the budget after which local search runs, whatever else it waits for. By default
        0.8, or as low as 0.5 when the budget is small.
    """

    local_start: Annotated[float | None, Option(None, SHARE)]


@documented
class EntropyOptions(BudgetOptions, total=False):
    """The options of the quasi-entropy trigger.

    Parameters
    ----------
    entropy_ratio
        Share θ of its first value to which the entropy must fall.
    entropy_share
        Share β of the particles, the best ones, that it measures.
    entropy_of
        Measure the gaps to the best value, which ignore the objective's offset, or the values
        themselves, as the paper prints it.
    """

    entropy_ratio: Annotated[float, Option(0.95, SHARE)]
    entropy_share: Annotated[float, Option(1 / 3, SHARE)]
    entropy_of: Annotated[Literal["gaps", "values"], Option("gaps", one_of("gaps", "values"))]


@documented
class StagnationOptions(BudgetOptions, total=False):
    """The options of the stagnation trigger.

    Parameters
    ----------
    patience
        Generations without a better point before local search.
    """

    patience: Annotated[int, Option(20, whole(1))]


class TriggerOptions(EntropyOptions, StagnationOptions):
    """A trigger finds only its own among these."""


def local_start(options: TriggerOptions, budget: int, dimension: int) -> float:
    """Return the share of the budget after which local search runs, whatever the trigger."""
    share, (least, most) = _LOCAL_GRADIENTS * (dimension + 1) / max(budget, 1), _LOCAL_SHARES
    given = options.get("local_start")
    return 1 - min(max(share, least), most) if given is None else given


def never(swarm: Swarm[Any], options: TriggerOptions) -> Iterator[bool]:
    return itertools.repeat(False)


def on_stagnation(swarm: Swarm[Any], options: TriggerOptions) -> Iterator[bool]:
    """Fire when the swarm's best has stood for some generations."""
    best, age = np.inf, 0
    while True:
        best, age = swarm.best_cost, 0 if swarm.best_cost < best else age + 1
        yield age >= options["patience"]


def on_falling_entropy(swarm: Swarm[Any], options: TriggerOptions) -> Iterator[bool]:
    """Fire when a few particles pull ahead of the other good ones (Cao et al., equation 21)."""
    count, first = max(round(options["entropy_share"] * swarm.size), 2), None
    by_gaps = options["entropy_of"] == "gaps"
    while True:
        elite = np.sort(swarm.personal_costs)[:count]
        if elite[-1] == np.inf:
            yield False
            continue
        entropy, spread = quasi_entropy(elite - elite[0] if by_gaps else elite), np.ptp(elite)
        first_entropy, first_spread = first = first or (entropy, spread)
        gathered = not by_gaps or spread <= first_spread / _GATHERED
        yield bool(gathered and entropy <= options["entropy_ratio"] * first_entropy)


def quasi_entropy(values: Floats) -> float:
    """Equations 15 and 16. It is NaN, and so never fires, where they are undefined."""
    shares = values / values.sum()
    return float(entr(shares).sum()) if (shares >= 0).all() else np.nan
