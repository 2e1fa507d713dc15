"""The checkpoint of a minimisation: a header, then settings and evaluations."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core import Floats, Indices, Results
from .json_lines import Entry, JsonLines, checkpoint_path

FORMAT, VERSION = "sk_pso checkpoint", 2
_ARRAYS = "inequalities", "equalities", "gradient", "jacobian", "limits", "factor"


class Record(NamedTuple):
    """Results that arrived together, and the requests that were made since the last record."""

    asked: list[int]  # the size of each: 0 for a whole batch, and negative if it was insisted on
    numbers: Indices  # of the points; version 1 has none
    xs: Floats
    results: Results


class CheckpointFile(JsonLines):
    """Evaluations come in segments. Each begins with the settings under which it ran."""

    def __init__(self, path: str | os.PathLike[str], *, is_shared: bool) -> None:
        super().__init__(checkpoint_path(path), FORMAT, VERSION, is_shared=is_shared)
        self.segments: list[dict[str, Any]] = []

    def scan(self, problem: dict[str, Any]) -> None:
        """Check that the whole file is sound and is for `problem`, and read its `segments`."""
        self._problem, lines = problem, self.read(self._decode)
        header = next(lines, None)
        self._has_header = header is not None
        stored = header.get("problem", {}) if header else problem
        if differing := [key for key in problem if stored.get(key) != problem[key]]:
            raise self.refusal(
                f"belongs to another problem (it differs in: {', '.join(differing)})"
            )
        for line in lines:
            if isinstance(line, dict):
                self.segments.append(line)

    def records(self) -> Iterator[tuple[int, Record]]:
        """Yield the stored evaluations, each with the index of its segment."""
        segment = -2  # the header comes first
        for line in self.read(self._decode):
            if isinstance(line, dict):
                segment += 1
            else:
                yield segment, line

    def begin_segment(self, settings: dict[str, Any]) -> None:
        if not self._has_header:
            self.write_header(problem=self._problem)
        self.append({"settings": {"run": settings, "objective": None}})

    def add(self, records: list[Record]) -> None:
        self.append(*map(_encode, records))

    def _decode(self, entry: Entry) -> Record | dict[str, Any]:
        if "settings" in entry:
            return dict(entry["settings"]["run"])
        values = np.array(entry["values"], dtype=float)
        xs = np.array(entry["x"], dtype=float).reshape(len(values), len(self._problem["lower"]))
        if not self.segments:
            raise ValueError
        arrays: Any = {key: np.array(entry[key], dtype=float) for key in _ARRAYS if key in entry}
        results = Results(values, skipped=entry["skipped"], **arrays)
        return Record(
            entry.get("asked", []), np.array(entry.get("numbers", []), np.intp), xs, results
        )


def _encode(record: Record) -> Entry:
    results = record.results
    entry = {"asked": record.asked, "numbers": record.numbers, "x": record.xs}
    entry |= {**results.columns(), **results.derivatives(), "skipped": results.skipped}
    return {key: np.asarray(value).tolist() for key, value in entry.items()}
