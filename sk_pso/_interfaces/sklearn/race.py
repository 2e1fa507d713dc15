"""Comparing candidates fold by fold: to drop hopeless ones, and to tell a gain from noise.

Some folds are harder than others for every candidate. The differences between two candidates on the
same folds are free of that, and so are far more precise than the scores themselves.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core import Floats, Status
from .folds import DROPPED, Fit
from .scores import Key, Row, Scores

# A candidate is dropped once its mean difference to the best one is below 0 by this many standard
# deviations of what the remaining folds could still change.
_DEVIATIONS = 1.0
_LEAST_DEGREES = 2  # The spread of the differences needs this many degrees of freedom.


def standard_error(values: Floats) -> float:
    """Return that of the mean of the finite `values`, or NaN if they are too few to show it."""
    finite = values[np.isfinite(values)]
    return float(finite.std(ddof=1) / len(finite) ** 0.5) if len(finite) > 1 else np.nan


def racing_order(splits: Sequence[Any]) -> list[int]:
    """Return the folds, first those whose training sets have the most usual size.

    The first folds of a time series are short, and would favour simple models.
    """
    sizes = np.array([np.sum(t) if np.asarray(t).dtype == bool else np.size(t) for t, _ in splits])
    return np.abs(sizes / max(np.median(sizes), 1) - 1).round(1).argsort(kind="stable").tolist()


class Race:
    """The finished candidates of a search, as `rows`, with the `best` of them."""

    def __init__(self, scores: Scores) -> None:
        self._scores = scores
        self.rows: dict[Key, Row] = {}
        self.best: Row | None = None
        self._table: dict[Key, Floats] = {}  # the scores of each row, by fold
        self._cost, self._status = np.inf, int(Status.FAILED)

    def add(self, row: Row) -> None:
        self.rows[row.key], self._table[row.key] = row, self._scores.by_fold(row.fits)
        results = self._scores.results([row])
        if results.costs[0] < self._cost and not row.is_dropped:
            self.best, self._cost, self._status = row, results.costs[0], results.status[0]

    def verdict(self, fits: list[Fit]) -> dict[str, float] | None:
        """Return None if a candidate with these `fits` may still win, or else its estimated means.

        There are no estimates for a candidate that has failed where the best one has not.
        """
        # A candidate that has failed a fold or misses a constraint may be beaten by a lower score.
        if not (leader := self.best) or self._status != Status.COMPLETE:
            return None
        best = self._table[leader.key]
        is_run = np.array([fit is not DROPPED for fit in fits])
        own = self._scores.by_fold(fits)
        if not (lead := (own - best)[is_run].mean()) > -np.inf:
            return {}
        if lead >= 0:
            return None
        # One fold shows no spread, so the spread is pooled over all candidates that differ from the
        # best one.
        differences = np.vstack([*self._table.values(), own]) - best
        others = np.ma.masked_invalid(differences[np.nan_to_num(differences).any(axis=1)])
        if (degrees := np.maximum(others.count(axis=1) - 1, 0).sum()) < _LEAST_DEGREES:
            return None
        variance = ((others - others.mean(axis=1, keepdims=True)) ** 2).sum() / degrees
        if lead**2 <= _DEVIATIONS**2 * variance * (1 / is_run.sum() - 1 / len(fits)):
            return None

        def estimate(metric: str) -> float:
            ours, theirs = (self._scores.by_fold(f, metric) for f in (fits, leader.fits))
            return float(theirs.mean() + (ours - theirs)[is_run].mean())

        return {metric: estimate(metric) for metric in self._scores.used}


def idle_candidates(rows: Sequence[Row], scores: Scores) -> int:
    """Return how many of the latest `rows` have brought no gain beyond the folds' noise.

    A gain is measured from the last one that counted, so that small gains add up.
    """
    results, last = scores.results(rows), -1
    for index, (row, cost) in enumerate(zip(rows, results.costs)):
        if cost < (results.costs[last] if last >= 0 else np.inf) and not row.is_dropped:
            gains = scores.by_fold(row.fits) - scores.by_fold(rows[last].fits)
            is_alike = results.status[last] == results.status[index] != Status.INFEASIBLE
            noise = np.nan_to_num(standard_error(gains))
            if last < 0 or not is_alike or results.values[last] - results.values[index] > noise:
                last = index
    return len(rows) - 1 - last
