"""The user's objective and gradient, and checks on what they return."""

import math
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core import Floats, without_cache
from ..._core.arrays import as_reals
from .variables import Variables


class Objective:
    """The user's ``fun`` and ``jac``, with their arguments bound.

    This object is pickled and sent to the workers, so it holds no state of the run. Least-squares
    fits subclass it, and override the methods that deal with replies and derivatives.
    """

    is_vectorized = False
    tolerated: tuple[type[Exception], ...] = ()  # errors that always count as failed points

    def __init__(self, fun: Callable[..., Any], args: Any, jac: Any) -> None:
        if not callable(fun):
            raise TypeError(f"The objective must be callable, but got {fun!r}.")
        # For jac=True, SciPy's minimize wraps fun in a cache of the last point. That cache does not
        # work with batches or threads, so unwrap it.
        if (plain := without_cache(fun)) is not None:
            fun, jac = plain, True
        self.fun, self.args = fun, args if isinstance(args, tuple) else (args,)
        self.jac: Any = jac if callable(jac) or jac is True else None
        self.calls_jac = self.jac is not None

    def __call__(self, x: Floats) -> Any:
        return self.value_in(self._call(x))

    def _call(self, x: Floats) -> Any:
        return self.fun(x[:, None] if self.is_vectorized and x.ndim == 1 else x, *self.args)

    def value_in(self, returned: Any) -> Any:
        return _split(returned)[0] if self.jac is True else returned

    def with_limits(self, x: Floats, with_derivatives: bool) -> tuple[Any, Any]:
        """Call an objective that returns constraints. Return its usual reply, and its limits."""
        returned, limits = _split(self._call(x.copy()), "returns_constraints", "limits")
        reply = self._derived(x, returned) if with_derivatives else self.value_in(returned)
        return reply, limits

    def read(self, reply: Any) -> float:
        """Return the value in the reply of a call. This runs in the user's process."""
        return as_value(reply)

    def points_for_derivatives(self, xs: Floats) -> int:
        """Return how many points at the start of `xs` go into the derivatives at ``xs[0]``.

        A gradient from `jac` needs only that point. A fit without `jac` also needs the neighbours
        from which its Jacobian is taken by differences. `with_derivatives` evaluates them all.
        """
        return int(self.calls_jac)

    def with_derivatives(self, x: Floats) -> tuple[Any, Any]:
        """Return the value at `x`, and the data that `derivatives` needs, which is the gradient."""
        return self._derived(x, self._call(x.copy()))

    def _derived(self, x: Floats, returned: Any) -> tuple[Any, Any]:
        value, gradient = _split(returned) if self.jac is True else (returned, None)
        if not math.isfinite(value := as_value(value)):
            return value, None
        if callable(self.jac):
            gradient = self.jac(x.copy(), *self.args)
        array = np.asarray(gradient)
        if array.size != x.size or array.dtype.kind not in "iuf":
            raise ValueError(f"jac must give {x.size} real numbers, but gave {_show(gradient)}.")
        return value, array.astype(float).ravel()

    def derivatives(self, xs: Floats, extras: list[Any], variables: Variables) -> dict[str, Any]:
        """Return the fields of `Results` that hold the derivatives at the first of `xs`.

        `extras` holds the second item that `with_derivatives` returned for each point, or None if
        the point failed.
        """
        return {} if extras[0] is None else {"gradient": variables.encode_gradient(extras[0])}


def _split(returned: Any, option: str = "jac", second: str = "gradient") -> tuple[Any, Any]:
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        wanted = f"With {option}=True the objective must return (value, {second})"
        raise ValueError(f"{wanted}, but it returned {_show(returned)}.")
    return returned[0], returned[1]


def as_value(returned: Any) -> float:
    """Return what the objective gave for one point as a float."""
    values = as_reals(returned)
    if values is None or values.size != 1:
        wanted = "The objective must return a scalar real number"
        hint = " A pair needs jac=True or returns_constraints=True." * isinstance(returned, tuple)
        raise ValueError(f"{wanted}, but it returned {_show(returned)}.{hint}")
    return values.item()


def as_values(returned: Any, count: int, demand: str) -> Floats:
    """Return the values for `count` points as a new vector; `demand` opens the error message."""
    values = as_reals(returned)
    if values is None or values.size != count or values.squeeze().ndim > 1:
        wanted = f"{demand} one real number for each point, shape ({count},)"
        raise ValueError(f"{wanted}, but got {_show(returned)}.")
    return values.ravel()


def _show(returned: Any) -> str:
    if isinstance(returned, np.ndarray):
        return f"an array of shape {returned.shape} and type {returned.dtype}"
    size = f" of shape ({len(returned)},)" if isinstance(returned, list | tuple) else ""
    return f"{reprlib.repr(returned)} ({type(returned).__name__}{size})"
