"""The real variables around one point, as a local search sees them."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core import EPS, Batch, Box, Floats, Indices, Results, Run, Search, Status, resolution

# Nelder-Mead and SQP hold dense matrices, so they work on at most this many variables at a time.
_MOST_DENSE_VARIABLES = 1000


class Subspace:
    """A clean problem for a local search: real variables only, each with a scale near 1.

    Discrete variables are held at their values in `point`. The subspace remembers the best point
    evaluated through it, so a search returns no result: its caller reads `point` and `cost`.

    Names tell the coordinates apart. A `point` has all variables, in the user's units. An `x`
    (plural `xs`) has the selected `variables` only, divided by their `units`. The bounds `lower`
    and `upper`, and each variable's scale `span`, are in the coordinates of `x`.

    Parameters
    ----------
    point, cost
        Where the search starts. The cost is infinite if it is not known.
    radius
        A guess at the distance to the local optimum, as a share of the scale.
    box
        For a global search, the box in whose coordinates it moves. The subspace then includes the
        discrete variables, and each variable's scale is the width of the box's window.
    """

    def __init__(
        self, run: Run, point: Floats, cost: float, radius: float, box: Box | None = None
    ) -> None:
        self.run, self.radius, self.box = run, radius, box or run.box
        self.point, self.cost = run.box.snap(point), cost
        # The status of the start is only a guess, until the search evaluates that point again.
        self.status: int = Status.COMPLETE if cost < np.inf else Status.FAILED
        # The caller sets the first flag to let BFGS try finite differences with long steps, which
        # average out ripples. It sets the second to have the variables' scales measured first.
        self.may_widen = self.wants_scales = False
        self.evaluations = 0
        self.deadline = np.inf  # the value of ``run.spent`` at which the caller will end the search
        # A search clears this flag if it stops where it cannot vouch for a minimum: on a plateau,
        # a saddle or a kink.
        self.is_at_minimum = True
        # The share of BFGS's last ten or so steps that a kink has stopped short.
        self.blocked_share = 0.0
        self._merit: Callable[[Floats], Floats] | None = None
        self._widths = box.span if box else run.search_box(self.point).widths(self.point)
        self.select(np.arange(box.dimension) if box else np.flatnonzero(~run.box.discrete))

    @classmethod
    def at_best(cls, run: Run, radius: float, box: Box | None = None) -> "Subspace":
        subspace = cls(run, run.best.point, run.best.cost, radius, box)
        subspace.status = run.best.status
        return subspace

    def select(self, variables: Indices) -> None:
        """Search over `variables` only."""
        box = self.box
        self.variables, self.dimension = variables, len(variables)
        self._is_whole = self.dimension == box.dimension
        # The units are rounded to powers of two, so that scaling by them loses no digits.
        self.units = 2.0 ** np.round(np.log2(self._widths[variables]))
        lower, upper = box.lower, box.upper
        # Keep just inside the bounds, where objectives such as log(x) are defined. A `box` that the
        # caller has passed in has been narrowed like that already.
        if box is self.run.box:
            lower, upper = box.inner_limits(self.point, self.point)
        self.lower = np.maximum(lower[variables] / self.units, -1e100)
        self.upper = np.minimum(upper[variables] / self.units, 1e100)
        self.span = self._widths[variables] / self.units
        # The gradient at `x` from the user's `jac`, if there is one and it has been evaluated.
        self.gradient: Floats | None = None

    def narrow(self) -> None:
        """Select a random subset of the variables, if there are too many for a dense matrix."""
        if self.dimension > _MOST_DENSE_VARIABLES:
            chosen = self.run.rng.choice(self.variables, _MOST_DENSE_VARIABLES, replace=False)
            self.select(np.sort(chosen))

    def rescale(self, lengths: Floats) -> None:
        """Make `lengths`, in the subspace's present coordinates, its new units."""
        self._widths = self._widths.copy()
        self._widths[self.variables] = lengths * self.units
        self.select(self.variables)

    def take_if_better(self, other: "Subspace") -> None:
        if other.cost < self.cost:
            self.point, self.cost, self.status = other.point, other.cost, other.status

    def with_merit(self, merit: Callable[[Floats], Floats] | None) -> "Subspace":
        """Return a copy in which the cost of a point is `merit` of its objective and constraints.

        `merit` gets a row for each point: the objective, the inequalities and the equalities. None
        stands for the usual costs. The copy's own cost is unknown until it evaluates `x`.
        """
        other = copy.copy(self)
        other._merit, other.cost = merit, np.inf
        return other

    @property
    def budget(self) -> float:
        """The number of evaluations that remain for this search."""
        return min(self.run.budget, self.deadline - self.run.spent)

    @property
    def is_constrained(self) -> bool:
        """Whether there are constraints, and no merit function stands in for them."""
        return self.run.constrained and not self._merit

    @property
    def x(self) -> Floats:
        """The best point so far, in the subspace's coordinates."""
        return self.shrink(self.box.to_positions(self.point))

    def shrink(self, positions: Floats) -> Floats:
        """Convert positions in the box to the subspace's coordinates."""
        return positions[..., self.variables] / self.units

    @property
    def window(self) -> Floats:
        """The width of the region that global searches cover, which no local step need exceed."""
        return np.minimum(self.shrink(self.run.search_box(self.point).widths()), 1e100)

    @property
    def resolution(self) -> Floats:
        """For each variable, the distance from `x` that is negligible at the run's tolerance."""
        return resolution(self.x, self.span, self.run.limits.tol or EPS)

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def to_points(self, xs: Floats) -> Floats:
        """Return the rows of `xs` in the user's units."""
        points = xs * self.units
        if not self._is_whole:
            reals, points = points, np.tile(self.point, (len(xs), 1))
            points[:, self.variables] = reals
        return self.box.to_points(points)

    def request(self, xs: Floats, **wishes: Any) -> Search[Results]:
        """Return the results at `xs`, which must be within the bounds, and keep the best point.

        `wishes` are further arguments of `Batch`.
        """
        points = self.to_points(xs)
        results = yield Batch(points, local=True, **wishes)
        self.evaluations += len(points) - wishes.get("backups", 0)
        if self._merit:
            results = Results(self._merit(results.functions()))
        self.keep_best(points, results)
        return results

    def keep_best(self, points: Floats, results: Results) -> None:
        """Move to the best of `points`, which are in the user's units, if it is better."""
        best = results.costs.argmin()
        if (cost := float(results.costs[best])) <= self.cost:
            self.status = results.status.item(best)
            if cost < self.cost:
                self.point, self.cost = self.run.box.snap(points[best]), cost

    def evaluate(self, xs: Floats, **wishes: Any) -> Search[Floats]:
        """Return the costs of the rows of `xs`."""
        return (yield from self.request(xs, **wishes)).costs

    def evaluate_functions(self, xs: Floats) -> Search[Floats]:
        """Return a row for each of `xs`: the objective, the inequalities and the equalities."""
        results = yield from self.request(xs)
        return results.functions() if self.is_constrained else results.costs[:, None]

    def evaluate_one(self, x: Floats, *, gradient: bool = False) -> Search[float]:
        """Return the cost of `x`. With `gradient`, keep the user's gradient if `x` is the best."""
        results = yield from self.request(x[None], gradient=gradient)
        if gradient and results.costs[0] <= self.cost:
            slopes = self.given_slopes(results)[0]
            self.gradient = slopes if np.isfinite(slopes).all() else None
        return results.costs[0]

    def given_slopes(self, results: Results) -> Floats:
        """Return the user's gradients of the objective and the constraints, one to a row.

        They are in the subspace's coordinates. A function with no `jac` has a row of NaN.
        """
        slopes = np.full((results.functions().shape[1], self.box.dimension), np.nan)
        if results.gradient is not None:
            slopes[0] = results.gradient
        if results.jacobian is not None:
            slopes[1:] = results.jacobian
        return slopes[:, self.variables] * self.units
