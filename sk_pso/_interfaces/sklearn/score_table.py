"""The candidates that a search has evaluated, and what their scores say."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core import Floats
from ..._core.options import warn
from .folds import Candidate, Fit
from .search_checkpoint import Row
from .validation import check_refit


class ScoreTable:
    """The rows of ``cv_results_`` so far."""

    def __init__(self, folds: int, refit: Any) -> None:
        self._refit = refit
        self.rows: list[Row] = []
        self.candidates: list[Candidate] = []
        self.metric: str | None = None  # with several metrics, the one that the search follows
        self.best_score, self._last_iteration = np.nan, -1
        self._usable_folds = np.zeros(folds, dtype=bool)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def next_iteration(self) -> int:
        return self._last_iteration + 1

    def add(self, rows: Sequence[Row], candidates: Sequence[Candidate]) -> None:
        self.rows += rows
        self.candidates += candidates
        self._last_iteration = max([self._last_iteration, *(row.iteration for row in rows)])
        scores = self._scores(rows)
        # A fold on which every candidate fails says nothing about any of them.
        self._usable_folds |= ~np.isnan(scores).all(axis=0)
        self.best_score = np.fmax.reduce(scores.mean(axis=1), initial=self.best_score)

    def progress(self, total: int) -> str:
        best = f"best {self.metric or 'score'} {self.best_score:.6g}"
        return f"{len(self)}/{total} candidates; {best}"

    def costs(self, rows: Sequence[Row]) -> Floats:
        """Return minus each row's mean score, or infinity if it failed where others did not."""
        scores, usable = self._scores(rows), self._usable_folds
        costs = -(scores[:, usable] if usable.any() else scores).mean(axis=1)
        return np.where(np.isfinite(costs), costs, np.inf)

    def _scores(self, rows: Sequence[Row]) -> Floats:
        scores = [self._score(fit) for row in rows for fit in row.fits]
        return np.reshape(scores, (len(rows), len(self._usable_folds)))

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
