"""SciPy's forms of constraints, converted to inequalities ``g <= 0`` and equalities ``h = 0``."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ..._core import Floats, Mask, Results
from ..._core.arrays import as_reals
from ..._core.tolerance import SHARE_OF_SIZE, USUAL_TOLERANCE
from .variables import Variables

_AS_BOUNDS = "return as many as it has bounds, at every point."
_EQUALLY = "return equally many at every point, even where they are NaN."
_UPPER = {"eq": 0.0, "ineq": np.inf}  # the upper limit for each "type" of a constraint's dict


@dataclasses.dataclass
class Constraint:
    """The constraint ``lower <= function(x) <= upper``. Error messages call it `name`."""

    name: str
    function: Callable[[Floats], Any] | None  # None if the objective returns its values
    lower: Any
    upper: Any
    keep_feasible: Any
    jacobian: Callable[[Floats], Any] | None
    width: int = 0  # the number of its values, once it has been evaluated

    def read(self, returned: Any, count: int | None = None) -> Floats:
        """Check what the function `returned`, and return it with a row for each point.

        `count` is the number of points in a vectorised call, and None for a call with one point.
        """
        values = as_reals(returned)
        dtype = None if values is None else np.asarray(returned).dtype
        if values is None or dtype == np.bool_:  # False is 0, which would count as met
            raise ValueError(f"{self.name} must return real numbers, but returned {returned!r}.")
        rows = np.atleast_2d(values).T if count else values.reshape(1, -1)
        if count and (rows.ndim != 2 or len(rows) != count):
            wanted = f"With vectorized=True, {self.name} must return shape (M, {count})"
            raise ValueError(f"{wanted} for {count} points, but it returned shape {values.shape}.")
        if not self.width and np.size(self.lower):  # an empty first reply leaves no limits
            limits = np.reshape(np.broadcast_arrays(self.lower, self.upper), (2, -1))
            self.width = limits.shape[1] if limits.shape[1] > 1 else rows.shape[1]
            self.lower, self.upper = np.broadcast_to(limits, (2, self.width))
        if rows.shape[1] != self.width:
            found = f"{self.name} returned {rows.shape[1]} values where {self.width} were expected"
            raise ValueError(f"{found}; {_AS_BOUNDS if self.function else _EQUALLY}")
        # A float32 value can never equal a limit such as 0.7, so round the limits to float32 too.
        if dtype == np.float32:
            with np.errstate(over="ignore"):
                self.lower, self.upper = np.array([self.lower, self.upper], dtype=np.float32)
        return rows

    def forbids(self, rows: Floats) -> Mask:
        """Return which points break ``keep_feasible``, given their `rows` from `read`."""
        kept = np.asarray(self.keep_feasible, dtype=bool) & (self.lower != self.upper)
        return (kept & ~((rows >= self.lower) & (rows <= self.upper))).any(axis=1)

    def slopes(self, x: Floats) -> Floats:
        """Return the Jacobian at `x`, which is all NaN if the user gave no `jac`."""
        shape = self.width, len(x)
        returned: Any = self.jacobian(x.copy()) if self.jacobian else np.full(shape, np.nan)
        rows = as_reals(returned.toarray() if sparse.issparse(returned) else returned)
        if rows is None or rows.squeeze().shape != np.empty(shape).squeeze().shape:
            wanted = f"The jac of {self.name} must return real numbers of shape {shape}"
            raise ValueError(f"{wanted}, but returned {returned!r}; correct it or leave it out.")
        return rows.reshape(shape)


_LIMITS = Constraint("The objective, for its limits,", None, -np.inf, 0, False, None)


class Constraints(list[Constraint]):
    """All the constraints of a problem in these `variables`.

    If they `are_returned`, the last one holds the limits that the objective returns with its value.
    """

    def __init__(self, given: Any, variables: Variables, are_returned: bool = False) -> None:
        if isinstance(given, Mapping) or not np.iterable(given):
            given = [] if given is None else [given]
        super().__init__(_read(f"constraints[{i}]", c, variables) for i, c in enumerate(given))
        if are_returned:
            self.append(dataclasses.replace(_LIMITS))
        self.are_returned = are_returned
        self.keeps_feasible = any(np.any(constraint.keep_feasible) for constraint in self)
        self.has_jacobian = any(constraint.jacobian for constraint in self)

    def evaluate(
        self, xs: Floats, vectorized: bool = False, *, returned: Any = (), limits: Any = None
    ) -> tuple[Results, Mask]:
        """Evaluate the constraints at `xs`.

        Return results whose objective values are still NaN, and a mask of the points that break
        ``keep_feasible``. If a worker has already called the functions at a single point,
        `returned` holds their replies and nothing is called here. Otherwise `limits` holds those
        that the objective has returned, if it returns any, with a column for each point.
        """
        if returned:
            tables = [c.read(reply) for c, reply in zip(self, returned)]
        elif vectorized:
            tables = [c.read(c.function(xs.T.copy()), len(xs)) for c in self if c.function]
        else:
            called = [(c, c.function) for c in self if c.function]
            tables = [np.vstack([c.read(f(x)) for x in xs.copy()]) for c, f in called]
        if len(tables) < len(self):
            tables.append(self[-1].read(limits, len(xs)))
        forbidden = np.any([c.forbids(rows) for c, rows in zip(self, tables)], axis=0)
        return self._results(tables), forbidden

    def forbid(self, results: Results) -> Mask:
        """Return which of the `results` are those of points that ``keep_feasible`` ruled out."""
        flags: Any = [np.broadcast_to(c.keep_feasible, np.shape(c.lower)) for c in self]
        [kept] = np.nonzero(self._split(zip(flags, flags))[0])
        return np.isnan(results.values) & (results.violations()[:, kept] > 0).any(axis=1)

    def undefined(self) -> Results:
        """Return the results for one point at which the constraints failed."""
        return self._results([np.full((1, constraint.width), np.nan) for constraint in self])

    def forget_width(self) -> None:
        """Forget how many limits the objective returns, after a report of them was refused."""
        if self.are_returned:
            self[-1] = dataclasses.replace(_LIMITS)

    @property
    def have_widths(self) -> bool:
        """Whether it is known how many values each constraint has."""
        return all(constraint.width for constraint in self)

    def _results(self, tables: list[Floats]) -> Results:
        with np.errstate(all="ignore"):
            sides = self._split((c.lower - rows, rows - c.upper) for c, rows in zip(self, tables))
        return Results(np.full(len(tables[0]), np.nan), *sides, limits=self._small_limits)

    def jacobian(self, x: Floats) -> Floats:
        """Return a row for each inequality and then each equality; NaN where there is no `jac`."""
        columns = [constraint.slopes(x).T for constraint in self]
        return np.hstack(self._split((-slopes, slopes) for slopes in columns)).T

    @functools.cached_property
    def _small_limits(self) -> Floats | None:
        """The magnitude of each `lb` or `ub`, or None if the usual tolerance suits them all."""
        limits = np.abs(np.hstack(self._split((c.lower, c.upper) for c in self)), dtype=float)
        return limits if ((limits > 0) & (limits < USUAL_TOLERANCE / SHARE_OF_SIZE)).any() else None

    def _split(self, pairs: Iterable[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        """Return the columns that belong to inequalities, and those that belong to equalities.

        `pairs` has two arrays for each constraint: for its lower limits, and for its upper ones.
        """
        inequalities, equalities = [], []
        for c, (below, above) in zip(self, pairs):
            is_range = c.lower != c.upper
            inequalities.append(below[..., is_range & (c.lower > -np.inf)])
            inequalities.append(above[..., is_range & (c.upper < np.inf)])
            equalities.append(above[..., ~is_range])
        return np.hstack(inequalities), np.hstack(equalities)


def _with_args(function: Callable[..., Any], args: Any, x: Floats) -> Any:
    return function(x, *args)


def _times(matrix: Any, x: Floats) -> Floats:
    """Return ``matrix @ x``, computed column by column if `x` holds several points.

    A product of two matrices rounds differently, so `vectorized` would otherwise change the run.
    """
    return np.apply_along_axis(lambda point: matrix @ point.copy(), 0, x)


def _read(name: str, constraint: Any, variables: Variables) -> Constraint:
    function: Any
    jacobian: Any
    size = variables.size
    if isinstance(constraint, Mapping):
        kind, function = str(constraint.get("type")).lower(), constraint.get("fun")
        if kind not in _UPPER or not callable(function):
            remedy = "give it a 'type' ('eq' or 'ineq') and a callable 'fun'"
            raise ValueError(f"{name} is {constraint!r}; {remedy}.")
        args, jac = constraint.get("args", ()), constraint.get("jac")
        jacobian = (lambda x: jac(x, *args)) if callable(jac) else None
        bound = functools.partial(_with_args, function, args)
        return Constraint(name, variables.adapt(bound), 0.0, _UPPER[kind], False, jacobian)

    if isinstance(constraint, NonlinearConstraint):
        function, jacobian = constraint.fun, constraint.jac if callable(constraint.jac) else None
    elif isinstance(constraint, LinearConstraint):
        if constraint.A.shape[1] != size:
            remedy = f"give it one for each of the {size} variables"
            raise ValueError(f"{name} has a matrix of {constraint.A.shape[1]} columns; {remedy}.")
        function = functools.partial(_times, constraint.A)
        jacobian = lambda _: constraint.A  # noqa: E731
    elif isinstance(constraint, Bounds):
        function, jacobian = np.asarray, lambda _: np.eye(size)
    else:
        remedy = "pass a dict, a LinearConstraint or a NonlinearConstraint"
        raise ValueError(f"{name} is {constraint!r}; {remedy}.")
    lower, upper = np.asarray(constraint.lb, dtype=float), np.asarray(constraint.ub, dtype=float)
    if not np.all(lower <= upper):
        raise ValueError(f"{name} has lb={lower} and ub={upper}; lb must not be above ub, or NaN.")
    function = variables.adapt(function)
    return Constraint(name, function, lower, upper, constraint.keep_feasible, jacobian)
