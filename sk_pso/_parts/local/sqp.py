"""Sequential quadratic programming: the local search that knows the constraints.

It follows Powell's method as Nocedal and Wright give it, with a damped BFGS update, an l1 merit
function and a second-order correction.
"""

import numpy as np

from ..._ground.arrays import Floats
from ..._ground.run import Steps
from .differences import inward_steps, looks_single_precision
from .patch import Patch
from .quadratic import solve_quadratic


def sqp(patch: Patch) -> Steps[None]:
    """Descend from the patch's point, feasible or not."""
    patch.narrow(1000)
    model = _Model(patch)
    yield from model.move_to(patch.x)
    if not np.isfinite(model.values).all():
        return
    yield from model.linearise()
    hessian = np.eye(patch.dimension) * (np.linalg.norm(model.slopes[0]) or 1.0) / 0.1
    weights = np.zeros(len(model.values) - 1)

    for _ in range(50 + 10 * patch.dimension):
        solution = model.solve(hessian, model.slopes[0], model.values)
        if solution is None:
            break
        step, multipliers = solution
        weights = np.maximum(1.5 * multipliers, (weights + multipliers) / 2)
        x, slopes = model.x, model.slopes
        moved = yield from _merit_search(model, hessian, step, weights)
        patch.run.end_iteration()
        if not moved:
            break
        yield from model.linearise()
        change = np.append(1, multipliers) @ (model.slopes - slopes)
        hessian = _damped_update(hessian, model.x - x, change)
    yield from _restore_feasibility(model)


class _Model:
    """The objective (first) and the constraints, as ``c <= 0``, linearised at a point `x`."""

    def __init__(self, patch: Patch) -> None:
        self.patch = patch
        self.step = float(np.sqrt(patch.run.precision))

    def _latest(self) -> Floats:
        values, inequalities, equalities, *_ = self.patch.run.outcome
        assert inequalities is not None and equalities is not None
        band = self.patch.run.limits.constraint_tol / 10  # gives each equality an interior
        return np.column_stack([values, inequalities, equalities - band, -equalities - band])

    def probe(self, x: Floats) -> Steps[Floats]:
        yield from self.patch.evaluate_one(x, gradient=self.patch.run.has_gradient)
        return self._latest()[0]

    def move_to(self, x: Floats, values: Floats | None = None) -> Steps[None]:
        """Stand at `x`. `values` may be given if `x` was the last point probed."""
        self.x, self.values = x, (yield from self.probe(x)) if values is None else values
        self._gradient = self.patch.latest_gradient()

    def linearise(self) -> Steps[None]:
        self.slopes = yield from self._differences(1)
        if self.step < 1e-4 and looks_single_precision(self._latest()[:, 0]):
            self.step = 3e-4
            self.slopes = yield from self._differences(1)
        if not np.isfinite(self.slopes).all():  # beside a region with no values
            other_side = yield from self._differences(-1)
            self.slopes = np.where(np.isfinite(self.slopes), self.slopes, other_side)
            self.slopes[~np.isfinite(self.slopes)] = 0
        if self._gradient is not None:
            self.slopes[0] = self._gradient

    def _differences(self, side: int) -> Steps[Floats]:
        patch = self.patch
        probes = patch.clip(self.x + side * np.diag(inward_steps(patch, self.x, self.step)))
        yield from patch.evaluate(probes)
        return (self._latest() - self.values).T / (probes.diagonal() - self.x)

    def solve(
        self, hessian: Floats, gradient: Floats, values: Floats
    ) -> tuple[Floats, Floats] | None:
        """Solve the subproblem, asking less of violated constraints if they conflict."""
        room = self.patch.lower - self.x, self.patch.upper - self.x
        for demand in (1, 0.3, 0.03, 0):
            limits = -np.where(values[1:] > 0, demand * values[1:], values[1:])
            if solution := solve_quadratic(hessian, gradient, self.slopes[1:], limits, *room):
                return solution
        return None


def _merit_search(model: _Model, hessian: Floats, step: Floats, weights: Floats) -> Steps[bool]:
    """Move along `step` to a point of lower merit, and say whether there was one."""

    def merit(values: Floats) -> float:
        defined = np.isfinite(values).all()
        return values[0] + weights @ np.maximum(values[1:], 0) if defined else np.inf

    patch, to_beat = model.patch, merit(model.values)
    for attempt in range(14):
        if (np.abs(step) <= np.maximum(patch.resolution, model.step / 100)).all():
            break
        x = patch.clip(model.x + step)
        values = yield from model.probe(x)
        # A good step can fail just because the constraints curve; bend it back onto them.
        if (
            attempt == 0
            and to_beat <= merit(values) < np.inf
            and (solution := model.solve(hessian, model.slopes[0], values - model.slopes @ step))
        ):
            x = patch.clip(model.x + solution[0])
            values = yield from model.probe(x)
        if merit(values) < to_beat:
            yield from model.move_to(x, values)
            return True
        step = step / 3
    return False


def _damped_update(hessian: Floats, s: Floats, y: Floats) -> Floats:
    hs = hessian @ s
    if s @ y < 0.2 * (s @ hs):
        blend = 0.8 * (s @ hs) / (s @ hs - s @ y)
        y = blend * y + (1 - blend) * hs
    return hessian + np.outer(y, y / (s @ y)) - np.outer(hs, hs / (s @ hs))


def _restore_feasibility(model: _Model) -> Steps[None]:
    """SQP approaches from outside, so take the shortest steps that end inside."""
    patch = model.patch
    for _ in range(5):
        miss = model.values[1:].max(initial=0)
        if not patch.run.limits.constraint_tol < miss < np.inf:
            return
        solution = model.solve(np.eye(patch.dimension), np.zeros(patch.dimension), model.values)
        if solution is None or not solution[0].any():
            return
        yield from model.move_to(patch.clip(model.x + solution[0]))
