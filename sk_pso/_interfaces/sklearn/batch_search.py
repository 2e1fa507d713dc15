"""Adapting `BaseSearchCV` to many small batches.

This is the only module that touches scikit-learn's private names.
"""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._validation import _warn_or_raise_about_fit_failures

from ..._core import Floats
from ..._core.options import warn

Candidates = list[dict[str, Any]]


class BatchSearchCV(BaseSearchCV):
    """A search whose subclass proposes candidates in batches, in `_search`."""

    # For the plots.
    _followed_metric: str
    _from_local_search: list[bool]

    def _search(self, batches: "Batches") -> None:
        raise NotImplementedError

    def _run_search(self, evaluate_candidates: Callable[..., Any], *, callback_ctx: Any) -> None:
        # The search itself is pickled with every task, so its state stays in this object.
        context = callback_ctx.subcontext(task_name="search", max_subtasks=None)
        context.call_on_fit_task_begin(estimator=self)
        batches = Batches(self, evaluate_candidates, _FirstSplits(self._checked_cv_orig), context)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\s*\d+ fits failed out of", FitFailedWarning)
            self._search(batches)
        batches.finish()
        context.call_on_fit_task_end(estimator=self)

    def _format_results(
        self, candidate_params: Any, n_splits: int, out: Any, more_results: Any = None
    ) -> dict[str, Any]:
        """Hand over the raw fits. Formatting all of them after each batch is slow and noisy."""
        return {"fits": out}


class Batches:
    """Cross-validates batches of candidates, and in the end writes ``cv_results_``."""

    def __init__(
        self, search: BatchSearchCV, evaluate: Callable[..., Any], cv: Any, context: Any
    ) -> None:
        self._search, self._evaluate, self._cv, self._context = search, evaluate, cv, context
        self._candidates: Candidates = []
        self._iterations: list[int] = []
        self._local: list[bool] = []  # whether a local search proposed the candidate
        self._fits: list[dict[str, Any]] = []
        self._results: dict[str, Any] = {}  # the very dict that fit will store
        self._metric: str | None = None
        self._usable_folds = np.zeros(search.n_splits_, dtype=bool)
        self.stop_requested = False

    def costs(self, candidates: Candidates, *, local: bool) -> Floats:
        """Return minus each candidate's mean score, or NaN if it failed where others did not."""
        search = self._search
        count = len(candidates) * search.n_splits_
        context = self._context.subcontext("batch", max_subtasks=count, sequential_subtasks=False)
        context.call_on_fit_task_begin(estimator=search)
        try:
            self._results = self._evaluate(candidates, cv=self._cv, callback_ctx=context)
            fits = self._results["fits"][-count:]
        except ValueError as error:
            if search.error_score == "raise" or not re.match(
                r"\s*All the \d+ fits failed", str(error)
            ):
                raise
            fits = _failed_fits(str(error), count)
        self.stop_requested = context.call_on_fit_task_end(estimator=search)

        self._iterations += [self._iterations[-1] + 1 if self._iterations else 0] * len(candidates)
        self._candidates += candidates
        self._local += [local] * len(candidates)
        self._fits += fits
        scores = [np.nan if fit["fit_error"] else self._score(fit["test_scores"]) for fit in fits]
        table = np.reshape(scores, (len(candidates), -1))
        # A fold on which every candidate fails says nothing about any of them.
        self._usable_folds |= ~np.isnan(table).all(axis=0)
        return -(table[:, self._usable_folds] if self._usable_folds.any() else table).mean(axis=1)

    def _score(self, scores: Any) -> float:
        if not isinstance(scores, dict):
            return float(scores)
        if self._metric is None:
            self._search._check_refit_for_multimetric(scores)
            refit = self._search.refit
            self._metric = refit if isinstance(refit, str) else next(iter(scores))
            if not isinstance(refit, str) and len(scores) > 1:
                warn(
                    f"refit names no metric, so the search follows the first, {self._metric!r}. "
                    "To follow another, put it first in scoring or pass its name as refit."
                )
        return float(scores[self._metric])

    def finish(self) -> None:
        search = self._search
        _warn_or_raise_about_fit_failures(self._fits, search.error_score)
        model = next(fit for fit in self._fits if not fit["fit_error"])
        failure = {
            key: dict.fromkeys(value, search.error_score)
            if isinstance(value, dict)
            else search.error_score
            for key, value in model.items()
            if key.endswith("_scores")
        }
        fits = [{**model, **fit, **failure} if fit["fit_error"] else fit for fit in self._fits]
        more = {"iter": self._iterations}
        search._followed_metric, search._from_local_search = self._metric or "score", self._local
        self._results.clear()
        self._results.update(
            BaseSearchCV._format_results(search, self._candidates, search.n_splits_, fits, more)
        )


def _failed_fits(report: str, count: int) -> list[dict[str, Any]]:
    """Rebuild the records of a batch that scikit-learn dropped, from its report of the errors."""
    _, *pieces = re.split(r"\n?-{80}\n(\d+) fits failed with the following error:\n", report)
    causes = [cause for n, cause in zip(pieces[::2], pieces[1::2]) for _ in range(int(n))]
    causes = causes if len(causes) == count else [report] * count  # a nested search quotes its own
    return [{"fit_error": cause, "fit_time": 0.0, "score_time": 0.0} for cause in causes]


class _FirstSplits:
    """Repeats a splitter's first answer, so that all candidates see the same folds."""

    def __init__(self, cv: Any) -> None:
        self._cv = cv
        self._splits: list[Any] | None = None

    def split(self, *args: Any, **kwargs: Any) -> list[Any]:
        if self._splits is None:
            self._splits = list(self._cv.split(*args, **kwargs))
        return self._splits
