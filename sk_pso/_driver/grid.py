"""Keeping a run over integers from paying twice for the same point.

The searches move through real space and their points are rounded, so they often ask for a point
that has been evaluated before. `without_repeats` answers those from memory.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import END_ITERATION, Box, Floats, Results, Run, Search, Stop, at_least_one

# A search may have this many answers from memory for each point that is evaluated. Beyond that it
# is going in circles, and untried points are evaluated in the place of its repeats.
_FREE_REPEATS = 5
# Untried points are drawn at random in batches, until this many batches in a row hold none.
_DRAWS, _RANDOM_TRIES = 8, 100
_LARGEST_SCAN = 10**8  # points; a larger grid defeats the draws only if floats cannot resolve it


def count_points(box: Box) -> float:
    """Return the number of points in the box, which is infinite if any variable is real."""
    sizes = np.floor(box.upper) - np.ceil(box.lower) + 1
    return math.prod(sizes.tolist()) if box.discrete.all() else math.inf


class KnownResults:
    """The results of the points that have been evaluated, under the keys of `Box.keys`."""

    def __init__(self) -> None:
        self._rows: dict[int, int] = {}
        self._columns: dict[str, list[Any]] = defaultdict(list)

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, key: int) -> bool:
        return key in self._rows

    def __getitem__(self, keys: list[int]) -> Results:
        rows = [self._rows[key] for key in keys]
        columns: Any = {name: np.array([c[r] for r in rows]) for name, c in self._columns.items()}
        return Results(**columns)

    def add(self, keys: list[int], results: Results) -> None:
        self._rows.update(zip(keys, itertools.count(len(self._columns["values"]))))
        for name, column in results.columns().items():
            self._columns[name] += column.tolist()


def without_repeats(run: Run, search: Search[Stop], known: KnownResults) -> Search[Stop]:
    """Run `search`, evaluating only its new points, until it ends or no new point is left."""
    size, untried = count_points(run.box), _untried_points(run, known)
    results: Any = None
    repeats = 0
    while len(known) < size:
        try:
            batch = search.send(results)
        except StopIteration as finish:
            return finish.value
        if batch is END_ITERATION:
            results = yield batch
            continue
        points = run.box.snap(batch.points)
        keys = run.box.keys(points)
        # Derivatives are not remembered, so a point that needs them is evaluated in any case.
        gradient = batch.gradient and (run.has_gradient or run.has_jacobian)
        new = {keys[0]: points[0]} if gradient else {}
        new |= {key: point for key, point in zip(keys, points) if key not in known}

        # Untried points also take the workers that the repeats would leave idle.
        wanted = min(len(points), run.width) if run.width > 1 else 0
        if repeats > _FREE_REPEATS * run.nfev:
            wanted = len(points)
        extras = (entry for entry in untried if entry[0] not in new)
        room = min(wanted, run.budget, size - len(known)) - len(new)
        new.update(itertools.islice(extras, max(int(room), 0)))
        repeats += len(points) - len(new)
        if new:
            fresh = yield batch._replace(points=np.array(list(new.values())), gradient=gradient)
            known.add(list(new), fresh)
        elif wanted:
            break
        results = run.judged(points, known[keys])
        if gradient:
            results = replace(results, gradient=fresh.gradient, jacobian=fresh.jacobian)
    return Stop.EXHAUSTED


def _untried_points(run: Run, known: KnownResults) -> Iterator[tuple[int, Floats]]:
    """Yield points that have no result, with their keys.

    They are the best point with some variables drawn anew, for as long as those are often new.
    What then remains of a grid comes in order.
    """
    offered: set[int] = set()

    def new_among(points: Floats) -> Iterator[tuple[int, Floats]]:
        for key, point in zip(run.box.keys(points), points):
            if key not in known and key not in offered:
                offered.add(key)
                yield key, point

    box, failures = run.search_box(), 0
    while failures < _RANDOM_TRIES:
        draws, count = box.to_points(box.sample(run.rng, _DRAWS)), len(offered)
        is_drawn = at_least_one(run.rng.random(draws.shape), run.rng.random((_DRAWS, 1)))
        yield from new_among(run.box.snap(np.where(is_drawn, draws, run.best_point)))
        if failures := 0 if len(offered) > count else failures + 1:
            box.stretch()
    if count_points(run.box) < _LARGEST_SCAN:
        ends = zip(np.ceil(run.box.lower), np.floor(run.box.upper))
        for values in itertools.product(*(np.arange(low, high + 1) for low, high in ends)):
            yield from new_among(np.array([values]))
