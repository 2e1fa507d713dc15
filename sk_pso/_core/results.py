"""What evaluations return, and how they are ranked.

Every point gets one number, its cost, which puts complete points before pruned ones, those before
infeasible ones, and failures last. An algorithm can therefore handle all of them by comparing
costs, with no penalty weight to tune. Code that must know which kind of point it has reads
`Results.status`.
"""

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Floats, Indices

Rows = Sequence[int]  # indices of rows in a batch, in rising order

# The costs of pruned points lie above STOPPED_COST, and those of infeasible points above
# _INFEASIBLE_COST. Both are far beyond the values of any ordinary objective.
STOPPED_COST, _INFEASIBLE_COST = 1e170, 1e200
# Violations above this size all rank the same, which keeps the costs from overflowing.
_WORST_VIOLATION = 1e34
# The fields of `Results` that have a row for each point, and those that belong to a whole batch.
_PER_POINT: tuple[str, ...] = "values", "inequalities", "equalities", "stopped_at", "seconds"
_PER_POINT += "objectives", "details"
_PER_BATCH = "gradient", "jacobian", "limits", "factor", "is_noise"


class Status(enum.IntEnum):
    """What happened at a point, from best to worst."""

    COMPLETE = 0
    # A pruned trial, or a candidate that lacks some folds. Its value is only a partial one.
    STOPPED_EARLY = 1
    INFEASIBLE = 2
    FAILED = 3  # it has no finite value


# This is converted once, because NumPy is slow to convert an enum.
_FAILED = np.intp(Status.FAILED)


def is_feasible(cost: float) -> bool:
    """Whether `cost` belongs to a point that has a value and meets the constraints."""
    return cost < _INFEASIBLE_COST


def blank(column: Any, count: int) -> Any:
    """Return `count` rows of NaN, with the type and the width of `column`."""
    return np.full((count, *column.shape[1:]), np.nan, np.result_type(column, float))


@dataclass(eq=False)
class Results:
    """The results for a batch of points, one point to a row."""

    values: Floats
    inequalities: Floats | None = None  # a column for each; it is met where it is at most 0
    equalities: Floats | None = None  # a column for each; it is met where it is 0
    gradient: Floats | None = None  # of the objective, at the batch's first point
    skipped: int = 0  # the number of points at which keep_feasible ruled out calling the objective
    # The Jacobian of the constraints at the first point, with NaN for those that have no `jac`.
    jacobian: Floats | None = None
    # The magnitude of each constraint's limit, `lb` or `ub`. It is given only if some limit is so
    # small that the usual tolerance of 1e-8 would be too loose for it.
    limits: Floats | None = None
    # How far each unfinished evaluation got, in steps or folds. It is NaN for the other points.
    stopped_at: Floats | None = None
    seconds: Floats | None = None  # how long each evaluation took, or NaN if that is not known
    # In a study with several objectives, a column for each. `values` repeats the first.
    objectives: Floats | None = None
    # An object for each point that only the interface reads, such as a candidate's fits.
    details: Any = None
    # The violation up to which a constraint counts as met.
    tolerance: Floats | float = 0.0
    # For a least-squares fit, the triangular factor R of the QR decomposition of [J, r], without
    # its last row. Here r holds the residuals at the first point, and J is their Jacobian. Without
    # a `jac`, the columns of J are the changes of the residuals at the next points of the batch.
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
        """Return by name the fields, such as the gradient, that exist once for the whole batch."""
        return {name: a for name in _PER_BATCH if (a := getattr(self, name)) is not None}

    def failures(self, count: int) -> "Results":
        """Return results for `count` failed points, with the same columns as these and all NaN."""
        columns: Any = {name: blank(column, count) for name, column in self.columns().items()}
        return Results(**columns)

    def fill(self, rows: Rows, piece: "Results") -> None:
        """Write the results of some points into their `rows`.

        `costs` and `status` are cached, so neither may be read before the last piece is filled in.
        """
        for name, column in piece.columns().items():
            if getattr(self, name) is None:
                setattr(self, name, blank(column, len(self)))
            getattr(self, name)[rows] = column
        vars(self).update(piece.derivatives(), skipped=self.skipped + piece.skipped)

    def constraints(self) -> Floats:
        """Return the inequalities followed by the equalities."""
        if self.inequalities is None or self.equalities is None:
            return np.zeros((len(self), 0))
        return np.hstack([self.inequalities, self.equalities])

    def functions(self) -> Floats:
        """Return a row for each point, with the objective's value followed by the `constraints`."""
        return np.column_stack([self.values, self.constraints()])

    def one_sided(self, tolerance: Floats | float) -> Floats:
        """Return the `functions`, with each equality as c <= 0 and, after all others, as -c <= 0.

        Both are widened by a tenth of the `tolerance`, so that they can hold despite rounding.
        """
        functions = self.functions()
        if self.equalities is None or not (count := self.equalities.shape[1]):
            return functions
        band = np.atleast_1d(tolerance)[-count:] / 10
        return np.hstack([functions[:, :-count], self.equalities - band, -self.equalities - band])

    def violations(self) -> Floats:
        """Return by how much each point misses each constraint. NaN counts as an infinite miss."""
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
            # A pruned trial ranks better the more steps it ran, and its last reported value only
            # breaks ties. The asinh of any float is within ±711, so the value shifts the count by
            # less than half a step.
            steps = self.stopped_at + 1 - np.minimum(np.arcsinh(costs) / 2000, 0.5)
            costs = np.where(np.isnan(steps), costs, STOPPED_COST * (2 + 1e12 / (1 + steps)))
        if self.inequalities is None:
            return costs
        total = np.minimum(self._total_violation, _WORST_VIOLATION)
        # Among infeasible points, those with a finite value come first.
        infeasible = _INFEASIBLE_COST * (2 + 1e15 * total) * np.where(costs < np.inf, 1, 1e50)
        # A feasible point with a huge value must still beat every infeasible one. So values above
        # the threshold `knee` are compressed logarithmically, which keeps their order.
        knee = _INFEASIBLE_COST / 1000
        costs = np.minimum(costs, knee) + knee * np.log(np.maximum(costs, knee) / knee)
        return np.where(total > 0, infeasible, costs)
