"""The unit of a search's work: fitting one candidate on one fold, and scoring it."""

import contextlib
import dataclasses
import numbers
import os
import time
import traceback
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sklearn
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import get_tags, indexable

from ..._core.options import warn

Candidate = dict[str, Any]
# The outcome of one fold: "fit_error", "fit_time" and "score_time", and unless the fit failed
# "test_scores" and perhaps "train_scores". Scores are a number, or a dict of numbers by metric.
Fit = dict[str, Any]
# A fold that racing has left out. Earlier releases read it in a checkpoint as a failed fit.
DROPPED: Fit = {"fit_error": "Racing dropped it.", "fit_time": 0.0, "score_time": 0.0}
# These arguments of `fit` hold other samples than X, even if they happen to be as many.
_VALIDATION_DATA = "X_val", "y_val", "sample_weight_val"


class Fold(NamedTuple):
    """One candidate, with the rows to fit it on and to score it on."""

    candidate: Candidate
    train: Any
    test: Any
    label: str  # such as "2/5", for messages
    search: Any = None  # the search and the context that its callbacks get, if it has any
    context: Any = None


class Data(NamedTuple):
    """Samples, with the arguments that each user of them gets, such as ``sample_weight``."""

    X: Any
    y: Any
    for_fit: dict[str, Any]
    for_scorer: dict[str, Any]
    for_begin_hook: dict[str, Any]
    for_end_hook: dict[str, Any]

    def subset(self, rows: Any, columns: Any = None) -> "Data":
        """Return some `rows` of X, of y, and of each argument that has an entry for each sample.

        `columns` are given for a precomputed kernel, which has a column for each training sample.
        """
        X, y, *arguments = self
        count = _length(X)
        rows = np.arange(count)[rows]  # a split may also be a mask or a slice

        def part(name: str, value: Any) -> Any:
            is_by_sample = _length(value) == count and name not in _VALIDATION_DATA
            return _take(indexable(value)[0], rows) if is_by_sample else value

        arguments = [{name: part(name, value) for name, value in a.items()} for a in arguments]
        if columns is None:
            return Data(_take(X, rows), part("y", y), *arguments)
        if getattr(X, "shape", None) != (count, count):
            raise ValueError("A precomputed kernel must be a square array or sparse matrix.")
        return Data(X[np.ix_(rows, np.arange(count)[columns])], part("y", y), *arguments)

    @property
    def samples(self) -> tuple[Any, ...]:
        return (self.X,) if self.y is None else (self.X, self.y)

    def fit(self, estimator: Any, context: Any) -> None:
        """Fit `estimator`, and pass on to it the callbacks of a `context`, if there is one."""
        with context.propagate_callback_context(estimator) if context else contextlib.nullcontext():
            estimator.fit(*self.samples, **self.for_fit)

    @contextlib.contextmanager
    def announced(self, search: Any, context: Any) -> Iterator[None]:
        """Tell the search's callbacks when a task on these samples begins, and when it ends."""
        common = {"estimator": search, "X": self.X, "y": self.y}
        if context:
            context.call_on_fit_task_begin(**common, metadata=self.for_begin_hook or None)
        yield
        if context:
            context.call_on_fit_task_end(**common, metadata=self.for_end_hook or None)


@dataclasses.dataclass
class FoldTask:
    """What a worker runs for each `Fold`, under the configuration of the user's process."""

    estimator: Any
    scorer: Any
    scorer_catches: bool  # whether it is the scorer for several metrics, which catches their errors
    data: Data
    error_score: float | str
    scores_training: bool
    verbose: int
    # The objects among which the search chooses. They are held here only so that the workers get
    # the variables that their code reads.
    choices: list[Any]

    def __post_init__(self) -> None:
        self._config, self._filters, self._pid = sklearn.get_config(), warnings.filters, os.getpid()

    def __call__(self, fold: Fold) -> Fit:
        with sklearn.config_context(**self._config), contextlib.ExitStack() as stack:
            if os.getpid() != self._pid:
                stack.enter_context(warnings.catch_warnings())
                warnings.filters = self._filters
            fit = self._fit_and_score(fold)
        if self.verbose > 1:
            settings = ", ".join(f"{name}={value}" for name, value in fold.candidate.items())
            scores = [f"{key}={fit[key]}" for key in ("train_scores", "test_scores") if key in fit]
            seconds = f"total time={fit['fit_time'] + fit['score_time']:.1f}s"
            print(f"[CV {fold.label}] END {settings};", *scores * (self.verbose > 2), seconds)
        return fit

    def configured(self, candidate: Candidate) -> Any:
        # A parameter may be an estimator itself, which must not be fitted in place.
        return clone(self.estimator).set_params(**clone(candidate, safe=False))

    def _fit_and_score(self, fold: Fold) -> Fit:
        estimator, start = self.configured(fold.candidate), time.perf_counter()
        columns = fold.train if get_tags(estimator).input_tags.pairwise else None
        train, test = (self.data.subset(rows, columns) for rows in (fold.train, fold.test))
        with train.announced(fold.search, fold.context):
            try:
                train.fit(estimator, fold.context)
            except Exception:
                if self.error_score == "raise":
                    raise
                return failed_fit(traceback.format_exc(), time.perf_counter() - start)
            fitted = time.perf_counter()
            fit = {"fit_error": None, "test_scores": self._score(estimator, test)}
            fit |= {"fit_time": fitted - start, "score_time": time.perf_counter() - fitted}
            if self.scores_training:
                fit["train_scores"] = self._score(estimator, train)
            return fit

    def _score(self, estimator: Any, data: Data) -> Any:
        try:
            scores = self.scorer(estimator, *data.samples, **data.for_scorer)
        except Exception:
            if self.error_score == "raise" or self.scorer_catches:
                raise
            scores = traceback.format_exc()
        if isinstance(scores, dict):
            return {name: self._number(score) for name, score in scores.items()}
        return self._number(scores)

    def _number(self, score: Any) -> Any:
        # scikit-learn's scorer for several metrics gives the traceback of a metric that failed.
        if isinstance(score, str) and score.startswith("Traceback"):
            warn(f"Scoring failed, so this fold's score is {self.error_score}. Details:\n{score}")
            return self.error_score
        with contextlib.suppress(AttributeError, ValueError):
            score = score.item()
        if not isinstance(score, numbers.Number):
            raise ValueError(f"scoring must return a number or a dict of them, but gave {score!r}.")
        return score


def failed_fit(cause: str, seconds: float) -> Fit:
    return {"fit_error": cause, "fit_time": seconds, "score_time": 0.0}


def _length(value: Any) -> int:
    """Return the number of rows of an array, a table or a list, and -1 for anything else."""
    with contextlib.suppress(TypeError):
        if not isinstance(value, str | dict):
            return int(value.shape[0]) if sparse.issparse(value) else len(value)
    return -1


def _take(data: Any, rows: Any) -> Any:
    if hasattr(data, "iloc") or hasattr(data, "to_pylist"):  # pandas and PyArrow
        return data.take(rows)
    return data[rows] if hasattr(data, "shape") else [data[row] for row in rows]
