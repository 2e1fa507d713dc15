"""What all candidates of a search share: the data, the splits, the scorer and the callbacks."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

import sklearn
from sklearn.base import ClassifierMixin, RegressorMixin, clone, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils import indexable
from sklearn.utils.metadata_routing import process_routing

from ..._core.options import FLAG, Rule, is_real, warn
from .folds import Candidate, Data, Fold, FoldTask
from .private import WEIGHS_SCORES


def _is_refit(refit: Any) -> bool:
    return isinstance(refit, str) or callable(refit) or refit in (True, False)


_RULES = {
    "estimator": Rule("an estimator, which has a method fit", lambda e: hasattr(e, "fit")),
    "error_score": Rule('a number or "raise"', lambda score: is_real(score) or score == "raise"),
    "refit": Rule("True, False, the name of a metric or a function", _is_refit),
    "n_jobs": Rule("a whole number other than 0, or None", lambda n: n is None or 0 != n == int(n)),
    "verbose": Rule("a number of at least 0", lambda verbose: verbose >= 0),
    "return_train_score": FLAG,
}


class CrossValidation:
    """How `search` validates its candidates on the arguments of its ``fit``.

    `task` runs each `Fold` of a batch. `context` is that of the search's callbacks, if it has any.
    """

    context: Any = None

    def __init__(self, search: Any, X: Any, y: Any, params: dict[str, Any]) -> None:
        for name, rule in _RULES.items():
            rule.apply(name, getattr(search, name))
        self.search, self.inputs, self.stop_requested = search, (X, y, params), False
        estimator, scoring = search.estimator, search.scoring
        scorer = check_scoring(estimator, scoring, raise_exc=search.error_score == "raise")
        self.scorers = scorer
        if has_several := not (scoring is None or isinstance(scoring, str) or callable(scoring)):
            named = scoring.items() if isinstance(scoring, dict) else zip(scoring, scoring)
            self.scorers = {name: check_scoring(estimator, metric) for name, metric in named}
            check_refit(search.refit, self.scorers)
        self._for_splitter, *arguments = self._route(params)
        self.data = data = Data(*indexable(X, y), *arguments)
        settings = search.error_score, search.return_train_score, search.verbose, _choices(search)
        self.task = FoldTask(clone(estimator), scorer, has_several, data, *settings)
        self.splitter = check_cv(search.cv, data.y, classifier=is_classifier(estimator))
        self.splits = self.draw_splits()
        expected = self.splitter.get_n_splits(data.X, data.y, **self._for_splitter)
        if not self.splits or len(self.splits) != expected:
            cause = f"cv gave {len(self.splits)} splits where get_n_splits says {expected}"
            remedy = "pass a splitter that gives at least one, and as many as it says"
            raise ValueError(f"{cause}; {remedy}.")

    @property
    def metric_name(self) -> str:
        """The name of a single metric, as a reader would know it."""
        scoring, model = self.search.scoring, self.search.estimator
        while isinstance(model, Pipeline):
            model = model[-1]
        if scoring is None:
            usual = {ClassifierMixin.score: "accuracy", RegressorMixin.score: "R²"}
            return usual.get(getattr(type(model), "score", None), "score")
        if made := re.match(r"make_scorer\((\w+)(, greater_is_better=False)?", repr(scoring)):
            return "neg_" * bool(made[2]) + made[1]
        name = scoring if isinstance(scoring, str) else getattr(scoring, "__name__", "")
        return name if name.isidentifier() else "score"

    def draw_splits(self) -> list[Any]:
        return list(self.splitter.split(self.data.X, self.data.y, **self._for_splitter))

    def begin_batch(self, candidates: list[Candidate]) -> tuple[list[list[Fold]], Any]:
        """Return the folds of each candidate, and the batch's context for `end_batch`."""
        count, batch = len(self.splits), None
        if self.context:
            batch = self.context.subcontext("batch", None, len(candidates) * count, False)
            batch.call_on_fit_task_begin(estimator=self.search)

        def fold(row: int, index: int) -> Fold:
            context = batch and batch.subcontext("candidate-split-evaluation", row * count + index)
            label, (train, test) = f"{index + 1}/{count}", self.splits[index]
            return Fold(candidates[row], train, test, label, batch and self.search, context)

        return [[fold(row, i) for i in range(count)] for row in range(len(candidates))], batch

    def end_batch(self, batch: Any) -> None:
        if batch:
            self.stop_requested |= batch.call_on_fit_task_end(estimator=self.search)

    def _route(self, params: dict[str, Any]) -> list[dict[str, Any]]:
        """Return the arguments for the splitter, and then those for the fields of `Data`."""
        weights = params.get("sample_weight")
        weighted = {} if weights is None else {"sample_weight": weights}
        if sklearn.get_config()["enable_metadata_routing"]:
            routed = process_routing(self.search, "fit", **params)
            hooks = routed.get("callback") or {}  # the earliest callbacks get the weights unrouted
            for_hooks = [hooks.get(f"on_fit_task_{end}", weighted) for end in ("begin", "end")]
            parts = routed.splitter.split, routed.estimator.fit, routed.scorer.score, *for_hooks
            return list(map(dict, parts))
        for_fit = {name: value for name, value in params.items() if name != "groups"}
        for_scorer = weighted if weighted and WEIGHS_SCORES and self._takes_weights() else {}
        return [{"groups": params.get("groups")}, for_fit, for_scorer, weighted, weighted]

    def _takes_weights(self) -> bool:
        """Return whether any metric takes ``sample_weight``, and warn of those that do not."""
        scorers = list(self.scorers.values()) if isinstance(self.scorers, dict) else [self.scorers]
        if isinstance(self.scorers, dict) and any(map(inspect.isfunction, scorers)):
            raise ValueError(
                "With several metrics, scikit-learn cannot pass sample_weight to a plain function; "
                "wrap each metric in make_scorer, or let one function return a dict of scores."
            )
        if self.search.scoring is None:
            scorers = [self.search.estimator.score]
        unweighted = [scorer for scorer in scorers if "sample_weight" not in _parameters(scorer)]
        for scorer in unweighted:
            warn(f"The scoring {scorer} does not support sample_weight, so it is not weighted.")
        return len(unweighted) < len(scorers)


def check_refit(refit: Any, metrics: Mapping[str, Any]) -> None:
    if refit and not callable(refit) and refit not in metrics:
        wanted = f"refit must name one of {list(metrics)}, or be a function or False"
        raise ValueError(f"For multi-metric scoring, {wanted}, but it is {refit!r}.")


def _parameters(scorer: Any) -> Any:
    """Return the names of a scorer's parameters, or of its metric's if `make_scorer` made it."""
    if hasattr(scorer, "set_score_request"):
        return scorer.get_metadata_routing().score.requests
    return inspect.signature(scorer).parameters


def _choices(search: Any) -> list[Any]:
    """Return the objects that the space and ``init`` list."""
    given = search.param_distributions
    dicts = [given] if isinstance(given, Mapping) else given
    listed = (getattr(values, "choices", values) for space in dicts for values in space.values())
    return [search.init, *(values for values in listed if isinstance(values, list | tuple))]
