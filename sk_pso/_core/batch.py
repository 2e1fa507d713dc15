"""How a search asks for evaluations: ``results = yield Batch(points)``."""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

import numpy as np

from .arrays import Floats
from .results import Results

T = TypeVar("T")


class Batch(NamedTuple):
    """Points to evaluate, one to a row, and what is wanted of them."""

    points: Floats
    local: bool = False  # whether a local search asks, for the history
    gradient: bool = False  # whether to call the user's `jac` functions at the first point
    repeats: int = 0  # how many of the first points repeat the one believed best, to estimate it


#: An algorithm, which yields batches, receives their results and returns a `T`.
Search = Generator[Batch, Results, T]

#: Yielded after a generation or a step of a local search, for `nit` and the callback.
END_ITERATION = Batch(np.empty((0, 0)))

#: What a search receives for `END_ITERATION`.
NO_RESULTS = Results(np.empty(0))


def until(give_up: Callable[[], bool], search: Search[None]) -> Search[bool]:
    """Run `search`, asking `give_up` between its batches. Return whether it finished first."""
    try:
        batch = next(search)
        while True:
            batch = search.send((yield batch))
            if batch is not END_ITERATION and give_up():
                return False
    except StopIteration:
        return True
