"""SciPy's spellings of constraints, as inequalities ``g <= 0`` and equalities ``h = 0``."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ..._core import Floats, Mask
from ..._core.tolerance import SHARE_OF_SIZE, USUAL_TOLERANCE
from .objective import as_reals

_UPPER = {"eq": 0.0, "ineq": np.inf}  # the upper limit of each type of dict


class _Range(NamedTuple):
    """The constraint ``lower <= function(x) <= upper``."""

    function: Callable[[Floats], Any]
    lower: Any
    upper: Any
    keep_feasible: Any = False
    jacobian: Callable[[Floats], Any] | None = None


class ConstraintCalls:
    """The constraints' functions alone, in a form that any pool can send to its workers."""

    def __init__(self, ranges: list[_Range]) -> None:
        self._ranges = [constraint._replace(jacobian=None) for constraint in ranges]

    def __call__(self, x: Floats) -> tuple[list[Any], bool]:
        """Return what each function gives, and whether that breaks ``keep_feasible``."""
        returned = [constraint.function(x.copy()) for constraint in self._ranges]
        return returned, any(map(_forbids, self._ranges, returned))


def _forbids(constraint: _Range, returned: Any) -> bool:
    if not np.any(constraint.keep_feasible) or (values := as_reals(returned)) is None:
        return False
    kind = np.float32 if np.asarray(returned).dtype == np.float32 else float
    with np.errstate(over="ignore"):
        lower, upper = np.asarray(constraint.lower, kind), np.asarray(constraint.upper, kind)
    return bool(_is_forbidden(values.reshape(1, -1), lower, upper, constraint.keep_feasible)[0])


def _is_forbidden(values: Floats, lower: Floats, upper: Floats, keep_feasible: Any) -> Mask:
    kept = np.asarray(keep_feasible, dtype=bool) & (lower != upper)
    return (kept & ~((values >= lower) & (values <= upper))).any(axis=1)


class Constraints:
    """All the constraints of a problem in `size` variables."""

    def __init__(self, constraints: Any, size: int) -> None:
        if constraints is None:
            constraints = ()
        elif isinstance(constraints, Mapping) or not np.iterable(constraints):
            constraints = [constraints]
        self._ranges = [_read(f"constraints[{i}]", c, size) for i, c in enumerate(constraints)]
        self.calls = ConstraintCalls(self._ranges)
        self._widths: dict[int, int] = {}
        self._sides = functools.cache(self._find_sides)
        self._single_precision: set[int] = set()
        self.keeps_feasible = any(np.any(constraint.keep_feasible) for constraint in self._ranges)
        self.has_jacobian = any(constraint.jacobian for constraint in self._ranges)

    def __len__(self) -> int:
        return len(self._ranges)

    def evaluate(
        self, xs: Floats, *, vectorized: bool = False, returned: Sequence[list[Any]] = ()
    ) -> tuple[Floats, Floats, Mask]:
        """Return the inequalities, the equalities, and where ``keep_feasible`` is broken.

        If `calls` has been made for each point already, `returned` holds what it gave.
        """
        inequalities, equalities = [], []
        forbidden = np.zeros(len(xs), dtype=bool)
        for i, constraint in enumerate(self._ranges):
            values = self._values(i, xs, vectorized, [row[i] for row in returned])
            lower, upper, has_lower, has_upper, is_equality = self._sides(i)
            with np.errstate(all="ignore"):
                below, above = lower - values, values - upper
            inequalities += [below[:, has_lower], above[:, has_upper]]
            equalities.append(above[:, is_equality])
            forbidden |= _is_forbidden(values, lower, upper, constraint.keep_feasible)
        return np.hstack(inequalities), np.hstack(equalities), forbidden

    def jacobian(self, x: Floats) -> Floats:
        """Return a row for each inequality and then each equality; NaN where there is no `jac`."""
        inequalities, equalities = [], []
        for i, constraint in enumerate(self._ranges):
            shape = self._widths[i], len(x)
            rows = np.full(shape, np.nan)
            if constraint.jacobian:
                rows = _as_jacobian(i, constraint.jacobian(x.copy()), shape)
            *_, has_lower, has_upper, is_equality = self._sides(i)
            inequalities += [-rows[has_lower], rows[has_upper]]
            equalities.append(rows[is_equality])
        return np.vstack(inequalities + equalities)

    @functools.cached_property
    def small_limits(self) -> Floats | None:
        """The size of each row's limit, if any calls for a lower tolerance. Evaluate first."""
        sides = [self._sides(i) for i in range(len(self))]
        inequalities = [x for low, up, below, above, _ in sides for x in (low[below], up[above])]
        limits = np.abs(np.concatenate([[], *inequalities, *(s[1][s[4]] for s in sides)]))
        return limits if ((limits > 0) & (limits < USUAL_TOLERANCE / SHARE_OF_SIZE)).any() else None

    def _find_sides(self, i: int) -> tuple[Floats, Floats, Mask, Mask, Mask]:
        """Return the limits, and where there is a lower one, an upper one and an equality."""
        lower, upper = (np.broadcast_to(a, self._widths[i]) for a in self._ranges[i][1:3])
        is_equality = lower == upper
        has_lower, has_upper = ~is_equality & (lower > -np.inf), ~is_equality & (upper < np.inf)
        if i in self._single_precision:  # such values can meet 0.7 only as float32 rounds it
            with np.errstate(over="ignore"):
                lower, upper = lower.astype(np.float32), upper.astype(np.float32)
        return lower, upper, has_lower, has_upper, is_equality

    def _values(self, i: int, xs: Floats, vectorized: bool, returned: list[Any]) -> Floats:
        function, lower, upper, *_ = self._ranges[i]
        if vectorized:
            returned = [function(xs.T.copy())]
            values = np.atleast_2d(self._checked(i, returned[0])).T
            if values.ndim != 2 or len(values) != len(xs):
                raise ValueError(
                    f"With vectorized=True, constraints[{i}] must return shape (M, {len(xs)}) for "
                    f"x of shape {xs.T.shape}, but it returned shape {np.shape(returned[0])}."
                )
            rows = list(values)
        else:
            rows = [self._checked(i, one).ravel() for one in returned or map(function, xs.copy())]
        limits = np.broadcast(lower, upper).size
        width = self._widths.setdefault(i, limits if limits > 1 else len(rows[0]))
        for row in rows:
            if len(row) != width:
                raise ValueError(
                    f"constraints[{i}] returned {len(row)} values where {width} were expected; "
                    "return as many as it has bounds, at every point."
                )
        return np.array(rows)

    def _checked(self, i: int, returned: Any) -> Floats:
        values = as_reals(returned)
        dtype = None if values is None else np.asarray(returned).dtype
        if values is None or dtype == np.bool_:  # False would count as met
            raise ValueError(
                f"constraints[{i}] must return real numbers, but returned {returned!r}."
            )
        if dtype == np.float32:
            self._single_precision.add(i)
        return values


def _as_jacobian(i: int, returned: Any, shape: tuple[int, int]) -> Floats:
    rows = as_reals(returned.toarray() if sparse.issparse(returned) else returned)
    if rows is None or rows.squeeze().shape != np.empty(shape).squeeze().shape:
        raise ValueError(
            f"The jac of constraints[{i}] must return real numbers of shape {shape}, "
            f"but returned {returned!r}; correct it or leave it out."
        )
    return rows.reshape(shape)


def _with_args(function: Callable[..., Any], args: Any, x: Floats) -> Any:
    return function(x, *args)


def _times(matrix: Any, x: Floats) -> Floats:
    return matrix @ x.copy()


def _read(name: str, constraint: Any, size: int) -> _Range:
    function: Any
    jacobian: Any
    if isinstance(constraint, Mapping):
        kind, function = str(constraint.get("type")).lower(), constraint.get("fun")
        if kind not in _UPPER or not callable(function):
            raise ValueError(
                f"{name} is {constraint!r}; give it a 'type' ('eq' or 'ineq') and a callable 'fun'."
            )
        args, jac = constraint.get("args", ()), constraint.get("jac")
        jacobian = (lambda x: jac(x, *args)) if callable(jac) else None
        return _Range(
            functools.partial(_with_args, function, args), 0.0, _UPPER[kind], False, jacobian
        )

    if isinstance(constraint, NonlinearConstraint):
        function, jacobian = constraint.fun, constraint.jac if callable(constraint.jac) else None
    elif isinstance(constraint, LinearConstraint):
        if constraint.A.shape[1] != size:
            raise ValueError(
                f"{name} has a matrix of {constraint.A.shape[1]} columns; "
                f"give it one for each of the {size} variables."
            )
        # Point by point also when vectorised, since a matrix product rounds differently.
        function = functools.partial(
            np.apply_along_axis, functools.partial(_times, constraint.A), 0
        )
        jacobian = lambda _: constraint.A  # noqa: E731
    elif isinstance(constraint, Bounds):
        function, jacobian = np.asarray, lambda _: np.eye(size)
    else:
        raise ValueError(
            f"{name} is {constraint!r}; pass a dict, a LinearConstraint or a NonlinearConstraint."
        )
    lower, upper = np.asarray(constraint.lb, dtype=float), np.asarray(constraint.ub, dtype=float)
    if not np.all(lower <= upper):
        raise ValueError(f"{name} has lb={lower} and ub={upper}; lb must not be above ub, or NaN.")
    return _Range(function, lower, upper, constraint.keep_feasible, jacobian)
