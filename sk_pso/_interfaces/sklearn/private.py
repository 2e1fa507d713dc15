"""What a search takes from `BaseSearchCV` that has no public name, or differs by the version."""

from collections.abc import Callable
from typing import Any

import sklearn
from sklearn.model_selection._search import BaseSearchCV

# Attributes in which an estimator keeps scikit-learn's own books, rather than its settings.
BOOKKEEPING = {"_sklearn_version", "_skl_callbacks", "_parent_callback_ctx"}
_VERSION = tuple(int(part) for part in sklearn.__version__.split(".")[:2])
# Without metadata routing, older searches give `sample_weight` to the estimator's `fit` alone.
WEIGHS_SCORES = _VERSION >= (1, 7)


class SearchBase(BaseSearchCV):
    """scikit-learn's base class, for its delegation to the best estimator, its tags and routing."""

    def _begin_callbacks(self, subtasks: int) -> Any:
        """Set up the user's callbacks, and return the context of the fit, or None without any."""
        is_followed = hasattr(self, "_skl_callbacks")
        return self._init_callback_context(max_subtasks=subtasks) if is_followed else None


def with_callbacks(fit: Callable[..., Any]) -> Any:
    """Decorate `fit`, so that the callbacks are torn down after it. They exist from 1.9 on."""
    if _VERSION < (1, 9):
        return fit
    from sklearn import callback

    return callback.with_callbacks(fit)
