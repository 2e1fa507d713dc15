"""Evaluating copies of a point in which one variable at a time has been moved."""

from collections.abc import Callable

import numpy as np

from .arrays import Floats, Indices
from .batch import Search

# A batch of probe points holds at most about this many floats (32 MB). Without a limit, the memory
# would grow with the square of the number of variables.
_LARGEST_BATCH = 2**22


def along_axes(
    evaluate: Callable[[Floats], Search[Floats]],
    x: Floats,
    places: Floats,
    variables: Indices | None = None,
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
