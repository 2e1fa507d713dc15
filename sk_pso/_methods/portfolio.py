"""`auto_pso` and the search of the fits: a portfolio of searches that share one budget.

No one search suits every problem. So the portfolio first descends from the starting points, and
then lets several searches, its members, take turns:

- A shrinking swarm suits rugged problems with no structure that the others could use.
- Descents from random points suit smooth problems with wide basins.
- Searches along each axis suit variables that act independently.
- The trend search, or CMA-ES, suits one funnel beneath ripples, steps or kinks.
- With a `jac`, hops from the best minimum suit problems with many minima close together.

Each member gets a trial, and then keeps its share only while it is on course, as `member.py`
explains. A descent polishes each new best point.

In a small budget, `auto_pso` first runs the search of `small_budget.py`.
"""

import functools

import numpy as np

from .._algorithms.local import BFGS, GAUSS_NEWTON, Subspace
from .._algorithms.swarms import DifferentialSwarm, SwarmOptions, default_size
from .._core import Floats, Run, Search, Stop, declared, until
from . import members
from .base import Method
from .descent import NEAR_RADIUS, descend
from .noisy import swarm_then_descend
from .scheduler import Scheduler, Shares
from .small_budget import search_with_models

#: The searches that make up `auto_pso`, with their usual shares of the evaluations. Only the ratios
#: matter.
SHARES: Shares = {
    members.axis_searches: 3.0,
    members.trend_searches: 4.0,
    members.cma_restarts: 2.0,
    members.random_descents: 0.45,
    members.shrinking_swarms: 2.5,
}
# A `jac` makes descents so cheap that hops pay, and that the searches which cannot use it get this
# fraction of their usual shares.
_HOPS_SHARE, _SHARE_WITH_JAC = 1.0, 0.25
_WITHOUT_JAC = members.trend_searches, members.cma_restarts, members.shrinking_swarms
# At a wrong local minimum, most terms of a model, such as its peaks, are usually right. So in a fit
# most evaluations go to two searches that change only some of the best point's parameters.
_FIT_SHARES: Shares = {
    members.rescans: 48.0,
    members.redraws: 24.0,
    members.trend_searches: 1.2,
    members.cma_restarts: 0.6,
    members.random_descents: 0.45,
    members.shrinking_swarms: 2.5,
}

# With noisy=True the swarm only has to find the basin, and gets this share of the budget.
_NOISY_SHARE = 0.1

# A fit keeps back this many Jacobians for its last descent, but at most this share of the budget.
_LAST_JACOBIANS, _MOST_KEPT_BACK = 20, 0.2
# Gauss-Newton needs far fewer steps than BFGS, so a fit gives up on a slow descent sooner. A sum of
# squares has no arbitrary offset, so a descent can also be ended when its relative improvement is
# small. A descent that has not soon converged is mostly crawling along a valley of a wrong fit, so
# its share is small beside those of the searches above.
FIT_DESCENTS = members.Descents(stretches=4, least_gain=0.02, share=3, follows_x0=False)
_ON_BOUND = 1e-6  # A parameter within this share of its range from a bound counts as on it.


class Portfolio(Method[SwarmOptions]):
    """The method `auto_pso`.

    `shares` gives its searches and their shares of the budget. The ablation benchmark leaves some
    out, to show what each adds.
    """

    name, options, descent, shares = "auto_pso", declared(SwarmOptions), BFGS, SHARES

    def search(self, run: Run, options: SwarmOptions) -> Search[Stop]:
        if stop := (yield from search_with_models(run, options["swarm_size"])):
            return stop
        return (yield from self._search(run, options["swarm_size"], members.Descents()))

    def _search(self, run: Run, swarm_size: int | None, parts: members.Descents) -> Search[Stop]:
        shares = dict(self.shares)
        if run.has_gradient:
            shares |= {m: _SHARE_WITH_JAC * shares[m] for m in _WITHOUT_JAC if m in shares}
            shares[members.hops] = _HOPS_SHARE
        has_trend = members.trend_searches in shares and members.suits_trend(run)
        # The trend search, which follows a fitted quadratic, suits the same problems as CMA-ES, so
        # a run uses only one of them.
        shares.pop(members.cma_restarts if has_trend else members.trend_searches, None)
        if share := shares.pop(members.shrinking_swarms, 0) * members.swarm_readiness(run):
            shares[functools.partial(members.shrinking_swarms, given_size=swarm_size)] = share
        return (yield from Scheduler(run, shares, parts).search(swarm_size))

    def search_noisy(self, run: Run, options: SwarmOptions) -> Search[Floats]:
        size = options["swarm_size"] or max(default_size(run.budget, run.box.dimension), run.width)
        return swarm_then_descend(run, DifferentialSwarm(run, size), _NOISY_SHARE)


class LeastSquares(Portfolio):
    """The global search of a fit, which follows SciPy's descents.

    It is the portfolio with Gauss-Newton in the place of BFGS. It ends early at a minimum whose
    residuals look like noise, since no other minimum can then be much better.
    """

    name, descent, shares = "least_squares", GAUSS_NEWTON, _FIT_SHARES

    def search(self, run: Run, options: SwarmOptions) -> Search[Stop]:
        """Run the portfolio, but keep back enough of the budget for a last descent.

        The covariance of the parameters is valid only at a minimum.
        """
        kept_back = min(_LAST_JACOBIANS * run.iteration_cost, _MOST_KEPT_BACK * run.budget)
        descent = _FitDescent()
        parts = FIT_DESCENTS._replace(search=GAUSS_NEWTON._replace(steps=descent))
        search = self._search(run, options["swarm_size"], parts)
        stop = yield from until(lambda: descent.leaves_noise or run.budget < kept_back, search)
        if stop or descent.leaves_noise:
            return stop or Stop.EXPLAINED
        run.fill_with()
        yield from descend(Subspace.at_best(run, NEAR_RADIUS), GAUSS_NEWTON)
        return Stop.NEAR_BUDGET


class _FitDescent:
    """Gauss-Newton, which notes when it ends at the run's best cost with noise-like residuals."""

    leaves_noise = False

    def __call__(self, subspace: Subspace) -> Search[None]:
        run = subspace.run
        is_noise = yield from GAUSS_NEWTON.steps(subspace)
        # A parameter on its bound has often switched off a term of the model. That term might fit
        # a faint feature elsewhere, which the tests of the residuals are too weak to see.
        margin, x = _ON_BOUND * subspace.span, subspace.x
        is_noise &= bool((np.minimum(x - subspace.lower, subspace.upper - x) > margin).all())
        # An explicit patience asks for a search of that length, whatever the residuals are.
        if is_noise and run.best.ties(subspace.cost, run.best.cost) and not run.limits.patience:
            self.leaves_noise = True
