"""The format of the lines in the checkpoint of a minimisation or a fit."""

from typing import Any, NamedTuple

import numpy as np

from ..._core import Floats, Mask, Results
from .journal import Entry, Journal

_ARRAYS = "inequalities", "equalities", "gradient", "jacobian", "limits", "factor", "is_noise"
# A fit's Jacobian (`Results.factor`) is stored only if it has at most this many times as many
# numbers as the points on the same line of the file. A larger one would swamp the file. The
# gradient is then stored in its place, to check that the model is unchanged, and a resumed run
# computes the Jacobian again.
_LARGEST_FACTOR = 12


def cost_gradient(factor: Floats) -> Floats:
    """Return the gradient of a fit's cost, from `Results.factor` or from a stored gradient."""
    return factor if factor.ndim == 1 else factor[:, -1] @ factor[:, :-1]


class Line(NamedTuple):
    """One line of the file: results that arrived together, and the calls that asked for points."""

    # An entry for each call of `Engine.ask` since the previous line, so that a resumed run can
    # repeat the calls. It is the number of points asked for, or 0 for a whole batch, and is negated
    # if the call had ``insist=True``.
    asked: list[int]
    numbers: list[int]  # each point's number in the run; files of version 1 have none
    xs: Floats
    results: Results
    # The residuals of a point that SciPy's solver chose at the start of a fit, with which that
    # solver can be replayed. The array is empty if it was too large to store, and None for the
    # points of our own searches.
    residuals: Floats | None = None
    # Whether the user chose the points. With `numbers`, they stand in for those of the search.
    is_added: bool = False

    @property
    def failed(self) -> Mask:
        """Which points were evaluated and got no value."""
        return ~np.isfinite(self.results.values) & (self.results.skipped < len(self.xs))

    def entry(self) -> Entry:
        entry = {"asked": self.asked, "numbers": self.numbers, "x": self.xs}
        entry |= self.results.columns() | self.results.derivatives()
        factor = self.results.factor
        if factor is not None and factor.size > _LARGEST_FACTOR * self.xs.size:
            entry["factor"] = cost_gradient(factor)
        if self.residuals is not None:
            entry["residuals"] = self.residuals
        if self.is_added:
            entry["added"] = True
        entry["skipped"] = self.results.skipped
        return {key: np.asarray(value).tolist() for key, value in entry.items()}


class Checkpoint(Journal):
    """The checkpoint of a minimisation or a fit, in which each line of results is a `Line`."""

    FORMAT, VERSION = "sk_pso checkpoint", 2
    size: int  # the number of variables
    # The evaluations of SciPy's solver under the file's latest settings. `resume` collects them, so
    # that a fit can run that solver again without calling the model.
    external: list[Line]

    def decode(self, entry: Entry) -> Line:
        values = np.array(entry["values"], dtype=float)
        xs = np.array(entry["x"], dtype=float).reshape(len(values), self.size)
        arrays: Any = {key: np.array(entry[key], dtype=float) for key in _ARRAYS if key in entry}
        results = Results(values, skipped=entry["skipped"], **arrays)
        residuals = np.array(entry["residuals"], dtype=float) if "residuals" in entry else None
        asked, numbers = entry.get("asked", []), entry.get("numbers", [])
        return Line(asked, numbers, xs, results, residuals, entry.get("added", False))
