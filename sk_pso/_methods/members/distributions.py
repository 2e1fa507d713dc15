"""The members for problems that are one funnel beneath their ripples, steps or kinks.

Both sample from a normal distribution and adapt it. A run has at most one of them.
"""

import math

from ..._algorithms.local import CMAES, Subspace, TrendSearch, standard_population, trend_generation
from ..._core import Run, Search
from .member import Member

_WHOLE_SIGMA = 0.2  # as a share of the window, so that the first samples cover it
# A search ends when its progress is finer than this share of its gap to the best cost.
_NEGLIGIBLE = 1 / 20

_MOST_TREND_VARIABLES = 40  # its time for each point grows with their fourth power
_LEAST_TREND_BUDGET = 15  # as a multiple of its first sample
_RESTART_FACTOR = 0.5  # on the share, each time that a trend search has ended
# The size of the ripples is unknown, so a restart draws its spread between these powers of 10.
_LOG_SIGMAS = -2.5, -0.7
# The trend search descends from its centre after this many evaluations for each variable, and
# again whenever they have grown by this factor.
_FIRST_DESCENT, _DESCENT_GROWTH = 100, 1.3
_DESCENT_RADIUS = 0.002  # as a share of the range; the descent should stay within one ripple
_DESCENT_LENGTH = 30  # evaluations for each variable, which reach the bottom of a ripple

_GENERATIONS = 4  # of CMA-ES in a turn
_LEAST_CMA_BUDGET = 2.5  # times the squared dimension; with less it cannot learn a covariance
_LARGEST_POPULATION = 2000  # which bounds the memory
_FIRST_POPULATION = 3  # as a multiple of the standard one, since a larger one smooths ripples


def suits_trend(run: Run) -> bool:
    n = run.box.dimension
    sample = max(trend_generation(n), run.width)
    return n <= _MOST_TREND_VARIABLES and run.budget >= _LEAST_TREND_BUDGET * sample


def trend_searches(member: Member) -> Search[None]:
    """Searches along the trend: first over the whole window, and then around the best point."""
    run, n, subspace = member.run, member.run.box.dimension, _whole_window(member.run)
    member.longest_descent = _DESCENT_LENGTH * n
    while True:
        search, next_descent = TrendSearch(subspace), float(_FIRST_DESCENT * n)
        yield from search.step()
        while not _has_ended(search):
            if search.is_drawing_in:
                member.idle = 0  # among ripples, that shows progress long before the values do
            cost, descends = subspace.cost, subspace.evaluations >= next_descent
            if descends:  # the centre reaches the deepest ripple long before the samples do
                next_descent = _DESCENT_GROWTH * subspace.evaluations
                centre = subspace.to_points(search.mean[None])
                cost = min(cost, (yield from member.descend(centre, _DESCENT_RADIUS)))
            yield from member.end_turn(cost, has_finished=descends)
            yield from search.step()
        member.usual_share *= _RESTART_FACTOR
        yield from member.end_turn(subspace.cost)
        member.inherited, sigma = run.best.cost, 10 ** run.rng.uniform(*_LOG_SIGMAS)
        subspace = Subspace(run, run.best.point, math.inf, sigma, run.search_box())


def cma_restarts(member: Member) -> Search[None]:
    """CMA-ES over the whole window, with twice the population at each restart.

    It stands in for the trend search where a quadratic has too many terms to fit.
    """
    run, n = member.run, member.run.box.dimension
    wanted: float = _FIRST_POPULATION * standard_population(n)
    if run.nfev + run.budget < _LEAST_CMA_BUDGET * n**2:
        return
    while True:
        # It can count on about a third of the evaluations, and needs about 150 + 12 n generations.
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
    box = run.search_box()
    mean = (box.sample(run.rng, 1)[0] + box.to_positions(run.best.point)) / 2
    return Subspace(run, box.to_points(mean), math.inf, _WHOLE_SIGMA, box)


def _has_ended(search: TrendSearch | CMAES) -> bool:
    return search.should_stop((min(search.bests) - search.subspace.run.best.cost) * _NEGLIGIBLE)
