"""What a run remembers of its past, in bounded memory: a convergence curve and some points."""

import numpy as np

from .arrays import Floats, Indices, row_keys
from .space.box import Box

HISTORY_FIELDS = np.dtype([("nfev", np.int64), ("fun", np.float64), ("local", np.bool_)])
# An archive holds at most _MOST_ARCHIVED points. With many variables it holds fewer, so that it
# stays near _MOST_COORDINATES floats (8 MB).
_MOST_ARCHIVED, _MOST_COORDINATES = 2000, 10**6
# To pick varied points, a grid with this many cells along each variable is laid over the search
# region, and only the best point of each cell is taken.
_CELLS = 16


class History:
    """The best value against the number of evaluations, which becomes ``result.history``.

    A row is added when the best value changes, and when a local search begins or ends.
    """

    # Beyond this many rows the history is thinned out, so that a long run needs bounded memory.
    MOST_ROWS = 2000

    def __init__(self) -> None:
        self._rows: list[tuple[int, float, bool]] = []
        self._latest = (0, np.inf, False)
        self._spacing = 0

    def note(self, nfev: int, value: float, local: bool) -> None:
        """Record that the best value was `value` after `nfev` evaluations.

        `local` says whether the latest of those evaluations came from a local search.
        """
        previous, self._latest = self._latest, (nfev, value, local)
        if previous[0] and previous[1:] != (value, local):
            self._keep(previous)
        if previous[1] != value:
            self._keep(self._latest)

    def _keep(self, row: tuple[int, float, bool]) -> None:
        # In a long run, drop a row that comes too few evaluations after the previous one. The
        # required gap is at most 2% of the evaluations so far, so early rows stay dense for a plot
        # with a logarithmic axis.
        if self._rows and row[0] - self._rows[-1][0] <= min(self._spacing, row[0] // 50):
            return
        self._rows.append(row)
        if len(self._rows) > self.MOST_ROWS:
            # The history is too long, so thin it out. The new least gap between rows leaves about
            # 500 of them over the whole run, besides the dense early ones.
            self._spacing = row[0] // 500 + 1
            rows, self._rows = self._rows, []
            for old in rows:
                self._keep(old)

    def table(self) -> np.ndarray:
        """Return the rows as a structured array, ending with the latest state."""
        unsaved = self._latest[0] and self._rows[-1:] != [self._latest]
        return np.array([*self._rows, self._latest] if unsaved else self._rows, HISTORY_FIELDS)


class Archive:
    """Evaluated points, with their costs and their status.

    When it overflows, it keeps the best points and the best points that are far apart, each up to a
    third of its capacity.
    """

    def __init__(self, box: Box) -> None:
        self._box = box
        self._capacity = min(_MOST_ARCHIVED, 100 + _MOST_COORDINATES // max(box.dimension, 1))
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
        cells = np.floor((points[order] - box.low) / box.span * _CELLS)
    _, firsts = np.unique(row_keys(cells), return_index=True)
    return order[np.sort(firsts)[:count]]
