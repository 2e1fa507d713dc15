"""What the interfaces share: input checks, the evaluation loop, checkpoints and results."""

from .evaluator import Evaluator
from .journal.checkpoint import Checkpoint, Line
from .journal.journal import Entry, Segment, checkpoint_path
from .optimization import Optimization
from .problem.objective import Objective, as_values
from .problem.options import PATH, RunOptions, choose_batch_size
from .problem.problem import Problem
from .problem.variables import DIGITS, Variables
from .workers.options import WorkerOptions
