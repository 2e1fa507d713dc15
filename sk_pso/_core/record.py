"""The record of a run: every evaluation, in the order in which its result was taken in."""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, Indices, Mask
from .results import Results, blank

# The record keeps the first points up to this many coordinates (100 MB). Of the later points it
# keeps only the best, but it keeps the results of all.
_MOST_COORDINATES = 12_500_000
# Full arrays grow by this factor. It can be large, since unwritten rows take no memory.
_GROWTH = 8
# The record works these columns out. All others are those of `Results.columns`.
_DERIVED = {"costs": float, "status": np.int8, "local": bool}


class Evaluations(NamedTuple):
    """Some `rows` of the record, as a search or a model needs them."""

    rows: Indices
    points: Floats
    costs: Floats
    status: Indices
    # Where this is not NaN, the cost is an estimate of an unfinished evaluation's final value, and
    # this is the standard deviation of that estimate.
    deviations: Floats | None = None
    # With several objectives, a column for each, with NaN for the trials that gave no values.
    objectives: Floats | None = None
    # In a screened swarm, the particle whose move each point was, or -1 if it was none's.
    particles: Any = None

    def only(self, chosen: Mask | Indices) -> "Evaluations":
        columns: Any = (column if column is None else column[chosen] for column in self)
        return Evaluations(*columns)


class Record:
    """A table that only grows. ``record[name]`` is a column, as a view that cannot be changed.

    Beside its point, a row has a value, constraints, a status, a cost, seconds, the deviation of an
    estimated value, and whether a local search asked for it. A column is made when it is first
    used.
    """

    def __init__(self, dimension: int) -> None:
        self.size, self._most_points = 0, _MOST_COORDINATES // max(dimension, 1)
        self._points = np.empty((0, dimension))
        self._later_row: list[int] = []  # the best point's row, if it is beyond the first points
        kinds = {"values": float, **_DERIVED}
        self._columns: dict[str, Any] = {name: np.empty(0, kind) for name, kind in kinds.items()}
        self.first_own = 0  # the rows before this one were there before the method's search began
        self.outside: list[int] = []  # the later rows for which no search had asked

    def add(
        self, points: Floats, results: Results, is_local: bool = False, best: int | None = None
    ) -> None:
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

    def revise(self, estimates: Evaluations) -> None:
        """Give some rows other costs, such as estimates of how pruned trials would have ended."""
        if "deviations" not in self._columns:
            self._make_room(len(self._columns["values"]), {"deviations": estimates.costs})
        for name in "costs", "status", "deviations":
            self._columns[name][estimates.rows] = getattr(estimates, name)

    def _make_room(self, rows: int, new: dict[str, Floats]) -> None:
        def grown(array: Any, rows: int) -> Any:
            larger = np.empty((rows, *array.shape[1:]), array.dtype)
            larger[: self.size] = array[: self.size]
            return larger

        for name in new.keys() - self._columns.keys():
            self._columns[name] = blank(new[name], self.size)
        self._columns.update({name: grown(c, rows) for name, c in self._columns.items()})
        if len(self._points) <= self._most_points:  # one more row is for the later best point
            self._points = grown(self._points, min(rows, self._most_points + 1))

    def __getitem__(self, name: str) -> Any:
        return _read_only(self._columns[name][: self.size])

    def results(self, rows: Any = slice(None)) -> Results:
        """Return what the evaluations of some rows gave."""
        names = self._columns.keys() - {*_DERIVED, "deviations"}
        return Results(**{name: self[name][rows] for name in names})

    def kept(self) -> tuple[Indices, Floats]:
        """Return the rows whose points are kept, and those points."""
        rows = np.append(np.arange(min(self.size, self._most_points)), self._later_row).astype(int)
        return rows, _read_only(self._points[: len(rows)])

    def evaluations(self, wanted: Any = None) -> Evaluations:
        """Return the `wanted` rows, or all, without those that have no point.

        A point is missing if it was not kept, or if it is all NaN since it lies outside the space.
        """
        rows, points = self.kept()
        if wanted is not None:
            rows, points = rows[is_wanted := np.isin(rows, wanted)], points[is_wanted]
        names = [name for name in Evaluations._fields if name in self._columns]
        found = Evaluations(rows, points, **{name: self[name][rows] for name in names})
        return found.only(~np.isnan(points).all(axis=1))

    @property
    def earlier(self) -> Evaluations:
        """The evaluations from before the method's search began, which are its warm start."""
        return self.evaluations(np.arange(self.first_own))


def _read_only(view: Any) -> Any:
    view.flags.writeable = False
    return view
