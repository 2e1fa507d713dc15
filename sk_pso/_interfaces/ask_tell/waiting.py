"""Finding, among the points that await their values, the one that a user means."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from ..._core import Floats
from ..._driver.engine.engine import Request

Slot = tuple[Request, int]  # a point, as a row of a request


def open_slots(*requests: Request) -> list[Slot]:
    return [(request, row) for request in requests for row in sorted(request.missing)]


def is_open(slot: Slot) -> bool:
    return slot[1] in slot[0].missing


class Waiting:
    """The points that have no value yet. `decode` turns the engine's points into the user's.

    They are grouped by their first digits, so that finding one takes no longer when many wait.
    """

    def __init__(self, decode: Callable[[Floats], Floats]) -> None:
        self._decode = decode
        self._groups: dict[str, dict[Slot, Floats]] = defaultdict(dict)
        self._group_keys: dict[Slot, str] = {}

    def add(self, request: Request) -> None:
        xs = self._decode(request.points)
        for slot in open_slots(request):
            self._group_keys[slot] = key = _first_digits(xs[slot[1]])
            self._groups[key][slot] = xs[slot[1]]

    def remove(self, slots: Iterable[Slot]) -> None:
        for slot in slots:
            del self._groups[key := self._group_keys.pop(slot)][slot]
            if not self._groups[key]:
                del self._groups[key]

    def match(self, xs: Floats, tolerances: Floats, *, is_close: bool) -> list[Slot | None]:
        """Return for each of `xs` the nearest point within its `tolerances`, but none twice.

        If `is_close`, the tolerances are so small that a match with the same first digits will do.
        """
        found: dict[int, Slot] = {}
        taken: set[Slot] = set()
        for groups_for in [self._group_of] * is_close + [lambda _: self._groups.values()]:
            for i in (i for i in range(len(xs)) if i not in found):
                entries = itertools.chain.from_iterable(g.items() for g in groups_for(xs[i]))
                if free := {slot: x for slot, x in entries if slot not in taken}:
                    distances = (np.abs([*free.values()] - xs[i]) / tolerances[i]).max(axis=1)
                    if distances.min() < 1:
                        found[i] = slot = [*free][distances.argmin()]
                        taken.add(slot)
        return [found.get(i) for i in range(len(xs))]

    def _group_of(self, x: Floats) -> list[dict[Slot, Floats]]:
        return [self._groups.get(_first_digits(x), {})]


def _first_digits(x: Floats) -> str:
    return " ".join(f"{value + 0.0:.3g}" for value in x[:20].tolist())
