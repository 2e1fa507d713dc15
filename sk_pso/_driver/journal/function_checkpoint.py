"""The checkpoint of a minimisation or a fit."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._core import Floats, Results, warn
from .checkpoint import Checkpoint, Line, cost_gradient
from .journal import REDOES, Entry, Segment
from .verification import Evaluate, Sample, failures_are_mended

DEPARTED = (
    "holds other points than the search now asks for, as after an upgrade or on another machine. "
    "Its evaluations count, and a new search starts from the best of them."
)
_ARRAYS = "inequalities", "equalities", "gradient", "jacobian", "limits", "factor", "is_noise"
# A fit's Jacobian (`Results.factor`) is stored only if it has at most this many times as many
# numbers as the points on the same line of the file. A larger one would swamp the file. The
# gradient is then stored in its place, to check that the model is unchanged, and a resumed run
# computes the Jacobian again.
_LARGEST_FACTOR = 12


class FunctionCheckpoint(Checkpoint):
    """The file of the problem with this `identity`.

    If `evaluate` is given, a Jacobian that was too large to store is computed again through it. If
    the checkpoint `verifies`, some stored points are too, to check that the objective is unchanged.
    """

    FORMAT, VERSION = "sk_pso checkpoint", 2

    def __init__(
        self, path: Path, identity: Entry, evaluate: Evaluate | None, verifies: bool
    ) -> None:
        # Only an `Optimizer`, whose user evaluates the points, has no way to evaluate them.
        super().__init__(path, is_shared=evaluate is None)
        self._identity, self._evaluate, self._verifies = identity, evaluate, verifies

    def scan(self) -> None:
        self._header, identity = self.header(), self._identity
        stored = self._header.get("problem", {}) if self._header else identity
        if keys := [key for key in {**identity, **stored} if stored.get(key) != identity.get(key)]:
            if sorted(stored.get("variables", ())) == sorted(identity.get("variables", ())):
                keys = [key.replace("variables", "the order of the variables") for key in keys]
            raise self.refusal(f"belongs to another problem (it differs in: {', '.join(keys)})")
        self._sample = Sample(line for _, line in self.records())

    def decode(self, entry: Entry) -> Line:
        values = np.array(entry["values"], dtype=float)
        xs = np.array(entry["x"], dtype=float).reshape(len(values), len(self._identity["lower"]))
        arrays: Any = {key: np.array(entry[key], dtype=float) for key in _ARRAYS if key in entry}
        results = Results(values, skipped=entry["skipped"], **arrays)
        residuals = np.array(entry["residuals"], dtype=float) if "residuals" in entry else None
        asked, numbers = entry.get("asked", []), entry.get("numbers", [])
        return Line(asked, numbers, xs, results, residuals, entry.get("added", False))

    def restore(self, line: Line) -> None:
        results = line.results
        if self._evaluate and results.factor is not None and results.factor.ndim == 1:
            results.factor = self._evaluate(line.xs, True).factor

    def write(self, *lines: Line) -> None:
        self.append(*map(_entry, lines))

    def begin(self, segment: Segment) -> None:
        if not self._header:
            self.write_header(problem=self._identity)
        redoes = {REDOES: True} if segment.redoes_failures else {}
        self.append({"settings": {"run": segment.settings, "objective": None, **redoes}})

    def verify(self, failed: Floats) -> bool:
        if not (self._evaluate and self._verifies):
            return False
        self._sample.verify(self, self._evaluate)
        return failures_are_mended(failed, self._evaluate)

    def warn_of_changes(self, last: Entry, settings: Entry, *, has_departed: bool) -> None:
        keys = "method", "seed", "x0", "init"
        if changed := [key for key in keys if last.get(key) != settings.get(key)]:
            remedy = "pass another path for an independent one, or a larger maxfev to add to them"
            change = f"{self.title} has another {' and '.join(changed)}"
            warn(f"{change}. Its evaluations count towards this run; {remedy}.")
        if has_departed:
            warn(f"{self.title} {DEPARTED}")


def _entry(line: Line) -> Entry:
    entry = {"asked": line.asked, "numbers": line.numbers, "x": line.xs}
    entry |= line.results.columns() | line.results.derivatives()
    entry.pop("seconds", None)  # so that a seeded run always writes the same file
    factor = line.results.factor
    if factor is not None and factor.size > _LARGEST_FACTOR * line.xs.size:
        entry["factor"] = cost_gradient(factor)
    if line.residuals is not None:
        entry["residuals"] = line.residuals
    if line.is_added:
        entry["added"] = True
    entry["skipped"] = line.results.skipped
    return {key: np.asarray(value).tolist() for key, value in entry.items()}
