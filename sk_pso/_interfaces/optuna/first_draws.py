"""Drawing a parameter of which nothing is known yet, without repeating another trial."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from ..._core.dimensions import Choices, LogIntegers
from ..._driver.problem.distributions import from_optuna

_MOST_LISTED = 1000  # values of one parameter; among more, a few draws find an unused one


def first_draw(
    name: str,
    distribution: BaseDistribution,
    params: Mapping[str, Any],
    trials: Sequence[FrozenTrial],
    rng: np.random.Generator,
) -> Any:
    """Return the value that the fewest trials chose after `params`, and that has room left."""
    dimension = from_optuna(distribution)
    if not dimension.step:
        return dimension.value(rng.random())
    alike = [t for t in trials if name in t.params and params.items() <= t.params.items()]
    groups = _by_value(alike, name)
    values = [dimension.value(place) for place in rng.random(8)]
    values += list(rng.permuted(np.array(_values(distribution) or [], dtype=object)))

    def crowding(value: Any) -> tuple[bool, int]:
        group = groups.get(_key(value), [])
        is_choice = bool(dimension.categories)  # ordered values keep their prior, unless full
        return _is_exhausted(group, {*params, name}), len(group) if is_choice else 0

    return min(values, key=crowding)


def _is_exhausted(trials: Sequence[FrozenTrial], named: set[str]) -> bool:
    """Whether `trials`, which agree on the `named` parameters, cover every way to go on."""
    if not trials:
        return False
    following = Counter(name for trial in trials for name in trial.params if name not in named)
    if not following:
        return True
    [(name, _)] = following.most_common(1)
    trials = [trial for trial in trials if name in trial.params]
    groups, values = _by_value(trials, name), _values(trials[0].distributions[name], len(trials))
    return values is not None and all(
        _is_exhausted(groups.get(_key(value), []), named | {name}) for value in values
    )


def _values(distribution: BaseDistribution, most: int = _MOST_LISTED) -> list[Any] | None:
    """Return all of a distribution's values, or None if it has more than `most`."""
    dimension = from_optuna(distribution)
    if isinstance(dimension, Choices) and dimension.count <= most:
        return [
            dimension.value(place)
            for place in dimension.place(np.arange(dimension.count, dtype=float))
        ]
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
