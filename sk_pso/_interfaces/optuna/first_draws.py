"""Drawing a value for a parameter when the model cannot propose one.

That is mostly when no finished trial has had the parameter yet. Plain random draws of discrete
values would often repeat another trial, so the draw avoids the values that others have used up.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from ..._core import Choices, LogIntegers, Rng
from ..._driver.problem.distributions import from_optuna

# A draw considers _RANDOM_DRAWS random values, and then all of the parameter's values if there are
# at most _MOST_LISTED. Among more values than that, the random ones will include an unused one.
_RANDOM_DRAWS, _MOST_LISTED = 8, 1000


def first_draw(
    name: str, distribution: Any, params: dict[str, Any], trials: list[FrozenTrial], rng: Rng
) -> Any:
    """Return a value of the parameter `name`, for a trial that has chosen `params` so far.

    Only the `trials` that agree with `params` matter. A value is avoided if they have tried every
    configuration that it leads to. Among categories, the one that they chose least often wins.
    """
    dimension = from_optuna(distribution)
    if not dimension.step:
        return dimension.value(rng.random())
    alike = [t for t in trials if name in t.params and params.items() <= t.params.items()]
    groups = _by_value(alike, name)
    values = [dimension.value(place) for place in rng.random(_RANDOM_DRAWS)]
    values += list(rng.permuted(np.fromiter(_values(distribution) or [], dtype=object)))

    def crowding(value: Any) -> tuple[bool, int]:
        group = groups.get(_key(value), [])
        # Only for a categorical parameter is the least used value preferred. Doing so for a number
        # would even out a logarithmic distribution.
        is_choice = bool(dimension.categories)
        return _is_exhausted(group, {*params, name}), len(group) if is_choice else 0

    return min(values, key=crowding)


def _is_exhausted(trials: Sequence[FrozenTrial], named: set[str]) -> bool:
    """Whether `trials`, which agree on the `named` parameters, cover all values of the rest."""
    if not trials:
        return False
    following = Counter(name for trial in trials for name in trial.params if name not in named)
    if not following:
        return True
    [(name, _)] = following.most_common(1)
    trials = [trial for trial in trials if name in trial.params]
    groups, values = _by_value(trials, name), _values(trials[0].distributions[name], len(trials))
    branches = (groups.get(_key(value), []) for value in values or ())
    return values is not None and all(_is_exhausted(own, named | {name}) for own in branches)


def _values(distribution: BaseDistribution, most: int = _MOST_LISTED) -> list[Any] | None:
    """Return all of a distribution's values, or None if it has more than `most`."""
    dimension = from_optuna(distribution)
    if isinstance(dimension, Choices) and dimension.count <= most:
        return list(map(dimension.nth, range(dimension.count)))
    if isinstance(dimension, LogIntegers) and dimension.high - dimension.low <= most:
        return list(range(round(dimension.low), round(dimension.high) + 1))
    return None


def _by_value(trials: Sequence[FrozenTrial], name: str) -> dict[Any, list[FrozenTrial]]:
    groups = defaultdict(list)
    for trial in trials:
        groups[_key(trial.params[name])].append(trial)
    return groups


def _key(value: Any) -> str:
    return repr(value)  # choices may be unhashable
