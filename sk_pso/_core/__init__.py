"""The space, batches, results, the run and options. Nothing here knows an algorithm."""

from .arrays import EPS, Floats, Indices, Mask, at_least_one, better_half, has_key, row_keys
from .batch import END_ITERATION, NO_RESULTS, Batch, Search, until
from .box import LARGEST, Box, check_memory, resolution
from .results import Results, Status
from .run import Limits, Run, Stop
from .side_by_side import Job, filled, one_round
