"""Finite-difference gradients that keep to the bounds and choose their own step.

Forward differences are cheap, but too inexact near a minimum. So a descent starts with them, and
asks for a better scheme each time that it gets stuck: first central differences, and then central
differences with ever smaller steps. If smaller steps reveal noise, it tries one long step instead.
"""

import numpy as np

from ...._core import EPS, Floats, Mask, Search, along_axes
from ..subspace import Subspace

_SINGLE_EPS = float(np.finfo(np.float32).eps)
# Each time that a descent gets stuck, the step of its central differences is divided by this
# factor.
_REFINEMENT = 100
# On a smooth function, the change of cost over a step falls with the step. If the smaller step does
# not reduce that change by at least this factor, the change is taken to be noise.
_LEAST_FALL = 5
# Under noise, differences use this share of each variable's scale as their step, to rise above it.
_STEP_OVER_NOISE = 1e-3
# A point counts as a kink if its measured curvature grows by more than this factor when the step is
# made smaller.
_KINK = 10
# `WideDifferences` takes long steps, to see past ripples. It divides its step by this factor each
# time that the descent gets stuck.
_NARROWING = 3
# It gives up after this many step sizes in a row have not lowered the cost.
_MOST_FAILURES = 3
# It also gives up once its step is below this fraction of the search region's width.
_NARROWEST = 1e-9


def looks_single_precision(values: Floats) -> bool:
    """Whether the values are all exact in float32, and so were probably computed in it."""
    return bool(np.all(values.astype(np.float32) == values))


def inward_steps(subspace: Subspace, x: Floats, step: Floats | float) -> Floats:
    """Return a signed step for each variable that can be taken twice within the bounds."""
    shortest, longest = 4 * np.spacing(np.abs(x)), (subspace.upper - subspace.lower) / 4
    steps = np.minimum(np.maximum(step, shortest), longest)
    return np.where(x + 2 * steps <= subspace.upper, steps, -steps)


def forward_steps(subspace: Subspace, x: Floats, step: Floats | float) -> Floats:
    """Return the value to which each variable moves for a forward difference, as a single row."""
    return subspace.clip(x + inward_steps(subspace, x, step))[None]


def second_steps(subspace: Subspace, x: Floats, step: Floats | float) -> Floats:
    """Return two rows of values to which each variable moves for a central difference.

    They lie to both sides of `x`, or, next to a bound, one and two steps inwards.
    """
    steps = inward_steps(subspace, x, step)
    behind = np.where(subspace.clip(x - steps) == x - steps, x - steps, x + 2 * steps)
    return subspace.clip(np.array([x + steps, behind]))


def parabolas(offsets: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """Return the slopes and curvatures at 0 of parabolas that pass through the origin.

    Each parabola has the two heights in a column of `changes` at the two places in `offsets`.
    """
    secants = changes / offsets
    curvatures = 2 * (secants[0] - secants[1]) / (offsets[0] - offsets[1])
    return secants[0] - curvatures * offsets[0] / 2, curvatures


class Differences:
    """Estimates gradients, by forward differences at first and by better ones after `refine`."""

    # Whether the steps are so wide that each step size sees a differently smoothed function. What
    # BFGS has learnt at one step size is then of no use at the next.
    smooths = False

    def __init__(self, subspace: Subspace) -> None:
        self.subspace = subspace
        self.precision = subspace.run.precision
        self.step = float(np.sqrt(self.precision)) / 2
        # The shortest step that any variable took in the latest differences.
        self.least_step = self.step
        self.central = self.suspects_noise = False
        self.curvature: Floats | None = None  # along each axis, if differences are central
        self._curvatures: dict[float, Floats] = {}  # the latest curvature at each step size
        # A lower bound on the curvature along each axis, from `note_curvature`.
        self._stiffness = np.zeros(subspace.dimension)
        # The largest change of cost in the latest differences, and that at the step size before.
        self._change = self._coarser_change = np.inf
        # The differences that `speculate` has taken in advance, for `gradient` to reuse: the point,
        # the displaced coordinates, and the costs there.
        self._speculated: tuple[Floats, Floats, Floats] | None = None

    @property
    def can_speculate(self) -> bool:
        """Whether there are enough workers to evaluate a point and its gradient at once."""
        probes = (1 + self.central) * self.subspace.dimension
        return self.subspace.gradient is None and self.subspace.run.width > probes

    @property
    def is_coarse(self) -> bool:
        """Whether a failed step is more likely due to the differences than to the Hessian."""
        return not self.central

    @property
    def least_move(self) -> Floats | float:
        """The shortest step of the descent that is meaningful, given the error of the gradient."""
        return 2 * self.least_step

    def speculate(self, xs: Floats) -> Search[Floats]:
        """Return the costs of `xs`, and in the same batch take the differences at the first.

        If the line search accepts that point, its gradient needs no further round of evaluations.
        """
        costs, probes, probed = yield from self._probe_widely(xs[0], xs)
        self._speculated = xs[0], probes, probed
        return costs

    def _probe_widely(self, x: Floats, trials: Floats) -> Search[tuple[Floats, Floats, Floats]]:
        """Evaluate some line search `trials` and the finite differences at `x`, in one batch.

        Return the costs of the trials, the displaced coordinates, and the costs there.

        There are workers to spare, and the descent should not wait for the slowest of them. So
        each forward difference is offered on both sides of `x`, and the side that returns first is
        used. Of the trials, only the first is waited for.
        """
        count, n = len(trials), len(x)
        probes = self._probes(x, self.subspace.cost, both_sides=True)

        def still_needs(missing: set[int]) -> set[int]:
            probing = {row for row in missing if row >= count}
            if not self.central:  # one side is needed only while the other is missing too
                probing = {row for row in probing if row + n in probing or row - n in probing}
            return probing | (missing & {0} if count else set())

        xs = np.vstack([trials, *np.where(np.eye(n, dtype=bool), probes[:, None], x)])
        backups = 0 if self.central else n
        costs = yield from self.subspace.evaluate(xs, still_needs=still_needs, backups=backups)
        return costs[:count], probes, costs[count:].reshape(probes.shape)

    def _probes(self, x: Floats, cost: float, both_sides: bool = False) -> Floats:
        step: Floats | float = self.step
        if not self.central:
            # A forward difference errs by rounding if its step is short, and by curvature if it is
            # long. This step balances the two, and may be up to 1,000 times below the usual one.
            balanced = 2 * np.sqrt(self.precision * abs(cost) / self._stiffness)
            step = np.fmax(np.fmin(balanced, step), step / 1e3)
        self.least_step = float(np.min(step))
        place_probes = second_steps if self.central or both_sides else forward_steps
        return place_probes(self.subspace, x, step)

    def gradient(self, x: Floats, cost: float) -> Search[Floats]:
        """Return the gradient at `x`, which has this `cost`. A slope that is unknown is 0."""
        speculated, self._speculated = self._speculated, None
        if speculated and (speculated[0] == x).all():
            _, probes, costs = speculated
        elif self.can_speculate:
            _, probes, costs = yield from self._probe_widely(x, x[None][:0])
        else:
            probes = self._probes(x, cost)
            costs = yield from along_axes(self.subspace.evaluate, x, probes)

        # Steps that suit float64 are lost in the rounding of float32, so repeat with longer ones.
        if self.precision < _SINGLE_EPS and not self.central and looks_single_precision(costs):
            self.precision, self.step = _SINGLE_EPS, float(np.sqrt(_SINGLE_EPS)) / 2
            return (yield from self.gradient(x, cost))

        if not self.central and len(failed := np.flatnonzero(np.isinf(costs).all(axis=0))):
            # Where the forward point has failed, try a backward difference. Evaluations may fail at
            # random, and a slope of 0 in their place would mislead BFGS.
            probes[0, failed] = self._probes(x, cost, both_sides=True)[1, failed]
            retried = probes[:1, failed]
            costs[:1, failed] = yield from along_axes(self.subspace.evaluate, x, retried, failed)
        offsets = probes - x
        slopes = (costs - cost) / offsets
        self._change = float(np.where(np.isfinite(costs), np.abs(costs - cost), 0).max())
        gradient = np.where(np.isfinite(slopes[0]), slopes[0], slopes[-1])
        if self.central:
            one_sided = gradient
            gradient, self.curvature = parabolas(offsets, costs - cost)
            self._curvatures[self.step] = self.curvature
            # If one side of a central difference has failed, use the one-sided slope. Set that
            # slope to 0 if it would lead the descent towards the failure.
            outward = np.where(np.isfinite(slopes[0]), offsets[1], offsets[0])
            one_sided[one_sided * outward < 0] = 0
            gradient = np.where(np.isfinite(gradient), gradient, one_sided)
        return np.where(np.isfinite(gradient), gradient, 0)

    def shows_minimum(self, held: Mask) -> bool:
        """Whether the curvature is positive and smooth in all variables not `held` by a bound.

        At a kink the measured curvature is not a constant, but grows as the step shrinks.
        """
        coarse, *finer = (curvature[~held] for curvature in self._curvatures.values())
        is_kinked = bool(finer) and finer[0].max(initial=0) > _KINK * coarse.max(initial=0)
        bends_upwards = ((coarse > 0) & (coarse < np.inf)).all()
        return bool(bends_upwards) and not (is_kinked or self.suspects_noise)

    def note_curvature(self, curvature: Floats) -> None:
        """Take a lower bound on the curvature along each axis. Older bounds fade gradually."""
        self._stiffness = np.maximum(curvature, 0.9 * self._stiffness)

    def refine(self) -> bool:
        """Switch to a more exact scheme, or return False if none can do better."""
        self._speculated = None
        if not self.central:
            self.central = True
            # The best step for central differences goes with the cube root of the precision.
            self.step = max(self.precision ** (1 / 3) / 10, float(np.sqrt(self.precision)))
            return True
        if self.suspects_noise:
            return False
        is_above_rounding = self._change > 1e3 * EPS * abs(self.subspace.cost)
        if self._change > self._coarser_change / _LEAST_FALL and is_above_rounding:
            self.suspects_noise, self.step = True, _STEP_OVER_NOISE
            return True
        self._coarser_change = self._change
        self.step /= _REFINEMENT
        is_resolvable = self.step > float(self.subspace.resolution.min()) / 10
        return is_resolvable and is_above_rounding


class WideDifferences(Differences):
    """Central differences with long steps, which see the slope beneath smaller ripples.

    The step starts at `subspace.radius`, the expected distance to the optimum, and `refine`
    shortens it.
    """

    smooths = is_coarse = True

    def __init__(self, subspace: Subspace) -> None:
        super().__init__(subspace)
        self.central, self.step = True, subspace.radius
        self._cost, self._failures = subspace.cost, 0

    @property
    def least_move(self) -> Floats:
        return self.step / _NARROWING * self.subspace.window

    def _probes(self, x: Floats, cost: float, both_sides: bool = False) -> Floats:
        steps = self.step * self.subspace.window
        self.least_step = float(steps.min())
        return second_steps(self.subspace, x, steps)

    def refine(self) -> bool:
        self._speculated = None
        self._failures = 0 if self.subspace.cost < self._cost else self._failures + 1
        self._cost = self.subspace.cost
        self.step /= _NARROWING
        return self._failures < _MOST_FAILURES and self.step > _NARROWEST
