"""What repeated evaluations of one point say about noise."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats
from .results import Results, Status


class Estimate(NamedTuple):
    """A feasible point, with values that had no part in choosing it."""

    point: Floats
    values: Floats
    violation: float


class Repeats:
    """Collects the fresh values of the point that a search under noise believes to be best."""

    def __init__(self) -> None:
        self.checks = 0  # how often a search has repeated the best point to look for noise
        self.shows_noise = False  # whether two identical calls have then given different values
        self.estimate: Estimate | None = None
        self.believed: Estimate | None = None

    def believe(self, point: Floats) -> None:
        """Make `point` the answer of the run, as soon as it has fresh values."""
        self.believed = Estimate(point, np.empty(0), 0.0)

    def update(self, points: Floats, results: Results) -> None:
        if believed := self.believed:
            rows = (points == believed.point).all(axis=1) & (results.status == Status.COMPLETE)
            if rows.any():
                values = np.append(believed.values, results.values[rows])
                violation = float(results.violations()[rows].max(initial=0))
                self.estimate = self.believed = Estimate(believed.point, values, violation)
