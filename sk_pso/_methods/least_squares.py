"""The portfolio for sums of squares."""

import math
from types import MappingProxyType

from .._algorithms.local import Subspace, gauss_newton
from .._algorithms.swarms.options import SwarmOptions
from .._core import Batch, Run, Search, Stop, until
from .members import NEAR_RADIUS, CMARestarts, CoordinateSearches, Descents, Trends
from .polish import polish
from .portfolio import Portfolio
from .scheduler import Scheduler

_STRETCH = 8  # Jacobians
_LEAST_GAIN = 0.1  # of the cost in a stretch; a slower descent goes on beside the other searches
_MOST_OF_BUDGET, _LEAST_JACOBIANS = 0.5, 30
_LAST_JACOBIANS, _MOST_KEPT_BACK = 20, 0.2  # for the last descent, and as a share of the budget
# The prelude has descended from x0 once already. With this many evaluations for each variable,
# a second descent follows that valley to its end.
_THOROUGH = 2000
# Gauss-Newton needs far fewer steps than BFGS, and a sum of squares has a true zero from which to
# measure a relative gain.
_DESCENTS = Descents(gauss_newton, stretches=4, least_gain=0.02, head_start=8, polish_head_start=8)


class LeastSquares(Portfolio):
    """It first descends from `x0`, so that it is as quick as a local fit where that works."""

    name, uses_gradient = "least_squares", False
    # `Rescanning` takes the place of the coordinate searches, and a descent takes few evaluations.
    usual_weights = MappingProxyType({CoordinateSearches: 0, Trends: 0.3, CMARestarts: 0.3})

    def prelude(self, run: Run) -> Search[None]:
        if not len(run.starts) or run.nfev or (yield Batch(run.starts[:1])).costs[0] == math.inf:
            return
        subspace, most = Subspace.at_best(run, 0.1), _MOST_OF_BUDGET * run.budget
        checked: tuple[int, float] = run.nfev, subspace.cost

        def crawls() -> bool:
            nonlocal checked
            if run.nfev < checked[0] + _STRETCH * run.iteration_cost:
                return False
            before, checked = checked[1], (run.nfev, subspace.cost)
            return subspace.cost > (1 - _LEAST_GAIN) * before

        yield from polish(
            subspace, gauss_newton, max(most, _LEAST_JACOBIANS * run.iteration_cost), crawls
        )

    def search(self, run: Run, options: SwarmOptions) -> Search[Stop]:
        """Keep back enough of the budget to end at a minimum, which the covariance needs."""
        kept_back = min(_LAST_JACOBIANS * run.iteration_cost, _MOST_KEPT_BACK * run.budget)
        stop = Stop.NEAR_BUDGET

        def search_globally() -> Search[None]:
            nonlocal stop
            parts = _DESCENTS._replace(follows_x0=run.budget >= _THOROUGH * run.box.dimension)
            stop = yield from Scheduler(run, options, self.weights, parts).search()

        if not (yield from until(lambda: run.budget < kept_back, search_globally())):
            run.fill_with()
            yield from polish(Subspace.at_best(run, NEAR_RADIUS), gauss_newton)
        return stop
