"""Keeping a run over discrete variables from paying twice for the same point.

The searches move through real space and their points are rounded, so they often ask for a point
that has been evaluated before, or that is being evaluated now.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._core import Batch, Floats, Results, Run, Search, Tell, at_least_one

# A point that was evaluated before is answered from memory, at no cost. If the searches ask for
# more than this many such points for each new one, they are going in circles, and would never use
# up the budget. Untried points are then evaluated instead, until the ratio has recovered.
_FREE_REPEATS = 5
# Untried points are drawn at random, _DRAWS at a time, until _RANDOM_TRIES such batches in a row
# hold no new point.
_DRAWS, _RANDOM_TRIES = 8, 100
# After that, a grid of fewer points than this is scanned in order. In a larger grid the random
# draws can only have failed because floats cannot tell its points apart, so a scan would not help.
_LARGEST_SCAN = 10**8


class Memory:
    """The results of the points that have been handed out, under the keys of `Box.keys`."""

    def __init__(self, run: Run) -> None:
        self._run, self._size = run, run.box.count_points()
        self.taken: set[int] = set()  # the keys of all points that have been handed out
        self._rows: dict[int, int] = {}  # for each key that has results, its row in `_columns`
        self._columns: dict[str, list[Any]] = defaultdict(list)
        self._waiting: list[tuple[list[int], Tell]] = []
        self._repeats = 0

    @property
    def is_complete(self) -> bool:
        """Whether every point of a finite grid has been handed out."""
        return len(self.taken) >= self._size

    @property
    def is_circling(self) -> bool:
        """Whether the searches have been asking for little else than known points."""
        return self._repeats > _FREE_REPEATS * len(self.taken)

    def new_among(self, points: Floats, tell: Tell, *, keeps_all: bool) -> tuple[Floats, Tell]:
        """Return the points that need an evaluation, and the function that takes their results.

        `tell` is called once all of `points` have results. Derivatives are not remembered, so with
        `keeps_all` the points are evaluated in any case.
        """
        keys = self._run.box.keys(points)
        new = {key: row for row, key in enumerate(keys) if keeps_all or key not in self.taken}
        self.taken.update(new)
        self._repeats += len(keys) - len(new)

        def add_and_tell(results: Results) -> None:
            self.add(keys, results)
            tell(results)

        if keeps_all:
            return points, add_and_tell
        self._waiting.append((keys, tell))
        if not new:
            self._answer()
        return points[list(new.values())], functools.partial(self.add, list(new))

    def add(self, keys: list[int], results: Results) -> None:
        """Store the results for `keys`, and answer the searches that were waiting for them."""
        self.taken.update(keys)
        self._rows.update(zip(keys, itertools.count(len(self._columns["values"]))))
        for name, column in results.columns().items():
            self._columns[name] += column.tolist()
        self._answer()

    def _answer(self) -> None:
        """Give their results to those waiting searches whose points are all known."""
        waiting, self._waiting = self._waiting, []
        for keys, tell in waiting:
            if len(rows := [self._rows[key] for key in keys if key in self._rows]) < len(keys):
                self._waiting.append((keys, tell))
                continue
            columns: Any = {n: np.array([c[row] for row in rows]) for n, c in self._columns.items()}
            tell(Results(**columns))


class UntriedPoints:
    """A search of last resort, which proposes points that no other search has asked for.

    Each proposal is the best point with some variables drawn at random. When such draws no longer
    find new points, the remaining points of a finite grid are proposed in order.
    """

    def __init__(self, run: Run, memory: Memory | None) -> None:
        self._run, self._taken = run, memory.taken if memory else set()
        self._points = self._generate()

    def __call__(self, count: int) -> Search[None]:
        if points := list(itertools.islice(self._points, count)):
            yield Batch(np.array(points))

    def _generate(self) -> Iterator[Floats]:
        run, failures = self._run, 0
        while failures < _RANDOM_TRIES:
            if not failures:
                box = run.search_box()
            draws = box.to_points(box.sample(run.rng, _DRAWS))
            chances = run.rng.random((_DRAWS, 1)) if run.best.cost < np.inf else 1.0
            is_drawn = at_least_one(run.rng.random(draws.shape), chances)
            failures += 1
            for point in self._new(run.box.snap(np.where(is_drawn, draws, run.best.point))):
                failures = 0
                yield point
            box.stretch()
        if run.box.count_points() < _LARGEST_SCAN:
            ends = zip(np.ceil(run.box.lower), np.floor(run.box.upper))
            for values in itertools.product(*(np.arange(low, high + 1) for low, high in ends)):
                yield from self._new(np.array([values]))

    def _new(self, points: Floats) -> Iterator[Floats]:
        keys = self._run.box.keys(points)
        return (point for key, point in zip(keys, points) if key not in self._taken)
