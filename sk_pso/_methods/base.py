"""What an interface needs to know about a method."""

import abc
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from .._algorithms.local import LocalSearch
from .._core import Box, Floats, Option, Run, Search, Stop, check_memory

Options = TypeVar("Options", bound=Mapping[str, Any])


class Method(abc.ABC, Generic[Options]):
    """A whole algorithm, with its options declared but not yet chosen."""

    name: str
    options: dict[str, Option]
    # The method's own local search, which says whether the user's `jac` or residuals are of use.
    descent: LocalSearch | None = None
    # The options that have no effect with noisy=True. Setting one of them then gives a warning.
    unused_under_noise: Mapping[str, Option] = {}
    default_budget_text = "5,000 for each variable, up to 300,000"

    @property
    def uses_gradient(self) -> bool:
        """Whether the method uses the user's `jac` even on a problem without constraints."""
        return bool(self.descent and self.descent.takes_gradients)

    def variant(self, options: Options) -> "Method[Any]":
        """Return the method to run with these `options`, which may be another form of this one."""
        return self

    def default_budget(self, dimension: int) -> int:
        return min(5_000 * dimension, 300_000)

    def check(self, box: Box, options: Options) -> None:
        """Refuse options that do not suit the problem, before anything is evaluated."""
        check_memory("swarm_size", options["swarm_size"], box)

    @abc.abstractmethod
    def search(self, run: Run, options: Options) -> Search[Stop]:
        """Yield batches until a limit ends the run, or return the reason for ending sooner."""

    @abc.abstractmethod
    def search_noisy(self, run: Run, options: Options) -> Search[Floats]:
        """Search a noisy objective, and return candidates for the best point, the likeliest first.

        The search must end once the function `spare_budget` in `noisy.py` returns 0. The rest of
        the budget goes to choosing among the candidates and estimating the value.
        """
