"""The record of a run: every evaluation, in the order in which its result was taken in."""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, Indices
from .results import Results

# The record keeps the first points up to this many coordinates (100 MB). Of the later points it
# keeps only the best, but it keeps the results of all.
_MOST_COORDINATES = 12_500_000
# Full arrays grow by this factor. It can be large, since unwritten rows take no memory.
_GROWTH = 8


class Evaluations(NamedTuple):
    """Some rows of the record, as a search needs them."""

    points: Floats
    costs: Floats
    status: Indices


class Record:
    """A table that only grows. ``record[name]`` is a column, as a view that cannot be changed.

    The columns are those of `Results.columns`, and "costs", "status" and "local".
    """

    def __init__(self, dimension: int) -> None:
        self.size, self._most_points = 0, _MOST_COORDINATES // max(dimension, 1)
        self._points = np.empty((0, dimension))
        self._later_row: list[int] = []  # the best point's row, if it is beyond the first points
        kinds = {"values": float, "costs": float, "status": np.int8, "local": bool}
        self._columns: dict[str, Any] = {name: np.empty(0, kind) for name, kind in kinds.items()}
        self.first_own = 0  # the rows before this one were there before the method's search began
        self.outside: list[int] = []  # the later rows for which no search had asked

    def add(self, points: Floats, results: Results, is_local: bool, best: int | None) -> None:
        """Append a batch. `best` is the row of `points` that is the best point so far, if any."""
        start, end, columns = self.size, self.size + len(points), self._columns
        new: dict[str, Any] = results.columns()
        if end > len(columns["values"]) or not new.keys() <= columns.keys():
            self._make_room(_GROWTH * end, new)
        new.update(costs=results.costs, status=results.status, local=is_local)
        for name, column in columns.items():
            column[start:end] = new.get(name, np.nan)
        room = max(self._most_points - start, 0)
        self._points[start : min(end, self._most_points)] = points[:room]
        if best is not None and best >= room:
            self._points[-1], self._later_row = points[best], [start + best]
        self.size = end

    def _make_room(self, rows: int, new: dict[str, Floats]) -> None:
        def grown(array: Any, rows: int) -> Any:
            larger = np.empty((rows, *array.shape[1:]), array.dtype)
            larger[: self.size] = array[: self.size]
            return larger

        for name in new.keys() - self._columns.keys():
            self._columns[name] = np.full((self.size, *new[name].shape[1:]), np.nan)
        self._columns.update({name: grown(c, rows) for name, c in self._columns.items()})
        if len(self._points) <= self._most_points:  # one more row is for the later best point
            self._points = grown(self._points, min(rows, self._most_points + 1))

    def __getitem__(self, name: str) -> Any:
        return _read_only(self._columns[name][: self.size])

    def results(self, rows: Any = slice(None)) -> Results:
        """Return the values and the constraints of some rows."""
        names = self._columns.keys() - {"costs", "status", "local"}
        return Results(**{name: self[name][rows] for name in names})

    def kept(self) -> tuple[Indices, Floats]:
        """Return the rows whose points are kept, and those points."""
        rows = np.append(np.arange(min(self.size, self._most_points)), self._later_row).astype(int)
        return rows, _read_only(self._points[: len(rows)])

    def evaluations(self, wanted: Any) -> Evaluations:
        """Return the `wanted` rows, without any whose points were not kept."""
        rows, points = self.kept()
        is_wanted = np.isin(rows, wanted)
        rows = rows[is_wanted]
        return Evaluations(points[is_wanted], self["costs"][rows], self["status"][rows].astype(int))

    @property
    def earlier(self) -> Evaluations:
        """The evaluations from before the method's search began, which are its warm start."""
        return self.evaluations(np.arange(self.first_own))


def _read_only(view: Any) -> Any:
    view.flags.writeable = False
    return view
