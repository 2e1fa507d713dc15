"""The quadratic subproblem of SQP."""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.optimize import nnls

from ...._core import Floats


def solve_quadratic(
    hessian: Floats, gradient: Floats, rows: Floats, limits: Floats
) -> tuple[Floats, Floats] | None:
    """Minimise ``d @ hessian @ d / 2 + gradient @ d`` with ``rows @ d <= limits``.

    Returns the step and the multipliers of `rows`, or None if there is no solution.
    """
    try:
        factor = cholesky(hessian, lower=True)
        slopes = solve_triangular(factor, gradient, lower=True)
        solution = _solve_whitened(slopes, solve_triangular(factor, rows.T, lower=True).T, limits)
    except (LinAlgError, ValueError):  # not definite, not finite
        return None
    return solution and (solve_triangular(factor, solution[0], lower=True, trans="T"), solution[1])


def step_within(axes: Floats, slopes: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """Minimise ``u @ u / 2 + slopes @ u`` with ``u @ axes`` from `lower` to `upper`."""
    solution = _solve_whitened(slopes, np.vstack([axes.T, -axes.T]), np.append(upper, -lower))
    return solution[0] if solution else None


def _solve_whitened(slopes: Floats, rows: Floats, limits: Floats) -> tuple[Floats, Floats] | None:
    """Solve the problem of `solve_quadratic` for a Hessian that is the identity."""
    step, multipliers, used = -slopes, np.zeros(len(limits)), np.zeros(len(limits), dtype=bool)
    # Most rows are slack, so each joins the problem only once a step has crossed it.
    while (crossed := ~used & ~(rows @ step <= limits)).any():
        used |= crossed
        try:
            move, multipliers[used] = _least_distance(rows[used], (limits + rows @ slopes)[used])
        except (RuntimeError, ValueError):  # not settling, not finite, no solution
            return None
        step = move - slopes
    return step, multipliers


def _least_distance(rows: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """Return the shortest z with ``rows @ z <= limits``, by Lawson and Hanson's reduction."""
    norms = np.linalg.norm(rows, axis=1)
    norms[norms == 0] = 1
    size = -(limits / norms).min()
    system = -np.vstack([rows.T, np.minimum(limits / size, 1e8 * norms)]) / norms
    target = np.eye(len(system))[-1]
    weights, _ = nnls(system, target, maxiter=30 * sum(system.shape))
    residual = system @ weights - target
    if not residual[-1] < -1e-12:
        raise ValueError("the rows conflict")
    factor = size / -residual[-1]
    return factor * residual[:-1], factor * weights / norms
