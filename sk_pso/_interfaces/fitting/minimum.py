"""The model as a function of its free parameters, and the examination of a descent's end.

A parameter with equal bounds is fixed. SciPy's solvers cannot handle that, so `Model` hides such
parameters from them. `Model.examine` finds out how near a point is to a minimum, and whether its
residuals look like noise.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from ..._core import Floats, Pair, is_real, require_memory, ties
from ..._core.arrays import rounding_error, with_fixed
from .diagnosis import Diagnosis, diagnose
from .jacobian import MOST_MADE_DENSE, Evaluate, Neighbourhood, column_norms, dense, is_sparse
from .model_noise import allow_for_noise
from .residuals import Residuals

#: Two costs count as equal if they differ by less than this fraction. `Answer` uses the user's
#: tolerance instead if that is larger.
TIE = 1e-7
# A point needs no further descent if a Gauss-Newton step is predicted to lower its cost by at most
# the first of these fractions, and counts as a minimum up to the second.
_PRECISE, _STATIONARY = 1e-10, 1e-6
# A parameter has no effect if a change by its own size moves the residuals by less than this share.
_NO_EFFECT = 1e-9
# A parameter is on a bound if it is within this share of its size, or of its move from the guess.
_ON_BOUND = 1e-10
# A dense fit holds up to about this many copies of the Jacobian, and of a square matrix with a row
# for each parameter. Both were measured at the peak of fits that went on to a search.
_JACOBIANS, _SQUARES = 9, 40


class Minimum(NamedTuple):
    """An examined point. `fields` is SciPy's result for it, over the free parameters only."""

    fields: optimize.OptimizeResult
    cost: float  # from `Residuals.cost`, which unlike SciPy's cost is never negative
    promised: float  # the share of the cost that a further Gauss-Newton step would gain
    diagnosis: Diagnosis
    blur: float  # by how much the model's own noise may change the cost
    is_reliable: bool  # whether the model's own noise leaves the Jacobian good enough for errors

    @property
    def is_precise(self) -> bool:
        return self.is_reliable and self.promised <= _PRECISE

    @property
    def is_stationary(self) -> bool:
        return self.promised <= _STATIONARY

    def is_beaten_by(self, cost: float) -> bool:
        return cost < self.cost and not ties(self.cost, cost, TIE, self.blur)


class Model:
    """The residuals as a function of the free parameters, with their `start` and `bounds`.

    `options` holds the user's keywords, of which `jac_sparsity` and `patience` matter here.
    """

    def __init__(
        self, residuals: Residuals, start: Floats, bounds: Pair, diff_step: Any, options: Any
    ) -> None:
        self.residuals, self._whole, (lower, upper) = residuals, start, bounds
        self._has_sparsity = options.get("jac_sparsity") is not None
        self.is_impatient = is_real(patience := options.get("patience")) and patience == 0
        residuals.free = self.free = free = lower < upper
        self.start, self.bounds = start[free], (lower[free], upper[free])
        self.diff_step = self.of_free(diff_step)
        self._last_jacobian: tuple[bytes, Any] = b"", None

    def of_free(self, setting: Any) -> Any:
        """Leave the fixed parameters out of a setting, if it has a value for each parameter."""
        return np.asarray(setting)[self.free] if np.shape(setting) == self.free.shape else setting

    def with_fixed(self, xs: Floats) -> Floats:
        """Return one point, or rows of them, with the fixed parameters put back."""
        return with_fixed(self._whole, self.free, xs)

    def jacobian(self, x: Floats) -> Any:
        """Return the user's Jacobian, which is not computed twice in a row at one point."""
        if self._last_jacobian[0] != x.tobytes():
            self._last_jacobian = x.tobytes(), self.residuals.given_jacobian(self.with_fixed(x))
            self.check_memory()
        return 1 * self._last_jacobian[1]  # a copy, since SciPy scales it in place

    @property
    def stays_sparse(self) -> bool:
        """Whether the Jacobian is known to be sparse, and is too large to be made dense."""
        is_known = self._has_sparsity or is_sparse(self._last_jacobian[1])
        return is_known and len(self.start) > MOST_MADE_DENSE

    @property
    def is_local(self) -> bool:
        """Whether the fit gets only SciPy's descent from the guess."""
        return self.is_impatient or self.stays_sparse

    def check_memory(self) -> None:
        """Refuse a dense fit that the machine cannot hold. Call it whenever more is known."""
        rows, size = self.residuals.count, len(self.start)
        # Only a call of the user's `jac` shows whether it is sparse.
        if not (self.stays_sparse or (self.residuals.jac and not self._last_jacobian[0])):
            needed = 8 * size * (_JACOBIANS * rows + _SQUARES * size)
            what = f"A dense fit of {size} parameters" + f" to {rows} residuals" * bool(rows)
            require_memory(needed, what, "pass jac_sparsity or a sparse jac, or fit fewer at once")

    def examine(self, x: Floats, values: Floats, evaluate: Evaluate) -> Minimum:
        """Describe `x`, whose residuals are `values`."""
        residuals, (lower, upper) = self.residuals, self.bounds
        noise, is_reliable, at = 0.0, True, Neighbourhood(evaluate, x, values, self.bounds)
        jacobian = self.jacobian(x) if residuals.jac else at.jacobian(self.start, self.diff_step)
        with np.errstate(all="ignore"):
            if not residuals.jac and self.diff_step is None:
                sizes = np.maximum(np.abs(x), np.abs(self.start) + (self.start == 0))
                noise, is_reliable = allow_for_noise(at, jacobian, sizes)
            # SciPy's solver is run on the known residuals and Jacobian, with no budget for a step.
            # It then fills in `cost`, `grad` and the other fields exactly as in its own results.
            settings = {"loss": residuals.loss, "f_scale": residuals.f_scale, "max_nfev": 1}
            known = lambda _: values, x, lambda _: 1 * jacobian
            fields = optimize.least_squares(*known, self.bounds, **settings)
            # SciPy nudges x off the bounds, and counts a parameter within 1e-8 of a bound as on it
            # whatever its units. So both x and `active_mask` are replaced.
            nearness = _ON_BOUND * np.maximum(np.abs(x), np.abs(x - self.start))
            fields.update(x=x, active_mask=(upper - x <= nearness) * 1 - (x - lower <= nearness))
            cost, robust = residuals.cost(values), residuals.robust(values)
            diagnosis = diagnose(robust, np.nan_to_num(dense(jacobian)), x, residuals.data)
            blur = noise * (noise + cost**0.5)
            promised = self._promised(fields, cost, blur)
            return Minimum(fields, cost, promised, diagnosis, blur, is_reliable)

    def _promised(self, fields: optimize.OptimizeResult, cost: float, blur: float) -> float:
        """Return the share of `cost` that a Gauss-Newton step from `fields.x` would gain.

        The step leaves out parameters that have no effect, or that are pressed against a bound.
        """
        jacobian, x, start = dense(fields.jac), fields.x, self.start
        # If a term of the model has an amplitude near 0, the slopes for its other parameters are
        # only rounding errors.
        norms, sizes = column_norms(jacobian), np.maximum(np.abs(x), np.abs(start))
        has_effect = (norms * sizes > _NO_EFFECT * cost**0.5) | ((start == 0) & (norms > 0))
        can_move = has_effect & (fields.active_mask * fields.grad >= 0)
        columns, slopes = jacobian[:, can_move] / norms[can_move], (fields.grad / norms)[can_move]
        if not (norms.any() and np.isfinite(norms).all()):
            return np.inf if cost else 0.0
        gain = slopes @ np.linalg.pinv(columns.T @ columns, hermitian=True) @ slopes / 2
        # No descent can find a gain that is lost in rounding, or in the model's own noise.
        hidden = rounding_error(norms, x) ** 2 + blur
        return (gain - hidden) / cost if gain > hidden else 0.0
