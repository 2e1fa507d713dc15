"""What repeated evaluations of one point say about noise."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats
from .best import NOTICEABLE, Best
from .results import Results, Status


class Estimate(NamedTuple):
    """A feasible point, with values that had no part in choosing it."""

    point: Floats
    values: Floats
    violation: float


class Repeats:
    """Watches for new values of the best point, and of a point that a search believes in."""

    def __init__(self) -> None:
        self.count = 0  # how often a best point has been evaluated again
        self.is_unequal = False  # whether the best point has once given another value
        self.shows_noise = False  # whether two identical calls have then confirmed that
        self.estimate: Estimate | None = None
        self._believed: Estimate | None = None

    def believe(self, point: Floats) -> None:
        """Make `point` the answer of the run, as soon as it has fresh values."""
        self._believed = Estimate(point, np.empty(0), 0.0)

    def update(self, points: Floats, results: Results, best: Best) -> None:
        """Look at further `results`, before `best` has seen them."""
        # Looking for the first coordinate among the bytes is the quickest way to rule out a repeat.
        if not self.is_unequal and best.point[:1].tobytes() in points[:, :1].tobytes():
            again = results.values[(points == best.point).all(axis=1) & np.isfinite(results.values)]
            self.count += len(again) * (best.value < np.inf)
            self.is_unequal = differ(again, best.value)
        if believed := self._believed:
            rows = (points == believed.point).all(axis=1) & (results.status == Status.COMPLETE)
            if rows.any():
                values = np.append(believed.values, results.values[rows])
                violation = float(results.violations()[rows].max(initial=0))
                self.estimate = self._believed = Estimate(believed.point, values, violation)


def differ(values: Floats, others: Floats | float) -> bool:
    return bool((np.abs(values - others) > NOTICEABLE * np.abs(others)).any())
