"""Probes that move one variable at a time."""

from collections.abc import Callable

import numpy as np

from .arrays import Floats, Indices
from .batch import Search

_LARGEST_BATCH = 2**22  # numbers


def along_axes(
    evaluate: Callable[[Floats], Search[Floats]],
    x: Floats,
    places: Floats,
    variables: Indices | None = None,
) -> Search[Floats]:
    """Evaluate `x` with ``variables[j]`` at ``places[i, j]``, by default for all variables.

    Entry ``[i, j]`` of the result is what `evaluate` gives for that probe. They go out as one
    batch, unless that would take too much memory.
    """
    columns = np.resize(np.arange(len(x)) if variables is None else variables, places.size)
    results, batches = [], places.size * len(x) // _LARGEST_BATCH + 1
    for probes in np.array_split(np.arange(places.size), batches):
        xs = np.tile(x, (len(probes), 1))
        xs[np.arange(len(probes)), columns[probes]] = places.flat[probes]
        results.append((yield from evaluate(xs)))
    return np.concatenate(results).reshape(*places.shape, *results[0].shape[1:])
