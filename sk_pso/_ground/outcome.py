"""What evaluations return, and how they are ranked."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Indices

#: Costs above this mark infeasible points, in the order of their violation.
INFEASIBLE = 1e200
#: Costs above this tell the order of points and nothing more.
RANK_ONLY = 1e170
_WORST_VIOLATION = 1e34  # larger ones tie


class Outcome(NamedTuple):
    """The results for a batch of points, one point to a row."""

    values: Floats
    inequalities: Floats | None = None  # met where at most 0
    equalities: Floats | None = None  # met where 0
    gradient: Floats | None = None  # at the batch's only point
    skipped: int = 0  # points at which the objective was not called
    jacobian: Floats | None = None  # of the constraints there, with NaN for those that have none

    def head(self, count: int) -> "Outcome":
        """Return the outcome of the first `count` points."""
        if count >= len(self.values):
            return self
        return Outcome(
            self.values[:count],
            None if self.inequalities is None else self.inequalities[:count],
            None if self.equalities is None else self.equalities[:count],
            skipped=min(self.skipped, count),
        )

    def rows(self, rows: Indices) -> "Outcome":
        """Return the values and constraints of some of the points."""
        if self.inequalities is None or self.equalities is None:
            return Outcome(self.values[rows])
        return Outcome(self.values[rows], self.inequalities[rows], self.equalities[rows])

    def constraints(self) -> Floats:
        """Return the inequalities followed by the equalities."""
        if self.inequalities is None or self.equalities is None:
            return np.zeros((len(self.values), 0))
        return np.hstack([self.inequalities, self.equalities])

    def functions(self) -> Floats:
        """Return the objective followed by `constraints`."""
        return np.column_stack([self.values, self.constraints()])

    def slopes(self, dimension: int) -> Floats:
        """Return the gradients of the objective and of `constraints`, with NaN for unknown ones."""
        slopes = np.full((1 + self.constraints().shape[1], dimension), np.nan)
        if self.gradient is not None:
            slopes[0] = self.gradient
        if self.jacobian is not None:
            slopes[1:] = self.jacobian
        return slopes

    def violations(self) -> Floats:
        """Return by how much each point misses each constraint; undefined counts as infinite."""
        if self.inequalities is None or self.equalities is None:
            return np.zeros((len(self.values), 0))
        misses = np.hstack([np.maximum(self.inequalities, 0), np.abs(self.equalities)])
        return np.where(np.isnan(misses), np.inf, misses)

    def costs(self, tolerance: Floats | float) -> Floats:
        """Return one number for each point, so that algorithms can rank by ``<`` alone.

        Feasible points come first, by value. Infeasible ones follow by total violation, those
        with a finite value before those without. Other failures come last.
        """
        finite = np.isfinite(self.values)
        if self.inequalities is None:
            return np.where(finite, self.values, np.inf)
        misses = np.minimum(self.violations(), _WORST_VIOLATION)
        total = np.where(misses > tolerance, misses, 0).sum(axis=1)
        # Values that reach up to the infeasible costs are squeezed below them, in order.
        knee, values = INFEASIBLE / 1000, np.where(finite, self.values, np.inf)
        values = np.minimum(values, knee) + knee * np.log(np.maximum(values, knee) / knee)
        return np.where(total > 0, infeasible_cost(total) * np.where(finite, 1, 1e50), values)


def infeasible_cost(violation: Floats | float) -> Floats:
    return INFEASIBLE * (2 + 1e15 * np.minimum(violation, _WORST_VIOLATION))


def joined(outcomes: list[Outcome]) -> Outcome:
    """Stack the outcomes of the pieces of one batch."""
    if len(outcomes) == 1:
        return outcomes[0]
    values, inequalities, equalities = (
        None if column[0] is None else np.concatenate(column) for column in list(zip(*outcomes))[:3]
    )
    assert values is not None
    return Outcome(values, inequalities, equalities)
