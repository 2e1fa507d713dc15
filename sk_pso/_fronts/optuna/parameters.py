"""The search space that a study's finished trials reveal."""

import bisect
from collections.abc import Mapping, Sequence

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from ..._ground.arrays import Floats
from ..._ground.space import Space
from .distributions import hull, to_dimension, to_places

_SETTLED_AFTER = 5  # trials with the same range


class Ranges:
    """Every parameter seen so far, with its latest range or, while that varies, all of them."""

    def __init__(self) -> None:
        self._hulls: dict[str, BaseDistribution] = {}
        self._latest: dict[str, list[tuple[int, BaseDistribution]]] = {}
        self._current: dict[str, BaseDistribution] = {}

    def add(self, trial: FrozenTrial) -> None:
        for name, distribution in trial.distributions.items():
            latest = self._latest.setdefault(name, [])
            is_usual = self._current.get(name) == distribution == self._hulls.get(name)
            bisect.insort(latest, (trial.number, distribution), key=lambda pair: pair[0])
            del latest[:-_SETTLED_AFTER]
            if not is_usual:
                self._hulls[name] = hull(self._hulls.get(name, distribution), distribution)
                is_settled = all(other == latest[-1][1] for _, other in latest)
                self._current[name] = latest[-1][1] if is_settled else self._hulls[name]

    def current(self) -> dict[str, BaseDistribution]:
        return {name: d for name, d in sorted(self._current.items()) if not d.single()}


class Parameters:
    """The translation between trials and the points of a `Space`."""

    def __init__(self, distributions: Mapping[str, BaseDistribution]) -> None:
        self.distributions = distributions
        self.dimensions = [to_dimension(d) for d in distributions.values()]
        self.space = Space(list(distributions), self.dimensions)

    def encode(self, trials: Sequence[FrozenTrial]) -> Floats:
        """Return one row for each trial, with NaN for the parameters that it lacks."""
        points = np.empty((len(trials), len(self.dimensions)))
        if trials:
            for column, (name, distribution) in enumerate(self.distributions.items()):
                numbers = np.array([_number(trial, name, distribution) for trial in trials])
                points[:, column] = to_places(distribution, self.dimensions[column], numbers)
        return points

    def decode(self, point: Floats) -> dict[str, object]:
        places = zip(self.distributions, self.dimensions, point.tolist())
        return {name: dimension.value(place) for name, dimension, place in places}


def _number(trial: FrozenTrial, name: str, distribution: BaseDistribution) -> float:
    try:
        return distribution.to_internal_repr(trial.params[name])
    except (KeyError, ValueError):  # not suggested, or a value of another kind of distribution
        return np.nan
