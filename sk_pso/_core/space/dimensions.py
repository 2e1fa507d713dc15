"""Named variables, each mapped to the interval from 0 to 1.

A number in that interval is called a *place*. The searches work on places only, and a `Dimension`
turns a place into a value of its parameter, whether that is a real, an integer or a category.
"""

import bisect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from ..options import is_real

# A place, which is a parameter's value scaled to the interval from 0 to 1, is rounded to a multiple
# of this number. A place that is turned into a value and back then comes out the same, in spite of
# rounding errors.
_FINEST = 2.0**-40
# The scaled value of a real parameter stays this far from 0 and 1. The value at the very end of a
# range is often invalid, and the random sampling for which such ranges are written never hits an
# end.
_NEAREST_TO_END = 2.0**-24
# A SciPy distribution is searched without this much probability at each end. An unbounded tail
# loses more than a bounded one, since its quantiles grow without limit.
_BOUNDED_TAIL, _UNBOUNDED_TAIL = 1e-7, 1e-3
# More ordered choices than this are treated as a range of numbers, since listing them is slow.
_MOST_LISTED = 10_000
# A value that the user gives still counts as inside a real range if it is beyond an end by no more
# than about this fraction of the range.
_NEAR_END = 1e-5


def is_same(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):  # a grid's steps add up with rounding
        return math.isclose(one, other, rel_tol=1e-14) or (math.isnan(one) and math.isnan(other))
    return one == other if is_real(one) and is_real(other) else likeness(one) == likeness(other)


def likeness(values: Any) -> Any:
    """Return a key that is equal for objects with equal contents, even unhashable ones."""
    import joblib

    try:
        return joblib.hash(values)
    except Exception:  # any object may be a choice, and pickling fails in many ways
        return id(values)


def _on_grid(places: Floats) -> Floats:
    return np.rint(places / _FINEST) * _FINEST


class Dimension:
    """The map from places between 0 and 1 to the values of one parameter.

    Uniformly random places give values with the distribution that the user asked for.
    """

    step = 0.0  # the scaled distance between neighbouring values, or 0 for a real parameter
    categories = 0  # the number of values if they have no order, and otherwise 0

    def snap(self, places: Floats) -> Floats:
        """Round scaled values, so that all those which give one parameter value become equal."""
        return _on_grid(np.minimum(np.maximum(places, _NEAREST_TO_END), 1 - _NEAREST_TO_END))

    def value(self, place: float) -> Any:
        """Return the parameter's value for `place`, which is a number from 0 to 1."""
        raise NotImplementedError

    def values(self, places: Floats) -> Any:
        return np.array([self.value(place) for place in places.tolist()])

    def find(self, value: Any) -> float:
        """Return the place that gives `value`, or NaN if none does."""
        if not is_real(value):
            return np.nan
        # The values of an ordered dimension rise or fall with that number, so bisection finds it.
        low, high, sign = 0.0, 1.0, 1 if self.value(0) < self.value(1) else -1
        for _ in range(45):
            middle = (low + high) / 2
            is_below = sign * (self.value(middle) - value) < 0
            low, high = (middle, high) if is_below else (low, middle)
        # The search never proposes the exact ends of a real range, but a user may give them, so
        # allow for the difference.
        found, inner = self.value(high), self.value(high + _NEAR_END * (0.5 - high))
        slack = 0 if self.step else abs(found - inner)
        return high if math.isclose(found, value, rel_tol=1e-12, abs_tol=slack + 1e-12) else np.nan

    def listed(self) -> list[Any]:
        """Return all the values, or evenly spaced quantiles if there are too many."""
        quantiles = [self.value(place) for place in np.linspace(0, 1, 33)]
        # Rounded, because SciPy's last digits differ between its versions.
        return [f"{value:.9g}" if isinstance(value, float) else value for value in quantiles]

    def as_choices(self) -> "Dimension":
        """Return a discrete parameter as `Choices`, and a real one as it is."""
        if not self.step:
            return self
        return Choices.of(range(self.value(0), self.value(1) + 1), ordered=True)


class Plain(Dimension):
    """A function's real variable, which keeps the user's units. Its place is its value."""

    def value(self, place: float) -> Any:
        return place

    def values(self, places: Floats) -> Any:
        return places

    def find(self, value: Any) -> float:
        return float(value) if is_real(value) else np.nan


class Interval(Dimension):
    """Reals between `low` and `high`."""

    def __init__(self, low: float, high: float, log: bool) -> None:
        self.low, self.high, self.log = low, high, log
        # A linear range is stored halved, since its width could otherwise overflow.
        self._start, self._end = (math.log(low), math.log(high)) if log else (low / 2, high / 2)

    def value(self, place: float) -> Any:
        # In a narrow range, rounding could put the value on an end although its scaled form is
        # strictly between 0 and 1.
        inside = sorted((math.nextafter(self.low, self.high), math.nextafter(self.high, self.low)))
        return min(max(float(self._numbers(place)), inside[0]), inside[1])

    def place(self, numbers: Floats) -> Floats:
        """Scale values to the interval from 0 to 1. Values out of range fall outside it."""
        return _on_grid(self._unsnapped(numbers))

    def _numbers(self, places: Any) -> Any:
        position = self._start + places * (self._end - self._start)
        numbers = np.exp(position) if self.log else 2 * position
        return np.minimum(np.maximum(numbers, self.low), self.high)

    def _unsnapped(self, numbers: Floats) -> Floats:
        position = np.log(np.maximum(numbers, 1e-320)) if self.log else numbers / 2
        return (position - self._start) / (self._end - self._start)


class LogIntegers(Interval):
    """Integers from `low` to `high`, on a logarithmic scale."""

    def __init__(self, low: int, high: int) -> None:
        # With these margins, rounding does not put the first and the last integer at a
        # disadvantage.
        super().__init__(low - 0.499, high + 0.499, log=True)
        # On a logarithmic scale the integers are not evenly spaced, so this is only a typical step.
        # It is never less than 1/32 of the interval.
        self.step = 1 / min(high - low + 1, 32)

    def snap(self, places: Floats) -> Floats:
        return self.place(np.rint(self._numbers(places)))

    def value(self, place: float) -> Any:
        return round(float(self._numbers(place)))


class Choices(Dimension):
    """One of `count` values, each with an equal share of the interval. `nth(i)` gives value i."""

    def __init__(self, count: int, nth: Callable[[int], Any], *, ordered: bool) -> None:
        self.count, self.nth = count, nth
        self.step, self.categories = 1 / count, 0 if ordered else count

    @classmethod
    def of(cls, values: Sequence[Any], *, ordered: bool = False) -> "Choices":
        return cls(len(values), values.__getitem__, ordered=ordered)

    def snap(self, places: Floats) -> Floats:
        return self.place(np.minimum(np.floor(places * self.count), self.count - 1.0))

    def value(self, place: float) -> Any:
        return self.nth(min(math.floor(place * self.count), self.count - 1))

    def find(self, value: Any) -> float:
        indices = range(self.count)
        if self.count > _MOST_LISTED and not self.categories and is_real(value):
            sign = 1 if self.nth(0) < self.nth(1) else -1
            above = bisect.bisect_left(indices, sign * value, key=lambda i: sign * self.nth(i))
            indices = indices[max(above - 1, 0) : above + 1]
        elif self.count > _MOST_LISTED and not self.categories:
            return np.nan
        # The choices 1 and 1.0 mean different things to many estimators, so the type breaks ties.
        found = [i for i in indices if is_same(self.nth(i), value)]
        index = min(found, key=lambda i: type(self.nth(i)) is not type(value), default=np.nan)
        return (index + 0.5) / self.count

    def listed(self) -> list[Any]:
        is_long = self.count > _MOST_LISTED
        return super().listed() if is_long else list(map(self.nth, range(self.count)))

    def as_choices(self) -> Dimension:
        return self

    def values(self, places: Floats) -> Any:
        used, rows = np.unique(places, return_inverse=True)
        values = list(map(self.value, used))
        is_numeric = len(set(map(type, values))) == 1 and isinstance(values[0], int | float)
        return (np.array(values) if is_numeric else np.fromiter(values, object))[rows]

    def place(self, indices: Floats) -> Floats:
        """Return the middle of the part of the interval (0, 1) that belongs to each index."""
        return (indices + 0.5) / self.count


class Quantiles(Dimension):
    """A SciPy distribution, whose values are scaled to (0, 1) by its cumulative probability."""

    def __init__(
        self, distribution: Any, quantile: Callable[[Any], Any], *, discrete: bool
    ) -> None:
        self._distribution, self._quantile, self._discrete = distribution, quantile, discrete
        # A distribution over a list of values keeps them in `xk`. If they are floats, they must
        # stay floats, because 1.0 and 1 mean different things to many estimators.
        given = getattr(getattr(distribution, "dist", distribution), "xk", [0])
        self._has_gaps = discrete and (len(given) > 1 or not isinstance(given[0], int))
        self._is_integer = discrete and np.asarray(given).dtype.kind != "f"
        tails = np.where(np.isfinite(distribution.support()), _BOUNDED_TAIL, _UNBOUNDED_TAIL)
        low, high = tails.tolist()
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

    def values(self, places: Floats) -> Any:
        if self._discrete:
            return super().values(places)
        return self._quantile(self._range[0] + places * (self._range[1] - self._range[0]))

    def as_choices(self) -> Dimension:
        if not self._has_gaps:
            return super().as_choices()
        places = np.linspace(0, 1, 10_001)  # a value with less weight than that may be left out
        firsts = np.unique(self._quantile(np.clip(places, *self._range)), return_index=True)[1]
        return Choices.of([self.value(place) for place in places[firsts]], ordered=True)
