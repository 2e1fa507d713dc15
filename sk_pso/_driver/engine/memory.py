"""Keeping a run over discrete variables from paying twice for the same point.

The searches move through real space and their points are rounded, so they often ask for a point
that has been evaluated before, or that is being evaluated now.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from ..._core import Batch, Floats, Results, Run, Search, Tell, at_least_one

# A point that was evaluated before is answered from memory, at no cost. If the searches ask for
# more than this many such points for each new one, they are going in circles, and would never use
# up the budget. Untried points are then evaluated instead, until the ratio has recovered.
_FREE_REPEATS = 5
# Untried points are drawn at random, _DRAWS at a time, until _RANDOM_TRIES such batches in a row
# hold no new point.
_DRAWS, _RANDOM_TRIES = 8, 100
# After that they are drawn from the whole box, _SWEEP at a time, until _DRAWS_PER_TAKEN draws in a
# row for each point that is taken have found none. The last free point of a grid is then missed
# with a chance of about exp(-_DRAWS_PER_TAKEN).
_SWEEP, _DRAWS_PER_TAKEN = 1000, 50


class Memory:
    """Finds the points that have been handed out in the run's record, by their `Box.keys`."""

    def __init__(self, run: Run) -> None:
        self._run, self._size = run, run.box.count_points()
        self.taken: set[int] = set()  # the keys of all points that have been handed out
        self._rows: dict[int, int] = {}  # for each key that has results, its row in the record
        self._stand_ins: dict[int, int] = {}  # the key of the point that was evaluated in its place
        self._settled: set[int] = set()  # the keys for which no search needs to wait any longer
        # For each other key, the searches that wait for it: a number that gives their order, the
        # keys that they still lack, and the call that answers them.
        self._waiting: dict[int, list[tuple[int, set[int], Callable[[], None]]]] = defaultdict(list)
        self._order = itertools.count()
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

        def settle_and_tell(results: Results) -> None:
            self.settle(keys)
            tell(results)

        def answer() -> None:
            tell(self._results(keys))

        if keeps_all:
            return points, settle_and_tell
        entry = next(self._order), set(keys) - self._settled, answer
        for key in entry[1]:
            self._waiting[key].append(entry)
        if not entry[1]:
            answer()
        return points[list(new.values())], lambda _: self.settle(list(new))

    def locate(self, points: Floats, first_row: int) -> None:
        """Note that the record has the results of `points` from `first_row` on."""
        self._rows.update(zip(self._run.box.keys(points), itertools.count(first_row)))

    def redirect(self, asked: Floats, evaluated: Floats) -> None:
        """Answer the `asked` points with the results of the `evaluated` ones."""
        self._stand_ins.update(zip(*map(self._run.box.keys, (asked, evaluated))))

    def settle(self, keys: list[int]) -> None:
        """Stop waiting for `keys`, and answer the searches that lacked only those."""
        self.taken.update(keys)
        self._settled.update(keys)
        ready = []
        for key in keys:
            for order, lacking, answer in self._waiting.pop(key, ()):
                lacking.remove(key)
                ready += [] if lacking else [(order, answer)]
        for _, answer in sorted(ready):
            answer()

    def _results(self, keys: list[int]) -> Results:
        """Return the results for `keys`. A point that was given up without one counts as failed."""
        rows = np.array([self._rows.get(self._stand_ins.get(key, key), -1) for key in keys])
        [known] = np.nonzero(rows >= 0)
        found = self._run.record.results(rows[known])
        (results := found.failures(len(keys))).fill(known.tolist(), found)
        return results


class UntriedPoints:
    """A search of last resort, which proposes points that no other search has asked for.

    Each proposal is the best point with some variables drawn at random. When such draws no longer
    find new points, the remaining points of a finite grid are sought among uniform draws.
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
        failures = 0
        while failures <= _DRAWS_PER_TAKEN * len(self._taken):
            failures += _SWEEP
            for point in self._new(run.box.snap(run.box.sample(run.rng, _SWEEP))):
                failures = 0
                yield point

    def _new(self, points: Floats) -> Iterator[Floats]:
        keys = self._run.box.keys(points)
        return (point for key, point in zip(keys, points) if key not in self._taken)
