"""The local searches, each a generator over a `Subspace`."""

from .cma_es import CMAES, standard_population
from .coordinate_search import CoordinateSearch, adds_up
from .differences import second_steps
from .dips import other_dips
from .ends import reach_ends
from .gauss_newton import gauss_newton
from .neighbours import RealSearch, descend
from .nelder_mead import nelder_mead
from .newton import newton
from .pattern import pattern_search
from .quasi_newton import bfgs, dfp
from .scales import measure_scales
from .sqp import sqp
from .subspace import Subspace
from .trend import TrendSearch
