"""The members for problems that are one funnel beneath their ripples, steps or kinks.

The trend search and CMA-ES both sample from a normal distribution and adapt it. A run uses the
trend search if `suits_trend` allows, and otherwise CMA-ES.
"""

import math

from ..._algorithms.local import CMAES, Subspace, TrendSearch, standard_population, trend_generation
from ..._core import Run, Search
from .member import Member

# A search of the whole region starts with this standard deviation, as a fraction of each variable's
# range.
_WHOLE_SIGMA = 0.2
# A search ends when its recent costs differ by less than this share of their gap to the run's best
# cost, since it is then converging on a worse point.
_NEGLIGIBLE = 1 / 20

# The trend search fits a quadratic to its samples. Its time for each point grows with the fourth
# power of the number of variables, so it is used for at most this many.
_MOST_TREND_VARIABLES = 40
# It also needs a budget of this many times its first generation. Up to 20 variables, that
# generation has (n + 1) (n + 2) points.
_LEAST_TREND_BUDGET = 15
# Its first fits are too rough to show a trend, so its patience is at least this many times that.
_TRIAL = 4
# Each restart of the trend search gets a smaller share of the budget, by this factor.
_RESTART_FACTOR = 0.5
# The size of the ripples is unknown, so a restart draws its standard deviation, as a fraction of
# the range, between these powers of 10.
_LOG_SIGMAS = -2.5, -0.7
# A descent is started from the centre of the trend search's samples after _FIRST_DESCENT
# evaluations for each variable, and again whenever their count has grown by the factor
# _DESCENT_GROWTH.
_FIRST_DESCENT, _DESCENT_GROWTH = 100, 1.3
# Such a descent should stay within one ripple, so its first step is only this share of the range.
_DESCENT_RADIUS = 0.002
# It may take this many evaluations for each variable, which reach the bottom of a ripple.
_DESCENT_LENGTH = 30

# CMA-ES runs this many generations each time that the scheduler picks it.
_GENERATIONS = 4
# With a budget below this many times the squared number of variables, CMA-ES cannot learn a
# covariance, and does not start.
_LEAST_CMA_BUDGET = 2.5
# Restarts double the population up to this size, which bounds the memory.
_LARGEST_POPULATION = 2000
# The first population is this many times the standard one, since a larger one smooths out ripples.
_FIRST_POPULATION = 3


def suits_trend(run: Run) -> bool:
    """Whether the problem is small enough, and the budget large enough, for the trend search."""
    n = run.box.dimension
    sample = max(trend_generation(n), run.width)
    return n <= _MOST_TREND_VARIABLES and run.budget >= _LEAST_TREND_BUDGET * sample


def trend_searches(member: Member) -> Search[None]:
    """Run trend searches: first over the whole search region, and then around the best point."""
    run, n, subspace = member.run, member.run.box.dimension, _whole_window(member.run)
    member.longest_descent = _DESCENT_LENGTH * n
    member.patience = max(member.patience, _TRIAL * trend_generation(n))
    while True:
        search, next_descent = TrendSearch(subspace), float(_FIRST_DESCENT * n)
        yield from search.step()
        while not _has_ended(search):
            cost, descends = subspace.cost, subspace.evaluations >= next_descent
            # The centre of the samples enters the deepest local minimum long before a sample hits
            # its bottom, so descend from the centre.
            if descends:
                next_descent = _DESCENT_GROWTH * subspace.evaluations
                centre = subspace.to_points(search.mean[None])
                cost = min(cost, (yield from member.descend(centre, _DESCENT_RADIUS)))
            # Among ripples the best value improves only late, but the distribution shrinks before.
            is_promising = search.is_drawing_in
            yield from member.end_turn(cost, has_finished=descends, is_promising=is_promising)
            yield from search.step()
        member.usual_share *= _RESTART_FACTOR
        yield from member.end_turn(subspace.cost)
        member.inherited, sigma = run.best.cost, 10 ** run.rng.uniform(*_LOG_SIGMAS)
        subspace = Subspace(run, run.best.point, math.inf, sigma, run.search_box())


def cma_restarts(member: Member) -> Search[None]:
    """Run CMA-ES over the whole search region, with twice the population at each restart.

    It stands in for the trend search where a quadratic has too many terms to fit.
    """
    run, n = member.run, member.run.box.dimension
    wanted: float = _FIRST_POPULATION * standard_population(n)
    if run.nfev + run.budget < _LEAST_CMA_BUDGET * n**2:
        return
    while True:
        # CMA-ES can count on about a third of the evaluations, and needs about 150 + 12 n
        # generations. A larger population than this would not converge in time.
        affordable = min(run.budget / 3 / (150 + 12 * n), _LARGEST_POPULATION)
        population = max(min(wanted, affordable), standard_population(n), run.width)
        search, has_ended = CMAES(_whole_window(run), int(population)), False
        wanted = 2 * population
        while not has_ended:
            for _ in range(_GENERATIONS):
                yield from search.step()
            has_ended = _has_ended(search)
            yield from member.end_turn(search.subspace.cost, has_finished=has_ended)


def _whole_window(run: Run) -> Subspace:
    """Return where a global search starts: halfway between the best point and a random one."""
    box = run.search_box()
    mean = (box.sample(run.rng, 1)[0] + box.to_positions(run.best.point)) / 2
    return Subspace(run, box.to_points(mean), math.inf, _WHOLE_SIGMA, box)


def _has_ended(search: TrendSearch | CMAES) -> bool:
    return search.should_stop((min(search.bests) - search.subspace.run.best.cost) * _NEGLIGIBLE)
