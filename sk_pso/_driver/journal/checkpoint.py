"""The lines in the checkpoint of a function or a fit."""

from typing import Any, NamedTuple

import numpy as np

from ..._core import Floats, Results
from .journal import Entry, Journal

_ARRAYS = "inequalities", "equalities", "gradient", "jacobian", "limits", "factor"


class Record(NamedTuple):
    """Results that arrived together, and the requests that were made since the last record."""

    asked: list[int]  # the size of each: 0 for a whole batch, and negative if it was insisted on
    numbers: list[int]  # of the points; version 1 has none
    xs: Floats
    results: Results

    def entry(self) -> Entry:
        entry = {"asked": self.asked, "numbers": self.numbers, "x": self.xs}
        entry |= self.results.columns() | self.results.derivatives()
        entry["skipped"] = self.results.skipped
        return {key: np.asarray(value).tolist() for key, value in entry.items()}


class Checkpoint(Journal):
    FORMAT, VERSION = "sk_pso checkpoint", 2
    size: int  # the number of variables

    def decode(self, entry: Entry) -> Record:
        values = np.array(entry["values"], dtype=float)
        xs = np.array(entry["x"], dtype=float).reshape(len(values), self.size)
        arrays: Any = {key: np.array(entry[key], dtype=float) for key in _ARRAYS if key in entry}
        results = Results(values, skipped=entry["skipped"], **arrays)
        return Record(entry.get("asked", []), entry.get("numbers", []), xs, results)
