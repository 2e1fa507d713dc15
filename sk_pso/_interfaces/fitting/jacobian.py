"""Jacobians: the forms that they may take, and exact differences at a fit's answer."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._algorithms.local.derivatives.differences import parabolas
from ..._core import Floats, Mask

# Relative steps: the usual one, one for a variable that is mostly an offset, and one for float32.
_STEPS = 1e-5, 1e-10, 3e-3
_STRAIGHT = 1e-3  # the change of slope over a step, relative to that slope
MOST_ROUNDS = len(_STEPS) + 1  # of two evaluations for each variable


def norm(vector: Floats) -> np.float64:
    """Return the length of a vector. Unlike NumPy's norm, BLAS's does not overflow on the way."""
    return np.float64(linalg.norm(vector, check_finite=False))


def column_norms(matrix: Floats) -> Floats:
    return np.array([norm(column) for column in matrix.T])


def is_sparse(matrix: Any) -> bool:
    return sparse.issparse(matrix) or isinstance(matrix, LinearOperator)


def dense(matrix: Any) -> Floats:
    return matrix @ np.eye(matrix.shape[1]) if is_sparse(matrix) else matrix


def selection(free: Mask) -> Any:
    """Return the matrix that picks the `free` columns."""
    return sparse.eye(len(free), format="csr")[:, free]


def times(matrix: Any, other: Any) -> Any:
    """Multiply by a sparse matrix, and keep the form of `matrix`."""
    return matrix @ (aslinearoperator(other) if isinstance(matrix, LinearOperator) else other)


def jacobian_at(
    residuals: Callable[[Floats], Iterable[Floats | None]],
    x: Floats,
    values: Floats,
    start: Floats,
    bounds: tuple[Floats, Floats],
    rounds: int,
    given_step: Any = None,
) -> Floats:
    """Return second-order differences, with the relative `given_step` if there is one.

    Otherwise steps are tried until the residuals are straight along one, or else the straightest
    is kept. Each of the `rounds` tries one step for each variable.
    """
    lower, upper = bounds
    jacobian, bends = np.zeros((len(values), len(x))), np.full(len(x), np.inf)
    # The last step is for a variable that has ended next to 0.
    fallback = _STEPS[0] * np.where(start != 0, np.abs(start), 1)
    trials = [*(np.where(x != 0, step * np.abs(x), fallback) for step in _STEPS), fallback]
    if given_step is not None:
        trials = [np.where(x != 0, given_step * np.abs(x), fallback)]
    for steps in trials[:rounds]:
        for j in np.flatnonzero(bends > _STRAIGHT):
            step = min(steps[j], (upper[j] - lower[j]) / 4)
            step *= 1 if x[j] + 2 * step <= upper[j] else -1
            points = np.tile(x, (2, 1))
            points[:, j] += step, -step if lower[j] <= x[j] - step <= upper[j] else 2 * step
            probes = list(residuals(points))
            if any(probe is None for probe in probes):
                continue
            with np.errstate(all="ignore"):
                slopes, curvatures = parabolas(points[:, [j]] - x[j], np.array(probes) - values)
                bend = norm(curvatures * step) / norm(slopes)
            if bend < bends[j]:
                jacobian[:, j], bends[j] = slopes, bend
    return jacobian
