"""Calling the model for SciPy's solver, as a part of the run.

SciPy's solver calls the model itself, so its points do not pass through the engine. The calls must
still count towards the budget, use the workers, reach the callback and go into the checkpoint. A
resumed fit runs the solver again, and answers its calls from the checkpoint.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from ..._core import Floats, Results, Stop, warn
from ..._driver import Evaluator, Line, Optimization
from ..._driver.journal.function_checkpoint import DEPARTED
from ..._driver.journal.verification import ROUNDING
from .jacobian import MOST_MADE_DENSE
from .minimum import Model

# Resuming SciPy's solver takes the residual vectors. But a checkpoint must not grow with the size
# of the data. So it stores at most _STORED_RESIDUALS numbers of that kind in all, and no vector
# that is longer than _LONGEST.
_STORED_RESIDUALS, _LONGEST = 100_000, 2000


class CannotGoOnError(Exception):
    """Raised to leave SciPy's solver: the run has ended, or the descent has failed or stalled."""


class PassingError(Exception):
    """Carries an error that ends the fit, as its cause, past the handlers of SciPy's own errors."""


class ModelCalls:
    """Evaluates points before the search of `optimization` begins. `notify` calls the callback."""

    def __init__(
        self, model: Model, evaluator: Evaluator, optimization: Optimization[Any], notify: Any
    ) -> None:
        self._model, self._evaluator = model, evaluator
        self.optimization, self._notify = optimization, notify
        self.count = 0  # the points so far, including those answered from the checkpoint
        # The cost, the parameters and the residuals of the lowest of those points.
        self.lowest: tuple[float, Floats, Floats | None] = np.inf, model.start, None
        self._trusts_file = not optimization.problem.options["verify_checkpoint"]
        self._stored = deque(optimization.solver_lines)
        self._room = _STORED_RESIDUALS - sum(len(cast(Floats, s.residuals)) for s in self._stored)

    def evaluate(self, xs: Floats) -> Iterator[Any]:
        """Yield the residuals of each row, or None for a failure, and count them into the run."""
        optimization, residuals = self.optimization, self._model.residuals
        counts, first = optimization.run.counts, 0
        while first < len(xs):
            count = 1 if self._stored else max(min(counts.workers, counts.unassigned), 1)
            points = self._model.with_fixed(xs[first : first + count])
            try:
                replies = self._replayed(points) or self._evaluated(points)
            except residuals.tolerated as error:
                raise PassingError from error
            for x, values in zip(xs[first:], replies):
                self.count, first = self.count + 1, first + 1
                if values is not None and (cost := residuals.cost(values.real)) < self.lowest[0]:
                    self.lowest = cost, x.real.copy(), values.real.copy()
                yield values

    def evaluate_one(self, x: Floats) -> Floats | None:
        """Return the residuals at `x`, or None if the model fails there or `x` is not finite."""
        [values] = self.evaluate(x[None]) if np.isfinite(x).all() else [None]
        return values

    def _replayed(self, points: Floats) -> list[Any]:
        """Return the stored residuals if `points` comes next in the checkpoint, and else []."""
        stored, residuals = self._stored, self._model.residuals
        if not (stored and (stored[0].xs == points.real).all()):
            if stored and not self.optimization.engine.stop:
                warn(f"The checkpoint {DEPARTED}")
            stored.clear()
            return []
        record = stored.popleft()
        assert record.residuals is not None
        if not np.isfinite(record.results.values[0]):
            return [None]
        if len(record.residuals) and self._trusts_file:
            residuals.count = len(record.residuals)
            return [record.residuals]
        # Call the model if the residuals were too many to store, or until they prove to be right.
        # Their costs have been checked, but those stay the same if the data are only reordered.
        [(_, values, _)] = self._evaluator.replies(points)
        if np.shape(values) == record.residuals.shape and record.residuals.any():
            self._trusts_file = np.allclose(values, record.residuals, rtol=ROUNDING, atol=0)
        return [values]

    def _evaluated(self, points: Floats) -> list[Any]:
        """Call the model at `points`, record the results in the run, and return the residuals."""
        optimization, evaluator = self.optimization, self._evaluator
        engine, counts = optimization.engine, optimization.run.counts
        residuals, size = self._model.residuals, len(self._model.start)
        if engine.stop or engine.has_begun:
            raise CannotGoOnError
        replies = evaluator.replies(points, counts.seconds_left if counts.nfev else np.inf)
        for point, (cost, values, seconds) in zip(points, replies):
            xs, found = point.real[None], {}
            # One derivative in the checkpoint lets a resume notice that `jac` has been edited.
            if optimization.file and residuals.jac and size <= MOST_MADE_DENSE and not counts.nfev:
                found = residuals.derivatives(xs, [values], optimization.problem.variables)
            self._add(xs, Results(np.array([cost]), seconds=np.array([seconds]), **found), values)
            # The callback is due after each iteration. With a sparse Jacobian, that is a few calls.
            if counts.nfev % (size + 1) == 0 or self._model.stays_sparse:
                self._notify()
        if counts.seconds_left <= 0 and not engine.stop:
            engine.end(Stop.MAX_TIME)
        evaluator.check(engine)
        if not replies:
            raise CannotGoOnError
        return [values for _, values, _ in replies]

    def _add(self, xs: Floats, results: Results, residuals: Any) -> None:
        """Store and count a point, with its residuals if there is room for them."""
        can_store = np.isrealobj(residuals) and residuals is not None
        fits_in = can_store and len(residuals) <= min(self._room, _LONGEST)
        kept = residuals if fits_in else np.empty(0)
        line, self._room = Line([], [], xs, results, kept), self._room - len(kept)
        try:
            self.optimization.store(line)
        finally:
            self.optimization.take_in(None, line)
