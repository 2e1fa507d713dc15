"""Repeated evaluations of one point, which reveal noise and give an unbiased value.

Under noise, the lowest value of a run is mostly a lucky one. So a noisy run names the point that it
believes to be best, and reports the mean of the values that this point gets afterwards.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats
from .results import Results, Status


class Estimate(NamedTuple):
    """A feasible point, with values that were obtained only after the point was chosen."""

    point: Floats
    values: Floats
    violation: float


class Repeats:
    """Collects repeated evaluations of the point that a noisy search believes to be best."""

    def __init__(self) -> None:
        self.checks = 0  # how often a search has evaluated a point again to look for noise
        self.shows_noise = False  # whether such a check gave different values for one point
        # The answer of the run: the latest point that was believed best and was then evaluated
        # again.
        self.estimate: Estimate | None = None
        # The point that the search believes to be best, which may not have been evaluated again
        # yet.
        self.believed: Estimate | None = None

    def believe(self, point: Floats) -> None:
        """Make `point` the answer of the run, as soon as it has been evaluated after this call."""
        self.believed, self._asked = Estimate(point, np.empty(0), 0.0), point

    def redirect(self, asked: Floats, evaluated: Floats) -> None:
        """Note that the user has evaluated rounded points in place of the `asked` ones."""
        if self.believed and (rows := (asked == self._asked).all(axis=1)).any():
            self.believed = self.believed._replace(point=evaluated[rows][0])

    def update(self, points: Floats, results: Results) -> None:
        """Collect any values that a new batch holds for the point that is believed to be best."""
        if believed := self.believed:
            rows = (points == believed.point).all(axis=1) & (results.status == Status.COMPLETE)
            if rows.any():
                values = np.append(believed.values, results.values[rows])
                violation = float(results.violations()[rows].max(initial=0))
                self.estimate = self.believed = Estimate(believed.point, values, violation)
