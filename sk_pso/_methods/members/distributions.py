"""The members that sample from a normal distribution, and adapt it."""

import math

from ..._algorithms.local import CMAES, Subspace, TrendSearch, standard_population
from ..._core import Batch, Run, Search
from .base import Member, Solution

_WHOLE_SIGMA = 0.2  # of the window, so that the first samples cover it
_NEGLIGIBLE = 1 / 20  # of a search's gap to the best cost; progress finer than that cannot close it


def _whole_window(run: Run) -> Subspace:
    box = run.search_box()
    mean = (box.sample(run.rng, 1)[0] + box.to_positions(run.best_point)) / 2
    return Subspace(run, box.to_points(mean), math.inf, _WHOLE_SIGMA, box)


def _around_best(run: Run, sigma: float) -> Subspace:
    return Subspace(run, run.best_point, math.inf, sigma, run.search_box())


class Trends(Member):
    """Searches along the trend: first over the whole window, and then around the best point."""

    share, is_global = 5.0, True
    expects_ripples, most_gradients = True, 30
    SHARES = 3.0, 12.0  # while its samples stand still, and while they draw in fast
    DECAY, LEAST_SHARE = 0.25, 0.5  # of that share, at each restart
    LOG_SIGMAS = -2.5, -0.7  # at restarts, as the size of the ripples is unknown
    FIRST_DESCENT, DESCENT_GROWTH = 100, 1.3  # its evaluations for each variable, and their factor
    DESCENT_RADIUS = 0.002
    MOST_VARIABLES = 40  # a fit's time grows with their fourth power
    LEAST_BUDGET = 15  # times its first sample

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._search: TrendSearch | None = None
        self._inherited, self._next_descent, self._restarts = math.inf, 0.0, 0

    @classmethod
    def suits(cls, run: Run) -> bool:
        n = run.box.dimension
        least_budget = cls.LEAST_BUDGET * max(TrendSearch.first_sample(n), run.width)
        return n <= cls.MOST_VARIABLES and run.budget >= least_budget

    def advance(self) -> Search[Solution | None]:
        self._search = search = self._search or self._restart()
        subspace, (slow, fast) = search.subspace, self.SHARES
        subspace.width = self.width
        yield from search.step()
        self._note(subspace.cost, self._inherited)
        if search.should_stop((min(search.bests) - self.run.best_cost) * _NEGLIGIBLE):
            self._search, self._restarts = None, self._restarts + 1
            return subspace.point, subspace.cost
        share = (slow + (fast - slow) * search.pace) * self.DECAY**self._restarts
        self.share = max(share, self.LEAST_SHARE)
        if subspace.evaluations < self._next_descent:
            return None
        # The centre reaches the deepest ripple long before the samples do.
        self._next_descent = self.DESCENT_GROWTH * subspace.evaluations
        centre = Batch(subspace.to_points(search.mean[None]))
        return (yield from self._descend_from_lowest(centre, self.DESCENT_RADIUS, self._inherited))

    def _restart(self) -> TrendSearch:
        run = self.run
        self._next_descent = self.FIRST_DESCENT * run.box.dimension
        if not self._restarts:
            return TrendSearch(_whole_window(run))
        self._inherited = run.best_cost
        return TrendSearch(_around_best(run, 10 ** run.rng.uniform(*self.LOG_SIGMAS)))


class GlobalCMA(Member):
    """CMA-ES over the whole window, with twice the population at each restart."""

    share, is_global = 1.0, True
    GENERATIONS = 4  # at a time
    LARGEST_POPULATION = 2000  # bounds the memory
    FIRST_POPULATION = 0.3, 1  # as a share of the affordable one, and at most in standard ones

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._search: CMAES | None = None
        self._inherited, self._population = math.inf, 0.0

    def advance(self) -> Search[Solution | None]:
        self._search = search = self._search or self._restart()
        for _ in range(self.GENERATIONS):
            yield from search.step()
        self._note(search.subspace.cost, self._inherited)
        if not search.should_stop((min(search.bests) - self.run.best_cost) * _NEGLIGIBLE):
            return None
        self._search = None
        return search.subspace.point, search.subspace.cost

    def _restart(self) -> CMAES:
        run, (share, most) = self.run, self.FIRST_POPULATION
        standard = standard_population(run.box.dimension)
        generations = 150 + 12 * run.box.dimension  # about what one run needs
        affordable = min(run.budget / generations, self.LARGEST_POPULATION)
        wanted = 2 * self._population or min(share * affordable, most * standard)
        self._population = max(min(wanted, affordable), standard, self.width)
        return CMAES(_whole_window(run), int(self._population))


class LargeCMA(GlobalCMA):
    """With `LocalCMA`, it does the work of `Trends` where those do not suit the run."""

    share, FIRST_POPULATION = 3.0, (0.3, 4)


class LocalCMA(GlobalCMA):
    """CMA-ES around the best point, with a small population and at a random scale."""

    share, is_global, delay = 0.7, False, 60
    FIRST_SIGMA = 0.03
    LOG_SIGMAS = -3, -1  # at later restarts, as the size of the ripples is unknown

    def _restart(self) -> CMAES:
        run, is_first = self.run, self._inherited == math.inf
        sigma = self.FIRST_SIGMA if is_first else 10 ** run.rng.uniform(*self.LOG_SIGMAS)
        self._inherited = run.best_cost
        return CMAES(_around_best(run, sigma))
