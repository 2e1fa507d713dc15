"""The swarm, which is the portfolio's main member because it assumes nothing about the problem."""

import numpy as np

from ..._algorithms.swarms.differential import LEAST_SIZE, DifferentialSwarm
from ..._core import Run, Search, is_feasible
from .member import Member, kept_for_last_polish

# A swarm pays off only after about a hundred generations of a hundred particles. In a run of fewer
# evaluations than this, the swarm's share of the evaluations is scaled by (budget / _FULL_BUDGET)
# ** 2.
_FULL_BUDGET = 10_000
# A swarm shrinks on a schedule, so it must predict how many evaluations it will get. It assumes
# this fraction of all that the run makes until the swarm's planned end.
_EXPECTED_PORTION = 0.8
# The first swarm plans to have converged within this many of the run's evaluations for each
# variable. A run with tol may end early, so it uses the smaller number.
_FIRST_SPAN, _FIRST_SPAN_WITH_TOL = 10_000, 1000
# Each further swarm plans for this many times more evaluations, as far as the budget allows.
_GROWTH = 8
# For e expected evaluations, a swarm starts with _SIZE * e ** _SIZE_POWER particles.
_SIZE, _SIZE_POWER = 0.25, 0.6
# However large the budget is, a swarm starts with at most this many particles for each variable.
_LARGEST = 25
# A swarm ends early once (median - best) of its own costs is below this fraction of the gap between
# its best cost and the run's best. It is then converging on a worse point.
_NEGLIGIBLE = 1e-3
# A swarm runs this many generations each time that the scheduler picks it.
_GENERATIONS = 4
# A new swarm may still gain this many times the gap from its best cost to its median. That reach
# shrinks as it matures, and the swarm is promising while the run's best cost lies within it.
_REACH = 30


def swarm_readiness(run: Run) -> float:
    """Return a factor from 0 to 1, which gives the swarm fewer evaluations in a short run."""
    return min((run.nfev + run.budget) / _FULL_BUDGET, 1) ** 2


def shrinking_swarms(member: Member, given_size: int | None = None) -> Search[None]:
    """Run swarms that start large and shrink, so that each has converged by its deadline.

    They get no point from the portfolio's other searches, since one good point would make them
    converge too soon. A swarm is behind those searches for most of its life and wins only at the
    end, so it is judged by how far its costs may yet fall.
    """
    run, n = member.run, member.run.box.dimension
    span: float = (_FIRST_SPAN_WITH_TOL if run.limits.tol else _FIRST_SPAN) * n
    while True:
        room = run.budget - kept_for_last_polish(run)
        # The end of the budget is kept for a last descent. If only that is left, one more small
        # swarm takes the evaluations that the descent does not use.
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
        # The swarm has converged once its costs differ negligibly. If it has the run's best point,
        # the second term is 0, and the first one decides.
        negligible = max(1e-10 * abs(best), _NEGLIGIBLE * (best - run.best.cost))
        spread = np.median(swarm.personal_costs) - best
        has_ended = swarm.maturity >= 1 or spread <= negligible
        is_promising = not best - _REACH * (1 - swarm.maturity) ** 2 * spread >= run.best.cost
        # A spread of violations says nothing about the values that feasible points may reach.
        is_promising &= is_feasible(best) or not is_feasible(run.best.cost)
        yield from member.end_turn(best, has_finished=has_ended, is_promising=is_promising)
