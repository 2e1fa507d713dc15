"""The space, batches, results, the run and options. Nothing here knows an algorithm."""

from .arrays import EPS, Floats, Indices, Mask, at_least_one, better_half, has_key, row_keys
from .axes import along_axes
from .batch import NO_RESULTS, WAIT, Batch, Search, costs_at, until
from .box import LARGEST, Box, check_memory, resolution
from .counts import Limits, Stop
from .job import Gathering, Job, Tell
from .results import Results, Rows, Status
from .run import Run
