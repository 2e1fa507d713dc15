"""The members for problems that are one funnel beneath their ripples, steps or kinks.

Both sample from a normal distribution and adapt it. A run has at most one of them.
"""

import math

from ..._algorithms.local import CMAES, Subspace, TrendSearch, standard_population
from ..._core import Run, Search
from .base import Descents, Member, Solution

_WHOLE_SIGMA = 0.2  # as a share of the window, so that the first samples cover it
# A search ends when its progress is finer than this share of its gap to the best cost.
_NEGLIGIBLE = 1 / 20


def _whole_window(run: Run) -> Subspace:
    box = run.search_box()
    mean = (box.sample(run.rng, 1)[0] + box.to_positions(run.best.point)) / 2
    return Subspace(run, box.to_points(mean), math.inf, _WHOLE_SIGMA, box)


class Trends(Member):
    """Searches along the trend: first over the whole window, and then around the best point."""

    usual_share = 4.0
    RESTART_FACTOR = 0.5  # on the share, each time that a search has ended
    # The size of the ripples is unknown, so a restart draws its spread between these powers of 10.
    LOG_SIGMAS = -2.5, -0.7
    # It descends from its centre after this many evaluations for each variable, and again
    # whenever they have grown by this factor.
    FIRST_DESCENT, DESCENT_GROWTH = 100, 1.3
    DESCENT_RADIUS = 0.002  # as a share of the range; the descent should stay within one ripple
    DESCENT_LENGTH = 30  # evaluations for each variable, which reach the bottom of a ripple
    MOST_VARIABLES = 40  # its time for each point grows with their fourth power
    LEAST_BUDGET = 15  # as a multiple of its first sample

    def __init__(self, run: Run, descents: Descents) -> None:
        super().__init__(run, descents)
        self._search: TrendSearch | None = None
        self._inherited, self._next_descent = math.inf, 0.0
        self.longest_descent = self.DESCENT_LENGTH * run.box.dimension

    @classmethod
    def suits(cls, run: Run) -> bool:
        n = run.box.dimension
        sample = TrendSearch.first_sample(n) * TrendSearch.coarseness(n)
        least_budget = cls.LEAST_BUDGET * max(sample, run.width)
        return n <= cls.MOST_VARIABLES and run.budget >= least_budget

    def advance(self) -> Search[Solution | None]:
        self._search = search = self._search or self._restart()
        subspace, best = search.subspace, self.run.best.cost
        yield from search.step()
        self.credit(subspace.cost, best, self._inherited)
        if search.should_stop((min(search.bests) - self.run.best.cost) * _NEGLIGIBLE):
            self._search = None
            self.usual_share *= self.RESTART_FACTOR
            return subspace.point, subspace.cost
        if search.is_drawing_in:
            self._idle = 0  # among ripples, that shows progress long before the best value does
        if subspace.evaluations < self._next_descent:
            return None
        # The centre reaches the deepest ripple long before the samples do.
        self._next_descent = self.DESCENT_GROWTH * subspace.evaluations
        centre = subspace.to_points(search.mean[None])
        return (yield from self._descend_from_lowest(centre, self.DESCENT_RADIUS, self._inherited))

    def _restart(self) -> TrendSearch:
        run, is_first = self.run, not self._next_descent
        self._next_descent = self.FIRST_DESCENT * run.box.dimension
        if is_first:
            return TrendSearch(_whole_window(run))
        self._inherited, sigma = run.best.cost, 10 ** run.rng.uniform(*self.LOG_SIGMAS)
        return TrendSearch(Subspace(run, run.best.point, math.inf, sigma, run.search_box()))


class CMARestarts(Member):
    """CMA-ES over the whole window, with twice the population at each restart.

    It stands in for `Trends` where a quadratic has too many terms to fit.
    """

    usual_share = 2.0
    GENERATIONS = 4  # in a turn
    LEAST_BUDGET = 2.5  # times the squared dimension; with less it cannot learn a covariance
    LARGEST_POPULATION = 2000  # which bounds the memory
    FIRST_POPULATION = 3  # as a multiple of the standard one, since a larger one smooths ripples

    def __init__(self, run: Run, descents: Descents) -> None:
        super().__init__(run, descents)
        self._search: CMAES | None = None
        self._population = 0.0

    @classmethod
    def suits(cls, run: Run) -> bool:
        return run.budget >= cls.LEAST_BUDGET * run.box.dimension**2

    def advance(self) -> Search[Solution | None]:
        self._search = search = self._search or self._restart()
        best = self.run.best.cost
        for _ in range(self.GENERATIONS):
            yield from search.step()
        self.credit(search.subspace.cost, best)
        if not search.should_stop((min(search.bests) - self.run.best.cost) * _NEGLIGIBLE):
            return None
        self._search = None
        return search.subspace.point, search.subspace.cost

    def _restart(self) -> CMAES:
        run, standard = self.run, standard_population(self.run.box.dimension)
        generations = 150 + 12 * run.box.dimension  # about what one run needs
        # It can count on about a third of the evaluations.
        affordable = min(run.budget / 3 / generations, self.LARGEST_POPULATION)
        wanted = 2 * self._population or self.FIRST_POPULATION * standard
        self._population = max(min(wanted, affordable), standard, run.width)
        return CMAES(_whole_window(run), int(self._population))
