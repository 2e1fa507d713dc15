"""The portfolio for sums of squares."""

import math

from .._algorithms.local import Subspace, gauss_newton
from .._core import Batch, Run, Search
from .polish import polish
from .portfolio import Portfolio

_MOST_JACOBIANS = 30  # after which it may be crawling, so that it goes on beside other searches


class LeastSquares(Portfolio):
    """It first descends from `x0`, so that it is as quick as a local fit where that works."""

    name, uses_gradient = "least_squares", False

    def prelude(self, run: Run) -> Search[None]:
        if len(run.starts) and not run.nfev:
            [cost] = (yield Batch(run.starts[:1])).costs
            if cost < math.inf:
                allowance = _MOST_JACOBIANS * run.iteration_cost
                yield from polish(Subspace(run, run.starts[0], cost, 0.1), gauss_newton, allowance)
