"""The method for people who do not want to choose."""

import math
from typing import Any

import numpy as np

from .._ground.box import Box
from .._ground.options import declared
from .._ground.run import Run, Steps, Stop
from .._parts.swarms.base import Swarm, SwarmOptions
from .players import *
from .recipe import Recipe


class Auto(Recipe):
    options = declared(SwarmOptions)
    uses_gradient = True

    def check(self, box: Box, options: dict[str, Any]) -> None:
        Swarm.check(box, options)

    def search(self, run: Run, options: dict[str, Any]) -> Steps[Stop]:
        memory, descent = SwarmPlayer(run, options), DescentPlayer(run)
        yield from memory.swarm.start(inherit=True)
        while run.best_cost == math.inf:
            yield from memory.turn()
        yield from descent.descend(run.best_point, run.best_cost, 0.1)
        polished = descent.record = run.best_cost
        memory.remember(run.best_point, run.best_cost)
        players = [SweepPlayer(run), CovariancePlayer(run), NearbyPlayer(run), descent, memory]
        players = [p for p in players if p.share]
        descent.spent = K.get("D0", 30) * run.box.dimension
        while True:
            player = min(players, key=lambda p: p.spent)
            leader = min(players, key=lambda p: p.record)
            before, player.result, run.local = run.nfev, None, True
            yield from player.turn()
            player.spent += (run.nfev - before) / player.share / (K["BOOST"] if player is leader else 1)
            result = player.result
            if player is descent:
                polished = min(polished, descent.record)
            closing = run.budget < 25 * run.box.dimension and run.budget > 15*run.box.dimension
            if (closing or (result and result[1] <= run.best_cost)) and run.best_cost < polished - 1e-9 * abs(polished):
                yield from descent.descend(run.best_point, run.best_cost, 0.01)
                polished = player.record = run.best_cost
                result = descent.result
            if result:
                memory.remember(*result)
