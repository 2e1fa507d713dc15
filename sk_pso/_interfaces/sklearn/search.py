"""The scikit-learn interface."""

import contextlib
import operator
import os
import time
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._core.options import Rule, warn
from ..._methods.names import MethodLike
from .cv_results import cv_results
from .fitter import Fitter
from .private import SearchBase, with_callbacks
from .scores import Row
from .search_run import SearchRun, in_order
from .search_space import SearchSpace
from .summary import summary
from .validation import CrossValidation

_PICKLE_VERSION = 1
_REFIT = "refit-with-best-params"  # the name of that task in the callbacks of all searches
# Pickles of the first release lack these arguments, and get these defaults when they are loaded.
_LATER_ARGUMENTS: Any = {"init": None, "checkpoint": None, "fit_timeout": None, "patience": None}
_LATER_ARGUMENTS |= {"verify_checkpoint": True, "racing": "auto", "constraints": None}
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
    n_iter : int or None, default 50
        Candidates to evaluate. The first, after any in `init`, has the estimator's own settings or
        the nearest in the space. No candidate is repeated, so a small grid ends sooner. With None,
        only `max_time` or `patience` ends the search.
    max_time : float, optional
        Start no candidate after this many seconds, once at least one has been evaluated. The refit
        follows in any case.
    racing : bool or "auto", default "auto"
        Whether to drop a candidate between its folds, once it is very unlikely to win. It then has
        NaN for its other folds and its mean, and ranks last. "auto" races if `n_iter` is None.
    patience : int, optional
        End after this many candidates in a row without a gain beyond the noise of the folds.
    constraints : dict, optional
        A lower and an upper limit, or None, for the means of some metrics in `scoring`, such as
        ``{"precision": (0.9, None)}``. The winner is the best candidate that meets them. If none
        does, it is the nearest, and there is a warning.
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
        n_iter: int | None = 50,
        max_time: float | None = None,
        racing: bool | Literal["auto"] = "auto",
        patience: int | None = None,
        constraints: Mapping[str, tuple[float | None, float | None]] | None = None,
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
        self.param_distributions, self.method, self.options = param_distributions, method, options
        self.n_iter, self.max_time, self.patience = n_iter, max_time, patience
        self.racing, self.constraints, self.fit_timeout = racing, constraints, fit_timeout
        self.checkpoint, self.verify_checkpoint = checkpoint, verify_checkpoint
        self.init, self.random_state = init, random_state
        scores = {"error_score": error_score, "return_train_score": return_train_score}
        jobs = {"n_jobs": n_jobs, "pre_dispatch": pre_dispatch, "verbose": verbose}
        super().__init__(estimator=estimator, scoring=scoring, refit=refit, cv=cv, **scores, **jobs)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_sk_pso_format": _PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = {k: v for k, v in state.items() if k != "_sk_pso_format"}
        super().__setstate__(_LATER_ARGUMENTS | stored)

    @with_callbacks
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, and refit the best candidate.

        After Ctrl-C, `cv_results_` and `best_params_` describe the candidates so far.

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
        validation = CrossValidation(self, X, y, params)
        space = SearchSpace(self.param_distributions, init, self.estimator)
        data, root = validation.data, self._begin_callbacks(1 + bool(self.refit))
        with data.announced(self, root):
            validation.context = root and root.subcontext("search", max_subtasks=None)
            with data.announced(self, validation.context):
                run = SearchRun(fitter := Fitter(validation, space))
                try:
                    rows = run.rows()
                except KeyboardInterrupt:
                    # There may be nothing to publish yet, and no error about that should hide this.
                    with contextlib.suppress(Exception):
                        self._publish(in_order(fitter.race.rows.values()), fitter, run)
                    raise
            self._publish(rows, fitter, run)
            if self.refit:
                best = validation.task.configured(self.best_params_)
                with data.announced(self, context := root and root.subcontext(_REFIT)):
                    start = time.perf_counter()
                    data.fit(best, context)
                    self.best_estimator_, self.refit_time_ = best, time.perf_counter() - start
                if hasattr(best, "feature_names_in_"):
                    self.feature_names_in_ = best.feature_names_in_
        return self

    def summary(self) -> str:
        """Say what the search has found, what it has gained, and why it stopped.

        Returns
        -------
        str
            A few lines. Each number after "±" is a standard error over the folds.

        Examples
        --------
        >>> from sklearn.datasets import load_wine
        >>> from sklearn.svm import SVC
        >>> from sk_pso import PSOSearchCV
        >>> search = PSOSearchCV(SVC(), {"C": [1, 100, 10_000]}).fit(*load_wine(return_X_y=True))
        >>> print(search.summary().splitlines()[0])
        Winner: C=10000.
        """
        check_is_fitted(self, "cv_results_")
        account = getattr(self, "_account", {})
        first = next(key for key in self.cv_results_ if key.startswith("rank_test_"))
        metric = getattr(self, "_followed_metric", first.removeprefix("rank_test_"))
        winner = getattr(self, "best_index_", self.cv_results_[f"rank_test_{metric}"].argmin())
        return summary(self.cv_results_, metric, account.get("winner", winner), account)

    def _publish(self, rows: list[Row], fitter: Fitter, run: SearchRun) -> None:
        """Set the attributes that describe the search."""
        validation, scores = fitter.validation, fitter.scores
        candidates, fits = [row.candidate for row in rows], [f for row in rows for f in row.fits]
        table = {"iter": np.array([row.iteration for row in rows])}
        table |= cv_results(candidates, fits, self.error_score)
        # An interrupt must not leave the model of an earlier fit beside the new table.
        for name in [name for name in vars(self) if name.startswith(("best_", "refit_time_"))]:
            delattr(self, name)
        self.cv_results_, self.multimetric_ = table, scores.metric is not None
        self.scorer_, self.n_splits_ = validation.scorers, len(validation.splits)
        # `sk_pso.plot` reads these two attributes, and `_account`.
        self._followed_metric = metric = scores.metric or "score"
        self._from_local_search = [row.is_local for row in rows]

        results, is_dropped = scores.results(rows), [row.is_dropped for row in rows]
        misses = results.violations().sum(axis=1) if scores.limits else np.zeros(len(rows))
        ranks, is_unscored = table[f"rank_test_{metric}"], np.isnan(table[f"mean_test_{metric}"])
        best = int(np.lexsort(np.array([ranks, misses, is_unscored, is_dropped]))[0])
        if callable(self.refit):
            if not 0 <= (best := operator.index(self.refit(table))) < len(rows):
                raise IndexError(f"refit returned {best}, but there are {len(rows)} candidates.")
            if is_dropped[best]:
                raise ValueError(
                    f"refit returned {best}, which racing has dropped. Let it skip the candidates "
                    "whose mean is NaN, as numpy.nanargmax does, or pass racing=False."
                )
        self._account = run.account(rows, best)
        if self.refit or not self.multimetric_:
            self.best_index_, self.best_params_ = best, candidates[best]
            if not callable(self.refit):
                self.best_score_ = table[f"mean_test_{metric}"][best]
        if misses[best]:
            verdict = "The winner misses" if callable(self.refit) else "No candidate meets"
            means = {name: float(table[f"mean_test_{name}"][best]) for name in scores.limits}
            choice = "refit has chosen" if callable(self.refit) else "The nearest is"
            outcome = f"{choice} {candidates[best]}, with {means}."
            warn(f"{verdict} constraints={self.constraints}. {outcome}")


PSOSearchCV.__module__ = "sk_pso"  # so that pickles hold the public path
