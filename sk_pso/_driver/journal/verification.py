"""Checking that a checkpoint is for this objective, by evaluating some of its points again.

The code and the data behind an objective cannot be compared with those of an earlier run, but its
values can. The check must tolerate rounding and noise, and should cost few evaluations.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..._core import Floats, Results
from .checkpoint import Line, cost_gradient
from .journal import Journal

Evaluate = Callable[[Floats, bool], Results]  # takes points, and whether to give derivatives
Repeat = Callable[[], Floats]
REMEDY = " If they have not changed, pass verify_checkpoint=False."

# The relative difference that is put down to rounding, as another machine may sum in another order.
ROUNDING = 1e-9
# A relative test fails for values near 0. So an absolute difference is allowed too, of this share
# of the smallest magnitude among the run's first values.
_ROUNDING_NEAR_ZERO = 1e-15
# An exact fit can reach a cost of nearly 0 within its first values, and that cost is the square of
# rounding errors. So this share of the very first value, or of 1 if that is less, is allowed too.
_ROUNDING_OF_SQUARES = 1e-25
# A point whose value differs is evaluated up to this many times, to see if noise explains that.
_MOST_REPEATS = 8
# A stored value is put down to noise as soon as it is within _PLAUSIBLE standard deviations of the
# mean of the repeats so far, or within _POSSIBLE after the last repeat. An unchanged noisy
# objective fails this test about once in 10,000 times.
_PLAUSIBLE, _POSSIBLE = 3.0, 8.0
# A good and a poor point are evaluated again. The good one is chosen among the first _SAMPLE points
# of the run and its later best points. The poor one is among the first _FIRST_DRAWS, which are the
# most widely spread.
_SAMPLE, _FIRST_DRAWS = 2000, 20
# Under noise, the best stored value is a lucky one that would not repeat. So the point at this
# quantile of the costs is checked in its place.
_GOOD_RANK = 0.15
# At most this many stored failures are tried again, since each may run up to its time limit.
MOST_RETRIED = 5


def is_repeatable(stored: Floats, fresh: list[Floats], repeat: Repeat, slack: Any = 0) -> bool:
    """Whether the `fresh` values agree with the `stored` ones, but for rounding and noise.

    `slack` is an absolute difference that is allowed too. `repeat` evaluates the point once more,
    and is called only while the answer is in doubt.
    """
    while stored.shape == fresh[-1].shape:
        is_equal = np.isclose(fresh, stored, rtol=ROUNDING, atol=slack, equal_nan=True)
        finite = np.ma.masked_invalid(fresh)
        limit = _POSSIBLE if len(fresh) == _MOST_REPEATS else _PLAUSIBLE
        is_near = abs(finite.mean(axis=0) - stored) <= limit * finite.std(axis=0, ddof=1)
        agrees = (is_equal.any(axis=0) | np.ma.filled(is_near, False)).all()
        if agrees or len(fresh) == _MOST_REPEATS:
            return bool(agrees)
        fresh = [*fresh, repeat()]
    return False


class Sample:
    """The stored points from which those to be checked are chosen.

    They are the earliest points of the `records`, and each later point that was a new best.
    """

    def __init__(self, records: Iterable[Line]) -> None:
        self._parts: list[tuple[Floats, Floats, Floats]] = []
        # The first point at which the user's derivatives were stored, with its results.
        self._derived: tuple[Floats, Results] | None = None
        count, least = 0, np.inf
        for _, _, xs, results, *_ in records:
            if count < _SAMPLE and results:
                self._parts.append((xs, results.functions(), results.costs))
            elif results and results.costs[row := [results.costs.argmin()]] < least:
                self._parts.append((xs[row], results.functions()[row], results.costs[row]))
            count, least = count + len(xs), results.costs.min(initial=least)
            if not self._derived and _derivatives(results):
                self._derived = xs[:1], results

    def verify(self, file: Journal, evaluate: Evaluate) -> None:
        """Refuse the file if the objective, the constraints or their derivatives have changed."""
        if self._parts:
            self._verify_values(file, evaluate)
        if self._derived:
            self._verify_derivatives(file, evaluate, *self._derived)

    @staticmethod
    def _verify_derivatives(file: Journal, evaluate: Evaluate, x: Floats, stored: Results) -> None:
        then, now = _derivatives(stored), _derivatives(evaluate(x, True))
        for name in then.keys() & now.keys():  # a `jac` that is no longer given cannot mislead

            def repeat(name: str = name) -> Floats:
                return _derivatives(evaluate(x, True)).get(name, np.nan * then[name])

            slack = ROUNDING * np.abs(np.nan_to_num(then[name])).max()
            if not is_repeatable(then[name], [now[name]], repeat, slack):
                complaint = f"belongs to another problem: at x={x[0]}, jac now gives other values"
                raise file.refusal(complaint, REMEDY)

    def _verify_values(self, file: Journal, evaluate: Evaluate) -> None:
        """Evaluate the best point and a poor one again, and refuse the file if they differ.

        The best point alone would not do, since a change such as a new penalty may not affect it.
        """
        xs, functions, costs = map(np.concatenate, zip(*self._parts))
        [succeeded] = np.nonzero(np.isfinite(functions[:, 0]))
        if not len(succeeded):
            return
        first, best = succeeded[:_FIRST_DRAWS], succeeded[costs[succeeded].argmin()]
        # Take the worst of the first points, but avoid costs that occur repeatedly. Such a cost is
        # probably a fixed penalty, which would stay the same even if the objective has changed.
        _, rows, counts = np.unique(costs[first], return_index=True, return_counts=True)
        poor = first[rows[counts == counts.min()][-1:]]
        smallest = np.abs(functions[first]).min(axis=0)
        slack = np.nan_to_num(_ROUNDING_NEAR_ZERO * smallest, posinf=0)
        slack += _ROUNDING_OF_SQUARES * np.fmin(np.abs(functions[first[0]]), 1)

        def repeat(row: int) -> Floats:
            return evaluate(xs[[row]], False).functions()[0]

        checked = list(dict.fromkeys([best, *poor]))
        for row, *fresh in zip(checked, evaluate(xs[checked], False).functions()):
            is_equal = np.allclose(fresh, functions[row], ROUNDING, slack, equal_nan=True)
            if row == best and len(succeeded) > _FIRST_DRAWS and not is_equal:
                fresh.append(repeat(row))
                # The objective is noisy. The best value is then the luckiest one and would not be
                # repeated, so a point that is merely good is checked in its place.
                if not np.array_equal(fresh[0], fresh[1], equal_nan=True):
                    row = succeeded[costs[succeeded].argsort()[int(_GOOD_RANK * len(succeeded))]]
                    fresh = [repeat(row)]
            if not is_repeatable(functions[row], fresh, functools.partial(repeat, row), slack):
                now = f"the objective and constraints now give {fresh[0]}"
                change = f"it holds {functions[row]}, but {now}"
                raise file.refusal(f"belongs to another problem: at x={xs[row]} {change}", REMEDY)


def _derivatives(results: Results) -> dict[str, Floats]:
    """Return the derivatives among `results`, in a form that compares between evaluations."""
    found = {"gradient": results.gradient, "jacobian": results.jacobian}
    # A fit's Jacobian that was stored with several points was made by finite differences. It
    # follows from the residuals alone, so there is no `jac` to check.
    if results.factor is not None and len(results) == 1:
        found["factor"] = cost_gradient(results.factor)
    return {name: array for name, array in found.items() if array is not None}


def failures_are_mended(failed: Floats, evaluate: Evaluate) -> bool:
    """Evaluate a few of the `failed` points again, and return whether any of them gets a value."""
    rows = np.unique(np.linspace(0, len(failed) - 1, MOST_RETRIED).astype(int))
    return bool(len(failed) and np.isfinite(evaluate(failed[rows], False).values).any())
