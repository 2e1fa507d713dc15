"""The local searches that a method can choose among, each with what it can make use of."""

from typing import NamedTuple

from .constraints.sqp import sqp
from .direct.nelder_mead import nelder_mead
from .direct.pattern import pattern_search
from .integers.neighbours import RealSearch
from .models.trust_region import trust_region
from .smooth.gauss_newton import gauss_newton
from .smooth.quasi_newton import bfgs, dfp


class LocalSearch(NamedTuple):
    """A generator over a `Subspace`, and what it needs to know beyond the cost of a point."""

    steps: RealSearch
    takes_gradients: bool = False  # from the user's `jac`, or else by finite differences
    takes_constraints: bool = False  # their values, and not only the ranking that they give
    takes_residuals: bool = False  # those of a fit, and not only the sum of their squares


BFGS, DFP = LocalSearch(bfgs, takes_gradients=True), LocalSearch(dfp, takes_gradients=True)
NELDER_MEAD, PATTERN = LocalSearch(nelder_mead), LocalSearch(pattern_search)
SQP = LocalSearch(sqp, takes_gradients=True, takes_constraints=True)
TRUST_REGION = LocalSearch(trust_region, takes_constraints=True)
GAUSS_NEWTON = LocalSearch(gauss_newton, takes_residuals=True)
