"""Finding out which variables span many decades, from the values of the objective.

The range (0, 1e4) may be an ordinary one in millimetres, or a generous one for a rate near 0.1.
The bounds cannot tell which, and neither can a small guess, since it may just mean "about 0".
The objective can. In an ordinary range, the thousandth that is nearest to 0 is so short that the
objective is a straight line across it. If the objective bends there, something happens at small
magnitudes, and a uniform search would never see it.
"""

import numpy as np

from .._core import EPS, Batch, Box, Floats, Indices, Mask, Run, Search, along_axes
from .._core.log_box import MANY_DECADES, LogBox

_PROBES = 5  # evaluations for each variable that is tested
# The most of the budget that the tests may take: to try every variable that might span decades,
# or else to try only those whose bounds or guess suggest it.
_SHARE_FOR_ALL, _SHARE_FOR_SUGGESTED = 0.03, 0.25
_SHARE_WHILE_FLAT = 0.1  # of the budget, to look for a point that differs from the others
_BEND = 3  # the factor by which two slopes must differ, for the objective not to be straight
# Noise and fine ripples bend the objective everywhere. So its change near 0 must also differ by
# this factor from its change over the same distance at the far end of the range.
_UNLIKE = 100
_FLATNESS = 0.1  # the share of the values' range by which they may depart from a plane
_DEEPEST = 1e-12  # the share of its range to which a variable's magnitudes are followed down
_BELOW_GUESS = 1e-2  # the share of a guess to which a range that ends at 0 is searched


class Decades:
    """The magnitudes that the variables may have, in the window of `box` and given a `guess`."""

    def __init__(self, box: Box, guess: Floats) -> None:
        self._box = box
        self._side = np.where(box.low + box.high + guess < 0, -1, 1)  # the longer side of 0
        self._largest = largest = np.maximum(-box.low, box.high)
        nearest = np.maximum(np.maximum(box.low, -box.high), 0)
        has_one_sign = (box.low >= -box.step / 2) | (box.high <= box.step / 2)
        is_hinted = (nearest > 0) | ((guess != 0) & (np.abs(guess) < largest / MANY_DECADES))
        hint = np.where(nearest > 0, nearest, np.abs(guess))
        # A range of both signs is only suspected of spanning decades if the guess is small.
        unhinted = np.where(has_one_sign, _DEEPEST * largest, np.inf)
        self._least = np.maximum(np.where(is_hinted, hint, unhinted), box.step)
        below = np.where(has_one_sign & (nearest == 0) & is_hinted, _BELOW_GUESS, 1)
        self._smallest = np.maximum(below * self._least, box.step)
        self._is_hinted, self._excludes_zero = is_hinted, nearest > 0
        self._is_possible = self._least < largest / MANY_DECADES
        self._is_suggested = self._is_possible & (is_hinted | (largest > MANY_DECADES))

    def guessed_box(self) -> Box:
        """Return the box that the bounds and the guess suggest, before anything is evaluated."""
        return self._log_box(self._is_suggested, self._smallest)

    def measured_box(self, run: Run) -> Search[Box]:
        """Return the box for the global searches, with the decades that the objective shows."""
        # Where the values say nothing, only a range such as (1e-9, 1) is taken at its word.
        is_wide, smallest = self._is_possible & self._excludes_zero, self._smallest.copy()
        [tested] = self._is_possible.nonzero()
        if _PROBES * len(tested) > _SHARE_FOR_ALL * run.budget:
            [tested] = self._is_suggested.nonzero()
        if not 0 < _PROBES * len(tested) <= _SHARE_FOR_SUGGESTED * run.budget:
            return self._log_box(is_wide, smallest)

        if not run.nfev:
            random_point = self._box.interior().sample(run.rng, 1)
            yield Batch(run.starts[:1] if len(run.starts) else random_point)
        lengths = self._largest / MANY_DECADES
        bends, is_straight = yield from self._test(run, tested, lengths)
        if run.best.is_flat:
            yield from self._leave_plateau(run)
            bends, is_straight = yield from self._test(run, tested, lengths)
        # The user's small bound is overruled only if its variables are also straight together.
        doubted = tested[is_wide[tested] & is_straight & ~bends]
        if len(doubted) and (yield from self._is_plane(run, doubted)):
            is_wide[doubted] = False
        is_wide[tested] |= bends

        # Without a hint, the decades end where the objective has become a straight line.
        tested = tested[bends & ~self._is_hinted[tested]]
        while len(tested):
            lengths[tested] /= MANY_DECADES
            smallest[tested] = np.maximum(lengths, self._least)[tested]
            if len(tested := tested[lengths[tested] > 10 * self._least[tested]]):
                bends, _ = yield from self._test(run, tested, lengths)
                tested = tested[bends]
        return self._log_box(is_wide, smallest)

    def _log_box(self, is_wide: Mask, smallest: Floats) -> Box:
        box = LogBox(self._box, np.where(is_wide, smallest, np.nan)) if is_wide.any() else self._box
        return box.interior()

    def _leave_plateau(self, run: Run) -> Search[None]:
        """Sample by magnitude, since the only feature of a flat objective may be a small one."""
        box = self._log_box(self._is_possible, self._smallest)
        deadline = run.nfev + _SHARE_WHILE_FLAT * run.budget
        while run.best.is_flat and run.nfev < deadline:
            yield Batch(box.to_points(box.sample(run.rng, max(run.width, _PROBES))))

    def _is_plane(self, run: Run, variables: Indices) -> Search[bool]:
        """Whether the objective is linear where all of `variables` are small at once.

        A well at small magnitudes in several variables lies on none of the axes that `_test` tries.
        """
        count, least = _PROBES * (len(variables) + 1), self._least[variables]
        largest = self._largest[variables] / MANY_DECADES
        sizes = least * (largest / least) ** run.rng.random((count, len(variables)))
        points = np.tile(run.best.point, (count, 1))
        points[:, variables] = self._side[variables] * sizes
        values = (yield Batch(points := run.box.snap(points))).values
        terms = np.column_stack([np.ones(count), points[:, variables] / largest])
        errors = values - terms @ (np.linalg.pinv(terms) @ values)
        return bool(np.ptp(errors) <= _FLATNESS * np.ptp(values))

    def _test(self, run: Run, variables: Indices, lengths: Floats) -> Search[tuple[Mask, Mask]]:
        """Return where the objective bends within `lengths` of the small end, and where it is
        straight. It can be neither, if it is flat there or as rough as everywhere else.

        Each variable is moved alone, from the best point. Constraints count like the objective.
        """
        step, least, far = self._box.step, self._least, self._largest / 2
        start = least * (1 + 1e-6)  # the small end itself may be a bound
        offsets = np.maximum(lengths / 30, step), np.maximum(lengths, 2 * step)
        places = self._side * np.array([start, *(start + offsets), far, far + offsets[1]])
        places = run.box.snap(places)[:, variables]
        values = yield from along_axes(_functions_at, run.best.point, places, variables)
        low, middle, high, far, beyond = np.where(np.isfinite(values), values, np.inf)

        def change(first: Floats, second: Floats) -> Floats:
            """Return the difference, or 0 if it is only rounding or if both values failed."""
            is_real = np.abs(second - first) > 100 * EPS * np.minimum(abs(first), abs(second))
            return np.where(is_real, second - first, 0)

        widths = np.diff(places[:3], axis=0)[..., None]
        ratio = (change(middle, high) / widths[1]) / (change(low, middle) / widths[0])
        is_straight = (ratio > 1 / _BEND) & (ratio < _BEND)
        near_change = np.maximum(abs(change(low, middle)), abs(change(middle, high)))
        far_change = abs(change(far, beyond))
        is_unlike = (near_change > _UNLIKE * far_change) | (far_change > _UNLIKE * near_change)
        # A pole at 0 bends the objective too, but small magnitudes matter only if it falls there.
        falls = np.minimum(low, middle) < np.minimum(high, far)
        levels_off = (far_change == 0) & (abs(change(high, far)) < near_change)
        bends = (~is_straight & (near_change > 0) & (levels_off | (is_unlike & falls))).any(axis=1)
        return bends, is_straight[:, 0]


def _functions_at(points: Floats) -> Search[Floats]:
    return (yield Batch(points)).functions()
