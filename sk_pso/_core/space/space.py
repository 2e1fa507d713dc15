"""Variables that have names: those of a function, of a search or of a study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from .box import Box
from .conditions import Condition, ParentCondition
from .dependent_ranges import DependentRange
from .dimensions import Choices, Dimension


class Space(Box):
    """The unit cube, in which each axis is one named variable and has a `Dimension`.

    The `rules` say where a parameter has no effect.
    """

    has_open_ends = True
    ranges: Sequence[DependentRange] = ()  # those that depend on other parameters

    def __init__(
        self, names: Sequence[str], dimensions: Sequence[Dimension], rules: Sequence[Condition] = ()
    ) -> None:
        size = len(dimensions)
        super().__init__(np.zeros(size), np.ones(size), np.array([d.step for d in dimensions]))
        self.names = self.labels = names
        self.dimensions, self.conditions = dimensions, rules
        self.categories = np.array([d.categories for d in dimensions], dtype=np.intp)
        parents = {c.parent for c in rules if isinstance(c, ParentCondition)}
        self.branching = sorted(parent for parent in parents if self.categories[parent])

    def to_values(self, point: Floats) -> dict[str, Any]:
        """Return by name the value of each variable that is not NaN in `point`."""
        places = zip(self.names, self.dimensions, point.tolist())
        return {name: d.value(place) for name, d, place in places if not np.isnan(place)}

    def to_places(self, values: Mapping[str, Any]) -> Floats:
        """Return the point for `values`, with NaN where one is missing or is not allowed."""
        named = zip(self.names, self.dimensions)
        return np.array([d.find(values[name]) if name in values else np.nan for name, d in named])

    def snap(self, points: Floats) -> Floats:
        points = np.fmin(np.fmax(points, 0), 1)
        snapped = Dimension().snap(points)
        for column in np.flatnonzero(self.discrete).tolist():
            snapped[..., column] = self.dimensions[column].snap(points[..., column])
        for dependent in self.ranges:
            rows, dimension = np.atleast_2d(snapped), self.dimensions[dependent.child]
            dependent.apply(rows, dimension.step * isinstance(dimension, Choices))
            rows[:, dependent.child] = dimension.snap(np.clip(rows[:, dependent.child], 0, 1))
        return snapped

    def count_points(self) -> float:
        return np.inf  # even a grid counts as endless, since conditions make it hard to count

    def shares(self, points: Floats) -> Floats:
        shares = points.copy()
        for dependent in self.ranges:
            shares[:, dependent.child] = dependent.quantiles(points[:, dependent.child])
        return shares

    def spans_at(self, points: Floats) -> Floats:
        spans = np.ones(points.shape)
        for dependent in self.ranges:
            spans[:, dependent.child] = dependent.high(points) - dependent.low(points)
        return spans

    def effective(self, points: Floats) -> Floats:
        points = points.copy()
        for condition in self.conditions:
            condition.apply(points)
        return points
