"""The checkpoint of a `PSOSearchCV`: a header, then a line for each candidate."""

import contextlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.options import is_real
from ..._driver.journal.journal import Entry, Journal
from .folds import Candidate, Fit

# Identifies a candidate: its point in the space, or for a candidate from `init` its digest.
Key = tuple[float, ...] | str


class Row(NamedTuple):
    """A candidate with its results."""

    key: Key
    iteration: int  # the number of the batch in which it was proposed
    slot: int  # its position in that batch
    is_local: bool  # whether a local search proposed it
    fits: list[Fit]


class SearchCheckpoint(Journal):
    """The checkpoint file of one search.

    A new segment begins when the method or the seed changes, or when a replay fails. Only the rows
    of the last segment, `latest`, can be replayed. The `earlier` ones serve as a warm start.
    """

    FORMAT, VERSION = "sk_pso search checkpoint", 1
    settings: Entry  # the method and the seed of this search
    has_segment = False  # whether the file's last line of settings is that of this search

    def scan(self, splits: list[Any], *, are_random: bool, **digests: str) -> list[Any]:
        """Read the rows, and return the cross-validation splits to use.

        Splits that `are_random` would differ on resuming, so they are stored in the header, and the
        stored ones are used.
        """
        self._folds, header = len(splits), self.header()
        # A candidate that failed and was fitted again on resuming comes twice, and the later row
        # counts.
        rows = {row.key: (segment, row) for segment, row in self.records()}
        ordered = sorted(rows.values(), key=lambda pair: (pair[0], *pair[1][1:3]))
        self.earlier = [row for segment, row in ordered if segment < len(self.segments) - 1]
        self.latest = [row for _, row in ordered[len(self.earlier) :]]
        if not header:
            indices = ([np.asarray(part).tolist() for part in pair] for pair in splits)
            self.write_header(**digests, splits=list(indices) if are_random else None)
        elif header.get("splits"):
            return [tuple(map(np.array, pair)) for pair in header["splits"]]
        return splits

    def prepare(self) -> None:
        """Write this search's settings if they are new, and check that the file is writable."""
        self.append(*[] if self.has_segment else [{"settings": self.settings}])
        self.has_segment = True

    def add(self, row: Row, candidate: Candidate) -> None:
        params = {name: _readable(value) for name, value in candidate.items()}
        origin = {"key": row.key, "iter": row.iteration, "slot": row.slot, "local": row.is_local}
        self.append({"params": params, **origin, "fits": row.fits})

    def decode(self, entry: Entry) -> Row:
        if len(entry["fits"]) != self._folds:
            raise ValueError(f"it does not hold {self._folds} folds")
        key = entry["key"] if isinstance(entry["key"], str) else tuple(map(float, entry["key"]))
        return Row(key, entry["iter"], entry.get("slot", 0), entry["local"], entry["fits"])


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
