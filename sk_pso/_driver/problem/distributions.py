"""Converting Optuna's distributions to dimensions, for both `PSOSampler` and `PSOSearchCV`."""

from typing import Any

from ..._core.space.dimensions import Choices, Interval, LogIntegers


def from_optuna(distribution: Any) -> Choices | Interval:
    """Return the dimension for a distribution. Its attributes tell its kind, without an import."""
    if hasattr(distribution, "choices"):
        return Choices.of(distribution.choices)
    if not all(hasattr(distribution, name) for name in ("low", "high", "step", "log")):
        raise TypeError(f"{distribution!r} is not supported; use a float, int or categorical one.")
    low, high, step = distribution.low, distribution.high, distribution.step
    if low == high:
        return Choices.of([low])
    if step is None:
        return Interval(low, high, distribution.log)
    if distribution.log:
        return LogIntegers(int(low), int(high))
    count = round((high - low) / step) + 1
    return Choices(count, lambda i: min(low + i * step, high), ordered=True)
