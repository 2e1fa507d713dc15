"""Newton's method, with differences along the principal axes of its last Hessian.

In a narrow valley, differences along the coordinate axes all measure the steep walls, and the
gentle slope along the valley is lost in their errors. Along the valley's own axes, each direction
gets a step that suits its curvature. So this search can tell a minimum from a place where BFGS
merely stalls. An iteration takes about n² / 2 evaluations.

Throughout, a row of `axes` is the step of one finite difference, and `change` is the change of cost
that each such step is sized to cause.
"""

import numpy as np

from ...._core import EPS, Floats, Mask, Search, Status
from ..constraints.quadratic import step_within
from ..derivatives.differences import parabolas
from ..derivatives.noise import measure_noise
from ..subspace import Subspace
from .line_search import Line, line_search
from .valley import follow_valley

# The first differences step along the coordinate axes, by this share of each variable's scale.
_FIRST_STEP = 1e-6
# The step of a finite difference is sized to change the cost by at least this many times the noise.
_ABOVE_NOISE = 1e3
# While the cost is still falling, the step is instead sized to change it by this fraction of the
# last iteration's reduction, if that is more.
_SHARE_OF_GAIN = 1e-4
# A difference's step is accepted once it is within this factor of the length that it aims for.
_CLOSE_ENOUGH = 10.0
# Each step is adjusted repeatedly, by predicting the right length from the costs at its present
# length. That prediction is rough, so one adjustment changes a step by at most this factor.
_MOST_FACTOR = 1e3
# The steps that have not settled after this many rounds are used as they are.
_MOST_ROUNDS = 8
# The search gives up after this many iterations in a row that do not lower the cost, or that find
# it to be kinked or noisy.
_MOST_FAILURES = 3


def newton(subspace: Subspace) -> Search[bool]:
    """Descend, and return whether a quadratic model confirms that the end is a minimum.

    It does if every curvature could be measured, the cost bends as a parabola does, and the model
    promises little more than the noise.
    """
    axes = np.diag(_FIRST_STEP * subspace.span)
    gain, failures, noise_measured_at = 0.0, 0, np.inf
    while failures < _MOST_FAILURES and subspace.status == Status.COMPLETE:
        # Noise tends to scale with the cost, so measure it again once that has changed 100-fold.
        if not noise_measured_at / 100 <= abs(subspace.cost) <= noise_measured_at * 100:
            [noise, *_], _ = yield from measure_noise(subspace, subspace.x, 1e-3 * axes.sum(axis=0))
            noise_measured_at = abs(subspace.cost)
        x, cost = subspace.x, subspace.cost
        change = max(_ABOVE_NOISE * noise, _SHARE_OF_GAIN * gain, 1e-300)
        axes, slopes, hessian = yield from _quadratic_model(subspace, axes, change)
        if not len(axes):
            break
        curvatures, turn = np.linalg.eigh(hessian)
        # A curvature below `least` is lost in the noise. The step in that direction is lengthened,
        # to be measured again in the next iteration. EPS keeps the steps finite where a cost of 0
        # has no noise at all.
        least = max(10 * noise / change, EPS)
        axes, slopes = turn.T @ axes, turn.T @ slopes
        lengths = np.maximum(np.abs(curvatures), least) ** -0.5
        is_measured = len(axes) == subspace.dimension and np.abs(curvatures).min() > 2 * least
        # Rescale the principal axes so that the quadratic model has a curvature of 1 along each.
        axes, slopes = lengths[:, None] * axes, lengths * slopes

        stiffest = axes[np.abs(curvatures).argmax()]
        is_smooth = yield from _is_smooth(subspace, x, cost, stiffest)

        step = _bounded_step(subspace, x, axes, slopes, curvatures < -least)
        slope = float(slopes @ step) * change
        if slope < -noise:
            shortest = float(np.abs(step @ axes).max() / max(np.abs(step).max(), 1e3))
            yield from line_search(subspace, Line(x, cost, step @ axes, slope), shortest)
        subspace.run.counts.end_iteration()

        last_gain, gain = gain, cost - subspace.cost
        has_moved = (np.abs(subspace.x - x) > EPS**2 * subspace.window).any()
        negligible = max(4 * noise, (subspace.run.limits.tol or 0) ** 2 * abs(subspace.cost))
        if is_smooth and has_moved and gain > negligible:
            failures = 0
            # Near a minimum, each iteration lowers the cost far less than the one before. If the
            # reduction does not even halve, the search is crawling along a curved valley.
            if gain > last_gain / 2 > change and len(axes) > 1:
                yield from follow_valley(subspace, subspace.x - x, axes)
        elif is_smooth and is_measured and -slope <= 10 * noise:
            return True
        else:
            # The first iteration without progress may be due to an outdated estimate of the noise,
            # so the noise is then measured again.
            failures, noise_measured_at = failures + 1, noise_measured_at if failures else np.inf
    return False


def _is_smooth(subspace: Subspace, x: Floats, cost: float, axis: Floats) -> Search[bool]:
    """Whether the cost bends along `axis` as a parabola does, and not as a kink or noise does.

    The curvatures over 1 and over 10 steps must agree to a factor of about 3. Next to a bound, both
    points of each difference go to the side that has room.
    """
    fits = [(subspace.clip(far) == far).all() for far in (x + 20 * axis, x - 20 * axis)]
    offsets = np.outer([1, 10], [1, -1] if fits[0] == fits[1] else [1, 2] if fits[0] else [-1, -2])
    changes = (yield from _costs(subspace, x + np.outer(offsets, axis))).reshape(2, 2) - cost
    near, far = parabolas(offsets.T, changes.T)[1]
    return bool(0.3 < far / near < 3)


def _quadratic_model(subspace: Subspace, axes: Floats, change: float) -> Search[tuple[Floats, ...]]:
    """Return the axes that could be measured, and the slopes and the Hessian along them.

    Each axis is first scaled until the second difference along it is about `change`. The slopes and
    the Hessian are for steps of one axis, with the cost in units of `change`.
    """
    x, cost, window = subspace.x, subspace.cost, subspace.window
    floor = np.maximum(4 * np.spacing(np.abs(x)), EPS**3 * window)
    axes, pending = axes.copy(), np.arange(len(axes))
    ahead, slopes, curvatures = np.zeros((3, len(axes)))
    was_too_long = np.zeros(len(axes), dtype=bool)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        axes[pending], behind = _fit_in_bounds(subspace, x, axes[pending])
        probes = x + np.vstack([axes[pending], behind[:, None] * axes[pending]])
        changes = ((yield from _costs(subspace, probes)) - cost).reshape(2, -1) / change
        ahead[pending] = changes[0]
        offsets = np.array([np.ones(len(pending)), behind])
        slopes[pending], curvatures[pending] = parabolas(offsets, changes)

        # `excess` is the factor by which each finite-difference step is too long. Where the cost is
        # linear, a slope of a million times `change` is measured well enough, so the step need not
        # grow further.
        excess = np.maximum(np.sqrt(np.abs(curvatures)), np.abs(slopes) * 1e-6)
        factors = 1 / np.clip(np.nan_to_num(excess, nan=np.inf), 1 / _MOST_FACTOR, _MOST_FACTOR)
        # A step that has once been far too long never grows again, so its length cannot cycle.
        was_too_long |= factors < 1 / _CLOSE_ENOUGH
        factors = np.where(was_too_long, np.minimum(factors, 1), factors)
        factors = np.minimum(factors, (window / np.abs(axes)).min(axis=1) / 4)
        factors = np.maximum(factors, (floor / np.abs(axes)).min(axis=1))
        is_off = np.maximum(factors, 1 / factors) > _CLOSE_ENOUGH
        is_off &= axes.any(axis=1)  # in a corner of the bounds, a step may have shrunk to 0
        if not len(pending := pending[is_off[pending]]) or not rounds_left:
            break
        axes[pending] *= factors[pending, None]

    usable = np.isfinite(curvatures) & axes.any(axis=1)
    axes, ahead, slopes = axes[usable], ahead[usable], slopes[usable]
    hessian = np.diag(curvatures[usable])
    rows, columns = np.tril_indices(len(axes), -1)
    if len(rows):
        corners = ((yield from _costs(subspace, x + axes[rows] + axes[columns])) - cost) / change
        mixed = corners - ahead[rows] - ahead[columns]
        hessian[rows, columns] = hessian[columns, rows] = np.where(np.isfinite(mixed), mixed, 0)
    return axes, slopes, hessian


def _costs(subspace: Subspace, xs: Floats) -> Search[Floats]:
    """Return the costs of `xs`, with infinity for each point that has no usable value."""
    results = yield from subspace.request(subspace.clip(xs))
    return np.where(results.status == Status.COMPLETE, results.costs, np.inf)


def _fit_in_bounds(subspace: Subspace, x: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """Reverse and shorten the axes where needed, so that two steps along each fit in the bounds.

    Each axis is the step of a finite difference. Also return the multiple of that step at which the
    difference's second point lies: -1 if that is within the bounds, and otherwise 2.
    """

    def steps_to_bound(steps: Floats) -> Floats:
        room = np.where(steps > 0, subspace.upper - x, x - subspace.lower)
        return np.where(steps == 0, np.inf, room / abs(steps)).min(axis=1)

    ahead, behind = steps_to_bound(axes), steps_to_bound(-axes)
    factors = np.where(ahead >= behind, 1, -1) * np.minimum(np.maximum(ahead, behind) / 2, 1)
    return factors[:, None] * axes, np.where(np.minimum(ahead, behind) >= abs(factors), -1, 2)


def _bounded_step(
    subspace: Subspace, x: Floats, axes: Floats, slopes: Floats, concave: Mask
) -> Floats:
    """Return the Newton step, kept within the bounds, as a multiple of each of the `axes`."""
    # On a saddle the slope may be 0, yet the cost falls to either side. So along a direction of
    # negative curvature, the move is at least 10 finite-difference steps long.
    slopes = np.where(concave, np.copysign(np.maximum(np.abs(slopes), 10), slopes), slopes)
    step = step_within(axes, slopes, subspace.lower - x, subspace.upper - x)
    return -slopes if step is None else step
