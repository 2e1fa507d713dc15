"""The types that all other layers build on: the search space, batches, results and the run.

Nothing here knows any particular algorithm. Four words recur throughout the package:

- A *search* is an algorithm written as a generator. It yields a `Batch` of points and receives
  their `Results`, so it never calls the objective itself.
- A *run* is one optimisation, in which several searches may work side by side.
- The *cost* of a point is the number by which it is ranked. It is the objective's value for an
  ordinary point, and a huge number for a pruned, infeasible or failed one.
- A *descent* is one local search, from its starting point to its end.
"""

from .arrays import EPS, Floats, Indices, Mask, Pair, Rng, at_least_one, better_half, row_keys
from .batch import NO_RESULTS, WAIT, Batch, Evaluate, GiveUp, Search, along_axes, costs_at, until
from .best import NOTICEABLE, ties
from .counts import Limits, Stop
from .job import Gathering, Job, Tell
from .options import SHARE, Option, declared, documented, is_real, one_of, resolve, warn, whole
from .private.scipy import is_discrete, without_cache
from .record import Evaluations, Record
from .results import STOPPED_COST, Results, Rows, Status, is_feasible
from .run import Run
from .space.box import LARGEST, Box, check_memory, require_memory, resolution
from .space.dependent_ranges import DependentRange, learn_range
from .space.dimensions import Choices, Dimension, LogIntegers, Plain, is_same, likeness
from .space.space import Space
