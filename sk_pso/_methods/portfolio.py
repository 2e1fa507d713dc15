"""`auto_pso` and the fits: a swarm, and searches that take its budget for as long as they gain."""

import functools
import math

from .._algorithms.local import Subspace, gauss_newton
from .._algorithms.swarms.base import default_size
from .._algorithms.swarms.differential import DifferentialSwarm
from .._algorithms.swarms.options import SwarmOptions
from .._core import Box, Floats, Run, Search, Stop, check_memory, until
from .._core.options import declared
from . import members
from .base import Method
from .descent import FAR_RADIUS, NEAR_RADIUS, descend, falls_behind
from .noisy import swarm_then_descend
from .scheduler import Scheduler, Shares

#: The members of `auto_pso` and of a fit, with their usual shares of the evaluations.
SHARES: Shares = {
    members.axis_searches: 3.0,
    members.trend_searches: 4.0,
    members.cma_restarts: 2.0,
    members.random_descents: 0.45,
    members.shrinking_swarms: 2.5,
}
_FIT_SHARES: Shares = {
    members.rescans: 48.0,
    members.redraws: 24.0,
    members.trend_searches: 1.2,
    members.cma_restarts: 0.6,
    members.random_descents: 0.45,
    members.shrinking_swarms: 2.5,
}

_NOISY_SHARE = 0.1  # of the budget, for the swarm to find the basin

# A fit's first descent gets this share of the budget, or this many Jacobians if that is more.
_PRELUDE_SHARE, _LEAST_JACOBIANS = 0.5, 30
_PRELUDE_GAIN = 0.03  # of the cost in a stretch; a slower descent goes on beside the other searches
_LAST_JACOBIANS, _MOST_KEPT_BACK = 20, 0.2  # for a fit's last descent, and as a share of the budget
# With this many evaluations for each variable, a second descent from x0 follows the valley of the
# first one to its end.
_THOROUGH = 2000
# Gauss-Newton needs far fewer steps than BFGS, and a sum of squares has a true zero from which to
# measure a relative gain.
_FIT_DESCENTS = members.Descents(gauss_newton, 4, 0.02, head_start=8, polish_head_start=8)


class Portfolio(Method[SwarmOptions]):
    """Other `shares` let an ablation show what each member contributes."""

    name, options, uses_gradient = "auto_pso", declared(SwarmOptions), True

    def __init__(self, shares: Shares = SHARES) -> None:
        self._shares = shares

    def check(self, box: Box, options: SwarmOptions) -> None:
        check_memory("swarm_size", options["swarm_size"], box)

    def search(self, run: Run, options: SwarmOptions) -> Search[Stop]:
        return self._search(run, options["swarm_size"], members.Descents())

    def _search(self, run: Run, swarm_size: int | None, parts: members.Descents) -> Search[Stop]:
        shares = dict(self._shares)
        has_trend = members.trend_searches in shares and members.suits_trend(run)
        shares.pop(members.cma_restarts if has_trend else members.trend_searches, None)
        if share := shares.pop(members.shrinking_swarms, 0) * members.swarm_readiness(run):
            shares[functools.partial(members.shrinking_swarms, given_size=swarm_size)] = share
        return (yield from Scheduler(run, shares, parts).search(swarm_size))

    def search_noisy(self, run: Run, options: SwarmOptions) -> Search[Floats]:
        size = options["swarm_size"] or max(default_size(run.budget, run.box.dimension), run.width)
        return swarm_then_descend(run, DifferentialSwarm(run, size), _NOISY_SHARE)


class LeastSquares(Portfolio):
    """The search of a fit, after SciPy's descents. It ends at a minimum that leaves only noise."""

    name, uses_gradient = "least_squares", False

    def __init__(self) -> None:
        super().__init__(_FIT_SHARES)

    def prelude(self, run: Run) -> Search[Stop | None]:
        """Carry on from the best point, since SciPy may have stopped short of its minimum."""
        if run.best.cost == math.inf:
            return None
        descent, subspace = _FitDescent(), Subspace.at_best(run, FAR_RADIUS)
        most = max(_PRELUDE_SHARE * run.budget, _LEAST_JACOBIANS * run.iteration_cost)
        yield from descend(subspace, descent, most, falls_behind(subspace, math.inf, _PRELUDE_GAIN))
        return Stop.EXPLAINED if descent.leaves_noise and len(run.starts) == 1 else None

    def search(self, run: Run, options: SwarmOptions) -> Search[Stop]:
        """Keep back enough of the budget to end at a minimum, which the covariance needs."""
        kept_back = min(_LAST_JACOBIANS * run.iteration_cost, _MOST_KEPT_BACK * run.budget)
        descent, is_thorough = _FitDescent(), run.budget >= _THOROUGH * run.box.dimension
        parts = _FIT_DESCENTS._replace(search=descent, follows_x0=is_thorough)
        search = self._search(run, options["swarm_size"], parts)
        stop = yield from until(lambda: descent.leaves_noise or run.budget < kept_back, search)
        if stop or descent.leaves_noise:
            return stop or Stop.EXPLAINED
        run.fill_with()
        yield from descend(Subspace.at_best(run, NEAR_RADIUS), gauss_newton)
        return Stop.NEAR_BUDGET


class _FitDescent:
    """Gauss-Newton, which notes when it has reached the best point and left only noise there."""

    leaves_noise = False

    def __call__(self, subspace: Subspace) -> Search[None]:
        run = subspace.run
        is_noise = yield from gauss_newton(subspace)
        # An explicit patience asks for a search of that length, whatever the residuals are.
        if is_noise and run.best.ties(subspace.cost, run.best.cost) and not run.limits.patience:
            self.leaves_noise = True
