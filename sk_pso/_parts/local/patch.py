"""The real variables around one point, as a local search sees them."""

import numpy as np

from ..._ground.arrays import EPS, Floats
from ..._ground.run import Run, Steps

_LARGEST_BATCH = 2**22  # numbers


class Patch:
    """A small clean problem: real variables only, each with a range near 1.

    It remembers the best point evaluated through it, which is the local search's result.

    Parameters
    ----------
    point, cost
        Where the search starts.
    radius
        A guess at the distance to the local optimum, as a share of the range.
    """

    def __init__(self, run: Run, point: Floats, cost: float, radius: float) -> None:
        self.run, self.radius = run, radius
        self.point, self.cost = run.box.snap(point), cost
        self.select(np.flatnonzero(~run.box.discrete))

    def select(self, variables: np.ndarray) -> None:
        """Search over `variables` only."""
        box = self.run.box
        self._variables, self.dimension = variables, len(variables)
        self._is_whole = self.dimension == box.dimension
        # Powers of two scale without rounding.
        self._scale = 2.0 ** np.round(np.log2(box.span[variables]))
        self.lower = np.maximum(box.lower[variables] / self._scale, -1e100)
        self.upper = np.minimum(box.upper[variables] / self._scale, 1e100)
        self.span = box.span[variables] / self._scale
        self.gradient: Floats | None = None  # the user's, at `x`

    def narrow(self, most: int) -> None:
        """Keep a random `most` of the variables, for searches that hold a dense matrix."""
        if self.dimension > most:
            self.select(np.sort(self.run.rng.choice(self._variables, most, replace=False)))

    @property
    def x(self) -> Floats:
        """The best point so far, in the patch's coordinates."""
        return self.shrink(self.point)

    def shrink(self, points: Floats) -> Floats:
        """Return points of the box in the patch's coordinates."""
        return points[..., self._variables] / self._scale

    @property
    def resolution(self) -> Floats:
        """The distances from `x` that are too small to pursue."""
        return self.shrink(self.run.box.resolution(self.point, self.run.limits.tol or EPS))

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def evaluate(self, xs: Floats) -> Steps[Floats]:
        """Return the costs of the rows of `xs`, which must be within the bounds."""
        points = xs * self._scale
        if not self._is_whole:
            reals, points = points, np.tile(self.point, (len(xs), 1))
            points[:, self._variables] = reals
        costs = yield points
        best = costs.argmin()
        if costs[best] < self.cost:
            self.point, self.cost = self.run.box.snap(points[best]), float(costs[best])
        return costs

    def evaluate_one(self, x: Floats, *, gradient: bool = False) -> Steps[float]:
        """Return the cost of `x`. With `gradient`, keep the user's gradient if `x` is the best."""
        self.run.wants_gradient = gradient
        [cost] = yield from self.evaluate(x[None])
        if gradient and cost <= self.cost:
            self.gradient = self.latest_gradient()
        return cost

    def latest_gradient(self) -> Floats | None:
        """Return the user's gradient at the last point evaluated, unless it is of no use."""
        gradient = self.run.outcome.gradient
        if gradient is None or not np.isfinite(gradient[self._variables]).all():
            return None
        return gradient[self._variables] * self._scale

    def along_axes(self, x: Floats, coordinates: Floats) -> Steps[Floats]:
        """Return the costs of `x` with one variable j at a time set to ``coordinates[i, j]``.

        They go out as one batch, unless that would take too much memory.
        """
        values = coordinates.ravel()
        rows = max(_LARGEST_BATCH // self.run.box.dimension, 1)
        costs = []
        for first in range(0, len(values), rows):
            moved = np.arange(first, min(first + rows, len(values)))
            xs = np.tile(x, (len(moved), 1))
            xs[moved - first, moved % self.dimension] = values[moved]
            costs.append((yield from self.evaluate(xs)))
        return np.concatenate(costs).reshape(coordinates.shape)
