"""The places of values in Optuna's distributions, and the union of two of them."""

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    FloatDistribution,
    IntDistribution,
)

from ..._core import Floats
from ..._core.dimensions import Choices, Interval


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
        offset = (old.low - new.low) / (new.step or 1)
        spacing = new.step if old.step == new.step and abs(offset - round(offset)) < 1e-9 else None
        return FloatDistribution(min(old.low, new.low), max(old.high, new.high), new.log, spacing)
    return new
