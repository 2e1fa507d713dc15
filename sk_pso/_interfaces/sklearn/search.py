"""The scikit-learn interface."""

import operator
import os
import time
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..._core.options import Rule
from ..._methods.names import MethodLike
from .cv_results import cv_results
from .fitter import Fitter
from .private import SearchBase, with_callbacks
from .scores import Row
from .search_run import SearchRun
from .search_space import SearchSpace
from .validation import CrossValidation

_PICKLE_VERSION = 1
_REFIT = "refit-with-best-params"  # the name of that task in the callbacks of all searches
# Pickles of the first release lack these arguments, and get these defaults when they are loaded.
_LATER_ARGUMENTS = {
    "init": None,
    "checkpoint": None,
    "verify_checkpoint": True,
    "fit_timeout": None,
}
_CANDIDATES = Rule(
    'a list of dicts of parameters, such as [{"C": 1.0}]',
    lambda given: isinstance(given, Sequence) and all(isinstance(c, Mapping) for c in given),
    lambda given: [dict(candidate) for candidate in given],
)


class PSOSearchCV(SearchBase):
    """Search hyperparameters with cross-validation, learning from each batch of candidates.

    It is a drop-in for `sklearn.model_selection.RandomizedSearchCV`, whose documentation also
    holds for the parameters and attributes that are only named here.

    Parameters
    ----------
    estimator : estimator
        The model or pipeline to tune.
    param_distributions : dict or list of dicts
        For each parameter a list, array or tuple of choices, a SciPy distribution of the old or
        the new style, or an Optuna distribution. Sorted numbers count as ordered. With a list,
        the search also chooses among the dicts.
    method : str or callable, default "surrogate_pso"
        A name from `METHODS`, or the method itself. The papers' methods, such as "ssg_pso_bfgs"
        and "clpso_ls", are screened by a model unless `options` has ``"screening": False``.
    options : dict, optional
        The method's own options, and also ``updating`` and ``batch_size``. With
        ``updating="immediate"`` a free job gets a new candidate at once, and with "deferred" the
        search waits for each batch. Several jobs default to "immediate", unless there is a
        `random_state`, a callback or a number as ``batch_size``. ``batch_size`` is the number of
        candidates that can be fitted at once; "auto" takes it from `n_jobs` and the folds.
    n_iter : int, default 50
        Candidates to evaluate. No candidate is repeated, so a small grid ends sooner.
    max_time : float, optional
        Start no candidate after this many seconds, once at least one has been evaluated. The refit
        follows in any case.
    fit_timeout : float, optional
        Seconds for one fit and its scoring, but not for the refit. A candidate that exceeds it gets
        `error_score`, its other folds are dropped, and the search steers away from it.
    init : list of dicts, optional
        Candidates to evaluate first, as they are. They count towards `n_iter`.
    checkpoint : path, optional
        A file that records each candidate's results; the same ``fit`` resumes from it. A search
        with other data, folds, scoring, estimator or space gets its own file beside that one.
    verify_checkpoint : bool, default True
        On resuming, fit a few stored candidates again. The checkpoint is refused if their scores
        have changed, and failed candidates are redone if they now succeed.
    random_state : int, Generator or RandomState, optional
        The same seed gives the same candidates, whatever `n_jobs` is, unless ``batch_size`` is
        "auto" or ``updating`` is "immediate".
    scoring, n_jobs, refit, cv, verbose, pre_dispatch, error_score, return_train_score
        As for `RandomizedSearchCV`. With several metrics the search follows the one that
        `refit` names, or else the first.

    Attributes
    ----------
    cv_results_ : dict of arrays
        As for `RandomizedSearchCV`, with the batch of each candidate in the column ``iter``.
    best_estimator_, best_params_, best_score_, best_index_, scorer_, n_splits_, refit_time_
        As for `RandomizedSearchCV`, like its other attributes.

    Examples
    --------
    >>> from scipy.stats import loguniform
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.svm import SVC
    >>> from sk_pso import PSOSearchCV
    >>> space = {"C": loguniform(1e-2, 1e5), "gamma": loguniform(1e-8, 1)}
    >>> search = PSOSearchCV(SVC(), space, n_iter=25, random_state=0)
    >>> print(search.fit(*load_wine(return_X_y=True)).best_score_ > 0.9)
    True
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        method: MethodLike = "surrogate_pso",
        options: Mapping[str, Any] | None = None,
        n_iter: int = 50,
        max_time: float | None = None,
        fit_timeout: float | None = None,
        init: Sequence[Mapping[str, Any]] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        verify_checkpoint: bool = True,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
    ) -> None:
        self.param_distributions = param_distributions
        self.method = method
        self.options = options
        self.n_iter = n_iter
        self.max_time = max_time
        self.fit_timeout = fit_timeout
        self.init = init
        self.checkpoint = checkpoint
        self.verify_checkpoint = verify_checkpoint
        self.random_state = random_state
        super().__init__(
            estimator=estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_sk_pso_format": _PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = {k: v for k, v in state.items() if k != "_sk_pso_format"}
        super().__setstate__(_LATER_ARGUMENTS | stored)

    @with_callbacks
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
        init = [] if self.init is None else _CANDIDATES.apply("init", self.init)
        space = SearchSpace(self.param_distributions, init)
        validation = CrossValidation(self, X, y, params)
        data, root = validation.data, self._begin_callbacks(1 + bool(self.refit))
        with data.announced(self, root):
            validation.context = root and root.subcontext("search", max_subtasks=None)
            with data.announced(self, validation.context):
                rows = SearchRun(fitter := Fitter(validation, space)).rows()
            self._publish(rows, fitter.scores.metric, validation)
            if self.refit:
                best = validation.task.configured(self.best_params_)
                with data.announced(self, context := root and root.subcontext(_REFIT)):
                    start = time.perf_counter()
                    data.fit(best, context)
                    self.best_estimator_, self.refit_time_ = best, time.perf_counter() - start
                if hasattr(best, "feature_names_in_"):
                    self.feature_names_in_ = best.feature_names_in_
        return self

    def _publish(self, rows: list[Row], followed: str | None, validation: CrossValidation) -> None:
        """Set the attributes that describe the search."""
        candidates, fits = (
            [row.candidate for row in rows],
            [fit for row in rows for fit in row.fits],
        )
        results = {"iter": np.array([row.iteration for row in rows])}
        results |= cv_results(candidates, fits, self.error_score)
        self.cv_results_, self.multimetric_ = results, followed is not None
        self.scorer_, self.n_splits_ = validation.scorers, len(validation.splits)
        # `sk_pso.plot` reads these two attributes.
        self._followed_metric = metric = followed or "score"
        self._from_local_search = [row.is_local for row in rows]
        if self.multimetric_ and not self.refit:
            return
        if callable(self.refit):
            if not 0 <= (best := operator.index(self.refit(results))) < len(rows):
                raise IndexError(f"refit returned {best}, but there are {len(rows)} candidates.")
        else:
            best = int(results[f"rank_test_{metric}"].argmin())
            self.best_score_ = results[f"mean_test_{metric}"][best]
        self.best_index_, self.best_params_ = best, candidates[best]


PSOSearchCV.__module__ = "sk_pso"  # so that pickles hold the public path
