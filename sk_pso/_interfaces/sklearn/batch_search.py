"""Adapting `BaseSearchCV` to many small batches.

This is the only module that touches scikit-learn's private names or differs by its version.
"""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self

from sklearn.base import is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import check_cv
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._validation import _warn_or_raise_about_fit_failures

Candidate = dict[str, Any]
Fit = dict[str, Any]  # the scores, times and error of one candidate on one fold


class BatchSearchCV(BaseSearchCV):
    """A search whose subclass proposes candidates in batches, in `_search`."""

    cv: Any

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, and refit the best candidate.

        Parameters
        ----------
        X, y : array_like
            The data, as the estimator takes it.
        **params
            For the estimator's ``fit``, the scorer and the splitter, such as ``groups``.

        Returns
        -------
        self
        """
        given = self.cv
        self.cv = list(given) if isinstance(given, Iterator) else given  # it is read twice
        self._inputs = X, y, params
        try:
            return super().fit(X, y, **params)
        finally:
            self.cv = given
            self.__dict__.pop("_inputs", None)

    def _search(self, validation: "CrossValidation") -> None:
        raise NotImplementedError

    def _run_search(self, evaluate_candidates: Any, callback_ctx: Any = None) -> None:
        # The search itself is pickled with every task, so it must keep neither data nor state.
        inputs = self.__dict__.pop("_inputs")
        context = callback_ctx and callback_ctx.subcontext(task_name="search", max_subtasks=None)
        if context:  # there are callbacks from scikit-learn 1.9 on
            context.call_on_fit_task_begin(estimator=self)
        self._search(CrossValidation(self, inputs, evaluate_candidates, context))
        if context:
            context.call_on_fit_task_end(estimator=self)

    def _format_results(
        self, candidate_params: Any, n_splits: int, out: Any, more_results: Any = None
    ) -> dict[str, Any]:
        """Hand over the raw fits. Formatting all of them after each batch is slow and noisy."""
        return {"fits": out}


class CrossValidation:
    """Fits batches of candidates, all on the same `splits`, and in the end writes the results."""

    def __init__(
        self, search: BatchSearchCV, inputs: Any, evaluate: Callable[..., Any], context: Any
    ) -> None:
        self._search, self._evaluate, self._context = search, evaluate, context
        self.inputs = X, y, params = inputs
        self.splitter = check_cv(search.cv, y, classifier=is_classifier(search.estimator))
        with warnings.catch_warnings(action="ignore"):  # fit has given them already
            split_params = search._get_routed_params_for_fit(params).splitter.split
        self.splits = list(self.splitter.split(X, y, **split_params))
        self.stop_requested = False
        self._batches = 0
        self._results: dict[str, Any] = {}  # the very dict that fit will store

    @property
    def can_publish(self) -> bool:
        """Whether scikit-learn has seen a fit succeed, without which it cannot finish."""
        return bool(self._results)

    def split(self, *args: Any, **kwargs: Any) -> list[Any]:
        return self.splits

    def fits(self, candidates: list[Candidate]) -> list[list[Fit]]:
        """Return each candidate's fits."""
        folds = len(self.splits)
        count = len(candidates) * folds
        with self._batch(count) as callbacks:
            try:
                self._results = self._evaluate(candidates, cv=self, **callbacks)
                fits = self._results["fits"][-count:]
            except ValueError as error:
                if self._search.error_score == "raise" or not re.match(
                    r"\s*All the \d+ fits failed", str(error)
                ):
                    raise
                fits = _failed_fits(str(error), count)
        return [fits[start : start + folds] for start in range(0, count, folds)]

    @contextlib.contextmanager
    def _batch(self, count: int) -> Iterator[dict[str, Any]]:
        """Tell the callbacks of a batch, and mute what scikit-learn would say about it alone."""
        search, parent, verbose = self._search, self._context, self._search.verbose
        if context := parent and parent.subcontext("batch", None, count, sequential_subtasks=False):
            context.task_id, self._batches = self._batches, self._batches + 1
            context.call_on_fit_task_begin(estimator=search)
        search.verbose = 0  # each fit still gets the user's level
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", r"\s*\d+ fits failed out of", FitFailedWarning)
                yield {"callback_ctx": context} if context else {}
        finally:
            search.verbose = verbose
        if context:
            self.stop_requested |= context.call_on_fit_task_end(estimator=search)
            # Every task takes the whole tree along, so finished batches must leave it.
            for name in vars(parent).keys() & {"_children_map", "_children_ids"}:
                setattr(parent, name, type(getattr(parent, name))())

    def check_refit(self, scores: dict[str, float]) -> None:
        self._search._check_refit_for_multimetric(scores)

    def publish(self, candidates: list[Candidate], fits: list[Fit], **columns: Any) -> None:
        """Write ``cv_results_``, with one warning for all failures."""
        search = self._search
        _warn_or_raise_about_fit_failures(fits, search.error_score)
        model = next(fit for fit in fits if not fit["fit_error"])
        failure = {
            key: dict.fromkeys(value, search.error_score)
            if isinstance(value, dict)
            else search.error_score
            for key, value in model.items()
            if key.endswith("_scores")
        }
        fits = [{**model, **fit, **failure} if fit["fit_error"] else fit for fit in fits]
        self._results.clear()
        self._results.update(
            BaseSearchCV._format_results(search, candidates, len(self.splits), fits, columns)
        )


def _failed_fits(report: str, count: int) -> list[Fit]:
    """Rebuild the records of a batch that scikit-learn dropped, from its report of the errors."""
    _, *pieces = re.split(r"\n?-{80}\n(\d+) fits failed with the following error:\n", report)
    causes = [cause for n, cause in zip(pieces[::2], pieces[1::2]) for _ in range(int(n))]
    causes = causes if len(causes) == count else [report] * count  # a nested search quotes its own
    return [{"fit_error": cause, "fit_time": 0.0, "score_time": 0.0} for cause in causes]
