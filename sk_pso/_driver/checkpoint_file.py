"""The checkpoint file: a header, then settings and evaluations, one JSON object to a line."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._core import Floats, Results

FORMAT, VERSION = "sk_pso checkpoint", 1
_STORED = "values", "inequalities", "equalities", "gradient", "skipped", "jacobian", "limits"
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()

Record = tuple[Floats, Results]


class CheckpointFile:
    """A checkpoint for one `problem`. Opening it checks all of it and changes none of it.

    Evaluations come in segments. Each begins with the settings under which it ran.
    """

    def __init__(self, path: str | os.PathLike[str], problem: dict[str, Any]) -> None:
        self.path = Path(path).absolute()
        self._header = {"format": FORMAT, "version": VERSION, "problem": problem}
        self._size = len(problem["lower"])
        self.segments: list[dict[str, Any]] = []
        self._whole_bytes = 0  # beyond these there is at most a torn line
        if self.path.is_dir() or not self.path.parent.is_dir():
            raise ValueError(f"checkpoint={str(path)!r} must name a file in an existing folder.")
        if self.path.exists():
            self._scan()

    def _scan(self) -> None:
        with self.path.open("rb") as file:
            if not _OPENING.startswith(file.read(len(_OPENING))):
                raise self.refusal("is not a checkpoint of sk_pso")
            file.seek(0)
            for number, line in enumerate(file, start=1):
                if not line.endswith(b"\n"):
                    break
                try:
                    complaint = self._scan_line(number, json.loads(line))
                except (ValueError, KeyError, TypeError, IndexError):
                    complaint = f"is damaged at line {number} (the lines before it are usable)"
                if complaint:
                    raise self.refusal(complaint)
                self._whole_bytes += len(line)

    def _scan_line(self, number: int, entry: dict[str, Any]) -> str | None:
        if number == 1:
            if entry["version"] != VERSION:
                return f"has format version {entry['version']}, which needs a newer sk_pso"
            problem: Any = self._header["problem"]
            if differing := [key for key in problem if entry["problem"][key] != problem[key]]:
                return f"belongs to another problem (it differs in: {', '.join(differing)})"
        elif "settings" in entry:
            self.segments.append(entry["settings"])
        else:
            xs, results = _decode(entry)
            if xs.shape != (len(results.values), self._size) or not self.segments:
                raise ValueError
        return None

    def refusal(self, complaint: str) -> ValueError:
        return ValueError(
            f"The checkpoint {str(self.path)!r} {complaint}. It is left untouched; "
            "pass another path, or remove the file to start afresh."
        )

    def records(self) -> Iterator[tuple[int, Record]]:
        """Yield the stored evaluations, each with the index of its segment."""
        if not self.segments:
            return
        segment = -1
        with self.path.open("rb") as file:
            next(file)
            for line in file:
                if line.endswith(b"\n"):
                    entry = json.loads(line)
                    segment += "settings" in entry
                    if "settings" not in entry:
                        yield segment, _decode(entry)

    def begin_segment(self, settings: dict[str, Any]) -> None:
        if not self._whole_bytes:
            self._append(self._header)
        self._append({"settings": settings})
        self.segments.append(settings)

    def add(self, xs: Floats, results: Results) -> None:
        entry = {"x": xs, **{key: getattr(results, key) for key in _STORED}}
        self._append({k: np.asarray(v).tolist() for k, v in entry.items() if v is not None})

    def _append(self, entry: dict[str, Any]) -> None:
        line = json.dumps(entry).encode() + b"\n"
        with self.path.open("ab") as file:
            if file.tell() != self._whole_bytes:
                file.truncate(self._whole_bytes)
            file.write(line)
        self._whole_bytes += len(line)


def _decode(entry: dict[str, Any]) -> Record:
    def optional(key: str) -> Floats | None:
        return np.array(entry[key], dtype=float) if key in entry else None

    values = np.array(entry["values"], dtype=float)
    extras = optional("inequalities"), optional("equalities"), optional("gradient")
    results = Results(values, *extras, entry["skipped"], optional("jacobian"), optional("limits"))
    return np.array(entry["x"], dtype=float), results
