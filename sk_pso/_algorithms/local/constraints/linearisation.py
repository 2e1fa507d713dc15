"""The linear model of the objective and the constraints on which SQP works.

The functions may differ in precision, as when one constraint is computed in float32. So the noise
of each is measured once, and each gets forward or central differences with a step that suits it.
All lengths below are shares of the variables' scales.
"""

import numpy as np

from ...._core import EPS, Floats, Pair, Search, along_axes
from ..derivatives.differences import forward_steps, parabolas, second_steps
from ..derivatives.noise import measure_noise
from ..subspace import Subspace
from .lagrangian import AugmentedLagrangian
from .quadratic import DEMANDS, solve_quadratic

# The usual step of a forward difference, for a function that is exact to float64.
_FORWARD_STEP = float(np.sqrt(EPS))
# Forward differences are too inexact for a noisy function. So it gets central ones if its noise,
# divided by its slope, is above this length.
_FORWARD_PRECISION = 1e-12
# The noise is measured along a line of this length, over which even a float32 value changes.
_NOISE_LINE = 1e-4
# However noisy a function is, its differences take no longer step than this.
_LONGEST_STEP = 1e-2


class Linearisation:
    """The objective and the constraints, linearised at a point `x`.

    `values` and `slopes` have a row for the objective, and then one for each constraint in the form
    ``c <= 0``. An equality appears twice, as ``c <= 0`` and, after all others, as ``-c <= 0``. To
    move the model, call `probe`, `accept` and `linearise`.

    With `careful`, all derivatives are central differences, even if the user gave a `jac`.
    """

    def __init__(self, subspace: Subspace, *, careful: bool) -> None:
        self.subspace, self._careful = subspace, careful
        self._uses_jac = not careful and (subspace.run.has_gradient or subspace.run.has_jacobian)
        # The finite-difference step for the objective and for each constraint, which is chosen when
        # it is first needed.
        self._steps: Floats | None = None

    def probe(self, x: Floats) -> Search[Floats]:
        """Return the values at `x`, with each equality as two inequalities."""
        subspace, run = self.subspace, self.subspace.run
        results = yield from subspace.request(x[None], gradient=self._uses_jac)
        [functions] = results.functions()
        self._latest = x, functions, subspace.given_slopes(results)
        assert results.equalities is not None
        self.is_equality = np.arange(len(functions))[::-1] < results.equalities.shape[1]
        tolerances = np.append(0, np.zeros(len(functions) - 1) + run.tolerance.at(subspace.point))
        self.tolerances = np.append(tolerances, tolerances[self.is_equality])[1:]
        return results.one_sided(tolerances)[0]

    def accept(self, values: Floats) -> None:
        """Make the point of the last call of `probe` the new `x`. That call returned `values`."""
        (self.x, self._functions, self._given_slopes), self.values = self._latest, values

    def linearise(self) -> Search[None]:
        """Set `slopes` at `x`, from the user's gradients or else from differences."""
        slopes = self._given_slopes.copy()
        missing = ~np.isfinite(slopes).all(axis=1)
        if missing.any():
            if self._steps is None:
                self._steps = yield from self._choose_steps()
            for step in np.unique(self._steps[missing]):
                rows = missing & (self._steps == step)
                slopes[rows] = yield from self._differences(step, rows)
        self.slopes = np.vstack([slopes, -slopes[self.is_equality]])

    def _choose_steps(self) -> Search[Floats]:
        # The variables move by unequal amounts, so that terms such as x[0] - x[1] change too.
        line = _NOISE_LINE * np.linspace(1, 0.6, len(self.x))
        noise, slopes = yield from measure_noise(self.subspace, self.x, line)
        precision = np.fmax(np.where(slopes > 0, noise / slopes, 0), EPS)
        # The step is about half the cube root of the precision. It is rounded to a power of 10, so
        # that functions of similar precision share their evaluations.
        central = np.minimum(10 ** np.round(np.log10(precision) / 3 - 0.3), _LONGEST_STEP)
        return np.where((precision > _FORWARD_PRECISION) | self._careful, central, _FORWARD_STEP)

    def _differences(self, step: float, rows: np.ndarray) -> Search[Floats]:
        subspace, x = self.subspace, self.x
        probes = (forward_steps if step == _FORWARD_STEP else second_steps)(subspace, x, step)
        values = yield from along_axes(subspace.evaluate_functions, x, probes)
        offsets, changes = (probes - x)[..., None], (values - self._functions)[..., rows]
        if len(probes) == 1 and not np.isfinite(changes).all():
            # An evaluation has failed, so repeat with central differences, which any step other
            # than _FORWARD_STEP selects.
            return (yield from self._differences(2 * step, rows))
        # If one side of a central difference has failed, use the one-sided slope. If both have, use
        # 0.
        secants = changes / offsets
        slopes = parabolas(offsets, changes)[0] if len(probes) == 2 else secants[0]
        for fallback in (*secants, 0):
            slopes = np.where(np.isfinite(slopes), slopes, fallback)
        return slopes.T

    def lagrangian(self, multipliers: Floats) -> AugmentedLagrangian:
        """Return the augmented Lagrangian, from the multipliers that `solve` gave."""
        is_equality = self.is_equality[1:]
        signed, mirrored = np.split(multipliers.copy(), [len(is_equality)])
        signed[is_equality] -= mirrored
        slopes = self.slopes[: len(self._functions)]
        return AugmentedLagrangian(self._functions[0], slopes, signed, is_equality)

    def solve(self, hessian: Floats, gradient: Floats, values: Floats) -> Pair | None:
        """Return the step and the multipliers of the quadratic subproblem, or None if it has none.

        The step keeps to the bounds, and to the linearised constraints as far as they allow.
        """
        axes, count = np.eye(len(self.x)), len(values) - 1
        rows = np.vstack([self.slopes[1:], axes, -axes])
        room = np.append(self.subspace.upper - self.x, self.x - self.subspace.lower)
        for demand in DEMANDS:
            limits = -np.where(values[1:] > 0, demand * values[1:], values[1:])
            if solution := solve_quadratic(hessian, gradient, rows, np.append(limits, room)):
                return solution[0], solution[1][:count]
        return None
