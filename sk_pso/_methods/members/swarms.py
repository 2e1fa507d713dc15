"""The member that leads the portfolio, because it assumes nothing about the problem."""

import numpy as np

from ..._algorithms.swarms.differential import LEAST_SIZE, DifferentialSwarm
from ..._core import Run, Search
from .base import Descents, Member, Solution, kept_for_last_polish


class ShrinkingSwarms(Member):
    """Swarms that start large and shrink, so that each has converged when its time is up.

    They get no point from other members, since one good point would draw them in too soon.
    """

    usual_share = 2.5
    # A swarm needs about a hundred generations of as many particles to pay. In a run of fewer
    # evaluations than this, its share falls with the square of the budget.
    FULL_BUDGET = 10_000
    EXPECTED_PORTION = 0.8  # of the evaluations that are still to come
    # The first swarm plans for at most this many of the run's evaluations for each variable.
    # A run with tol may end early, so it starts with a shorter plan.
    FIRST_SPAN, FIRST_SPAN_WITH_TOL = 10_000, 1000
    GROWTH = 8  # of the span, from each swarm to the next
    # For e expected evaluations, a swarm starts with SIZE * e ** SIZE_POWER particles.
    SIZE, SIZE_POWER = 0.25, 0.6
    LARGEST = 25  # particles for each variable
    NEGLIGIBLE = 1e-3  # a swarm is done when it agrees to this share of its gap to the best cost
    GENERATIONS = 4  # in a turn

    def __init__(self, run: Run, descents: Descents, size: int | None) -> None:
        super().__init__(run, descents)
        self._readiness = min((run.budget + 1) / self.FULL_BUDGET, 1) ** 2
        self._given_size = size
        self._swarm: DifferentialSwarm | None = None
        self._span = self._deadline = 0.0
        self._first_size = self._spent = 0

    @property
    def share(self) -> float:
        """A swarm trails for most of its life and wins at the end, so its share never falls."""
        return self.usual_share * self._readiness

    @property
    def _expected(self) -> float:
        """The evaluations that the swarm can still expect."""
        return max(self._deadline - self.run.nfev, 0) * self.EXPECTED_PORTION * self._readiness

    def advance(self) -> Search[Solution | None]:
        if not (swarm := self._swarm):
            self._swarm = swarm = self._restart()
            yield from swarm.start(inherit=False)
        last_size = max(LEAST_SIZE, min(self.run.width, self._first_size))
        for _ in range(self.GENERATIONS):
            self._spent += swarm.size
            swarm.maturity = self._spent / (self._spent + self._expected)
            swarm.shrink(round(self._first_size + swarm.maturity * (last_size - self._first_size)))
            yield from swarm.step()
            self.run.counts.end_iteration()
        best = swarm.best_cost
        negligible = max(1e-10 * abs(best), self.NEGLIGIBLE * (best - self.run.best.cost))
        if swarm.maturity < 1 and not np.median(swarm.personal_costs) - best <= negligible:
            return None
        self._swarm = None
        return swarm.best

    def _restart(self) -> DifferentialSwarm:
        run, dimension = self.run, self.run.box.dimension
        first_span = self.FIRST_SPAN_WITH_TOL if run.limits.tol else self.FIRST_SPAN
        span = self.GROWTH * self._span or first_span * dimension
        room = run.budget - kept_for_last_polish(run)
        # What the last polish has left over goes to one more small swarm.
        self._span = min(span, room if room > 0 else run.budget)
        self._deadline, self._spent = run.nfev + self._span, 0
        size = min(self.SIZE * self._expected**self.SIZE_POWER, self.LARGEST * dimension)
        self._first_size = self._given_size or max(round(size), 2 * LEAST_SIZE, self.run.width)
        return DifferentialSwarm(run, self._first_size)
