"""Hyperparameters, each laid out on the interval from 0 to 1."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .arrays import Floats

_FINEST = 2.0**-40  # places on this grid survive the round trip through a value
_NEAREST_TO_END = 2.0**-24  # a random draw never hits an end, where the value is often invalid


def _on_grid(places: Floats) -> Floats:
    return np.rint(places / _FINEST) * _FINEST


class Dimension:
    """The map between places from 0 to 1 and a parameter's values. Uniform places are its prior."""

    step = 0.0  # between neighbouring values, if it is discrete
    categories = 0  # how many values, if they have no order

    def snap(self, places: Floats) -> Floats:
        """Give all places that stand for one value the same number."""
        return _on_grid(np.minimum(np.maximum(places, _NEAREST_TO_END), 1 - _NEAREST_TO_END))

    def value(self, place: float) -> Any:
        raise NotImplementedError


class Interval(Dimension):
    """Reals between `low` and `high`."""

    def __init__(self, low: float, high: float, log: bool) -> None:
        self.low, self.high, self.log = low, high, log
        # Halves, since the width of the widest ranges overflows.
        self._start, self._end = (math.log(low), math.log(high)) if log else (low / 2, high / 2)

    def value(self, place: float) -> Any:
        # Rounding could still reach an end of a narrow range.
        inside = sorted((math.nextafter(self.low, self.high), math.nextafter(self.high, self.low)))
        return min(max(float(self._numbers(place)), inside[0]), inside[1])

    def place(self, numbers: Floats) -> Floats:
        """Return the places of values; they lie beyond 0 and 1 for values out of range."""
        return _on_grid(self._unsnapped(numbers))

    def _numbers(self, places: Any) -> Any:
        position = self._start + places * (self._end - self._start)
        return np.minimum(
            np.maximum(np.exp(position) if self.log else 2 * position, self.low), self.high
        )

    def _unsnapped(self, numbers: Floats) -> Floats:
        position = np.log(np.maximum(numbers, 1e-320)) if self.log else numbers / 2
        return (position - self._start) / (self._end - self._start)


class LogIntegers(Interval):
    """Integers from `low` to `high`, on a logarithmic scale."""

    def __init__(self, low: int, high: int) -> None:
        super().__init__(low - 0.499, high + 0.499, log=True)
        self.step = 1 / min(high - low + 1, 32)

    def snap(self, places: Floats) -> Floats:
        return self.place(np.rint(self._numbers(places)))

    def value(self, place: float) -> Any:
        return round(float(self._numbers(place)))


class Choices(Dimension):
    """One of `count` values, each with an equal share of the interval."""

    def __init__(self, count: int, nth: Callable[[int], Any], *, ordered: bool) -> None:
        self.count, self._nth = count, nth
        self.step, self.categories = 1 / count, 0 if ordered else count

    @classmethod
    def of(cls, values: Sequence[Any], *, ordered: bool = False) -> "Choices":
        return cls(len(values), values.__getitem__, ordered=ordered)

    def snap(self, places: Floats) -> Floats:
        return self.place(np.minimum(np.floor(places * self.count), self.count - 1.0))

    def value(self, place: float) -> Any:
        return self._nth(min(math.floor(place * self.count), self.count - 1))

    def place(self, indices: Floats) -> Floats:
        return (indices + 0.5) / self.count


class Quantiles(Dimension):
    """A probability distribution, by its quantile function."""

    def __init__(
        self, distribution: Any, quantile: Callable[[Any], Any], *, discrete: bool
    ) -> None:
        self._distribution, self._quantile, self._discrete = distribution, quantile, discrete
        # Given values keep their type: 1.0 and 1 mean different things to many estimators.
        given = getattr(getattr(distribution, "dist", distribution), "xk", [0])
        self._is_integer = discrete and np.asarray(given).dtype.kind != "f"
        low, high = (1e-7 if np.isfinite(end) else 1e-3 for end in distribution.support())
        self._range = low, 1 - high
        if discrete:
            self.step = 1 / (np.ptp(quantile(np.array(self._range))) + 1)

    def snap(self, places: Floats) -> Floats:
        if not self._discrete:
            return super().snap(places)
        values = self._quantile(np.clip(places, *self._range))
        return self._distribution.cdf(values) - self._distribution.pmf(values) / 2

    def value(self, place: float) -> Any:
        low, high = self._range
        share = np.clip(place, low, high) if self._discrete else low + place * (high - low)
        value = float(self._quantile(share))
        return int(value) if self._is_integer and value.is_integer() else value
