"""The variables of a numerical problem: from the user's bounds to a `Box`, and back."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeWarning

from ..._core import LARGEST, Box, Floats, Mask, warn
from ..._core.arrays import as_reals, with_fixed

# Near this magnitude the square of a coordinate overflows. A best point that has gone so far in a
# direction without a bound suggests an unbounded objective.
_SQUARE_OVERFLOWS = 1e150
# A text file may round a number to six digits or to six decimals. That changes it by less than the
# share DIGITS, or by less than the amount DECIMALS.
DIGITS, DECIMALS = 6e-6, 6e-7
# The columns of `result.evaluations` that follow those of the variables.
RESULT_COLUMNS = "fun", "maxcv", "failed", "local"


class Variables:
    """The checked bounds, starting points and integrality.

    The algorithms see only the free variables: one whose bounds are equal is kept out of the `Box`.
    `encode` takes the user's points to points of the box, and `decode` takes them back.
    """

    def __init__(self, x0: Any, bounds: Any, integrality: Any, init: Any = None) -> None:
        if x0 is None and bounds is None and init is None:
            raise ValueError("The number of variables is unknown; pass x0, bounds or both.")
        starts = [] if x0 is None else [_read_start(x0)]
        starts += _read_init(init, len(starts[0]) if starts else None)
        size = len(starts[0]) if starts else None
        self.lower, self.upper = _read_bounds(bounds, size, "init" if x0 is None else "x0")
        self.size, self.has_x0 = len(self.lower), x0 is not None
        self.integer = _read_integrality(integrality, self.size)

        lower = np.where(self.integer, np.ceil(self.lower), self.lower)
        upper = np.where(self.integer, np.floor(self.upper), self.upper)
        self._refuse(np.isnan(lower) | np.isnan(upper), "hold NaN; use None or inf for no bound")
        self._refuse(self.lower > self.upper, "have lower above upper; swap them")
        self._refuse((lower == np.inf) | (upper == -np.inf), "hold no finite value; widen them")
        self._refuse(lower > upper, "hold no integer; widen them or change integrality")

        self.is_free = free = lower < upper
        self._fixed_point = lower + 0.0
        # Sums of coordinates near the largest float would overflow. So such a variable is divided
        # by a power of two, which loses no digits.
        extent = np.abs([lower, upper, *starts])
        self._unit = np.where((np.isfinite(extent) & (extent > LARGEST)).any(axis=0), 2.0**20, 1)
        self._unit = self._unit[free]
        self._is_plain = bool(free.all() and (self._unit == 1).all())
        self._lower, self._upper = lower[free], upper[free]
        self.is_open = np.isinf(self._lower) | np.isinf(self._upper)
        self.starts = self.encode(np.clip(np.reshape(starts, (-1, self.size)), lower, upper))

    def _refuse(self, wrong: Mask, problem: str) -> None:
        if wrong.any():
            i = int(wrong.argmax())
            bounds = f"({self.lower[i]}, {self.upper[i]})"
            raise ValueError(f"The bounds {bounds} of {self.label(i)} {problem}.")

    def label(self, index: int) -> str:
        return f"x[{index}]"

    def encode(self, points: Floats) -> Floats:
        return points[..., self.is_free] / self._unit

    def decode(self, points: Floats, *, may_alias: bool = False) -> Floats:
        """Return the user's form of points of the box, as a new array unless it `may_alias`."""
        if self._is_plain:
            return points if may_alias else points.copy()
        xs = np.clip(points * self._unit, self._lower, self._upper)
        return with_fixed(self._fixed_point, self.is_free, xs)

    def to_user(self, xs: Floats) -> Any:
        """Return one decoded point, or rows of them, in the form in which the user gets points."""
        return xs

    def columns(self, xs: Floats) -> dict[str, Any]:
        """Return the values of each variable at the decoded points `xs`, by name."""
        return {f"x{i}": column for i, column in enumerate(xs.T)}

    def adapt(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return a function of the user's as one that takes a decoded point."""
        return function

    def rounding(self, xs: Floats) -> Floats:
        """Return how far a text file may have moved each coordinate of the decoded points `xs`."""
        return DIGITS * np.abs(xs) + DECIMALS

    def describe(self) -> dict[str, Any]:
        """Return what a checkpoint must know of the variables besides their bounds."""
        return {}

    def read_points(self, given: Any) -> Floats:
        """Check that the user has given one point or rows of them, and return the rows."""
        xs = as_reals(given)
        if xs is None or (xs.size and np.atleast_2d(xs).shape[1:] != (self.size,)):
            raise ValueError(f"points={given!r} is not valid; pass rows of {self.size} numbers.")
        return xs.reshape(-1, self.size)

    def check_inside(self, xs: Floats) -> None:
        """Refuse points that the problem does not allow."""
        is_allowed = np.isfinite(xs) & (xs >= self.lower) & (xs <= self.upper)
        is_allowed &= ~self.integer | (xs == np.rint(xs))
        if not is_allowed.all():
            row, i = np.argwhere(~is_allowed)[0]
            kind = "an integer" if self.integer[i] else "a number"
            found = f"{self.label(i)} of point {row} is {xs[row, i]}"
            wanted = f"{kind} from {self.lower[i]} to {self.upper[i]}"
            remedy = "Nothing was recorded; leave that point out, or widen the bounds."
            raise ValueError(f"{found}, but must be {wanted}. {remedy}")

    def encode_gradient(self, gradient: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return gradient[..., self.is_free] * self._unit

    def make_box(self) -> Box:
        integer = self.integer[self.is_free]
        # An integer range is widened by almost 0.5 at each end, so that rounding hits the end
        # values as often as the others. Huge bounds are left alone, as floats cannot hold the
        # margin.
        margin = 0.499 * (integer & (np.abs([self._lower, self._upper]).max(axis=0) < 1e12))
        largest = np.minimum(np.finfo(float).max / self._unit, LARGEST)
        lower = np.maximum(self._lower / self._unit, -largest) - margin
        upper = np.minimum(self._upper / self._unit, largest) + margin
        box = Box(lower, upper, integer.astype(float))
        box.labels = np.argsort(~self.is_free, kind="stable").tolist()
        return box

    def has_run_away(self, point: Floats) -> bool:
        """Whether `point` has gone out almost to overflow, in a direction that has no bound."""
        is_open = np.isinf(np.where(point < 0, self._lower, self._upper))
        start = np.abs(self.starts).max(axis=0, initial=1)
        is_far = (np.abs(point) / _SQUARE_OVERFLOWS > start) | (np.abs(point) > LARGEST / 1000)
        return bool((is_open & is_far & (self._unit == 1)).any())


def _as_floats(name: str, values: Any) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        return np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, but got {values!r}.") from None


def _read_start(x0: Any) -> Floats:
    if isinstance(x0, Bounds | zip) or np.array(x0, dtype=object).shape[1:] == (2,):
        cause = "The second argument is x0, as for minimize, but it looks like bounds"
        remedy = "pass those as bounds=..., and several starting points as init=..."
        raise ValueError(f"{cause}; {remedy}.")
    start = _as_floats("x0", x0)
    if start.ndim != 1 or not start.size:
        raise ValueError(f"x0 has shape {start.shape}; pass one number for each variable.")
    if not np.isfinite(start).all():
        i = int(np.isfinite(start).argmin())
        raise ValueError(f"x0[{i}] is {start[i]}; pass a finite number for each variable.")
    return start


def _read_init(init: Any, size: int | None) -> list[Floats]:
    if isinstance(init, str) and init != "latinhypercube":
        effect = f"init={init!r} is ignored, and the first points are a Latin hypercube"
        warn(f"{effect}; pass an array of points to choose them.", OptimizeWarning)
    if init is None or isinstance(init, str):
        return []
    points = _as_floats("init", init)
    if points.ndim != 2 or not points.size or size not in (None, points.shape[1]):
        remedy = f"pass one point in each row, shape (points, {size or 'variables'})"
        raise ValueError(f"init has shape {points.shape}; {remedy}.")
    if not np.isfinite(points).all():
        i, j = np.argwhere(~np.isfinite(points))[0]
        raise ValueError(f"init[{i}, {j}] is {points[i, j]}; pass finite numbers.")
    return list(points)


def _read_bounds(bounds: Any, size: int | None, start_name: str) -> tuple[Floats, Floats]:
    pairs: Any = [(None, None)] if bounds is None else bounds
    if isinstance(bounds, Bounds):
        pairs = zip(*np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub))
    if not np.iterable(pairs):
        raise ValueError(f"bounds={bounds!r} is not valid; pass (lower, upper) pairs or Bounds.")
    limits = [_read_pair(i, pair) for i, pair in enumerate(pairs)]
    if not limits or (size is not None and len(limits) not in (1, size)):
        cause = f"bounds has {len(limits)} pairs and {start_name} has {size or 'no'} values"
        raise ValueError(f"{cause}; pass one pair for each variable, or a single pair for all.")
    lower, upper = np.broadcast_to(limits, (size or len(limits), 2)).T.copy()
    return lower, upper


def _read_pair(i: int, pair: Any) -> tuple[float, float]:
    try:
        low, high = pair
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        return _as_floats("bounds", low).item(), _as_floats("bounds", high).item()
    except (TypeError, ValueError):
        example = "bounds=[(0, 1), (-5, None)]"
        remedy = f"a (lower, upper) pair of numbers for each variable, such as {example}"
        raise ValueError(f"The bounds of x[{i}] are {pair!r}; pass {remedy}.") from None


def _read_integrality(integrality: Any, size: int) -> Mask:
    flags = _as_floats("integrality", False if integrality is None else integrality)
    if flags.shape not in ((1,), (size,)) or not np.isin(flags, (0, 1)).all():
        remedy = f"pass True or False for each of the {size} variables"
        raise ValueError(f"integrality={integrality!r} is not valid; {remedy}.")
    return np.broadcast_to(flags == 1, size)
