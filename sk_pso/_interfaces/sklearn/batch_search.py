"""Taking over the fits of `BaseSearchCV`.

A subclass is meant to call ``evaluate_candidates``, which waits for a whole batch, cannot stop a
fit, and raises if all the fits of a batch fail. So we run the same fits ourselves, with the
arguments that this function would have used, and write the results where it would have.

This is the only module that touches scikit-learn's private names or differs by its version.
"""

import contextlib
import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self

import sklearn
from joblib._utils import eval_expr
from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._validation import _fit_and_score, _warn_or_raise_about_fit_failures

Candidate = dict[str, Any]
Fit = dict[str, Any]  # the scores, times and error of one candidate on one fold


class BatchSearchCV(BaseSearchCV):
    """A search whose subclass proposes and fits the candidates, in `_search`."""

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
        # An iterator of splits can be read only once, but both scikit-learn and we read it.
        self.cv = list(given) if isinstance(given, Iterator) else given
        self._inputs = X, y, params
        try:
            return super().fit(X, y, **params)
        finally:
            self.cv = given
            self.__dict__.pop("_inputs", None)

    def _search(self, validation: "CrossValidation") -> None:
        raise NotImplementedError

    def _run_search(self, evaluate_candidates: Any, callback_ctx: Any = None) -> None:
        # The search object may be pickled and sent along with a task. So the data is taken off it
        # here, and the state of the search is kept in other objects.
        inputs, context = self.__dict__.pop("_inputs"), None
        if getattr(self, "_skl_callbacks", None):  # callbacks exist since scikit-learn 1.9
            context = callback_ctx.subcontext(task_name="search", max_subtasks=None)
            context.call_on_fit_task_begin(estimator=self)
        self._search(CrossValidation(self, inputs, evaluate_candidates, context))
        if context:
            context.call_on_fit_task_end(estimator=self)


class FitTask:
    """What a worker runs: fitting and scoring one candidate on one fold.

    The fit runs under the scikit-learn configuration and the warning filters of the user's process.
    `scope` holds the local variables of `BaseSearchCV.fit`.
    """

    def __init__(self, scope: dict[str, Any]) -> None:
        self._estimator, self._data = scope["base_estimator"], (scope["X"], scope["y"])
        # The name of this variable differs between versions, so it is found by what it holds. The
        # search itself is sent along, as the "caller", only if there are callbacks.
        [shared] = (v for v in scope.values() if type(v) is dict and "return_times" in v)
        self._arguments = {name: value for name, value in shared.items() if name != "caller"}
        self._config, self._filters, self._pid = sklearn.get_config(), warnings.filters, os.getpid()

    def __call__(self, arguments: dict[str, Any]) -> Fit:
        with sklearn.config_context(**self._config), contextlib.ExitStack() as stack:
            if os.getpid() != self._pid:
                stack.enter_context(warnings.catch_warnings())
                warnings.filters = self._filters
            return _fit_and_score(
                clone(self._estimator), *self._data, **self._arguments, **arguments
            )


class CrossValidation:
    """The `splits` that all candidates share, the `task` that fits them, and the final results."""

    def __init__(
        self, search: BatchSearchCV, inputs: Any, evaluate: Callable[..., Any], context: Any
    ) -> None:
        self.search, self.inputs, self._context = search, inputs, context
        # `evaluate_candidates` is a closure. Its variables hold the data, the arguments for each
        # fit, and the containers from which `BaseSearchCV.fit` reads the results.
        self._scope = dict(inspect.getclosurevars(evaluate).nonlocals)
        self.splitter = check_cv(search.cv, inputs[1], classifier=is_classifier(search.estimator))
        self.task, self.splits = FitTask(self._scope), self.draw_splits()
        expected = self._ask_splitter(self.splitter.get_n_splits)
        if not self.splits or len(self.splits) != expected:
            raise ValueError(
                f"cv gave {len(self.splits)} splits where get_n_splits says {expected}; pass a "
                "splitter that gives at least one, and as many as it says."
            )
        self.has_callbacks, self.stop_requested, self._batches = bool(context), False, 0

    def draw_splits(self) -> list[Any]:
        return list(self._ask_splitter(self.splitter.split))

    def _ask_splitter(self, method: Callable[..., Any]) -> Any:
        scope = self._scope
        return method(scope["X"], scope["y"], **scope["routed_params"].splitter.split)

    def most_dispatched(self, jobs: int) -> int:
        """Return how many fits may be out at once."""
        most = self.search.pre_dispatch
        if isinstance(most, str):
            most = jobs if most == "all" else eval_expr(most.replace("n_jobs", str(jobs)))
        return max(min(jobs, int(most)), 1)

    def begin_batch(self, candidates: list[Candidate]) -> tuple[list[list[dict[str, Any]]], Any]:
        """Return the arguments of `task` for each candidate and fold, and a handle for `end_batch`.

        The handle is the batch's context for scikit-learn's callbacks, or None if there are none.
        """
        folds, count, batch = len(self.splits), len(candidates), None
        if self._context:
            batch = self._context.subcontext("batch", None, count * folds, False)
            batch.task_id, self._batches = self._batches, self._batches + 1
            batch.call_on_fit_task_begin(estimator=self.search)

        def arguments(row: int, fold: int) -> dict[str, Any]:
            own = dict(zip(["train", "test"], self.splits[fold]), parameters=candidates[row])
            if batch:
                context = batch.subcontext("candidate-split-evaluation", row * folds + fold)
                own |= {"caller": self.search, "callback_ctx": context}
            return own | {"split_progress": (fold, folds), "candidate_progress": (row, count)}

        return [[arguments(row, fold) for fold in range(folds)] for row in range(count)], batch

    def end_batch(self, batch: Any) -> None:
        if batch:
            self.stop_requested |= batch.call_on_fit_task_end(estimator=self.search)
            # Every task is pickled with the whole tree of callback contexts. Finished batches are
            # removed from that tree, or the tasks would grow throughout the search.
            for name in vars(self._context).keys() & {"_children_map", "_children_ids"}:
                setattr(self._context, name, type(getattr(self._context, name))())

    def check_refit(self, scores: dict[str, float]) -> None:
        self.search._check_refit_for_multimetric(scores)

    def publish(self, candidates: list[Candidate], fits: list[Fit], **columns: Any) -> None:
        """Write ``cv_results_``, with one warning for all failures."""
        search = self.search
        _warn_or_raise_about_fit_failures(fits, search.error_score)
        # A failed fit must have the same keys as a successful one, with `error_score` as each
        # score.
        model = next(fit for fit in fits if not fit["fit_error"])
        failure = {
            key: dict.fromkeys(value, search.error_score)
            if isinstance(value, dict)
            else search.error_score
            for key, value in model.items()
            if key.endswith("_scores")
        }
        fits = [{**model, **fit, **failure} if fit["fit_error"] else fit for fit in fits]
        self._scope["all_out"] += fits
        self._scope["results"] |= search._format_results(
            candidates, len(self.splits), fits, columns
        )
