"""Finding out which variables span many decades, from the values of the objective.

The range (0, 1e4) may be an ordinary one in millimetres, or a generous one for a rate near 0.1.
The bounds cannot tell which, and neither can a small guess, since it may just mean "about 0".
The objective can. In an ordinary range, the thousandth that is nearest to 0 is so short that the
objective is a straight line across it. If the objective bends there, something happens at small
magnitudes, and a uniform search would never see it. Such a variable is called wide, and the global
searches move it in a `LogBox`, half by order of magnitude and half linearly.

The smallest magnitude that is searched depends on the kind of range:

- In a range of one sign, such as (1e-15, 1), it is the end that is nearest to 0.
- In a range that ends at 0, such as (0, 1e9), it is a hundredth of a small `x0`. Without such a
  guess, it is the size at which the objective becomes a straight line.
- In a range of both signs, such as (-1e9, 1e9), it is the size of `x0`. With no `x0`, or an `x0` of
  0, the variable is searched linearly.
"""

import numpy as np

from .._core import EPS, Batch, Box, Floats, Indices, Mask, Run, Search, along_axes
from .._core.space.log_box import MANY_DECADES, LogBox

# Testing whether a variable spans many decades takes this many evaluations: three near 0, and two
# far from it.
_PROBES = 5
# Every variable that might span decades is tested if that costs at most _SHARE_FOR_ALL of the
# budget. Otherwise only those whose bounds or guess suggest decades are tested, if that costs at
# most _SHARE_FOR_SUGGESTED.
_SHARE_FOR_ALL, _SHARE_FOR_SUGGESTED = 0.03, 0.25
# If the objective has had the same value everywhere so far, up to this fraction of the budget is
# spent on finding a point where it differs.
_SHARE_WHILE_FLAT = 0.1
# The objective counts as linear along a variable if two neighbouring slopes differ by less than
# this factor.
_BEND = 3
# Noise and fine ripples make the objective nonlinear everywhere. So nonlinearity near 0 counts only
# if the objective's change there differs by this factor from the change over the same distance in
# the middle of the range.
_UNLIKE = 100
# The objective counts as linear in several variables if the errors of a linear fit are at most this
# fraction of the spread of its values.
_FLATNESS = 0.1
# Unless a bound or x0 suggests a smaller value, a variable is searched down to this fraction of its
# range.
_DEEPEST = 1e-12
# A guess may be too large, so a range that ends at 0 is searched down to this share of the guess.
_BELOW_GUESS = 1e-2


class Decades:
    """Decides which variables need a logarithmic scale, and the least magnitude to search in each.

    `guess` is a typical point, with 0 for each variable of which nothing is known.
    """

    def __init__(self, box: Box, guess: Floats) -> None:
        self._box = box
        # For each variable, +1 or -1: the side of 0 on which its range is longer, and on which it
        # is tested.
        self._side = np.where(box.low + box.high + guess < 0, -1, 1)
        self._largest = largest = np.maximum(-box.low, box.high)
        nearest = np.maximum(np.maximum(box.low, -box.high), 0)
        has_one_sign = (box.low >= -box.step / 2) | (box.high <= box.step / 2)
        # A bound that excludes 0, or a guess far smaller than the range, hints at a magnitude.
        is_hinted = (nearest > 0) | ((guess != 0) & (np.abs(guess) < largest / MANY_DECADES))
        hint = np.where(nearest > 0, nearest, np.abs(guess))
        # A range of both signs is only suspected of spanning decades if the guess is small.
        unhinted = np.where(has_one_sign, _DEEPEST * largest, np.inf)
        # `_least` is the smallest magnitude at which each variable is evaluated when its scale is
        # chosen. The searches may later go further down, to `_smallest`.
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
        """Evaluate near 0, and return a box that is logarithmic where small values matter."""
        # Start from what the bounds say: a variable gets a logarithmic scale if they exclude 0 and
        # span decades, as (1e-9, 1) does. If the budget allows, evaluations near 0 then correct
        # that.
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
        # Bounds such as (1e-9, 1) may only be meant to keep a variable from 0. Such a variable gets
        # a linear scale after all, if the objective is linear in it near 0, both alone and together
        # with the other such variables.
        doubted = tested[is_wide[tested] & is_straight & ~bends]
        if len(doubted) and (yield from self._is_plane(run, doubted)):
            is_wide[doubted] = False
        is_wide[tested] |= bends

        # If neither a bound nor x0 says how small a variable can usefully be, evaluate it ever
        # closer to 0, until the objective has become linear in it.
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
        """Sample over all orders of magnitude, until some value differs from the others.

        An objective that looks flat may have its only feature at small magnitudes.
        """
        box = self._log_box(self._is_possible, self._smallest)
        deadline = run.nfev + _SHARE_WHILE_FLAT * run.budget
        while run.best.is_flat and run.nfev < deadline:
            yield Batch(box.to_points(box.sample(run.rng, max(run.width, _PROBES))))

    def _is_plane(self, run: Run, variables: Indices) -> Search[bool]:
        """Whether the objective is linear where all of `variables` are small at once.

        `_test` moves one variable at a time, so it misses a minimum that needs several of them to
        be small together.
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
        """Test the shape of the objective within `lengths` of the small end of each range.

        Return two masks over `variables`: where the objective bends, and where it is straight. It
        can be neither, if it is flat there or as rough as everywhere else.

        Each variable is moved alone, from the best point. A bend in a constraint counts like one in
        the objective.
        """
        step, least, far = self._box.step, self._least, self._largest / 2
        start = least * (1 + 1e-6)  # the small end itself may be a bound
        # Three unevenly spaced points near 0 give two slopes, which differ if the objective is
        # nonlinear there. Two more points, halfway up the range, show how much it changes
        # elsewhere.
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
        # An objective that rises to infinity at 0 is nonlinear too. But small magnitudes are worth
        # searching only if the objective is lower there than further out.
        falls = np.minimum(low, middle) < np.minimum(high, far)
        # Small magnitudes also matter if the objective changes there and is flat further out.
        levels_off = (far_change == 0) & (abs(change(high, far)) < near_change)
        bends = (~is_straight & (near_change > 0) & (levels_off | (is_unlike & falls))).any(axis=1)
        return bends, is_straight[:, 0]


def _functions_at(points: Floats) -> Search[Floats]:
    return (yield Batch(points)).functions()
