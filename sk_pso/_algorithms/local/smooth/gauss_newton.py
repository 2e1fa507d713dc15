"""Levenberg-Marquardt within bounds, as a trust region method with Moré's scaling.

This is the local search of the fits. The cost is half the sum of the squared residuals. The search
never sees the residuals or their Jacobian, only the triangular factor of both (`Results.factor`),
so neither its memory nor a checkpoint grows with the amount of data.
"""

import numpy as np

from ...._core import EPS, Floats, Search
from ...._core.arrays import rounding_error
from ..constraints.quadratic import step_within
from ..derivatives.differences import forward_steps
from ..subspace import Subspace

# The relative steps of the finite differences. If a descent stalls, it goes on with the next one.
# The later ones suit models that are computed in float32, or by an inner solver with a tolerance.
_STEPS = 1.5e-8, 1e-5, 2e-3
# The trust region shrinks if a step delivers less than the fraction _POOR of its predicted
# reduction in cost, and grows if it delivers more than _GOOD.
_POOR, _GOOD = 0.25, 0.75
# A descent ends when its next step is predicted to lower the cost by less than this fraction.
_NEGLIGIBLE = 1e-14
# A step goes at most halfway to a bound, until the distance to that bound is below this share of
# what it was at the start.
_NEAR_BOUND = 0.02
# A change of the residuals below about this share of their length is taken to be rounding.
_ROUNDING = 1e3 * EPS
# A descent has stalled, rather than converged, if it ends while the linear model still predicts
# that the cost can fall by this fraction.
_STALLED = 1e-6


def gauss_newton(subspace: Subspace) -> Search[bool]:
    """Take Levenberg-Marquardt steps until they no longer lower the cost.

    Return whether the residuals then look like noise.
    """
    model = _LinearModel(subspace)
    for relative_step in _STEPS[: 1 if subspace.run.has_jacobian else None]:
        model.relative_step = relative_step
        if (yield from _descend(subspace, model)):
            break
    return model.is_noise


def _descend(subspace: Subspace, model: "_LinearModel") -> Search[bool]:
    """Descend with the present differences, and return whether the descent has converged.

    False means that it has stalled, perhaps because the differences are too fine.
    """
    if not (yield from model.move_to(subspace.x, np.inf)) < np.inf:
        return True
    radius = max(float(np.linalg.norm(model.scales * model.x)), np.sqrt(2 * model.cost))
    is_trusted = False
    while True:
        x, cost = model.x, model.cost
        step, predicted = model.step(radius)
        trial, length = subspace.clip(x + step), np.linalg.norm(model.scales * step)
        is_rounding = (np.abs(trial - x) <= 4 * np.spacing(np.abs(x))).all()
        if is_rounding or not predicted > _NEGLIGIBLE * cost:
            return model.is_measured and model.step(np.inf)[1] <= _STALLED * cost + model.rounding
        # If the step is likely to succeed, ask for its Jacobian in the same batch. That saves
        # evaluating the new point twice.
        if is_trusted:
            new_cost = yield from model.move_to(trial, cost)
        elif (new_cost := (yield from subspace.evaluate_one(trial))) < cost:
            yield from model.move_to(trial, np.inf)
        subspace.run.counts.end_iteration()
        ratio = (cost - new_cost) / predicted
        is_trusted = ratio > _POOR and predicted > _STALLED * cost
        if not ratio > _POOR:
            radius = float(length) / 4
        elif ratio > _GOOD:
            radius = max(radius, 2 * float(length))


class _LinearModel:
    """The linear model of the residuals near `x`, reduced to as many rows as there are variables.

    `scales` holds the greatest length that each column of the Jacobian has had, which is Moré's
    scaling. The trust region limits the length of ``scales * step``.
    """

    def __init__(self, subspace: Subspace) -> None:
        self._subspace, self.relative_step = subspace, _STEPS[0]
        self.x, self.cost = subspace.x, subspace.cost
        self.scales, self._slopes = np.zeros((2, subspace.dimension))
        self._largest_residual, self.is_noise = 0.0, False
        self._near = _NEAR_BOUND * np.abs([subspace.lower - self.x, subspace.upper - self.x])

    def move_to(self, x: Floats, to_beat: float) -> Search[float]:
        """Return the cost at `x`, and take its Jacobian if that is below `to_beat`."""
        subspace = self._subspace
        offsets, xs = subspace.units**-1, x[None]
        if not subspace.run.has_jacobian:
            probes = forward_steps(subspace, x, self._difference_steps(x))
            offsets, xs = probes[0] - x, np.vstack([x, np.where(np.eye(len(x)), probes, x)])
        results = yield from subspace.request(xs, gradient=True)
        if not results.costs[0] < to_beat or (factor := results.factor) is None:
            return max(results.costs[0], to_beat)
        self.x, self.cost, self.is_noise = x, results.costs[0], bool(results.is_noise)
        changes, self._residuals = factor[:, :-1], factor[:, -1]
        if not subspace.run.has_jacobian:
            # If a term of the user's model has an amplitude near 0, its other parameters change the
            # residuals only by rounding. Such a change must not pass for a slope.
            changes = changes * (np.hypot.reduce(changes, axis=0) > _ROUNDING * self.cost**0.5)
        self._jacobian = changes / offsets
        self._slopes = np.hypot.reduce(self._jacobian, axis=0)
        # A column of zeros may only mean that the differences were too fine to see the variable.
        self.is_measured = bool((self._slopes > 0).all())
        self.scales = np.maximum(self.scales, self._slopes)
        self._largest_residual = max(self._largest_residual, np.sqrt(2 * self.cost))
        # The cost that could come from the rounding of x alone.
        self.rounding = rounding_error(self._slopes, x) ** 2
        return self.cost

    def _difference_steps(self, x: Floats) -> Floats:
        """Return the step of each variable's finite difference.

        It is relative to the variable's size. That size misleads if it is near 0, or if it is
        mostly an offset, as in a date. So the step is also kept in proportion to the distance over
        which the variable changes the residuals by their whole length.
        """
        span = self._subspace.span
        lengths = self._largest_residual / self._slopes
        sizes = np.maximum(np.abs(x), np.where(lengths < span, lengths, span * (x == 0)))
        steps = self.relative_step * sizes
        return np.fmin(steps, np.maximum(np.sqrt(self.relative_step) * lengths, steps / 1e5))

    def step(self, radius: float) -> tuple[Floats, float]:
        """Return the best step within the bounds and about `radius`, and its predicted gain."""
        subspace = self._subspace
        scales = np.where(self.scales > 0, self.scales, np.inf)
        scaled = self._jacobian / scales
        if not np.isfinite(scaled).all():
            return np.zeros(len(scales)), 0.0
        left, singular, turn = np.linalg.svd(scaled, full_matrices=False)
        slopes = singular * (self._residuals @ left)
        curvatures = singular**2 + (EPS * singular[0]) ** 2 + 1e-300
        damping = 0.0
        # Find the damping at which the step is about as long as the radius, by Newton's method on
        # the reciprocal of the step's length.
        for _ in range(10):
            squares = (slopes / (curvatures + damping)) ** 2
            if not (length := np.sqrt(squares.sum())) > 1.1 * radius:
                break
            damping += (length / radius - 1) * length**2 / (squares / (curvatures + damping)).sum()
        lengths = (curvatures + damping) ** -0.5
        axes = lengths[:, None] * turn / scales
        # Go only halfway to a distant bound. A bound is often 0, where an amplitude switches off
        # its term of the user's model. The gradient for that term's other parameters is then 0, and
        # the descent could not recover.
        room = np.array([subspace.lower - self.x, subspace.upper - self.x])
        room[np.abs(room) > self._near] /= 2
        along = step_within(axes, lengths * slopes, *room)
        along = -lengths * slopes if along is None else along
        step = subspace.clip(self.x + along @ axes) - self.x
        change = self._jacobian @ step
        return step, float(-change @ (self._residuals + change / 2))
