"""The scikit-learn interface."""

import contextlib
import itertools
import math
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import joblib
import numpy as np
from sklearn.base import clone

from ..._core import Results
from ..._core.options import FLAG, NON_NEGATIVE, SEED, Rule, draw_seed, resolve, warn, whole
from ..._core.space import Space
from ..._driver.journal.journal import CheckpointWriteError
from ..._driver.problem.options import PATH, choose_batch_size
from ..._driver.progress import BUSY_ENOUGH
from ..._driver.tuning import Segment, tuning_options
from ..._methods.base import Method
from ..._methods.names import MethodLike, find
from ..._methods.surrogate import Surrogate
from .batch_search import BatchSearchCV, CrossValidation
from .digest import Digest
from .evaluator import CandidateEvaluator
from .search_checkpoint import SearchCheckpoint
from .search_space import SearchSpace

_PICKLE_VERSION = 1
_LATER_ARGUMENTS = {"init": None, "checkpoint": None, "verify_checkpoint": True}  # than the pickle
_CANDIDATES = Rule(
    'a list of dicts of parameters, such as [{"C": 1.0}]',
    lambda given: isinstance(given, Sequence) and all(isinstance(c, Mapping) for c in given),
    lambda given: [dict(candidate) for candidate in given],
)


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
        The method's own options, and ``batch_size``: the candidates that can be fitted at once.
        "auto" takes it from `n_jobs` and the folds, as does the default without a `random_state`.
    n_iter : int, default 50
        Candidates to evaluate. No candidate is repeated, so a small grid ends sooner.
    max_time : float, optional
        Start no batch after this many seconds. The refit follows in any case.
    init : list of dicts, optional
        Candidates to evaluate first, as they are. They count towards `n_iter`.
    checkpoint : path, optional
        A file that records each candidate's results; the same ``fit`` resumes from it. A search
        with other data, folds, scoring, estimator or space gets its own file beside that one.
    verify_checkpoint : bool, default True
        On resuming with code from outside scikit-learn, fit one stored candidate again, and refuse
        the checkpoint if its scores have changed.
    random_state : int, Generator or RandomState, optional
        The same seed gives the same candidates, whatever `n_jobs` is, unless ``batch_size`` is
        "auto".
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

    def _search(self, validation: CrossValidation) -> None:
        method = find(self.method)
        options = tuning_options(
            method, self.options, "use n_iter, max_time, n_jobs, init, checkpoint or random_state"
        )
        n_iter = whole(1).apply("n_iter", self.n_iter)
        seconds = (
            math.inf if self.max_time is None else NON_NEGATIVE.apply("max_time", self.max_time)
        )
        deadline = time.monotonic() + seconds
        space = SearchSpace(self.param_distributions)
        method.check(space.space, options)
        fitting = _fitting_batch_size(joblib.effective_n_jobs(self.n_jobs), len(validation.splits))
        is_seeded = self.random_state is not None
        batch_size = choose_batch_size(options["batch_size"], fitting, is_seeded)

        with self._evaluator(validation, space, method.name) as (evaluator, seed):
            table = evaluator.table
            if self.verbose:
                folds = len(validation.splits)
                print(f"Fitting {folds} folds for each of {n_iter} candidates", flush=True)
            for _ in _batches(evaluator, space.space, method, options, seed, batch_size):
                is_late = time.monotonic() >= deadline and not evaluator.is_replaying
                if validation.stop_requested or is_late:
                    break
            evaluator.report()
        table.publish()
        # For the plots.
        self._followed_metric = table.metric or "score"
        self._from_local_search = [row.is_local for row in table.rows]

    @contextlib.contextmanager
    def _evaluator(
        self, validation: CrossValidation, space: SearchSpace, method: str
    ) -> Iterator[tuple[CandidateEvaluator, int]]:
        """Yield the evaluator, resumed if there is a checkpoint, and the seed."""
        seed = draw_seed(SEED.apply("random_state", self.random_state))
        verify = FLAG.apply("verify_checkpoint", self.verify_checkpoint)
        starts = [] if self.init is None else _CANDIDATES.apply("init", self.init)
        if len(starts) > self.n_iter:
            raise ValueError(f"init has {len(starts)} candidates; raise n_iter to at least that.")
        if self.checkpoint is None:
            yield CandidateEvaluator(self, validation, space, starts, None, {}), seed
            return

        splitter, splits = validation.splitter, validation.splits
        is_random = getattr(splitter, "random_state", 0) is None
        is_random &= bool(getattr(splitter, "shuffle", True))
        problem = validation.inputs, splitter if is_random else splits, space.describe()
        scoring = self.scoring, self.error_score, bool(self.return_train_score)
        digest = Digest((clone(self.estimator), *problem, *scoring))
        path = PATH.apply("checkpoint", self.checkpoint)
        with contextlib.closing(SearchCheckpoint.open(path, digest.text)) as checkpoint:
            validation.splits = checkpoint.scan(digest.text, splits, are_random=is_random)
            last = checkpoint.settings
            seed = last["seed"] if last and self.random_state is None else seed
            settings = {"method": method, "seed": seed}
            if last and last != settings:
                warn(
                    f"The checkpoint {str(checkpoint.path)!r} has another method or random_state. "
                    "Its candidates count towards this search; pass another path for a new one."
                )
            if self.verbose:
                stored = len(checkpoint.earlier) + len(checkpoint.replay)
                print(f"The checkpoint {str(checkpoint.path)!r} holds {stored} candidates")
            evaluator = CandidateEvaluator(self, validation, space, starts, checkpoint, settings)
            evaluator.resume(verify=verify and not digest.is_complete)
            try:
                yield evaluator, seed
            except (KeyboardInterrupt, CheckpointWriteError) as error:
                if len(table := evaluator.table):
                    best = table.candidates[table.costs(table.rows).argmin()]
                    error.add_note(f"The best candidate so far is {best}.")
                raise


def _fitting_batch_size(jobs: int, folds: int) -> int:
    """Return the fewest candidates whose fits keep the jobs busy, or 1 if two at a time do."""
    counts = itertools.count(max(jobs // folds, 2))
    count = next(n for n in counts if n * folds >= BUSY_ENOUGH * jobs * math.ceil(n * folds / jobs))
    return count if count > 2 else 1


def _batches(
    evaluator: CandidateEvaluator,
    space: Space,
    method: Method[Any],
    options: dict[str, Any],
    seed: int,
    batch_size: int | None,
) -> Iterator[None]:
    """Evaluate the search's batches, yielding after each."""
    # When the method has nothing new to try, `surrogate_pso` looks for what is left.
    plans: list[tuple[Method[Any], dict[str, Any]]]
    plans = [(method, options), (Surrogate(), resolve({}, Surrogate.options))]
    while evaluator.left:
        if starts := evaluator.waiting_starts():
            evaluator.costs(starts)
            yield
            continue
        # A segment follows from the rows before it, so that a checkpoint can replay it.
        points, costs = evaluator.observed()
        rng = np.random.default_rng([seed, len(evaluator.table)])
        segments = (
            Segment(
                *plan, space, draw_seed(rng), evaluator.left, (points, Results(costs)), batch_size
            )
            for plan in plans
        )
        if not (segment := next((s for s in segments if s.keys), None)):
            return
        while segment.keys:
            found = evaluator.costs(segment.batch.tolist(), is_local=segment.is_local)
            yield
            if found is None:
                break
            segment.tell(Results(found))


PSOSearchCV.__module__ = "sk_pso"  # so that pickles hold the public path
