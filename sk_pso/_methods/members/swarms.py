"""The member that leads the portfolio, because it assumes nothing about the problem."""

import numpy as np

from ..._algorithms.swarms.differential import LEAST_SIZE, DifferentialSwarm
from ..._core import Run, Search
from .member import Member, kept_for_last_polish

# A swarm needs about a hundred generations of as many particles to pay. In a run of fewer
# evaluations than this, its share falls with the square of the budget.
_FULL_BUDGET = 10_000
_EXPECTED_PORTION = 0.8  # of the evaluations that are still to come
# The first swarm plans for at most this many of the run's evaluations for each variable.
# A run with tol may end early, so it starts with a shorter plan.
_FIRST_SPAN, _FIRST_SPAN_WITH_TOL = 10_000, 1000
_GROWTH = 8  # of the span, from each swarm to the next
# For e expected evaluations, a swarm starts with _SIZE * e ** _SIZE_POWER particles.
_SIZE, _SIZE_POWER = 0.25, 0.6
_LARGEST = 25  # particles for each variable
_NEGLIGIBLE = 1e-3  # a swarm is done when it agrees to this share of its gap to the best cost
_GENERATIONS = 4  # in a turn


def swarm_readiness(run: Run) -> float:
    """Return the factor on the swarm's share that the budget allows, from 0 to 1."""
    return min((run.nfev + run.budget) / _FULL_BUDGET, 1) ** 2


def shrinking_swarms(member: Member, given_size: int | None = None) -> Search[None]:
    """Swarms that start large and shrink, so that each has converged when its time is up.

    They get no point from other members, since one good point would draw them in too soon. A swarm
    trails for most of its life and wins at the end, so their share never falls.
    """
    run, n, member.is_fixed = member.run, member.run.box.dimension, True
    span: float = (_FIRST_SPAN_WITH_TOL if run.limits.tol else _FIRST_SPAN) * n
    while True:
        room = run.budget - kept_for_last_polish(run)
        # What the last polish has left over goes to one more small swarm.
        span = min(span, room if room > 0 else run.budget)
        yield from _shrinking_swarm(member, run.nfev + span, given_size)
        span *= _GROWTH


def _shrinking_swarm(member: Member, deadline: float, given_size: int | None) -> Search[None]:
    """Run one swarm, which ends by the time that the run has made `deadline` evaluations."""
    run, spent, has_ended = member.run, 0, False

    def expected_evaluations() -> float:
        return max(deadline - run.nfev, 0) * _EXPECTED_PORTION * swarm_readiness(run)

    size = min(_SIZE * expected_evaluations() ** _SIZE_POWER, _LARGEST * run.box.dimension)
    first_size = given_size or max(round(size), 2 * LEAST_SIZE, run.width)
    swarm = DifferentialSwarm(run, first_size)
    yield from swarm.start(inherit=False)
    while not has_ended:
        last_size = max(LEAST_SIZE, min(run.width, first_size))
        for _ in range(_GENERATIONS):
            spent += swarm.size
            swarm.maturity = spent / (spent + expected_evaluations())
            swarm.shrink(round(first_size + swarm.maturity * (last_size - first_size)))
            yield from swarm.step()
            run.counts.end_iteration()
        best = swarm.best_cost
        negligible = max(1e-10 * abs(best), _NEGLIGIBLE * (best - run.best.cost))
        has_ended = swarm.maturity >= 1 or np.median(swarm.personal_costs) - best <= negligible
        yield from member.end_turn(best, has_finished=has_ended)
