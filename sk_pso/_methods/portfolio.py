"""`auto_pso`: a swarm, and searches that take its budget for as long as they gain."""

from types import MappingProxyType

from .._algorithms.swarms.base import default_size
from .._algorithms.swarms.differential import DifferentialSwarm
from .._algorithms.swarms.options import SwarmOptions
from .._core import Box, Floats, Run, Search, Stop, check_memory
from .._core.options import declared
from .base import Method
from .members import Descents, Redrawing, Rescanning
from .noisy import swarm_then_descend
from .scheduler import Scheduler, Weights

_NOISY_SHARE = 0.1  # of the budget, for the swarm to find the basin


class Portfolio(Method[SwarmOptions]):
    """`weights` let an ablation show what each member contributes."""

    name, options, uses_gradient = "auto_pso", declared(SwarmOptions), True
    usual_weights: Weights = MappingProxyType({Rescanning: 0, Redrawing: 0})

    def __init__(self, weights: Weights | None = None) -> None:
        self.weights = {**self.usual_weights, **(weights or {})}

    def check(self, box: Box, options: SwarmOptions) -> None:
        check_memory("swarm_size", options["swarm_size"], box)

    def search(self, run: Run, options: SwarmOptions) -> Search[Stop]:
        return (yield from Scheduler(run, options, self.weights, Descents()).search())

    def search_noisy(self, run: Run, options: SwarmOptions) -> Search[Floats]:
        size = options["swarm_size"] or max(default_size(run.budget, run.box.dimension), run.width)
        return swarm_then_descend(run, DifferentialSwarm(run, size), _NOISY_SHARE)
