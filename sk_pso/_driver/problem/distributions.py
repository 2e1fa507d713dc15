"""Reading the values that a parameter may take, for functions, searches and studies alike.

They may be given as a list of choices, or as a distribution of SciPy, Optuna or scikit-optimize.
Each becomes a `Dimension`, which maps a place between 0 and 1 to a value.
"""

import contextlib
import itertools
from collections.abc import Sequence, Set, ValuesView
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._core import is_discrete, is_real, warn
from ..._core.space.dimensions import Choices, Dimension, Interval, LogIntegers, Quantiles, likeness

# The names that scikit-optimize has for a linear or a logarithmic scale.
_PRIORS = "uniform", "log-uniform", "loguniform", "log"
# A distribution that has only an `rvs` method is replaced by a list of this many draws from it.
_DRAWS = 1000


def from_optuna(distribution: Any) -> Choices | Interval:
    """Return the dimension for a distribution. Its attributes tell its kind, without an import."""
    if hasattr(distribution, "choices"):
        return Choices.of(distribution.choices)
    if not all(hasattr(distribution, name) for name in ("low", "high", "step", "log")):
        raise TypeError(f"{distribution!r} is not supported; use a float, int or categorical one.")
    low, high, step = distribution.low, distribution.high, distribution.step
    if low == high:
        return Choices.of([low])
    if step is None:
        return Interval(low, high, distribution.log)
    if distribution.log:
        return LogIntegers(int(low), int(high))
    count = round((high - low) / step) + 1
    return Choices(count, lambda i: min(low + i * step, high), ordered=True)


def to_dimension(name: str, values: Any) -> Dimension:
    if hasattr(values, "to_internal_repr"):
        return from_optuna(values)
    if hasattr(values, "support") and (hasattr(values, "ppf") or hasattr(values, "icdf")):
        return _from_scipy(name, values)
    if hasattr(values, "rvs"):
        if dimension := _from_skopt(name, values):
            return dimension
        state = np.random.RandomState(0)
        draws = [values.rvs(random_state=state) for _ in range(_DRAWS)]
        if all(map(_holds_one, draws)):
            draws = [draw[0] for draw in draws]
        return _from_choices(sorted(draws) if all(map(is_real, draws)) else draws)
    if isinstance(values, str | bytes) or not isinstance(values, Sequence | np.ndarray):
        if not hasattr(values, "__array__") or np.ndim(values) == 0:
            example = list(values) if isinstance(values, Set | ValuesView) else [values]
            remedy = f"pass a list of choices, such as {example!r}, or a distribution"
            raise TypeError(f"Parameter {name!r} has {values!r}; {remedy}.")
        values = np.asarray(values)
    if not len(values):
        raise ValueError(f"Parameter {name!r} has no values; pass at least one choice.")
    if isinstance(values, tuple | list) and len(values) > 1 and all(map(is_real, values[:2])):
        _warn_if_meant_as_range(name, values)
    if isinstance(values, range):
        return Choices.of(values, ordered=True)
    return _from_choices(list(values))


def _holds_one(draw: Any) -> bool:
    """Whether a draw is a single value wrapped in a list, a tuple or an array."""
    return len(draw) == 1 if isinstance(draw, list | tuple) else getattr(draw, "shape", ()) == (1,)


def _from_skopt(name: str, given: Any) -> Dimension | None:
    """Read scikit-optimize's `Real`, `Integer` or `Categorical` by its attributes."""
    if hasattr(given, "categories") and hasattr(given, "prior"):
        weights = [1] * len(given.categories) if given.prior is None else list(given.prior)
        if len(set(weights) - {0}) > 1:
            warn(f"Parameter {name!r} has unequal weights, but all its choices start as equals.")
        return _from_choices(list(itertools.compress(given.categories, weights)))
    has_range = all(hasattr(given, field) for field in ("low", "high", "prior", "dtype"))
    if not (has_range and given.prior in _PRIORS):
        return None
    step = 1 if np.issubdtype(given.dtype, np.integer) else None
    low, high = (int(end) if step else float(end) for end in (given.low, given.high))
    return from_optuna(SimpleNamespace(low=low, high=high, step=step, log=given.prior != "uniform"))


def _from_scipy(name: str, distribution: Any) -> Dimension:
    if getattr(distribution, "numargs", 0):
        remedy = f"call it with its arguments, as in {distribution.name}({distribution.shapes})"
        raise TypeError(f"Parameter {name!r} has a whole family of distributions; {remedy}.")
    if hasattr(distribution, "ppf"):
        quantile = distribution.ppf
        discrete = hasattr(getattr(distribution, "dist", distribution), "pmf")
    else:
        quantile, discrete = distribution.icdf, is_discrete(distribution)
    with np.errstate(all="ignore"):
        median = quantile(0.5)
    if hasattr(distribution, "rvs") and np.ndim(median) == 0 and np.isnan(median):
        # SciPy gives no quantiles at a scale of 0, though it does draw the location.
        with contextlib.suppress(ValueError):
            if np.isfinite(constant := distribution.rvs(random_state=0)):
                return Choices.of([float(constant)])
    if np.ndim(median) or not np.isfinite(median):
        cause = f"The distribution of parameter {name!r} has the median {median}"
        raise ValueError(f"{cause}; give it valid scalar arguments.")
    return Quantiles(distribution, quantile, discrete=discrete)


def _from_choices(values: list[Any]) -> Choices:
    """Drop repeated values. The rest count as ordered if they are numbers that rise or fall."""

    def identity(value: Any) -> Any:
        return (type(value), value) if np.isscalar(value) else likeness(value)

    values = list({identity(value): value for value in values}.values())
    pairs = list(itertools.pairwise(values))
    is_numeric = all(map(is_real, values))
    ordered = is_numeric and (all(a <= b for a, b in pairs) or all(a >= b for a, b in pairs))
    return Choices.of(values, ordered=ordered)


def _warn_if_meant_as_range(name: str, values: Sequence[Any]) -> None:
    """Warn about values such as ``(1, 100)``: a range in scikit-optimize, but choices here."""
    prior = values[2] if len(values) in (3, 4) and isinstance(values[2], str) else None
    if not (prior in _PRIORS or (isinstance(values, tuple) and len(values) == 2)):
        return
    low, high = sorted(values[:2])
    if isinstance(low + high, int | np.integer):
        spelling = f"scipy.stats.randint({low}, {high + 1})"
        if prior not in (None, "uniform"):
            spelling = f"optuna.distributions.IntDistribution({low}, {high}, log=True)"
            spelling += f" (for reals, scipy.stats.loguniform({low}, {high}))"
    elif low > 0 and prior != "uniform":
        spelling = f"scipy.stats.loguniform({low}, {high})"
    else:
        spelling = f"scipy.stats.uniform({low}, {high - low})"
    as_list = "" if prior else f"{list(values)} for that, or "
    remedy = f"Write {as_list}{spelling} for the range from {low} to {high}."
    warn(f"Parameter {name!r} has {values!r}, which means {len(values)} choices. {remedy}")
