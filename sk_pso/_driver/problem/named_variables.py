"""Variables that have names, and whose values may follow a distribution or be any choices.

A `Space` describes them, as it does for a search or a study. But a function's searches step through
integers and work in the user's units, so they see *codes* rather than the places of that space. A
range is its own code. A choice is coded by its index, as an integer variable. A value of a
continuous distribution is coded by 1 plus its place.
"""

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np

from ..._core import Box, Choices, Dimension, Floats, LogIntegers, Plain, Space
from ..._core.options import is_real, nearest, warn
from .distributions import to_dimension
from .variables import DIGITS, RESULT_COLUMNS, Variables

# Quantiles are coded from 1 to 2. A range that began at 0 would be tested for spanning decades.
_QUANTILES = 1.0, 2.0


class NamedVariables(Variables):
    """The variables of a problem whose `bounds` are a dict. The user's points are dicts too."""

    def __init__(self, x0: Any, bounds: Mapping[str, Any], integrality: Any, init: Any) -> None:
        if integrality is not None:
            raise ValueError("Named variables take no integrality; give integers as a range(...).")
        if not bounds or any(not isinstance(n, str) or n in RESULT_COLUMNS for n in bounds):
            remedy = f"use strings other than {RESULT_COLUMNS}"
            raise ValueError(f"bounds has the names {[*bounds]}; {remedy}.")
        self.names = [*bounds]
        dimensions, pairs, *scales = zip(*itertools.starmap(_coding, bounds.items()))
        self._space = Space(self.names, dimensions)
        self._offsets, self._counts = np.array(scales, dtype=float)
        integer = [isinstance(dimension, Choices) for dimension in dimensions]
        self._is_choice = np.array(integer)
        # SciPy's minimize wraps whatever it gets as x0 in an array.
        x0 = x0.item() if isinstance(x0, np.ndarray) and x0.size == 1 else x0
        start = None if x0 is None else self._codes(x0)
        super().__init__(start, pairs, integer, None if init is None else self.read_points(init))

    def make_box(self) -> Box:
        box = super().make_box()
        box.categories = self._space.categories[self.is_free]
        box.labels = [self.names[cast(int, index)] for index in box.labels]
        return box

    def label(self, index: int) -> str:
        return repr(self.names[index])

    def read_points(self, given: Any) -> Floats:
        """Return the codes of one dict, of a list of them, or of the rows of a pandas table."""
        rows = given.to_dict("records") if hasattr(given, "iterrows") else given
        rows = rows if np.iterable(rows) and not hasattr(rows, "keys") else [rows]
        return np.reshape(list(map(self._codes, rows)), (-1, len(self.names)))

    def _codes(self, point: Any) -> Floats:
        if not hasattr(point, "keys"):
            raise ValueError(f"The point {point!r} is not valid; pass a dict of {self.names}.")
        for name in [*(point := dict(point)), *self.names]:
            if name not in self.names:
                raise ValueError(f"There is no variable {name!r}. {nearest(name, self.names)}")
            if name not in point:
                remedy = "give every variable a value"
                raise ValueError(f"The point {point!r} lacks {name!r}; {remedy}.")
        places = self._space.to_places(point)
        for i in np.flatnonzero(np.isnan(places)).tolist():
            name, dimension = self.names[i], self._space.dimensions[i]
            if np.isnan(place := _find_rounded(dimension, point[name])):
                remedy = "pass a value that bounds allow"
                raise ValueError(f"{name}={point[name]!r} is not valid; {remedy}.")
            places[i] = place
        codes = places * self._counts - self._offsets
        return np.where(self._is_choice, np.rint(codes), codes)

    def _places(self, xs: Floats) -> Floats:
        return (xs + self._offsets) / self._counts

    def to_user(self, xs: Floats) -> Any:
        return [*map(self.to_user, xs)] if xs.ndim > 1 else self._space.to_values(self._places(xs))

    def columns(self, xs: Floats) -> dict[str, Any]:
        columns = zip(self.names, self._space.dimensions, self._places(xs).T)
        return {name: dimension.values(places) for name, dimension, places in columns}

    def adapt(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return functools.partial(_call_by_name, self, function)

    def rounding(self, xs: Floats) -> Floats:
        moves = super().rounding(xs)
        for i in np.flatnonzero(self._offsets * ~self._is_choice).tolist():
            ends = np.clip(self._places(xs)[:, i] + [[-1e-6], [1e-6]], 0, 1)
            low, high = map(self._space.dimensions[i].values, ends)
            moves[:, i] = super().rounding(high) * (ends[1] - ends[0]) / np.abs(high - low)
        return moves

    def describe(self) -> dict[str, Any]:
        dimensions = self._space.dimensions
        values = (None if isinstance(d, Plain) else [*map(_text, d.listed())] for d in dimensions)
        return {"variables": [f"{name}: {own}" for name, own in zip(self.names, values)]}


def _call_by_name(variables: NamedVariables, function: Any, x: Floats, *args: Any) -> Any:
    """Call `function` with a dict. A vectorised call has an array of values for each name."""
    return function(variables.to_user(x) if x.ndim == 1 else variables.columns(x.T), *args)


def _coding(name: str, given: Any) -> tuple[Dimension, Any, float, int]:
    """Return a variable's dimension, the bounds of its codes, an offset and a count.

    The place of a code is (code + offset) / count.
    """
    if isinstance(given, tuple):
        if len(given) != 2 or not all(end is None or is_real(end) for end in given):
            cause = f"The variable {name!r} has {given!r}, but a tuple is a range (lower, upper)"
            raise ValueError(f"{cause}; pass choices as a list, such as {list(given)!r}.")
        return Plain(), given, 0, 1
    # Ranges that were read from JSON or YAML arrive as lists.
    if isinstance(given, list) and len(given) == 2 and all(isinstance(v, float) for v in given):
        remedy = f"Write {tuple(given)} for a range, or numpy.array({given}) for the choices."
        warn(f"The variable {name!r} has {given}, which means 2 choices. {remedy}")
    dimension = to_dimension(name, given)
    if not isinstance(choices := dimension.as_choices(), Choices):
        return dimension, _QUANTILES, -_QUANTILES[0], 1
    # Integers on a logarithmic scale are their own codes, so the search sees that they span
    # decades.
    first = choices.nth(0) if isinstance(dimension, LogIntegers) else 0
    return choices, (first, first + choices.count - 1), 0.5 - first, choices.count


def _find_rounded(dimension: Dimension, value: Any) -> float:
    """Return the place of the choice that a table has turned into `value`, or else NaN."""
    # A text file rounds the choices that are floats, and pandas turns None into NaN.
    for choice in dimension.listed() if isinstance(dimension, Choices) and is_real(value) else ():
        is_rounded = isinstance(choice, float) and abs(choice - value) < DIGITS * abs(choice)
        if is_rounded or (choice is None and np.isnan(value)):
            return dimension.find(choice)
    return np.nan


def _text(value: Any) -> str:
    """Return a description of a choice that is the same in every process."""
    text = getattr(value, "__qualname__", str(value))
    return type(value).__name__ if " at 0x" in text else text
