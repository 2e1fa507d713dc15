"""A candidate with the fits of its folds, and the result that they make for a run."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core import Floats, Results
from ..._core.options import Rule, warn
from .folds import Candidate, Fit
from .validation import check_refit

# Identifies a candidate: its point in the space, or for a candidate from `init` its digest.
Key = tuple[float, ...] | str


def _as_limits(given: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    limits = {}
    for metric, (low, high) in dict(given).items():
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
        if not (low <= high and low < np.inf and high > -np.inf):
            raise ValueError
        limits[metric] = low, high
    return limits


_EXAMPLE = '{"precision": (0.9, None)}'
_EXPECTED = f"a dict with a lower and an upper limit for each metric, such as {_EXAMPLE}"
_CONSTRAINTS = Rule(_EXPECTED, lambda given: True, _as_limits)


class Row(NamedTuple):
    """A row of ``cv_results_``. The run's record holds it as the details of an evaluation."""

    iteration: int  # the number of the batch in which it was proposed
    slot: int  # its position in that batch
    key: Key
    candidate: Candidate
    is_local: bool  # whether a local search proposed it
    fits: list[Fit]
    # If racing has dropped the candidate, the means that its metrics would probably have had.
    estimates: dict[str, float] | None = None

    @property
    def is_dropped(self) -> bool:
        return self.estimates is not None


class Scores:
    """Reads from fits the `metric` that the search follows, which is None if there is only one.

    `limits` holds the lower and the upper limit of each metric that is constrained.
    """

    def __init__(self, refit: Any, constraints: Any, scoring: Any) -> None:
        self._refit = refit
        self.metric: str | None = None
        self.limits = {} if constraints is None else _CONSTRAINTS.apply("constraints", constraints)
        # The metrics of a function show only in its first result.
        if not callable(scoring):
            self._check_limits(() if isinstance(scoring, str | None) else scoring)

    @property
    def used(self) -> list[str]:
        """The metrics that decide a candidate's rank, the followed one first."""
        return [self.metric or "score", *self.limits]

    @property
    def goal(self) -> str:
        """A text that differs between searches which rank their candidates differently."""
        return f"{self.used[0]} {sorted(self.limits.items())}"

    def results(self, rows: Sequence[Row]) -> Results:
        """Return minus the mean score of each row, and by how much it exceeds each limit.

        A candidate that lacks the scores of some folds counts as stopped early, so it ranks after
        those with more folds. A fold on which every candidate fails thus hides no differences. A
        dropped candidate has its estimates, which are below the best score.
        """
        seconds, stopped_at = np.full((2, len(rows)), np.nan)
        means = np.full((len(rows), 1 + len(self.limits)), np.nan)
        for i, row in enumerate(rows):
            is_scored = ~np.isnan(self.by_fold(row.fits))
            if row.estimates:
                means[i] = [row.estimates[metric] for metric in self.used]
            elif count := is_scored.sum():
                means[i] = [self.by_fold(row.fits, name)[is_scored].mean() for name in self.used]
                stopped_at[i] = count if count < len(row.fits) else np.nan
            seconds[i] = sum(fit["fit_time"] + fit["score_time"] for fit in row.fits)
        details = np.fromiter(rows, object)
        results = Results(-means[:, 0], stopped_at=stopped_at, seconds=seconds, details=details)
        if self.limits:
            lows, highs = np.transpose([*self.limits.values()])
            excess = np.maximum(lows - means[:, 1:], means[:, 1:] - highs)
            # A candidate without any score has failed, and is not merely infeasible.
            results.inequalities = np.where(np.isnan(means[:, :1]), 0, excess)
            results.equalities = means[:, :0]
        return results

    def by_fold(self, fits: list[Fit], metric: str | None = None) -> Floats:
        """Return the scores in a `metric`, by default the followed one, with NaN where none is."""
        return np.array([self._score(fit, metric) for fit in fits])

    def _score(self, fit: Fit, metric: str | None) -> float:
        if fit["fit_error"]:
            return np.nan
        if not isinstance(scores := fit["test_scores"], dict):
            # A function that gives several metrics has a single NaN where it has failed.
            if not np.isnan(scores):
                self._check_limits(self.limits if self.metric else ())
            return float(scores)
        if self.metric is None:
            check_refit(self._refit, scores)
            self._check_limits(scores)
            self.metric = self._refit if isinstance(self._refit, str) else next(iter(scores))
            if not isinstance(self._refit, str) and len(scores) > 1:
                remedy = "To follow another, put it first in scoring or pass its name as refit."
                choice = f"the search follows the first, {self.metric!r}"
                warn(f"refit names no metric, so {choice}. {remedy}")
        return float(scores[metric if metric in scores else self.metric])

    def _check_limits(self, metrics: Any) -> None:
        if unknown := [name for name in self.limits if name not in metrics]:
            raise ValueError(
                f"constraints names {unknown}, which scoring does not give; pass a list or a dict "
                "of metrics that has them as scoring, and the one to optimise as refit."
            )
