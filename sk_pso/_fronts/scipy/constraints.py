"""SciPy's spellings of constraints, as inequalities ``g <= 0`` and equalities ``h = 0``."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ..._ground.arrays import Floats, Mask
from .objective import as_reals


class _Range(NamedTuple):
    """The constraint ``lower <= function(x) <= upper``."""

    function: Callable[[Floats], Any]
    lower: Any
    upper: Any
    keep_feasible: Any = False


class Constraints:
    """All the constraints of a problem in `size` variables."""

    def __init__(self, constraints: Any, size: int) -> None:
        if constraints is None:
            constraints = ()
        elif isinstance(constraints, Mapping) or not np.iterable(constraints):
            constraints = [constraints]
        self.given = list(constraints)
        self._ranges = [_read(f"constraints[{i}]", c, size) for i, c in enumerate(self.given)]
        self._widths: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._ranges)

    def evaluate(self, xs: Floats, *, vectorized: bool = False) -> tuple[Floats, Floats, Mask]:
        """Return the inequalities, the equalities, and where ``keep_feasible`` is broken."""
        inequalities, equalities = [], []
        forbidden = np.zeros(len(xs), dtype=bool)
        for i, constraint in enumerate(self._ranges):
            values = self._values(i, xs, vectorized)
            lower, upper, kept = (np.broadcast_to(a, values.shape[1]) for a in constraint[1:])
            is_equality = lower == upper
            has_lower, has_upper = ~is_equality & (lower > -np.inf), ~is_equality & (upper < np.inf)
            with np.errstate(all="ignore"):
                below, above = lower - values, values - upper
            inequalities += [below[:, has_lower], above[:, has_upper]]
            equalities.append(above[:, is_equality])
            within = (values >= lower) & (values <= upper)
            forbidden |= ~within[:, kept.astype(bool) & ~is_equality].all(axis=1)
        return np.hstack(inequalities), np.hstack(equalities), forbidden

    def _values(self, i: int, xs: Floats, vectorized: bool) -> Floats:
        function, lower, upper, _ = self._ranges[i]
        if vectorized:
            returned = [function(xs.T.copy())]
            values = np.atleast_2d(_checked(i, returned[0])).T
            if values.ndim != 2 or len(values) != len(xs):
                raise ValueError(
                    f"With vectorized=True, constraints[{i}] must return shape (M, {len(xs)}) for "
                    f"x of shape {xs.T.shape}, but it returned shape {np.shape(returned[0])}."
                )
            rows = list(values)
        else:
            rows = [_checked(i, function(x)).ravel() for x in xs.copy()]
        limits = np.broadcast(lower, upper).size
        width = self._widths.setdefault(i, limits if limits > 1 else len(rows[0]))
        for row in rows:
            if len(row) != width:
                raise ValueError(
                    f"constraints[{i}] returned {len(row)} values where {width} were expected; "
                    "return as many as it has bounds, at every point."
                )
        return np.array(rows)


def _checked(i: int, returned: Any) -> Floats:
    values = as_reals(returned)
    if values is None or np.asarray(returned).dtype == bool:  # False would count as met
        raise ValueError(f"constraints[{i}] must return real numbers, but returned {returned!r}.")
    return values


def _read(name: str, constraint: Any, size: int) -> _Range:
    function: Any
    if isinstance(constraint, Mapping):
        kind, function = str(constraint.get("type")).lower(), constraint.get("fun")
        if kind not in ("eq", "ineq") or not callable(function):
            raise ValueError(
                f"{name} is {constraint!r}; give it a 'type' ('eq' or 'ineq') and a callable 'fun'."
            )
        args = constraint.get("args", ())
        return _Range(lambda x: function(x, *args), 0.0, 0.0 if kind == "eq" else np.inf)

    if isinstance(constraint, NonlinearConstraint):
        function = constraint.fun
    elif isinstance(constraint, LinearConstraint):
        if constraint.A.shape[1] != size:
            raise ValueError(
                f"{name} has a matrix of {constraint.A.shape[1]} columns; "
                f"give it one for each of the {size} variables."
            )
        # Point by point also when vectorised, since a matrix product rounds differently.
        function = functools.partial(np.apply_along_axis, lambda x: constraint.A @ x.copy(), 0)
    elif isinstance(constraint, Bounds):
        function = np.asarray
    else:
        raise ValueError(
            f"{name} is {constraint!r}; pass a dict, a LinearConstraint or a NonlinearConstraint."
        )
    lower, upper = np.asarray(constraint.lb, dtype=float), np.asarray(constraint.ub, dtype=float)
    if not np.all(lower <= upper):
        raise ValueError(f"{name} has lb={lower} and ub={upper}; lb must not be above ub, or NaN.")
    return _Range(function, lower, upper, constraint.keep_feasible)
