"""The swarm of `auto_pso`, which moves along the differences between its superior solutions.

As in SSG-PSO, the superior solutions are the personal bests and an archive of the points that they
displaced. A particle has no velocity. From its personal best p it tries

    p + F (leader - p) + F (a - b)

in a share CR of its variables. The leader is one of the best personal bests, a is another personal
best, and b is any superior solution.

This step, and the adaptation of the step size F and the crossover rate CR, follow L-SHADE (Tanabe
and Fukunaga 2014). Here successful moves are weighted by their length.
"""

import numpy as np

from ..._core import Floats, Indices, Run, declared, resolve
from .base import Swarm, draw_contestants, tournament
from .options import MotionOptions

# A move involves up to four points (p, the leader, a and b), so a swarm shrinks to no fewer.
LEAST_SIZE = 4
# The swarm remembers this many pairs (F, CR). Each particle draws its own around a random pair.
_MEMORY = 5
# The remembered pairs start at these values.
_FIRST_STEP, _FIRST_RATE = 0.4, 0.7
# The last remembered pair never adapts and keeps these values, so that long moves in most variables
# at once stay possible.
_KEPT_STEP, _KEPT_RATE = 0.9, 0.9
# The scale of the draws around a remembered pair: Cauchy for F, and normal for CR.
_SPREAD = 0.1
# Each particle moves towards a leader, which is drawn from the best particles. The fraction of
# particles that qualify falls from the first number to the second over the swarm's life.
_LEADERS = 0.25, 0.125


class DifferentialSwarm(Swarm[MotionOptions]):
    """Each particle steps from its personal best towards a leader, and along a difference."""

    Options = MotionOptions

    def __init__(self, run: Run, size: int) -> None:
        super().__init__(run, resolve({"swarm_size": size}, declared(MotionOptions)))
        self.archive = self.positions[:0]
        # The fraction of the swarm's planned evaluations that it has made. The code that shrinks
        # the swarm sets it.
        self.maturity = 0.0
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
        # In the difference a - b, the head a is the better of two random personal bests. The tail b
        # is any other personal best or archived point.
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
        """Return each particle's F and CR, from uniform draws for its pair and for its F."""
        steps, rates = self._memory[(slots * _MEMORY).astype(np.intp)].T
        # F follows a Cauchy distribution that is cut off at 0, by inverting its distribution
        # function.
        least = np.arctan(-steps / _SPREAD)
        steps = steps + _SPREAD * np.tan(least + (np.pi / 2 - least) * quantiles)
        rates = rates + _SPREAD * self.rng.standard_normal(self.size)
        return np.minimum(np.maximum([steps, rates], 1e-9), 1)

    def update_bests(self, costs: Floats) -> None:
        [improved] = (costs < self.personal_costs).nonzero()
        if self._drawn is not None and len(improved):
            self._adapt(self._drawn[:, improved], improved)
            archive = np.vstack([self.archive, self.personal_points[improved]])
            # The archive holds as many points as there are particles, and drops random ones.
            is_full = len(archive) > self.size
            self.archive = self.rng.permutation(archive)[: self.size] if is_full else archive
        super().update_bests(costs)

    def _adapt(self, successful: Floats, rows: Indices) -> None:
        """Move one remembered pair halfway to the mean F and CR of the `successful` moves.

        Long moves count most. Short ones succeed more often, so equal weights would teach the swarm
        to creep.
        """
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
