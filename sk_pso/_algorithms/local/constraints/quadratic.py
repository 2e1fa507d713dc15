"""Minimising a convex quadratic under linear inequalities, for SQP and for steps within bounds.

A change of variables makes the Hessian the identity. The problem is then to find the feasible point
nearest to the unconstrained minimum, which non-negative least squares solves.
"""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.optimize import nnls

from ...._core import Floats, Pair

# Linearised constraints may have no common solution. A subproblem is then relaxed in stages, which
# ask the step to remove only these fractions of each violation.
DEMANDS = 1, 0.3, 0.03, 0


def solve_quadratic(hessian: Floats, gradient: Floats, rows: Floats, limits: Floats) -> Pair | None:
    """Minimise ``d @ hessian @ d / 2 + gradient @ d`` with ``rows @ d <= limits``.

    Returns the step and the multipliers of `rows`, or None if there is no solution.
    """
    try:
        factor = cholesky(hessian, lower=True)
        slopes = solve_triangular(factor, gradient, lower=True)
        solution = solve_whitened(slopes, solve_triangular(factor, rows.T, lower=True).T, limits)
    except (LinAlgError, ValueError):  # the Hessian is not positive definite, or not finite
        return None
    return solution and (solve_triangular(factor, solution[0], lower=True, trans="T"), solution[1])


def step_within(axes: Floats, slopes: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """Return the u that minimises ``u @ u / 2 + slopes @ u``, or None if that fails.

    The rows of `axes` are directions along which a quadratic model has a curvature of 1, and
    ``u @ axes`` is the step. It must lie between `lower` and `upper`.
    """
    solution = solve_whitened(slopes, np.vstack([axes.T, -axes.T]), np.append(upper, -lower))
    return solution[0] if solution else None


def solve_whitened(slopes: Floats, rows: Floats, limits: Floats) -> tuple[Floats, Floats] | None:
    """Solve the problem of `solve_quadratic` for a Hessian that is the identity."""
    step, multipliers, used = -slopes, np.zeros(len(limits)), np.zeros(len(limits), dtype=bool)
    # Most constraints are inactive, so each joins the problem only once a step has violated it.
    while (crossed := ~used & ~(rows @ step <= limits)).any():
        used |= crossed
        try:
            move, multipliers[used] = _least_distance(rows[used], (limits + rows @ slopes)[used])
        except (RuntimeError, ValueError):  # nnls has failed, or the constraints conflict
            return None
        step = move - slopes
    return step, multipliers


def _least_distance(rows: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """Return the shortest z with ``rows @ z <= limits``, and the multipliers of the rows.

    This is Lawson and Hanson's reduction to non-negative least squares. The rows and the limits are
    scaled to a size near 1 first.
    """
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
