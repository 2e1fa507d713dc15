"""The little that a run remembers of its past, in bounded memory."""

import numpy as np

from .arrays import Floats, Indices, row_keys
from .box import Box

HISTORY_FIELDS = np.dtype([("nfev", np.int64), ("fun", np.float64), ("local", np.bool_)])


class History:
    """The best value against evaluations, noted when it or the phase of the search changes."""

    MOST_ROWS = 2000

    def __init__(self) -> None:
        self._rows: list[tuple[int, float, bool]] = []
        self._latest = (0, np.inf, False)
        self._spacing = 0

    def note(self, nfev: int, value: float, local: bool) -> None:
        """Record that the evaluations up to `nfev` ended at `value`, in a local search or not."""
        previous, self._latest = self._latest, (nfev, value, local)
        if previous[0] and previous[1:] != (value, local):
            self._keep(previous)
        if previous[1] != value:
            self._keep(self._latest)

    def _keep(self, row: tuple[int, float, bool]) -> None:
        # Early rows stay dense, as convergence is usually drawn on a logarithmic axis.
        if self._rows and row[0] - self._rows[-1][0] <= min(self._spacing, row[0] // 50):
            return
        self._rows.append(row)
        if len(self._rows) > self.MOST_ROWS:
            self._spacing = row[0] // 500 + 1
            rows, self._rows = self._rows, []
            for old in rows:
                self._keep(old)

    def table(self) -> np.ndarray:
        unsaved = self._latest[0] and self._rows[-1:] != [self._latest]
        return np.array([*self._rows, self._latest] if unsaved else self._rows, HISTORY_FIELDS)


class Archive:
    """Evaluated points with their costs and status. When full, it keeps good and varied ones."""

    def __init__(self, box: Box, capacity: int = 2000) -> None:
        self._box, self._capacity = box, min(capacity, 100 + 10**6 // max(box.dimension, 1))
        self.points, self.costs = np.empty((0, box.dimension)), np.empty(0)
        self.status: Indices = np.empty(0, dtype=np.intp)

    def add(self, points: Floats, costs: Floats, status: Indices) -> None:
        self.points = np.vstack([self.points, points])
        self.costs = np.concatenate([self.costs, costs])
        self.status = np.concatenate([self.status, status])
        if len(self.costs) > self._capacity:
            share = self._capacity // 3
            varied = varied_rows(self._box, self.points, self.costs, share)
            kept = np.union1d(np.argsort(self.costs, kind="stable")[:share], varied)
            self.points, self.costs = self.points[kept], self.costs[kept]
            self.status = self.status[kept]


def varied_rows(box: Box, points: Floats, costs: Floats, count: int) -> np.ndarray:
    """Return the rows of up to `count` good points, best first, no two close together."""
    order = np.argsort(costs, kind="stable")
    with np.errstate(over="ignore"):
        cells = np.floor((points[order] - box.low) / box.span * 16)
    _, firsts = np.unique(row_keys(cells), return_index=True)
    return order[np.sort(firsts)[:count]]
