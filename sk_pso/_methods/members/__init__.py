"""The searches among which `auto_pso` and the fits share their budget, called members.

Each is a generator function that takes its `Member`. It works in turns, such as one descent or a
few generations. After each turn it yields from `Member.end_turn`, where it waits until the
scheduler picks it again.
"""

from .descents import axis_searches, hops, random_descents
from .distributions import cma_restarts, suits_trend, trend_searches
from .fits import redraws, rescans
from .member import Descents, Member, Report, clearly_below
from .swarms import shrinking_swarms, swarm_readiness
