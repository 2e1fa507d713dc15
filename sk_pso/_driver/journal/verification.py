"""Checking that a checkpoint is for this objective, by evaluating some of its points again."""

import functools
from collections.abc import Callable, Iterable

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtrc

from ..._core import Floats, Results
from .checkpoint import Record
from .journal import Journal

REMEDY = " If they have not changed, pass verify_checkpoint=False."

_ROUNDING = 1e-9  # relative; another machine may sum in another order
_ROUNDING_NEAR_ZERO = 1e-15  # as a share of the smallest among the first values
_MOST_REPEATS = 8
# A stored value is put down to noise if it is within the first number of deviations of some
# repeats, or within the second of all of them. Noise fails that once in 10,000 times.
_PLAUSIBLE, _POSSIBLE = 3.0, 8.0
_SAMPLE, _FIRST_DRAWS = 2000, 20  # the earliest points, which are the most widely spread
_GOOD_RANK = 0.15  # the share of the points that are better than the one called good
_BY_CHANCE = 1e-4  # the probability with which random failures are taken for a failing region


def is_repeatable(
    stored: Floats, fresh: list[Floats], repeat: Callable[[], Floats], slack: Floats | float = 0
) -> bool:
    """Whether the `fresh` values agree with the `stored` ones, but for rounding, `slack` and noise.

    It calls `repeat` for further values as seldom as it can.
    """
    while stored.shape == fresh[-1].shape:
        is_equal = np.isclose(fresh, stored, rtol=_ROUNDING, atol=slack, equal_nan=True)
        finite = np.ma.masked_invalid(fresh)
        limit = _POSSIBLE if len(fresh) == _MOST_REPEATS else _PLAUSIBLE
        is_near = abs(finite.mean(axis=0) - stored) <= limit * finite.std(axis=0, ddof=1)
        agrees = (is_equal.any(axis=0) | np.ma.filled(is_near, False)).all()
        if agrees or len(fresh) == _MOST_REPEATS:
            return bool(agrees)
        fresh = [*fresh, repeat()]
    return False


class Sample:
    """The earliest points of the `records`, followed by each later point that was a new best."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._parts: list[tuple[Floats, Floats, Floats]] = []
        count, least = 0, np.inf
        for *_, xs, results in records:
            if count < _SAMPLE and results:
                self._parts.append((xs, results.functions(), results.costs))
            elif results and results.costs[row := [results.costs.argmin()]] < least:
                self._parts.append((xs[row], results.functions()[row], results.costs[row]))
            count, least = count + len(xs), results.costs.min(initial=least)

    def verify(self, file: Journal, evaluate: Callable[[Floats], Results]) -> None:
        """Refuse the file if the objective or the constraints have changed.

        A change may spare the best point, as that of a penalty does, so a poor one is tried too,
        and one from any region that failed.
        """
        if not self._parts:
            return
        xs, functions, costs = map(np.concatenate, zip(*self._parts))
        [succeeded] = np.nonzero(np.isfinite(functions[:, 0]))
        first, best = succeeded[:_FIRST_DRAWS], int(costs.argmin())
        # A cost that comes twice is a fixed penalty, which says little.
        _, rows, counts = np.unique(costs[first], return_index=True, return_counts=True)
        poor = first[rows[counts == counts.min(initial=len(first))][-1:]]
        smallest = np.abs(functions[first]).min(axis=0, initial=np.inf)
        slack = np.nan_to_num(_ROUNDING_NEAR_ZERO * smallest, posinf=0)

        def repeat(row: int) -> Floats:
            return evaluate(xs[[row]]).functions()[0]

        checked = list(dict.fromkeys([best, *poor, *_gathered_failure(xs, functions[:, 0])]))
        for row, *fresh in zip(checked, evaluate(xs[checked]).functions()):
            is_equal = np.allclose(fresh, functions[row], _ROUNDING, slack, equal_nan=True)
            if row == best and len(succeeded) > _FIRST_DRAWS and not is_equal:
                fresh.append(repeat(row))
                # Under noise the best value is the luckiest, so a merely good point must stand in.
                if not np.array_equal(fresh[0], fresh[1], equal_nan=True):
                    row = succeeded[costs[succeeded].argsort()[int(_GOOD_RANK * len(succeeded))]]
                    fresh = [repeat(row)]
            if not is_repeatable(functions[row], fresh, functools.partial(repeat, row), slack):
                raise file.refusal(
                    f"belongs to another problem: at x={xs[row]} it holds {functions[row]}, but "
                    f"the objective and constraints now give {fresh[0]}",
                    REMEDY,
                )


def _gathered_failure(xs: Floats, values: Floats) -> list[int]:
    """Return the row deepest among the failures, if they lie together as random ones would not."""
    xs, rows = np.unique(xs, axis=0, return_index=True)
    failed = ~np.isfinite(values[rows])
    if failed.all() or not failed.any():
        return []
    places = xs.argsort(axis=0).argsort(axis=0)  # ranks, so that units do not matter
    neighbours = KDTree(places).query(places[failed], k=2)[1][:, 1]
    # Two failures are often each other's neighbour, so they count as one.
    together, count = failed[neighbours].sum() // 2, failed.sum() // 2
    if failed.mean() < 0.9 and bdtrc(together - 1, count, failed.mean()) > _BY_CHANCE:
        return []
    depths = KDTree(places[~failed]).query(places[failed])[0]
    return [rows[failed][depths.argmax()]]
