"""What a front needs to know about a method."""

import abc
from typing import Any

from .._ground.box import Box
from .._ground.options import Option
from .._ground.run import Run, Steps, Stop


class Recipe(abc.ABC):
    """An algorithm, with its options declared but not yet chosen."""

    options: dict[str, Option]
    uses_gradient = False
    default_budget_text = "5,000 for each variable, up to 300,000"

    def default_budget(self, dimension: int) -> int:
        return min(5_000 * dimension, 300_000)

    @abc.abstractmethod
    def check(self, box: Box, options: dict[str, Any]) -> None:
        """Refuse options that do not suit the problem, before anything is evaluated."""

    @abc.abstractmethod
    def search(self, run: Run, options: dict[str, Any]) -> Steps[Stop]:
        """Yield points until the run stops it, or return the reason to stop sooner."""
