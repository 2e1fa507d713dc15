"""A candidate with the fits of its folds, and the result that they make for a run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core import Results
from ..._core.options import warn
from .folds import Candidate, Fit
from .validation import check_refit

# Identifies a candidate: its point in the space, or for a candidate from `init` its digest.
Key = tuple[float, ...] | str


class Row(NamedTuple):
    """A row of ``cv_results_``. The run's record holds it as the details of an evaluation."""

    iteration: int  # the number of the batch in which it was proposed
    slot: int  # its position in that batch
    key: Key
    candidate: Candidate
    is_local: bool  # whether a local search proposed it
    fits: list[Fit]


class Scores:
    """Reads from fits the `metric` that the search follows, which is None if there is only one."""

    def __init__(self, refit: Any) -> None:
        self._refit = refit
        self.metric: str | None = None

    def results(self, rows: Sequence[Row]) -> Results:
        """Return minus the mean score of each row.

        A candidate that lacks the scores of some folds counts as stopped early, so it ranks after
        those with more folds. A fold on which every candidate fails thus hides no differences.
        """
        values, seconds, stopped_at = np.full((3, len(rows)), np.nan)
        for i, row in enumerate(rows):
            scores = [score for score in map(self._score, row.fits) if not np.isnan(score)]
            if scores:
                values[i] = -sum(scores) / len(scores)
                stopped_at[i] = len(scores) if len(scores) < len(row.fits) else np.nan
            seconds[i] = sum(fit["fit_time"] + fit["score_time"] for fit in row.fits)
        details = np.fromiter(rows, object)
        return Results(values, stopped_at=stopped_at, seconds=seconds, details=details)

    def _score(self, fit: Fit) -> float:
        if fit["fit_error"]:
            return np.nan
        if not isinstance(scores := fit["test_scores"], dict):
            return float(scores)
        if self.metric is None:
            check_refit(self._refit, scores)
            self.metric = self._refit if isinstance(self._refit, str) else next(iter(scores))
            if not isinstance(self._refit, str) and len(scores) > 1:
                warn(
                    f"refit names no metric, so the search follows the first, {self.metric!r}. "
                    "To follow another, put it first in scoring or pass its name as refit."
                )
        return float(scores[self.metric])
