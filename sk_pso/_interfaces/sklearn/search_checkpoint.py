"""The checkpoint of a `PSOSearchCV`: a header, then a line for each candidate."""

import contextlib
import json
import os
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.options import is_real
from ..._driver.journal.journal import Entry, Journal, checkpoint_path
from ..._driver.journal.locks import FileInUseError
from .batch_search import Candidate, Fit


class Row(NamedTuple):
    """A candidate with its results."""

    key: list[float] | str  # its point in the space, or for one from `init` its digest
    iteration: int
    is_local: bool  # whether a local search proposed it
    fits: list[Fit]


class SearchCheckpoint(Journal):
    """One search's file. Its rows come in segments, of which only the last can be replayed."""

    FORMAT, VERSION = "sk_pso search checkpoint", 1

    @classmethod
    def open(cls, given: str | os.PathLike[str], digest: str) -> "SearchCheckpoint":
        """Open the file of the search with this `digest`: the given one, or one beside it."""
        path = checkpoint_path(given)
        beside = path.with_name(f"{path.stem}-{digest[:12]}{path.suffix}")
        # Searches that run side by side must not lock each other's files, so look first.
        if not beside.exists() and _owner(path) in (None, digest):
            try:
                checkpoint = cls(path)
            except FileInUseError:
                if _owner(path) == digest:
                    raise
            else:
                if _owner(path) in (None, digest):
                    return checkpoint
                checkpoint.close()
        return cls(beside)

    def scan(self, digest: str, splits: list[Any], *, are_random: bool) -> list[Any]:
        """Read the rows, and return the splits to use. Random ones are stored with the header."""
        self._folds, header = len(splits), self.header()
        if header and header.get("search") != digest:
            raise self.refusal("belongs to another search")
        records = list(self.records())
        self.earlier = [row for segment, row in records if segment < len(self.segments) - 1]
        self.replay = deque(row for _, row in records[len(self.earlier) :])
        self.settings = self.segments[-1] if self.segments else None
        if not header:
            indices = ([np.asarray(part).tolist() for part in pair] for pair in splits)
            self.write_header(search=digest, splits=list(indices) if are_random else None)
        elif are_random:
            return [tuple(map(np.array, pair)) for pair in header["splits"]]
        return splits

    def add(self, rows: list[Row], candidates: list[Candidate]) -> None:
        self.append(*map(_encode, rows, candidates))

    def decode(self, entry: Entry) -> Row:
        if len(entry["fits"]) != self._folds:
            raise ValueError
        return Row(entry["key"], entry["iter"], entry["local"], entry["fits"])


def _owner(path: Path) -> str | None:
    """Return the digest in the file's header, if it has one."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError), path.open("rb") as file:
        return json.loads(next(filter(bytes.strip, file), b""))["search"]
    return None


def _encode(row: Row, candidate: Candidate) -> Entry:
    params = {name: _readable(value) for name, value in candidate.items()}
    origin = {"key": row.key, "iter": row.iteration, "local": row.is_local}
    return {"params": params, **origin, "fits": row.fits}


def _readable(value: Any) -> Any:
    if isinstance(value, str | int | float | None):
        return value
    return float(value) if is_real(value) else repr(value)[:200]
