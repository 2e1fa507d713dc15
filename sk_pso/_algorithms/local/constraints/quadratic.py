"""The quadratic subproblem of SQP."""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.optimize import nnls

from ...._core import Floats


def solve_quadratic(
    hessian: Floats, gradient: Floats, rows: Floats, limits: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats] | None:
    """Minimise ``d @ hessian @ d / 2 + gradient @ d`` with ``rows @ d <= limits``, in a box.

    Returns the step and the multipliers of `rows`, or None if there is no solution.
    """
    axes = np.eye(len(gradient))
    all_rows, all_limits = np.vstack([rows, axes, -axes]), np.concatenate([limits, upper, -lower])
    # Most bounds are slack, so each joins the problem only once a step has crossed it.
    used = np.arange(len(all_limits)) < len(limits)
    try:
        factor = cholesky(hessian, lower=True)
        centre = solve_triangular(factor, gradient, lower=True)
        whitened = solve_triangular(factor, all_rows.T, lower=True).T
        while True:
            solution = _least_distance(whitened[used], (all_limits + whitened @ centre)[used])
            if solution is None:
                return None
            step = solve_triangular(factor, solution[0] - centre, lower=True, trans="T")
            crossed = ~used & (all_rows @ step > all_limits)
            if not crossed.any():
                return step, solution[1][: len(limits)]
            used |= crossed
    except (LinAlgError, RuntimeError, ValueError):  # not definite, not settling, not finite
        return None


def step_within(axes: Floats, slopes: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """Minimise ``u @ u / 2 + slopes @ u`` with ``u @ axes`` from `lower` to `upper`."""
    rows, limits = np.vstack([axes.T, -axes.T]), np.concatenate([upper, -lower])
    if (rows @ -slopes <= limits).all():
        return -slopes
    try:
        solution = _least_distance(rows, limits + rows @ slopes)
    except (RuntimeError, ValueError):  # not settling, not finite
        return None
    return solution[0] - slopes if solution else None


def _least_distance(rows: Floats, limits: Floats) -> tuple[Floats, Floats] | None:
    """Return the shortest z with ``rows @ z <= limits``, by Lawson and Hanson's reduction."""
    if (limits >= 0).all():
        return np.zeros(rows.shape[1]), np.zeros(len(limits))
    norms = np.linalg.norm(rows, axis=1)
    norms[norms == 0] = 1
    size = -(limits / norms).min()
    system = -np.vstack([rows.T, np.minimum(limits / size, 1e8 * norms)]) / norms
    target = np.eye(len(system))[-1]
    weights, _ = nnls(system, target, maxiter=30 * sum(system.shape))
    residual = system @ weights - target
    if not residual[-1] < -1e-12:
        return None
    factor = size / -residual[-1]
    return factor * residual[:-1], factor * weights / norms
