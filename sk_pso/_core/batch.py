"""How a search asks for evaluations: ``results = yield Batch(points)``."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .arrays import Floats
from .results import Results, Rows

T = TypeVar("T")
# Receives results that arrive after their search has moved on: the rows of the batch, the points in
# those rows, and their results.
TakeLate = Callable[[Rows, Floats, Results], None]


class Batch(NamedTuple):
    """Points to evaluate, one to a row, and how the search wants them handled."""

    points: Floats
    # Whether the points come from a local search. This only labels them in the run's history.
    local: bool = False
    # Whether to call the user's `jac` functions at the first point.
    gradient: bool = False
    # If this function is given, the search does not wait for the slowest evaluations of the batch.
    # It is resumed with those points marked as failed, and the function receives their true results
    # when they arrive.
    take_late: TakeLate | None = None
    # A search may offer alternatives, such as a finite difference to either side, and use whichever
    # is evaluated first. This function takes the rows that have no result yet, and returns those
    # that the search still needs. The other rows are reported to the search as failed, and are not
    # evaluated unless a worker has started on them already.
    still_needs: Callable[[set[int]], set[int]] | None = None
    # The number of rows at the end of the batch that are only such alternatives to earlier rows.
    # They are dropped unless points are handed out one at a time, because a caller who takes
    # several points at once waits for all of them anyway.
    backups: int = 0


#: An algorithm, which yields batches, receives their results and returns a `T`.
Search = Generator[Batch, Results, T]

# A search yields this when it has nothing to evaluate for the moment. It is resumed the next time
# that a worker is free for it.
WAIT = Batch(np.empty((0, 0)))

NO_RESULTS = Results(np.empty(0))


def costs_at(points: Floats) -> Search[Floats]:
    """Evaluate `points`, and return their costs."""
    return (yield Batch(points)).costs


def until(give_up: Callable[[], bool], search: Search[Any]) -> Search[Any]:
    """Run `search` until it ends or `give_up` returns True, which is tested after each batch.

    Return False if the search was given up. Otherwise return the search's own return value, or True
    if that is None or otherwise false.
    """
    try:
        batch = next(search)
        while True:
            batch = search.send((yield batch))
            if give_up():
                return False
    except StopIteration as end:
        return end.value or True
