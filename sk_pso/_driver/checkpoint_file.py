"""The checkpoint of a minimisation: a header, then settings and evaluations."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core import Floats, Results
from .json_lines import Entry, JsonLines, checkpoint_path

FORMAT, VERSION = "sk_pso checkpoint", 1
_STORED = (
    "values",
    "inequalities",
    "equalities",
    "gradient",
    "skipped",
    "jacobian",
    "limits",
    "factor",
)

Record = tuple[Floats, Results]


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

    def add(self, xs: Floats, results: Results) -> None:
        entry = {"x": xs, **{key: getattr(results, key) for key in _STORED}}
        self.append({k: np.asarray(v).tolist() for k, v in entry.items() if v is not None})

    def _decode(self, entry: Entry) -> Record | dict[str, Any]:
        def optional(key: str) -> Floats | None:
            return np.array(entry[key], dtype=float) if key in entry else None

        if "settings" in entry:
            return dict(entry["settings"]["run"])
        xs, values = np.array(entry["x"], dtype=float), np.array(entry["values"], dtype=float)
        if xs.shape != (len(values), len(self._problem["lower"])) or not self.segments:
            raise ValueError
        extras = optional("inequalities"), optional("equalities"), optional("gradient")
        derived = optional("jacobian"), optional("limits")
        return xs, Results(values, *extras, entry["skipped"], *derived, factor=optional("factor"))
