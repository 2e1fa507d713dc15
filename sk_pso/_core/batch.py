"""How a search asks for evaluations: ``results = yield Batch(points)``."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .arrays import Floats
from .results import Results, Rows

T = TypeVar("T")
TakeLate = Callable[[Rows, Floats, Results], None]


class Batch(NamedTuple):
    """Points to evaluate, one to a row, and what is wanted of them."""

    points: Floats
    local: bool = False  # whether a local search asks, for the history
    gradient: bool = False  # whether to call the user's `jac` functions at the first point
    # With this function the search need not wait for its slowest points. It sees those as failed,
    # and the function later gets their rows, the points and their true results.
    take_late: TakeLate | None = None
    # A batch may hold alternatives, so that the search need not wait for a slow point. Given the
    # rows that have no result yet, this function returns those that are still of use. The search
    # sees the others as failed, and they are not evaluated unless they were handed out already.
    still_needs: Callable[[set[int]], set[int]] | None = None
    backups: int = 0  # the last rows, which are of no use where points are evaluated in rounds


#: An algorithm, which yields batches, receives their results and returns a `T`.
Search = Generator[Batch, Results, T]

#: Yielded by a search that has nothing to evaluate now. It goes on when next offered a worker.
WAIT = Batch(np.empty((0, 0)))

NO_RESULTS = Results(np.empty(0))


def costs_at(points: Floats) -> Search[Floats]:
    return (yield Batch(points)).costs


def until(give_up: Callable[[], bool], search: Search[Any]) -> Search[Any]:
    """Run `search`, asking `give_up` between its batches.

    Return False if it was given up. Otherwise return what it returns, or True for None.
    """
    try:
        batch = next(search)
        while True:
            batch = search.send((yield batch))
            if give_up():
                return False
    except StopIteration as end:
        return end.value or True
