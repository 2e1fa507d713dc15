"""Finding the estimator's own settings in a space, or else the nearest settings that it has."""

from typing import Any

import numpy as np
from sklearn.base import clone

from ..._core import Choices, Dimension, Floats, Space, is_real, is_same

# In choosing among the dicts of a space, these are the distances for moving a number, for taking an
# object of the same class with other settings, and for taking anything else.
_NUMBER, _SAME_CLASS, _OTHER = 0.01, 0.3, 1.0


def nearest_settings(space: Space, point: Floats, variables: dict[str, int], estimator: Any) -> Any:
    """Move the `variables` of `point`, given by name, as near to the estimator's own as they go.

    Return the distance that is left, the point, its parameters and the names of those that differ.
    """
    point, estimator, candidate, distances = point.copy(), clone(estimator), {}, {}
    # A step of a pipeline sorts before its parameters, which are then read from the chosen step.
    for name in sorted(variables):
        dimension, own = space.dimensions[variables[name]], estimator.get_params().get(name)
        place = dimension.find(own)
        is_own = not np.isnan(place)
        place = point[variables[name]] = place if is_own else _nearest_place(dimension, name, own)
        # A real value is kept exactly, even at the very end of its range.
        value = candidate[name] = own if is_own and not dimension.step else dimension.value(place)
        if not is_own:
            is_alike = type(value) is type(own) and hasattr(own, "get_params")
            distances[name] = _NUMBER if is_real(value) else _SAME_CLASS if is_alike else _OTHER
        if hasattr(value, "get_params") and name in estimator.get_params():
            estimator.set_params(**{name: clone(value, safe=False)})
    return sum(distances.values()), space.snap(point), candidate, [*distances]


def _is_number(value: Any) -> bool:
    return is_real(value) and value == value  # which NaN is not


def _nearest_place(dimension: Dimension, name: str, own: Any) -> float:
    """Return the place that comes nearest to a value which the dimension lacks."""
    is_unordered = isinstance(dimension, Choices) and bool(dimension.categories)
    places = dimension.snap(np.linspace(0, 1, 2 * dimension.categories if is_unordered else 2))
    values = [dimension.value(place) for place in places]
    # By convention, None or a negative number switches off a limit such as max_depth.
    if name.rpartition("__")[2].startswith("max_") and (own is None or (is_real(own) and own < 0)):
        own = np.finfo(float).max
        if unlimited := [p for p, v in zip(places, values) if v is None or is_same(v, -1)]:
            return unlimited[0]
    if not (_is_number(own) and any(map(_is_number, values))):
        # A word such as "scale" says nothing about a number, so the middle of the range is taken.
        alike = (p for p, v in zip(places, values) if type(v) is type(own))
        return next(alike, places[0] if is_unordered else dimension.snap(np.array([0.5]))[0])
    if not is_unordered:
        # The values are in order, so halving finds the two that the own value lies between.
        for _ in range(45):
            middle = dimension.value(places.mean())
            places[int((middle < own) != (values[0] < values[1]))] = places.mean()
        values = [dimension.value(place) for place in places]
    numbers = np.array([value if is_real(value) else np.nan for value in values], dtype=float)
    target = np.clip(own, np.nanmin(numbers), np.nanmax(numbers))
    return dimension.snap(places)[np.nanargmin(np.abs(numbers - target))]
