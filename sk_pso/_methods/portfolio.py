"""`auto_pso`: a portfolio of searches that share the budget according to their results."""

from collections.abc import Collection

from .._algorithms.swarms.options import SwarmOptions
from .._core import Box, Run, Search, Stop, check_memory
from .._core.options import declared
from .base import Method
from .portfolio_members import Member
from .scheduler import Scheduler
from .wide_scheduler import WideScheduler


class Portfolio(Method[SwarmOptions]):
    """`excluded` members get no budget, so that an ablation can show what each contributes."""

    name, options, uses_gradient = "auto_pso", declared(SwarmOptions), True

    def __init__(self, excluded: Collection[type[Member]] = ()) -> None:
        self.excluded = excluded

    def check(self, box: Box, options: SwarmOptions) -> None:
        check_memory("swarm_size", options["swarm_size"], box)

    def search(self, run: Run, options: SwarmOptions) -> Search[Stop]:
        scheduler = Scheduler if run.width == 1 else WideScheduler
        return (yield from scheduler(run, options, self.excluded).search())
