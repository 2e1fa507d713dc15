"""Rules for when a hybrid starts its local search.

Local search always starts once a share of the budget is spent, which `local_start` gives. A trigger
may start it sooner. Each trigger is an iterator, which is advanced after every generation, looks at
the swarm, and yields whether to start now.
"""

import itertools
from collections.abc import Iterator
from typing import Annotated, Any, Literal, TypedDict

import numpy as np
from scipy.special import entr

from .._core import SHARE, Floats, Option, documented, one_of, whole
from .swarms.base import Swarm

# By default, local search starts early enough to have room for this many finite-difference
# gradients.
_LOCAL_GRADIENTS = 50
# The budget for those gradients is kept between these fractions of the whole. The first is the
# SSG-PSO paper's setting, and the second is the most that a swarm can spare.
_LOCAL_SHARES = 0.2, 0.5
# The entropy trigger fires when the values of the best particles become uneven. Early on they can
# be uneven by chance, so the trigger waits until their spread has shrunk by this factor.
_GATHERED = 10


@documented
class BudgetOptions(TypedDict, total=False):
    """The option that the budget, entropy and stagnation triggers share.

    Parameters
    ----------
    local_start
        Share of the budget after which local search runs, whether or not a trigger has started it
        before. It then runs again whenever the swarm improves. By default 0.8, or as low as 0.5
        when the budget is small.
    """

    local_start: Annotated[float | None, Option(None, SHARE)]


@documented
class EntropyOptions(BudgetOptions, total=False):
    """The options of the quasi-entropy trigger.

    Parameters
    ----------
    entropy_ratio
        Local search starts when the quasi-entropy has fallen to this share θ of its first value.
    entropy_share
        Share β of the particles, the best ones, whose personal bests enter the quasi-entropy.
    entropy_of
        With 'gaps', the quasi-entropy is that of the gaps to the best value, so a constant in the
        objective has no effect; the trigger then also waits until their spread has fallen to a
        tenth. With 'values' it is that of the values themselves, as the paper prints it, which
        needs positive values with an optimum near 0.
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
        Local search starts when the swarm has found no better point for this many generations.
    """

    patience: Annotated[int, Option(20, whole(1))]


class TriggerOptions(EntropyOptions, StagnationOptions):
    """The options of all triggers as one type. A run has only those of its own trigger."""


def local_start(options: TriggerOptions, budget: int, dimension: int) -> float:
    """Return the share of the budget after which local search runs, whatever the trigger."""
    share, (least, most) = _LOCAL_GRADIENTS * (dimension + 1) / max(budget, 1), _LOCAL_SHARES
    given = options.get("local_start")
    return 1 - min(max(share, least), most) if given is None else given


def never(swarm: Swarm[Any], options: TriggerOptions) -> Iterator[bool]:
    return itertools.repeat(False)


def on_stagnation(swarm: Swarm[Any], options: TriggerOptions) -> Iterator[bool]:
    """Fire when the swarm's best cost has not improved for `patience` generations."""
    best, age = np.inf, 0
    while True:
        best, age = swarm.best_cost, 0 if swarm.best_cost < best else age + 1
        yield age >= options["patience"]


def on_falling_entropy(swarm: Swarm[Any], options: TriggerOptions) -> Iterator[bool]:
    """Fire when a few particles pull ahead of the other good ones (Cao et al., equation 21).

    The quasi-entropy of some values is highest when they are all equal, and falls as they become
    uneven.
    """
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
    """Return the entropy of the values' shares of their sum (Cao et al., equations 15 and 16).

    It is NaN where the values have mixed signs or are all 0, and the trigger then does not fire.
    """
    shares = values / values.sum()
    return float(entr(shares).sum()) if (shares >= 0).all() else np.nan
