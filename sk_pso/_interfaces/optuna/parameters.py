"""The search space that a study's finished trials reveal.

An Optuna study declares no space, and each trial may ask for a parameter with another range. Either
the user has edited the range, and the new one should replace the old, or the range depends on other
parameters, and the space must cover all its forms. `Ranges` tells the two cases apart.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial

from ..._core import Choices, DependentRange, Floats, Space, learn_range
from ..._driver.problem.distributions import from_optuna

# A new range replaces the earlier ones once this many trials have used it, provided that no trial
# has used another range since it first appeared.
_SETTLED_AFTER = 5
_Numeric = FloatDistribution | IntDistribution


class _Usage:
    """The ranges that trials gave one parameter. Trials may be added in any order.

    `hull` covers all the ranges, and `latest` is that of the trial with the highest number.
    `current` is the range to search, which is `latest` if that `is_settled`, and otherwise `hull`.
    """

    def __init__(self, distribution: BaseDistribution) -> None:
        self.hull = self.latest = distribution
        # The number of the latest trial, and that of the latest trial which used a different range
        # from it.
        self.latest_trial = self.latest_trial_of_others = -1
        # For the repr of each range, the first trial that used it and how many trials have.
        self.first_trials: dict[str, int] = {}
        self.counts: Counter[str] = Counter()
        self.current, self.is_settled = distribution, False

    def add(self, number: int, distribution: BaseDistribution) -> None:
        key = repr(distribution)
        self.first_trials[key] = min(self.first_trials.get(key, number), number)
        self.counts[key] += 1
        if distribution != self.latest:
            displaced = min(number, self.latest_trial)
            self.latest_trial_of_others = max(self.latest_trial_of_others, displaced)
        if number > self.latest_trial:
            self.latest, self.latest_trial = distribution, number
        if len(self.counts) > 1:
            self.hull, key = hull(self.hull, distribution), repr(self.latest)
            has_taken_over = self.first_trials[key] > self.latest_trial_of_others
            self.is_settled = has_taken_over and self.counts[key] >= _SETTLED_AFTER
            self.current = self.latest if self.is_settled else self.hull


class Ranges:
    """The range to search for each parameter that the finished trials have used."""

    def __init__(self) -> None:
        self._usages: dict[str, _Usage] = {}

    def add(self, trial: FrozenTrial) -> None:
        for name, distribution in trial.distributions.items():
            if name not in self._usages:
                self._usages[name] = _Usage(distribution)
            self._usages[name].add(trial.number, distribution)

    def varying(self) -> list[str]:
        """Return the parameters that have several ranges, none of which has replaced the others."""
        unsettled = {name: u for name, u in self._usages.items() if not u.is_settled}
        return [
            name for name, u in unsettled.items() if len(u.counts) > 1 and hasattr(u.current, "low")
        ]

    def current(self) -> dict[str, BaseDistribution]:
        """Return the distribution to search for each parameter that has more than one value."""
        usages = sorted(self._usages.items())
        return {name: usage.current for name, usage in usages if not usage.current.single()}


class Parameters(Space):
    """The space of a study's `distributions`, which turns trials into points."""

    def __init__(self, distributions: Mapping[str, BaseDistribution]) -> None:
        super().__init__(list(distributions), list(map(from_optuna, distributions.values())))
        self.distributions = distributions

    def encode(self, trials: Sequence[Mapping[str, Any]]) -> Floats:
        """Return one row for each trial's parameters, with NaN for those that it lacks."""
        points = np.empty((len(trials), len(self.dimensions)))
        if trials:
            for column, (name, distribution) in enumerate(self.distributions.items()):
                numbers = np.array([_number(trial, name, distribution) for trial in trials])
                points[:, column] = to_places(distribution, self.dimensions[column], numbers)
        return points

    def learn_range(
        self, name: str, trials: list[FrozenTrial], points: Floats
    ) -> DependentRange | None:
        """Learn from `trials` and their `points` how the range of `name` depends on the others."""
        child, covering = list(self.distributions).index(name), self.distributions[name]
        ranges = [trial.distributions.get(name) for trial in trials]
        rows = [i for i, own in enumerate(ranges) if is_compatible(own, covering)]
        ends = np.reshape([(ranges[i].low, ranges[i].high) for i in rows], (-1, 2))  # type: ignore[union-attr]
        places = to_places(covering, self.dimensions[child], ends.astype(float))
        # Only the parameters that were suggested before this one can have set its range.
        names = list(trials[rows[-1]].params) if rows else [name]
        is_earlier = np.isin(list(self.distributions), names[: names.index(name)])
        return learn_range(child, np.where(is_earlier, points[rows], np.nan), *places.T)


def _number(params: Mapping[str, Any], name: str, distribution: BaseDistribution) -> float:
    try:
        return distribution.to_internal_repr(params[name])
    except (KeyError, ValueError):  # not suggested, or a value of another kind of distribution
        return np.nan


def to_places(distribution: BaseDistribution, dimension: Any, numbers: Floats) -> Floats:
    """Scale values from Optuna's internal representation to the interval from 0 to 1."""
    if isinstance(dimension, Choices) and isinstance(distribution, _Numeric):
        numbers = np.rint((numbers - distribution.low) / (distribution.step or 1))
    return dimension.place(numbers)


def is_compatible(one: BaseDistribution | None, other: BaseDistribution) -> bool:
    """Whether Optuna lets one parameter have both distributions: only ranges and steps may vary."""
    if isinstance(one, _Numeric) and isinstance(other, type(one)):
        return one.log == other.log
    return one == other


def hull(old: Any, new: Any) -> BaseDistribution:
    """Return a distribution that covers both ranges, or `new` if they cannot be joined."""
    if old == new or not is_compatible(old, new):
        return new
    # The step is kept only if both ranges lie on the same grid, so that no old value is lost.
    offset = (old.low - new.low) / (new.step or 1)
    is_on_one_grid = old.step == new.step and abs(offset - round(offset)) < 1e-9
    step = new.step if is_on_one_grid else 1 if isinstance(new, IntDistribution) else None
    return type(new)(min(old.low, new.low), max(old.high, new.high), new.log, step)
