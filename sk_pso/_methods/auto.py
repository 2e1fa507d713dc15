"""The method for people who do not want to choose."""

import math
from collections.abc import Collection
from typing import Any

from .._ground.box import Box
from .._ground.options import declared
from .._ground.run import Run, Steps, Stop
from .._parts.local.quasi_newton import bfgs
from .._parts.swarms.base import Swarm, SwarmOptions
from .players import (
    CovariancePlayer,
    DescentPlayer,
    Found,
    NearbyPlayer,
    Player,
    RefinementPlayer,
    SwarmPlayer,
    SweepPlayer,
    clearly_below,
)
from .recipe import Recipe
from .refine import conclude
from .starts import descend_from_starts

_FAVOUR = 3.0  # on the share of the player with the best record


class Auto(Recipe):
    """A descent from the first swarm's best point, and then players that take turns.

    `benched` players get no turn, so that an ablation can show what each contributes.
    """

    options = declared(SwarmOptions)
    uses_gradient = True

    def __init__(self, benched: Collection[type[Player]] = ()) -> None:
        self.benched = benched

    def check(self, box: Box, options: dict[str, Any]) -> None:
        Swarm.check(box, options)

    def search(self, run: Run, options: dict[str, Any]) -> Steps[Stop]:
        return _Game(run, options, self.benched).play()


class _Game:
    def __init__(
        self, run: Run, options: dict[str, Any], benched: Collection[type[Player]]
    ) -> None:
        self.run, self.options, self.benched = run, options, benched
        self.descent, self.covariance = DescentPlayer(run), CovariancePlayer(run)
        self.polished = math.inf

    def play(self) -> Steps[Stop]:
        run = self.run
        self.memory = memory = SwarmPlayer(run, self.options, self.descent)
        start_costs = yield from memory.swarm.start(inherit=True)
        run.end_iteration()
        ends = []
        if DescentPlayer not in self.benched:
            ends = yield from descend_from_starts(run, start_costs, bfgs, 1.0)
        for end, _ in ends:
            memory.remember(end.point, end.cost)
            self.polished = min(self.polished, end.cost)
        while run.is_flat:
            yield from memory.fly()
        self.descent.record = self.polished
        if not ends:
            memory.remember(*(yield from self._polish_best(radius=0.1)))

        players = [SweepPlayer(run), self.covariance, NearbyPlayer(run), self.descent, memory]
        players.append(RefinementPlayer(run))
        players = [player for player in players if type(player) not in self.benched]
        while not self._has_converged():
            player = min(players, key=lambda player: player.debt)
            share, before = self._share(player, players), run.nfev
            yield from self._turn(player)
            player.debt += max(run.nfev - before, 1) / share
        return (yield from conclude(run))

    def _share(self, player: Player, players: list[Player]) -> float:
        if player.record < math.inf and all(player.record <= other.record for other in players):
            return player.share * _FAVOUR
        # Where the broad view beats descents, the landscape is too rugged for them.
        is_outclassed = player is self.descent and self.covariance.record < player.record
        return player.share / _FAVOUR if is_outclassed else player.share

    def _turn(self, player: Player) -> Steps[None]:
        run = self.run
        run.local = True
        found = yield from player.turn()
        if player is self.descent:
            self.polished = min(self.polished, player.record)
        is_last_chance = 15 < run.budget / run.box.dimension < 25
        found_best = found is not None and found[1] <= run.best_cost
        if (found_best or is_last_chance) and clearly_below(run.best_cost, self.polished):
            found = yield from self._polish_best(radius=0.01)
            if found_best:
                player.record = found[1]
        for news in filter(None, (found, run.offered)):
            self.memory.remember(*news)
        run.offered = None

    def _polish_best(self, radius: float) -> Steps[Found]:
        found = self.run.best_point, self.run.best_cost
        if DescentPlayer not in self.benched:
            found = yield from self.descent.descend(*found, radius)
        self.polished = found[1]
        return found

    def _has_converged(self) -> bool:
        """Whether the best cost has stood for as long as it took to find, and a good while."""
        run, tol = self.run, self.run.limits.tol
        if tol is None:
            return False
        took = run.last_advance[0]
        return run.nfev - took > max(took, 1000 * run.box.dimension)
