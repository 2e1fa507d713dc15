"""What a run stores in its checkpoint, whichever format the file has."""

import abc
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core import Floats, Mask, Results
from .journal import Entry, Journal, Segment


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
        """Which points were evaluated and got no value, or only a partial one."""
        results = self.results
        is_partial = False if results.stopped_at is None else ~np.isnan(results.stopped_at)
        return (~np.isfinite(results.values) | is_partial) & (results.skipped < len(self.xs))


class Checkpoint(Journal, abc.ABC):
    """A journal of `Line`s, which `resume` can replay. A subclass gives it a format."""

    @abc.abstractmethod
    def scan(self) -> None:
        """Read the file's `segments`, and refuse it if it belongs to another problem."""

    def lines(self) -> Iterator[tuple[int, Line]]:
        """Yield the lines in the order of the replay, each with the index of its segment."""
        return self.records()

    def restore(self, line: Line) -> None:
        """Put back into a `line` that is being replayed whatever was too large to store."""
        return

    @abc.abstractmethod
    def write(self, *lines: Line) -> None:
        """Append `lines` to the file."""

    @abc.abstractmethod
    def begin(self, segment: Segment) -> None:
        """Append a line of settings to the file."""

    @abc.abstractmethod
    def verify(self, failed: Floats) -> bool:
        """Refuse the file if its results no longer hold. Return whether failures now succeed."""

    @abc.abstractmethod
    def warn_of_changes(self, last: Entry, settings: Entry, *, has_departed: bool) -> None:
        """Warn if `settings` differ from the `last` stored ones, or if the replay has departed."""
