"""A space of hyperparameters, as a box."""

from collections.abc import Sequence

import numpy as np

from .arrays import Floats
from .box import Box
from .conditions import Condition
from .dimensions import Dimension


class Space(Box):
    """The unit cube, with one `Dimension` to an axis."""

    def __init__(
        self,
        names: Sequence[str],
        dimensions: Sequence[Dimension],
        conditions: Sequence[Condition] = (),
    ) -> None:
        size = len(dimensions)
        super().__init__(np.zeros(size), np.ones(size), np.array([d.step for d in dimensions]))
        self.labels, self.dimensions, self.conditions = names, dimensions, conditions
        self.categories = np.array([d.categories for d in dimensions], dtype=np.intp)

    def snap(self, points: Floats) -> Floats:
        points = np.fmin(np.fmax(points, 0), 1)
        snapped = Dimension().snap(points)
        for column in np.flatnonzero(self.discrete).tolist():
            snapped[..., column] = self.dimensions[column].snap(points[..., column])
        return snapped

    def effective(self, points: Floats) -> Floats:
        points = points.copy()
        for condition in self.conditions:
            condition.apply(points)
        return points
