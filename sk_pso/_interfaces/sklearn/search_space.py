"""scikit-learn's spellings of a search space, as a `Space`."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import joblib
import numpy as np

from ..._core import Floats
from ..._core.conditions import ParentCondition
from ..._core.dimensions import Choices, Dimension, Quantiles
from ..._core.options import is_real, warn
from ..._core.space import Space
from ..._driver.distributions import from_optuna

_DRAWS = 1000  # that stand in for a distribution that can only be sampled


class SearchSpace:
    """A dict of parameters or a list of such dicts. The first variable chooses the dict."""

    def __init__(self, param_distributions: Any, rng: np.random.Generator) -> None:
        is_single = isinstance(param_distributions, Mapping)
        branches = [param_distributions] if is_single else list(param_distributions)
        if not branches or not all(isinstance(branch, Mapping) for branch in branches):
            raise TypeError(
                f"param_distributions is {param_distributions!r}; pass a dict or a list of dicts."
            )
        # Dicts that spell a parameter alike share its variable, and so what is learnt about it.
        variables: dict[Any, tuple[str, Any, list[int]]] = {}
        for index, branch in enumerate(branches):
            for name, values in sorted(branch.items()):
                key = name, None if is_single else _likeness(values)
                variables.setdefault(key, (name, values, []))[2].append(index)

        self._skipped = int(len(branches) > 1 or not variables)
        chooser = Choices.of(branches)
        places = chooser.place(np.arange(len(branches), dtype=float))
        conditions = [
            ParentCondition(column, 0, places, np.isin(range(len(branches)), users))
            for column, (_, _, users) in enumerate(variables.values(), start=1)
            if len(users) < len(branches)
        ]
        names = [name for name, _, _ in variables.values()]
        dimensions = [_to_dimension(name, values, rng) for name, values, _ in variables.values()]
        self.space = Space(
            [""] * self._skipped + names, [chooser] * self._skipped + dimensions, conditions
        )

    def candidates(self, points: Floats) -> list[dict[str, Any]]:
        """Return the parameters that each point stands for."""
        variables = list(zip(self.space.labels, self.space.dimensions))[self._skipped :]
        return [
            {
                str(name): dimension.value(place)
                for (name, dimension), place in zip(variables, point[self._skipped :])
                if not np.isnan(place)
            }
            for point in self.space.effective(points)
        ]


def _likeness(values: Any) -> Any:
    try:
        return joblib.hash(values)
    except Exception:  # any object may be a choice, and pickling fails in many ways
        return id(values)


def _to_dimension(name: str, values: Any, rng: np.random.Generator) -> Dimension:
    if hasattr(values, "to_internal_repr"):
        return from_optuna(values)
    if hasattr(values, "support") and (hasattr(values, "ppf") or hasattr(values, "icdf")):
        return _from_scipy(name, values)
    if hasattr(values, "rvs"):
        state = np.random.RandomState(rng.integers(2**32))
        draws = [values.rvs(random_state=state) for _ in range(_DRAWS)]
        return _from_choices(sorted(draws) if all(map(is_real, draws)) else draws)
    if isinstance(values, str | bytes) or not isinstance(values, Sequence | np.ndarray):
        if not hasattr(values, "__array__") or np.ndim(values) == 0:
            raise TypeError(
                f"Parameter {name!r} has {values!r}; pass a list of choices, such as "
                f"[{values!r}], or a distribution."
            )
        values = np.asarray(values)
    if not len(values):
        raise ValueError(f"Parameter {name!r} has no values; pass at least one choice.")
    if isinstance(values, tuple) and len(values) == 2 and all(map(is_real, values)):
        _warn_of_pair(name, *values)
    if isinstance(values, range):
        return Choices.of(values, ordered=True)
    return _from_choices(list(values))


def _from_scipy(name: str, distribution: Any) -> Dimension:
    if hasattr(distribution, "ppf"):
        quantile, discrete = (
            distribution.ppf,
            hasattr(getattr(distribution, "dist", distribution), "pmf"),
        )
    else:  # all the new ones have a pmf, and SciPy does not export their base classes
        quantile = distribution.icdf
        discrete = any(base.__name__ == "DiscreteDistribution" for base in type(distribution).mro())
    median = quantile(0.5)
    if np.ndim(median) or not np.isfinite(median):
        raise ValueError(
            f"The distribution of parameter {name!r} has the median {median}; "
            "give it valid scalar arguments."
        )
    return Quantiles(distribution, quantile, discrete=discrete)


def _from_choices(values: list[Any]) -> Choices:
    def identity(value: Any) -> Any:
        return (type(value), value) if np.isscalar(value) else _likeness(value)

    values = list({identity(value): value for value in values}.values())
    pairs = list(itertools.pairwise(values))
    ordered = all(map(is_real, values)) and (
        all(a <= b for a, b in pairs) or all(a >= b for a, b in pairs)
    )
    return Choices.of(values, ordered=ordered)


def _warn_of_pair(name: str, first: Any, second: Any) -> None:
    low, high = sorted((first, second))
    if isinstance(low + high, int | np.integer):
        spelling = f"randint({low}, {high + 1})"
    else:
        spelling = f"loguniform({low}, {high})" if low > 0 else f"uniform({low}, {high - low})"
    warn(
        f"Parameter {name!r} has the tuple ({first}, {second}), which means two choices. "
        f"Write [{first}, {second}] for that, or scipy.stats.{spelling} for the range between them."
    )
