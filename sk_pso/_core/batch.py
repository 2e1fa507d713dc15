"""How a search asks for evaluations: ``results = yield Batch(points)``, and common ways to ask."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .arrays import Floats, Indices
from .results import Results, Rows

T = TypeVar("T")
GiveUp = Callable[[], bool]  # says whether to end a search before it has finished
# Receives results that arrive after their search has moved on: the rows of the batch, the points in
# those rows, and their results.
TakeLate = Callable[[Rows, Floats, Results], None]

# A batch of probe points holds at most about this many floats (32 MB). Without a limit, the memory
# would grow with the square of the number of variables.
_LARGEST_BATCH = 2**22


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
Evaluate = Callable[[Floats], Search[Floats]]  # evaluates points, and returns a row for each

# A search yields this when it has nothing to evaluate for the moment. It is resumed the next time
# that a worker is free for it.
WAIT = Batch(np.empty((0, 0)))

NO_RESULTS = Results(np.empty(0))


def costs_at(points: Floats) -> Search[Floats]:
    """Evaluate `points`, and return their costs."""
    return (yield Batch(points)).costs


def until(give_up: GiveUp, search: Search[Any]) -> Search[Any]:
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


def along_axes(
    evaluate: Evaluate, x: Floats, places: Floats, variables: Indices | None = None
) -> Search[Floats]:
    """Evaluate copies of `x` that each differ from it in a single variable.

    Probe ``[i, j]`` is `x` with the variable ``variables[j]`` set to ``places[i, j]``, and entry
    ``[i, j]`` of the result is what `evaluate` gives for it. By default all variables are probed.
    The probes are evaluated as one batch, unless that would take too much memory.
    """
    columns = np.resize(np.arange(len(x)) if variables is None else variables, places.size)
    results, batches = [], places.size * len(x) // _LARGEST_BATCH + 1
    for probes in np.array_split(np.arange(places.size), batches):
        xs = np.tile(x, (len(probes), 1))
        xs[np.arange(len(probes)), columns[probes]] = places.flat[probes]
        results.append((yield from evaluate(xs)))
    return np.concatenate(results).reshape(*places.shape, *results[0].shape[1:])
