"""Comparing and joining Optuna's distributions, and mapping their values to places in [0, 1]."""

from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from ..._core import Floats
from ..._core.space.dimensions import Choices


def to_places(distribution: BaseDistribution, dimension: Any, numbers: Floats) -> Floats:
    """Scale values from Optuna's internal representation to the interval from 0 to 1."""
    if isinstance(dimension, Choices) and isinstance(
        distribution, FloatDistribution | IntDistribution
    ):
        numbers = np.rint((numbers - distribution.low) / (distribution.step or 1))
    return dimension.place(numbers)


def is_compatible(one: BaseDistribution | None, other: BaseDistribution) -> bool:
    """Whether Optuna lets one parameter have both distributions: only ranges and steps may vary."""
    if isinstance(one, FloatDistribution | IntDistribution) and isinstance(other, type(one)):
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
