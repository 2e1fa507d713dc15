"""What an interface needs to know about a method."""

import abc
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from .._core import Box, Floats, Run, Search, Stop
from .._core.options import Option

Options = TypeVar("Options", bound=Mapping[str, Any])


class Method(abc.ABC, Generic[Options]):
    """A whole algorithm, with its options declared but not yet chosen."""

    name: str
    options: dict[str, Option]
    uses_gradient = False
    unused_under_noise: Mapping[str, Option] = {}  # those of the parts that `search_noisy` omits
    default_budget_text = "5,000 for each variable, up to 300,000"

    def default_budget(self, dimension: int) -> int:
        return min(5_000 * dimension, 300_000)

    @abc.abstractmethod
    def check(self, box: Box, options: Options) -> None:
        """Refuse options that do not suit the problem, before anything is evaluated."""

    def prelude(self, run: Run) -> Search[Stop | None]:
        """Search before the window of an open box is probed, and return any reason to stop."""
        yield from ()
        return None

    @abc.abstractmethod
    def search(self, run: Run, options: Options) -> Search[Stop]:
        """Yield batches until the run stops it, or return the reason to stop sooner."""

    @abc.abstractmethod
    def search_noisy(self, run: Run, options: Options) -> Search[Floats]:
        """Spend the `spare_budget`, and return points that may be best in expectation, in order."""
