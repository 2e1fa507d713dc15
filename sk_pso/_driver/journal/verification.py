"""Checking that a checkpoint is for this objective, by evaluating some of its points again."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtrc

from ..._core import Floats, Results
from .checkpoint_file import CheckpointFile
from .repeats import is_equal, is_noise, varies

_SAMPLE, _FIRST_DRAWS = 2000, 20  # the earliest points, which are the most widely spread
_GOOD_RANK = 0.15
_ROUNDING_NEAR_ZERO = 1e-15  # times the size of the first values
_BY_CHANCE = 1e-4  # that random failures look gathered


class _Stored(NamedTuple):
    x: Floats
    functions: Floats


def verify(file: CheckpointFile, evaluate: Callable[[Floats], Results]) -> None:
    """Refuse the file if the objective or the constraints have changed.

    A change may spare the best point, as that of a penalty does, so a poor one is tried too, and
    one from any region that failed.
    """
    if (read := _read(file)) is None:
        return
    best, xs, functions, costs = read
    [succeeded] = np.nonzero(np.isfinite(functions[:, 0]))
    first = succeeded[:_FIRST_DRAWS]

    def stored(row: int) -> _Stored:
        return _Stored(xs[row], functions[row])

    def repeat(point: _Stored) -> Floats:
        return evaluate(point.x[None]).functions()[0]

    def is_repeatable(point: _Stored, fresh: Floats) -> bool:
        again = functools.partial(repeat, point)
        before = point.functions
        return is_equal(before, fresh, slack) or is_noise(before, fresh, again, is_coarse)

    # A cost that comes twice is a fixed penalty, which says little.
    _, rows, counts = np.unique(costs[first], return_index=True, return_counts=True)
    poor = first[rows[counts == counts.min(initial=len(first))][-1:]]
    points = [best, *map(stored, [*poor, *_gathered_failure(xs, functions[:, 0])])]
    points = list({point.x.tobytes(): point for point in points}.values())
    slack = _ROUNDING_NEAR_ZERO * np.abs(functions[first]).min(axis=0) if len(first) else 0.0
    slack = np.nan_to_num(slack, posinf=0)
    is_coarse = 0 < len(np.unique(functions[first, 0])) < len(np.unique(xs[first], axis=0))
    for point, fresh in zip(points, evaluate(np.array([p.x for p in points])).functions()):
        if is_equal(point.functions, fresh, slack):
            continue
        if point is points[0] and len(succeeded) > _FIRST_DRAWS:
            # Under noise the best value is the luckiest, so a merely good point must stand in.
            good = stored(succeeded[costs[succeeded].argsort()[int(_GOOD_RANK * len(succeeded))]])
            is_noisy = varies(point.functions, fresh, functools.partial(repeat, point), is_coarse)
            agrees = is_noisy and is_repeatable(good, repeat(good))
        else:
            agrees = is_repeatable(point, fresh)
        if not agrees:
            raise file.refusal(
                f"belongs to another problem: at x={point.x} it holds {point.functions}, but the "
                f"objective and constraints now give {fresh}",
                " If they have not changed, pass verify_checkpoint=False.",
            )


def _read(file: CheckpointFile) -> tuple[_Stored, Floats, Floats, Floats] | None:
    """Return the best point, and the points, functions and costs of the earliest ones."""
    sample, count, best, least = [], 0, None, np.inf
    for _, (*_, xs, results) in file.records():
        if not results:
            continue
        row = results.costs.argmin()
        if best is None or results.costs[row] < least:
            best, least = _Stored(xs[row], results.functions()[row]), results.costs[row]
        if count < _SAMPLE:
            sample.append((xs, results.functions(), results.costs))
            count += len(xs)
    if best is None:
        return None
    xs, functions, costs = map(np.concatenate, zip(*sample))
    return best, xs, functions, costs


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
