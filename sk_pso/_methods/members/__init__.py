"""The searches among which `auto_pso` and the fits share their budget."""

from .base import (
    FAR_RADIUS,
    NEAR_RADIUS,
    Descents,
    Member,
    Solution,
    clearly_below,
    kept_for_last_polish,
)
from .descents import CoordinateSearches, Multistart
from .distributions import CMARestarts, Trends
from .fits import Redrawing, Rescanning
from .swarms import ShrinkingSwarms
