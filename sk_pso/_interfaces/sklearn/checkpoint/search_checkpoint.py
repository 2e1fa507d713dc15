"""The checkpoint of a `PSOSearchCV`: a header, then a line for each candidate."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...._core import Floats, is_real, warn
from ...._driver import Checkpoint, Entry, Line, Segment
from ..folds import DROPPED
from ..scores import Row, Scores
from ..search_space import SearchSpace


class SearchCheckpoint(Checkpoint):
    """The file of one search, whose candidates have `folds` fits each.

    The candidates of ``init`` are among its `rows`, but not among the `lines` of a replay, since a
    run has them from its start.
    """

    FORMAT, VERSION = "sk_pso search checkpoint", 1
    is_mended = False  # whether stored failures have been found to succeed now
    races = False  # whether the search drops candidates
    request_size = 0  # how many candidates the search asks for at a time, as in `Line.asked`

    def __init__(self, path: Path, space: SearchSpace, scores: Scores, folds: int) -> None:
        super().__init__(path)
        self._space, self._scores, self._folds = space, scores, folds

    def scan(self) -> None:
        # A candidate that failed and was fitted again on resuming comes twice, and the later row
        # counts. One that is no longer in `init` is left out.
        latest = {row.key: (segment, row) for segment, row in self.records() if row}
        self._rows = sorted(latest.values(), key=lambda pair: (pair[0], *pair[1][:2]))
        self.rows = [row for _, row in self._rows]

    def lines(self) -> Iterator[tuple[int, Line]]:
        """Yield the proposed candidates, with the requests and numbers that their batches imply."""
        proposed = [pair for pair in self._rows if not isinstance(pair[1].key, str)]
        firsts: dict[tuple[int, int], int] = {}
        for number, (segment, row) in enumerate(proposed, len(self._rows) - len(proposed)):
            first = firsts.setdefault((segment, row.iteration), number)
            asked, xs = [self.request_size] * (number == first), np.array([row.key])
            yield segment, Line(asked, [first + row.slot], xs, self._scores.results([row]))

    def decode(self, entry: Entry) -> Row | None:
        if len(entry["fits"]) != self._folds:
            raise ValueError(f"it does not hold {self._folds} folds")
        key = entry["key"] if isinstance(entry["key"], str) else tuple(map(float, entry["key"]))
        if isinstance(key, str) and key not in self._space.starts:
            return None
        # A candidate that lost a race by another metric or under other limits may win this search.
        self._scores.by_fold(entry["fits"])
        if "estimates" in entry and not (self.races and entry["goal"] == self._scores.goal):
            return None
        place, candidate = (entry["iter"], entry.get("slot", 0)), self._space.candidate(key)
        fits = [DROPPED if fit == DROPPED else fit for fit in entry["fits"]]
        return Row(*place, key, candidate, entry["local"], fits, entry.get("estimates"))

    def write(self, *lines: Line) -> None:
        for line in lines:
            self.add(*line.results.details)

    def add(self, row: Row) -> None:
        params = {name: _readable(value) for name, value in row.candidate.items()}
        origin = {"key": row.key, "iter": row.iteration, "slot": row.slot, "local": row.is_local}
        race = {"estimates": row.estimates, "goal": self._scores.goal} if row.is_dropped else {}
        self.append({"params": params, **origin, "fits": row.fits, **race})

    def begin(self, segment: Segment) -> None:
        self.append({"settings": segment.settings})

    def verify(self, failed: Floats) -> bool:
        return self.is_mended  # the scores were checked in choosing this file

    def warn_of_changes(self, last: Entry, settings: Entry, *, has_departed: bool) -> None:
        # A replay also departs if n_iter or the timing of the jobs was another, which is no news.
        if any(last[key] != settings[key] for key in ("method", "seed")):
            remedy = "Its candidates count towards this search; pass another path for a new one."
            warn(f"{self.title} has another method or random_state. {remedy}")


def peek(path: Path) -> Entry:
    """Return the header of a search's checkpoint without locking it, or {} if there is none."""
    with contextlib.suppress(OSError, ValueError, TypeError), path.open("rb") as file:
        header = dict(json.loads(next(filter(bytes.strip, file), b"")))
        return header if "search" in header else {}
    return {}


def _readable(value: Any) -> Any:
    if isinstance(value, str | int | float | None):
        return value
    return float(value) if is_real(value) else repr(value)[:200]
