"""The searches among which `auto_pso` shares its budget."""

from .base import FAR_RADIUS, LAST_POLISH, NEAR_RADIUS, Member, Solution, clearly_below, descend
from .descents import CoordinateSearches, Multistart, Redrawing, Refinement, Rescanning
from .distributions import GlobalCMA, LargeCMA, LocalCMA, Trends
from .swarms import Hopping, ShrinkingSwarms
