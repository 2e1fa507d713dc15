"""Variables that have names, and whose values may follow a distribution or be any choices.

The searches still see a vector of numbers, the *codes*. A range is its own code. A choice is coded
by its index, as an integer variable. A value of a continuous distribution is coded by its quantile.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np

from ..._core import Box, Floats
from ..._core.options import is_real, nearest
from ..._core.space.dimensions import Choices, Dimension
from .distributions import listed_values, place_of, to_dimension
from .variables import DIGITS, RESULT_COLUMNS, Variables

# Quantiles are coded from 1 to 2. A range that began at 0 would be tested for spanning decades.
_QUANTILES = 1.0, 2.0


class NamedVariables(Variables):
    """The variables of a problem whose `bounds` are a dict. The user's points are dicts too."""

    def __init__(self, x0: Any, bounds: Mapping[str, Any], integrality: Any, init: Any) -> None:
        if integrality is not None:
            raise ValueError("Named variables take no integrality; give integers as a range(...).")
        if not bounds or not all(
            isinstance(name, str) and name not in RESULT_COLUMNS for name in bounds
        ):
            raise ValueError(
                f"bounds has the names {[*bounds]}; use strings other than {RESULT_COLUMNS}."
            )
        self.names, self._dimensions = [*bounds], [_dimension(*item) for item in bounds.items()]
        integer = [isinstance(dimension, Choices) for dimension in self._dimensions]
        pairs = [
            (0, d.count - 1) if isinstance(d, Choices) else _QUANTILES if d else given
            for d, given in zip(self._dimensions, bounds.values())
        ]
        # SciPy's minimize wraps whatever it gets as x0 in an array.
        x0 = x0.item() if isinstance(x0, np.ndarray) and x0.size == 1 else x0
        start = None if x0 is None else self._codes(x0)
        super().__init__(start, pairs, integer, None if init is None else self.read_points(init))

    def make_box(self) -> Box:
        box, counts = super().make_box(), [d.categories if d else 0 for d in self._dimensions]
        box.categories = np.array(counts, dtype=np.intp)[self.is_free]
        box.labels = [self.names[cast(int, index)] for index in box.labels]
        return box

    def label(self, index: int) -> str:
        return repr(self.names[index])

    def read_points(self, given: Any) -> Floats:
        """Return the codes of one dict, of a list of them, or of the rows of a pandas table."""
        rows = given.to_dict("records") if hasattr(given, "iterrows") else given
        rows = rows if np.iterable(rows) and not hasattr(rows, "keys") else [rows]
        return np.reshape(list(map(self._codes, rows)), (-1, len(self.names)))

    def _codes(self, point: Any) -> list[float]:
        if not hasattr(point, "keys"):
            raise ValueError(f"The point {point!r} is not valid; pass a dict of {self.names}.")
        for name in [*(point := dict(point)), *self.names]:
            if name not in self.names:
                raise ValueError(f"There is no variable {name!r}. {nearest(name, self.names)}")
            if name not in point:
                raise ValueError(
                    f"The point {point!r} lacks {name!r}; give every variable a value."
                )
        codes = [_code(d, point[name]) for name, d in zip(self.names, self._dimensions)]
        if (is_invalid := np.isnan(codes)).any():
            name = self.names[is_invalid.argmax()]
            raise ValueError(
                f"{name}={point[name]!r} is not valid; pass a value that bounds allow."
            )
        return codes

    def to_user(self, xs: Floats) -> Any:
        if xs.ndim > 1:
            return list(map(self.to_user, xs))
        return dict(zip(self.names, map(_value, self._dimensions, xs.tolist())))

    def columns(self, xs: Floats) -> dict[str, Any]:
        return dict(zip(self.names, map(_column, self._dimensions, xs.T)))

    def adapt(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return functools.partial(_call_by_name, self, function)

    def rounding(self, xs: Floats) -> Floats:
        moves = super().rounding(xs)
        for i, dimension in enumerate(self._dimensions):
            if dimension and not isinstance(dimension, Choices):
                ends = np.clip(xs[:, i] + [[-1e-6], [1e-6]], *_QUANTILES)
                low, high = (_column(dimension, codes) for codes in ends)
                moves[:, i] = super().rounding(high) * (ends[1] - ends[0]) / np.abs(high - low)
        return moves

    def describe(self) -> dict[str, Any]:
        values = (list(map(_text, listed_values(d))) if d else None for d in self._dimensions)
        return {"variables": [f"{name}: {own}" for name, own in zip(self.names, values)]}


def _call_by_name(variables: NamedVariables, function: Any, x: Floats, *args: Any) -> Any:
    """Call `function` with a dict. A vectorised call has an array of values for each name."""
    return function(variables.to_user(x) if x.ndim == 1 else variables.columns(x.T), *args)


def _dimension(name: str, given: Any) -> Dimension | None:
    """Return what a variable's values are, or None for a plain range of real numbers."""
    if isinstance(given, tuple):
        if len(given) != 2 or not all(end is None or is_real(end) for end in given):
            raise ValueError(
                f"The variable {name!r} has {given!r}, but a tuple is a range (lower, upper); "
                f"pass choices as a list, such as {list(given)!r}."
            )
        return None
    return to_dimension(name, given).as_choices()


def _code(dimension: Dimension | None, value: Any) -> float:
    """Return the code of `value`, or NaN if the variable cannot have that value."""
    if not dimension:
        return float(value) if is_real(value) else np.nan
    place = place_of(dimension, value)
    if not isinstance(dimension, Choices):
        return _QUANTILES[0] + place
    if np.isnan(place) and is_real(value):
        # A text file rounds the choices that are floats, and pandas turns None into NaN.
        for choice in listed_values(dimension):
            is_rounded = isinstance(choice, float) and abs(choice - value) < DIGITS * abs(choice)
            if is_rounded or (choice is None and np.isnan(value)):
                place = place_of(dimension, choice)
    return np.floor(place * dimension.count)


def _value(dimension: Dimension | None, code: float) -> Any:
    if isinstance(dimension, Choices):
        return dimension.nth(round(code))
    return dimension.value(code - _QUANTILES[0]) if dimension else code


def _column(dimension: Dimension | None, codes: Floats) -> Any:
    if not isinstance(dimension, Choices):
        return dimension.values(codes - _QUANTILES[0]) if dimension else codes
    used, rows = np.unique(codes, return_inverse=True)
    values = [_value(dimension, code) for code in used]
    is_numeric = len({type(value) for value in values}) == 1 and isinstance(values[0], int | float)
    return (np.array(values) if is_numeric else np.fromiter(values, object))[rows]


def _text(value: Any) -> str:
    """Return a description of a choice that is the same in every process."""
    text = getattr(value, "__qualname__", str(value))
    return type(value).__name__ if " at 0x" in text else text
