"""Finite-difference gradients that keep to the bounds and choose their own step."""

import numpy as np

from ...._core import EPS, Floats, Mask, Search, along_axes
from ..subspace import Subspace

_SINGLE_EPS = float(np.finfo(np.float32).eps)
_KINK = 10  # the factor by which a step that is 100 times finer raises the curvature at a kink
_NARROWING = 3  # of wide steps, each time that they fail
_MOST_FAILURES = 3  # widths in a row that gain nothing
_NARROWEST = 1e-9  # as a share of the window


def looks_single_precision(values: Floats) -> bool:
    """Whether the values came through float32, however the objective dressed them."""
    return bool(np.all(values.astype(np.float32) == values))


def inward_steps(subspace: Subspace, x: Floats, step: Floats | float) -> Floats:
    """Return a signed step for each variable that can be taken twice within the bounds."""
    steps = np.minimum(
        np.maximum(step, 4 * np.spacing(np.abs(x))), (subspace.upper - subspace.lower) / 4
    )
    return np.where(x + 2 * steps <= subspace.upper, steps, -steps)


def forward_steps(subspace: Subspace, x: Floats, step: Floats | float) -> Floats:
    """Return one probe for each variable, as a single row."""
    return subspace.clip(x + inward_steps(subspace, x, step))[None]


def second_steps(subspace: Subspace, x: Floats, step: Floats | float) -> Floats:
    """Return two probes for each variable: to both sides, or beside a bound both inwards."""
    steps = inward_steps(subspace, x, step)
    behind = np.where(subspace.clip(x - steps) == x - steps, x - steps, x + 2 * steps)
    return subspace.clip(np.array([x + steps, behind]))


def parabolas(offsets: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """Return the slopes and curvatures at 0, from the `changes` at two rows of `offsets`."""
    secants = changes / offsets
    curvatures = 2 * (secants[0] - secants[1]) / (offsets[0] - offsets[1])
    return secants[0] - curvatures * offsets[0] / 2, curvatures


class Differences:
    """Cheap forward differences at first; on `refine`, central ones of ever smaller steps."""

    smooths = False  # whether each step size sees a different function

    def __init__(self, subspace: Subspace) -> None:
        self.subspace = subspace
        self.precision = subspace.run.precision
        self.step = float(np.sqrt(self.precision)) / 2
        self.least_step = self.step
        self.central = self.suspects_noise = False
        self.curvature: Floats | None = None  # along each axis, from central differences
        self._curvatures: dict[float, Floats] = {}  # the latest one for each central step
        self._stiffness = np.zeros(subspace.dimension)
        self._change = self._coarser_change = np.inf  # how far the step moves the cost
        self._speculated: tuple[Floats, Floats, Floats] | None = None  # a point, probes and costs

    @property
    def can_speculate(self) -> bool:
        """Whether a trial point and its differences fit into one round."""
        subspace = self.subspace
        return (
            subspace.gradient is None
            and subspace.run.width > (1 + self.central) * subspace.dimension
        )

    @property
    def is_coarse(self) -> bool:
        """Whether a failed step is more likely their fault than the model's."""
        return not self.central

    @property
    def least_move(self) -> Floats | float:
        """How far coarse differences can mislead, so that a shorter move is blind."""
        return 2 * self.least_step

    def speculate(self, xs: Floats) -> Search[Floats]:
        """Return the costs of `xs`, and in the same batch take the differences at the first."""
        costs, probes, probed = yield from self._probe_widely(xs[0], xs)
        self._speculated = xs[0], probes, probed
        return costs

    def _probe_widely(self, x: Floats, trials: Floats) -> Search[tuple[Floats, Floats, Floats]]:
        """Return the costs of some `trials`, and the probes around `x` with their costs.

        There are workers to spare, and the descent should not wait for the slowest of them. So
        forward differences are offered on both sides, and the side that returns first will do.
        """
        count, n = len(trials), len(x)
        probes = self._probes(x, self.subspace.cost, both_sides=True)

        def still_needs(missing: set[int]) -> set[int]:
            probing = {row for row in missing if row >= count}
            if not self.central:  # a probe is needed only while the opposite one is missing too
                probing = {row for row in probing if row + n in probing or row - n in probing}
            return probing | (missing & {0} if count else set())

        xs = np.vstack([trials, *np.where(np.eye(n, dtype=bool), probes[:, None], x)])
        backups = 0 if self.central else n
        costs = yield from self.subspace.evaluate(xs, still_needs=still_needs, backups=backups)
        return costs[:count], probes, costs[count:].reshape(probes.shape)

    def _probes(self, x: Floats, cost: float, both_sides: bool = False) -> Floats:
        step: Floats | float = self.step
        if not self.central:
            # This step balances rounding against the curvature that a forward difference ignores.
            balanced = 2 * np.sqrt(self.precision * abs(cost) / self._stiffness)
            step = np.fmax(np.fmin(balanced, step), step / 1e3)
        self.least_step = float(np.min(step))
        return (second_steps if self.central or both_sides else forward_steps)(
            self.subspace, x, step
        )

    def gradient(self, x: Floats, cost: float) -> Search[Floats]:
        speculated, self._speculated = self._speculated, None
        if speculated and (speculated[0] == x).all():
            _, probes, costs = speculated
        elif self.can_speculate:
            _, probes, costs = yield from self._probe_widely(x, x[None][:0])
        else:
            probes = self._probes(x, cost)
            costs = yield from along_axes(self.subspace.evaluate, x, probes)

        if self.precision < _SINGLE_EPS and not self.central and looks_single_precision(costs):
            self.precision, self.step = _SINGLE_EPS, float(np.sqrt(_SINGLE_EPS)) / 2
            return (yield from self.gradient(x, cost))

        if not self.central and len(failed := np.flatnonzero(np.isinf(costs).all(axis=0))):
            # Evaluations may fail at random, and a slope of 0 in their place would mislead BFGS.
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
            # Beside a region with no values, use the other side, and do not lead into it.
            outward = np.where(np.isfinite(slopes[0]), offsets[1], offsets[0])
            one_sided[one_sided * outward < 0] = 0
            gradient = np.where(np.isfinite(gradient), gradient, one_sided)
        return np.where(np.isfinite(gradient), gradient, 0)

    def shows_minimum(self, held: Mask) -> bool:
        """Whether the cost bends smoothly upwards in all variables that no bound has `held`.

        At a kink the measured curvature is not a constant, but grows as the step shrinks.
        """
        coarse, *finer = (curvature[~held] for curvature in self._curvatures.values())
        is_kinked = bool(finer) and finer[0].max(initial=0) > _KINK * coarse.max(initial=0)
        bends_upwards = ((coarse > 0) & (coarse < np.inf)).all()
        return bool(bends_upwards) and not (is_kinked or self.suspects_noise)

    def note_curvature(self, curvature: Floats) -> None:
        """Take a lower bound on the curvature along each axis."""
        self._stiffness = np.maximum(curvature, 0.9 * self._stiffness)

    def refine(self) -> bool:
        """Switch to a more exact scheme, or return False if none can do better."""
        self._speculated = None
        if not self.central:
            self.central = True
            self.step = max(self.precision ** (1 / 3) / 10, float(np.sqrt(self.precision)))
            return True
        if self.suspects_noise:
            return False
        if self._change > self._coarser_change / 5 and self._change > 1e3 * self._rounding():
            # Smaller steps changed the cost no less: that is noise, so try to step over it.
            self.suspects_noise, self.step = True, 1e-3
            return True
        self._coarser_change = self._change
        self.step /= 100
        is_resolvable = self.step > float(self.subspace.resolution.min()) / 10
        return is_resolvable and self._change > 1e3 * self._rounding()

    def _rounding(self) -> float:
        return EPS * abs(self.subspace.cost)


class WideDifferences(Differences):
    """Central differences at the search's radius, which see the slope beneath smaller ripples."""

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
