"""The local searches, each a generator over a `Subspace`, and what each can make use of."""

from typing import NamedTuple

from .constraints.sqp import sqp
from .derivatives.differences import second_steps
from .derivatives.scales import measure_scales
from .direct.coordinate_search import CoordinateSearch, adds_up
from .direct.dips import other_dips
from .direct.nelder_mead import nelder_mead
from .direct.pattern import pattern_search
from .ends import reach_ends
from .integers.neighbours import RealSearch, with_integer_steps
from .models.trust_region import trust_region
from .sampling.cma_es import CMAES, standard_population
from .sampling.trend import TrendSearch, trend_generation
from .smooth.gauss_newton import gauss_newton
from .smooth.newton import newton
from .smooth.quasi_newton import bfgs, dfp
from .subspace import Subspace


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
