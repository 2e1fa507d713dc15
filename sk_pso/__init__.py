from ._fronts.optimizer import Optimizer
from ._fronts.registry import *
