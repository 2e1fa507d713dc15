"""Helpers for dense and sparse Jacobians, and accurate finite differences at a fit's answer.

The covariance of the parameters comes from the Jacobian at the answer. No single step size gives
that accurately for every model, so `Neighbourhood.jacobian` tries several.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._algorithms.local.derivatives.differences import parabolas
from ..._core import Floats, Mask, Pair

#: Gives the residuals for each row of free parameters, or None where the model fails.
Evaluate = Callable[[Floats], Iterable[Floats | None]]

#: The relative step of a forward difference that suits a model in float32.
COARSE_STEP = float(np.finfo(np.float32).eps) ** 0.5
# The steps to try, relative to the parameter's value. The first suits most parameters. The second
# is for a value that is huge beside the scale on which it acts, such as a time stamp. The third is
# for a model that computes in float32, and does not notice smaller steps.
_STEPS = 1e-5, 1e-10, 3e-3
# A step is short enough if the slope of the residuals changes along it by at most this fraction.
_STRAIGHT = 1e-3
# A step along which the slope changes by this fraction or more has crossed a jump in the model, or
# has measured only noise. Its slope is discarded, since it would give a far too small variance.
_JUMP = 1.0
# The global search needs dense Jacobians. A sparse problem with more parameters than this is not
# made dense, and gets only SciPy's descent from the guess.
MOST_MADE_DENSE = 50
# The most step sizes that are tried. Each costs up to two evaluations for each parameter.
MOST_ROUNDS = len(_STEPS) + 1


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


class Neighbourhood(NamedTuple):
    """A point `x` with its residuals, the `values`, and the means to evaluate others near it."""

    evaluate: Evaluate
    x: Floats
    values: Floats
    bounds: Pair

    def jacobian(self, start: Floats, given_step: Any = None) -> Floats:
        """Return the Jacobian at `x`, by second-order differences. `start` is the fit's guess.

        The relative step is `given_step` if there is one. Otherwise several step sizes are tried
        for each parameter, until the residuals are nearly linear along the step. If they never are,
        the step along which they bend least is used. A column stays 0 if no step gives a slope.
        """
        _, x, values, _ = self
        jacobian, bends = np.zeros((len(values), len(x))), np.full(len(x), _JUMP)
        # A step relative to a value near 0 is too small, so one step is relative to the guess. It
        # goes first for the parameters that have ended far below their guess, and otherwise last.
        fallback = _STEPS[0] * np.where(start != 0, np.abs(start), 1)
        trials = [*(np.where(x != 0, step * np.abs(x), fallback) for step in _STEPS), fallback]
        trials = list(np.where(np.abs(x) < fallback, np.roll(trials, 1, axis=0), trials))
        if given_step is not None:
            trials = [np.where(x != 0, given_step * np.abs(x), fallback)]
        for steps in trials:
            for j in np.flatnonzero(bends > _STRAIGHT):
                found = self.difference(j, steps[j])
                if found and found[1] < bends[j]:
                    jacobian[:, j], bends[j], _ = found
        return jacobian

    def difference(self, j: Any, step: Any) -> tuple[Floats, float, float] | None:
        """Return the slopes for parameter `j`, their relative change over a step, and that step."""
        residuals, x, values, (lower, upper) = self
        step = min(step, (upper[j] - lower[j]) / 4)
        # Take a central difference, or else a one-sided one on the side where the model works.
        for offsets in (step, -step), (step, 2 * step), (-step, -2 * step):
            points = np.tile(x, (2, 1))
            points[:, j] += offsets
            is_inside = ((lower <= points) & (points <= upper)).all()
            probes = list(residuals(points)) if is_inside else [None]
            if all(probe is not None for probe in probes):
                with np.errstate(all="ignore"):
                    slopes, curvatures = parabolas(points[:, [j]] - x[j], np.array(probes) - values)
                    return slopes, float(norm(curvatures * step) / norm(slopes)), step
        return None
