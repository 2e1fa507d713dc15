"""The local searches, each a generator over a `Subspace`."""

from .constraints.sqp import sqp
from .derivatives.differences import second_steps
from .derivatives.scales import measure_scales
from .direct.coordinate_search import CoordinateSearch, adds_up
from .direct.dips import other_dips
from .ends import reach_ends
from .integers.neighbours import with_integer_steps
from .kinds import BFGS, DFP, GAUSS_NEWTON, NELDER_MEAD, PATTERN, SQP, TRUST_REGION, LocalSearch
from .sampling.cma_es import CMAES, standard_population
from .sampling.trend import TrendSearch, trend_generation
from .smooth.newton import newton
from .smooth.quasi_newton import bfgs
from .subspace import Subspace
