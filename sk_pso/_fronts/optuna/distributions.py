"""Optuna's distributions as dimensions."""

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from ..._ground.arrays import Floats
from ..._ground.dimensions import Choices, Interval, LogIntegers


def to_dimension(distribution: BaseDistribution) -> Choices | Interval:
    if isinstance(distribution, CategoricalDistribution):
        return Choices.of(distribution.choices)
    if not isinstance(distribution, FloatDistribution | IntDistribution):
        raise TypeError(f"{distribution!r} is not supported; use a float, int or categorical one.")
    low, high, step = distribution.low, distribution.high, distribution.step
    if low == high:
        return Choices.of([low])
    if step is None:
        return Interval(low, high, distribution.log)
    if distribution.log:
        return LogIntegers(int(low), int(high))
    return Choices(
        round((high - low) / step) + 1, lambda i: min(low + i * step, high), ordered=True
    )


def to_places(
    distribution: BaseDistribution, dimension: Choices | Interval, numbers: Floats
) -> Floats:
    """Return the places of values that are in Optuna's internal representation."""
    if isinstance(dimension, Choices) and isinstance(
        distribution, FloatDistribution | IntDistribution
    ):
        numbers = np.rint((numbers - distribution.low) / (distribution.step or 1))
    return dimension.place(numbers)


def hull(old: BaseDistribution, new: BaseDistribution) -> BaseDistribution:
    """Return a distribution that covers both ranges, or `new` if they cannot be joined."""
    if isinstance(old, IntDistribution) and isinstance(new, IntDistribution) and old.log == new.log:
        on_one_grid = old.step == new.step and (old.low - new.low) % new.step == 0
        step = new.step if on_one_grid else 1
        return IntDistribution(min(old.low, new.low), max(old.high, new.high), new.log, step)
    if (
        isinstance(old, FloatDistribution)
        and isinstance(new, FloatDistribution)
        and old.log == new.log
    ):
        spacing = new.step if (old.step, old.low) == (new.step, new.low) else None
        return FloatDistribution(min(old.low, new.low), max(old.high, new.high), new.log, spacing)
    return new
