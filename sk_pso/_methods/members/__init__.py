"""The searches among which `auto_pso` and the fits share their budget.

Each is a generator over a `Member`. It searches for a turn, calls `Member.end_turn`, and goes on.
"""

from .descents import axis_searches, random_descents
from .distributions import cma_restarts, suits_trend, trend_searches
from .fits import redraws, rescans
from .member import Descents, Member, clearly_below, kept_for_last_polish
from .swarms import shrinking_swarms, swarm_readiness
