"""What evaluations return, and how they are ranked."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Floats, Indices

Rows = Sequence[int]  # of a batch, in rising order

# Where the ranges of `Results.costs` begin. They order the points; only `status` tells the kind.
_STOPPED_COST, _INFEASIBLE_COST = 1e170, 1e200
_WORST_VIOLATION = 1e34  # larger ones tie
_PER_POINT = "values", "inequalities", "equalities", "stopped_at"
_PER_BATCH = "gradient", "jacobian", "limits", "factor", "is_noise"


class Status(enum.IntEnum):
    """What happened at a point, from best to worst."""

    COMPLETE = 0
    STOPPED_EARLY = 1  # pruned, so its value is only the last report
    INFEASIBLE = 2
    FAILED = 3  # it has no finite value


_FAILED = np.intp(Status.FAILED)  # NumPy is slow to convert an enum


def is_feasible(cost: float) -> bool:
    """Whether `cost` belongs to a point that has a value and meets the constraints."""
    return cost < _INFEASIBLE_COST


@dataclass(eq=False)
class Results:
    """The results for a batch of points, one point to a row."""

    values: Floats
    inequalities: Floats | None = None  # met where at most 0
    equalities: Floats | None = None  # met where 0
    gradient: Floats | None = None  # at the batch's first point
    skipped: int = 0  # points at which the objective was not called
    jacobian: Floats | None = None  # of the constraints there, with NaN for those that have none
    limits: Floats | None = None  # the size of each constraint's `lb` or `ub`, if any is small
    stopped_at: Floats | None = None  # the last step of a pruned point, and NaN for the others
    tolerance: Floats | float = 0.0  # up to which a violation does not count
    # With residuals: the triangular factor of their Jacobian at the first point, or of their
    # changes at the next ones, with the residuals themselves as a last column.
    factor: Floats | None = None
    is_noise: bool | None = None  # whether the residuals at the first point look like noise

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Rows | slice) -> "Results":
        """Return what was reported for some of the points, without derivatives or tolerance."""
        columns: Any = {name: column[rows] for name, column in self.columns().items()}
        return Results(**columns)

    def columns(self) -> dict[str, Floats]:
        """Return the arrays that have a row for each point, by name."""
        return {name: c for name in _PER_POINT if (c := getattr(self, name)) is not None}

    def derivatives(self) -> dict[str, Any]:
        """Return what there is for the batch as a whole, by name."""
        return {name: a for name in _PER_BATCH if (a := getattr(self, name)) is not None}

    def failures(self, count: int) -> "Results":
        """Return results like these for `count` points that have no values."""
        columns = self.columns().items()
        blank: Any = {name: np.full((count, *column.shape[1:]), np.nan) for name, column in columns}
        return Results(**blank)

    def fill(self, rows: Rows, piece: "Results") -> None:
        """Write the results of some points into their `rows`, before any cost is read."""
        for name, column in piece.columns().items():
            getattr(self, name)[rows] = column
        vars(self).update(piece.derivatives(), skipped=self.skipped + piece.skipped)

    def constraints(self) -> Floats:
        """Return the inequalities followed by the equalities."""
        if self.inequalities is None or self.equalities is None:
            return np.zeros((len(self), 0))
        return np.hstack([self.inequalities, self.equalities])

    def functions(self) -> Floats:
        """Return the objective followed by `constraints`."""
        return np.column_stack([self.values, self.constraints()])

    def violations(self) -> Floats:
        """Return by how much each point misses each constraint; undefined counts as infinite."""
        if self.inequalities is None or self.equalities is None:
            return self.constraints()
        misses = np.hstack([np.maximum(self.inequalities, 0), np.abs(self.equalities)])
        return np.where(np.isnan(misses), np.inf, misses)

    @cached_property
    def _total_violation(self) -> Floats:
        misses = np.minimum(self.violations(), _WORST_VIOLATION)
        return np.where(misses > self.tolerance, misses, 0).sum(axis=1)

    @cached_property
    def status(self) -> Indices:
        """The `Status` of each point."""
        status = ~np.isfinite(self.values) * _FAILED
        if self.stopped_at is not None:
            status[~np.isnan(self.stopped_at)] = Status.STOPPED_EARLY
        if self.inequalities is not None:
            status[self._total_violation > 0] = Status.INFEASIBLE
        return status

    @cached_property
    def costs(self) -> Floats:
        """The rank of each point, as one number that compares across batches with ``<``.

        Complete points come first, and their cost is their value. Pruned ones follow by how far
        they got, then infeasible ones by total violation, and failures last.
        """
        costs = np.where(np.isfinite(self.values), self.values, np.inf)
        if self.stopped_at is not None:
            # asinh stays within ±711, so the last report never outweighs a step.
            steps = self.stopped_at + 1 - np.minimum(np.arcsinh(costs) / 2000, 0.5)
            costs = np.where(np.isnan(steps), costs, _STOPPED_COST * (2 + 1e12 / (1 + steps)))
        if self.inequalities is None:
            return costs
        total = np.minimum(self._total_violation, _WORST_VIOLATION)
        # Among infeasible points, those with a finite value come first.
        infeasible = _INFEASIBLE_COST * (2 + 1e15 * total) * np.where(costs < np.inf, 1, 1e50)
        # Values that reach up to the infeasible costs are squeezed below them, in order.
        knee = _INFEASIBLE_COST / 1000
        costs = np.minimum(costs, knee) + knee * np.log(np.maximum(costs, knee) / knee)
        return np.where(total > 0, infeasible, costs)
