"""The scikit-learn interface."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core import Results
from ..._core.options import NON_NEGATIVE, SEED, draw_seed, resolve, whole
from ..._driver.tuning import Segment, tuning_options
from ..._methods.base import Method
from ..._methods.names import MethodLike, find
from ..._methods.surrogate import Surrogate
from .batch_search import Batches, BatchSearchCV
from .search_space import SearchSpace

_PICKLE_VERSION = 1


class PSOSearchCV(BatchSearchCV):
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
        A name from `METHODS`, or the method itself.
    options : dict, optional
        The method's own options, such as ``batch_size``.
    n_iter : int, default 50
        Candidates to evaluate. No candidate is repeated, so a small grid ends sooner.
    max_time : float, optional
        Start no batch after this many seconds. The refit follows in any case.
    random_state : int, Generator or RandomState, optional
        The same seed gives the same candidates, whatever `n_jobs` is.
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
        super().__setstate__({k: v for k, v in state.items() if k != "_sk_pso_format"})

    def _search(self, batches: Batches) -> None:
        method = find(self.method)
        options = tuning_options(
            method, self.options, "use n_iter, max_time, n_jobs or random_state"
        )
        n_iter = whole(1).apply("n_iter", self.n_iter)
        seconds = (
            math.inf if self.max_time is None else NON_NEGATIVE.apply("max_time", self.max_time)
        )
        deadline = time.monotonic() + seconds
        rng = np.random.default_rng(draw_seed(SEED.apply("random_state", self.random_state)))
        search_space = SearchSpace(self.param_distributions, rng)

        points, costs = np.empty((0, search_space.space.dimension)), np.empty(0)
        # When the method has nothing new to try, `surrogate_pso` looks for what is left.
        plans: list[tuple[Method[Any], dict[str, Any]]] = [
            (method, options),
            (Surrogate(), resolve({}, Surrogate.options)),
        ]
        while len(costs) < n_iter:
            for plan in plans:
                left = n_iter - len(costs)
                current = Segment(
                    *plan, search_space.space, draw_seed(rng), left, (points, Results(costs))
                )
                if current.keys:
                    break
            else:
                return
            while current.keys:
                found = batches.costs(
                    search_space.candidates(current.batch), local=current.loop.batch.local
                )
                found[~np.isfinite(found)] = np.inf
                if batches.stop_requested or time.monotonic() >= deadline:
                    return
                points, costs = np.vstack([points, current.batch]), np.append(costs, found)
                current.tell(Results(found), charge=len(found))


PSOSearchCV.__module__ = "sk_pso"  # so that pickles hold the public path
