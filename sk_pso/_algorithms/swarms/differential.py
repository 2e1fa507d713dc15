"""A swarm that moves along the differences between its superior solutions.

As in SSG-PSO, those are the personal bests and an archive of the points that they displaced. The
step and its self-adaptation are those of Tanabe and Fukunaga's L-SHADE.
"""

import numpy as np

from ..._core import Floats, Indices, Run
from ..._core.options import declared, resolve
from .base import Swarm, draw_contestants, tournament
from .options import MotionOptions

LEAST_SIZE = 4
_MEMORY = 5  # pairs of a step size and a crossover rate, around which particles draw their own
_FIRST_STEP, _FIRST_RATE = 0.4, 0.7
_KEPT_STEP, _KEPT_RATE = 0.9, 0.9  # one pair never adapts, so that long joint moves stay possible
_SPREAD = 0.1  # of those draws
_LEADERS = 0.25, 0.125  # the share of the swarm that attracts, first and last
_ARCHIVE = 1.0  # times the swarm's size


class DifferentialSwarm(Swarm[MotionOptions]):
    """Each particle leaves its personal best towards a leader, and along one difference."""

    Options = MotionOptions

    def __init__(self, run: Run, size: int) -> None:
        super().__init__(run, resolve({"swarm_size": size}, declared(MotionOptions)))
        self.archive = self.positions[:0]
        self.maturity = 0.0  # from 0 to 1, as its owner shrinks it
        self._memory = np.tile([_FIRST_STEP, _FIRST_RATE], (_MEMORY, 1))
        self._memory[-1] = _KEPT_STEP, _KEPT_RATE
        self._updates = 0
        self._drawn: Floats | None = None  # each particle's step size and crossover rate

    def move(self) -> None:
        rng, size, own, costs = self.rng, self.size, self.personal_points, self.personal_costs
        draws = rng.random((7, size))
        self._drawn = steps, rates = self._draw_parameters(draws[0], draws[1])
        count = max(np.interp(self.maturity, (0, 1), _LEADERS) * size, 2)
        leaders = costs.argsort(kind="stable")[(draws[2] * count).astype(np.intp)]
        heads = tournament(draw_contestants(draws[3:5], size, np.arange(size)), costs)
        superior = np.vstack([own, self.archive])
        tails = draw_contestants(draws[5], len(superior), heads)

        moves = steps[:, None] * (own[leaders] - own + own[heads] - superior[tails])
        is_moved = rng.random(own.shape) < rates[:, None]
        is_moved[np.arange(size), (draws[6] * self.box.dimension).astype(np.intp)] = True
        wanted = np.where(is_moved, own + moves, own)
        # Going only halfway to a bound keeps particles from gathering on it.
        inside = np.minimum(np.maximum(wanted, self.box.lower), self.box.upper)
        self.positions = np.where(inside == wanted, wanted, own / 2 + inside / 2)

    def _draw_parameters(self, slots: Floats, quantiles: Floats) -> Floats:
        steps, rates = self._memory[(slots * _MEMORY).astype(np.intp)].T
        least = np.arctan(-steps / _SPREAD)  # a Cauchy distribution, cut off at 0
        steps = steps + _SPREAD * np.tan(least + (np.pi / 2 - least) * quantiles)
        rates = rates + _SPREAD * self.rng.standard_normal(self.size)
        return np.minimum(np.maximum([steps, rates], 1e-9), 1)

    def update_bests(self, costs: Floats) -> None:
        [improved] = (costs < self.personal_costs).nonzero()
        if self._drawn is not None and len(improved):
            self._adapt(self._drawn[:, improved], improved)
            archive = np.vstack([self.archive, self.personal_points[improved]])
            room = round(_ARCHIVE * self.size)
            self.archive = self.rng.permutation(archive)[:room] if len(archive) > room else archive
        super().update_bests(costs)

    def _adapt(self, successful: Floats, rows: Indices) -> None:
        """Remember what worked. Long moves count most, or the swarm would learn to creep."""
        moves = (self.positions[rows] - self.personal_points[rows]) / self.box.span
        weights = np.sqrt(np.einsum("ij,ij->i", moves, moves)) + 1e-200
        slot, self._updates = self._updates % (_MEMORY - 1), self._updates + 1
        lehmer_means = successful**2 @ weights / (successful @ weights)
        self._memory[slot] = (self._memory[slot] + lehmer_means) / 2

    def shrink(self, size: int) -> None:
        """Keep only the best `size` particles."""
        if size < self.size:
            kept, self.size = self.personal_costs.argsort(kind="stable")[:size], size
            self.personal_points = self.personal_points[kept]
            self.personal_costs, self.stalls = self.personal_costs[kept], self.stalls[kept]
            self.positions = self.positions[kept]
