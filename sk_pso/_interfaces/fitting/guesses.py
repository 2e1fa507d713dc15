"""Further guesses for the parameters that a model is not linear in.

Such a parameter is nearly always a place on the x axis, a width or a rate along it, a frequency, or
a pure number. Which one cannot be known, so each draw gives each parameter one of these at random,
and the model's output shows which draws are promising.
"""

import numpy as np

from ..._core import Floats, Indices
from .diagnosis import strongest_wave
from .jacobian import column_norms, dense
from .minimum import Minimum, Model

_SPREAD = 0.6  # the standard deviation of the logarithm of a pure number
# Widths are drawn on a logarithmic scale, from this share of the span of x up to the whole span.
_NARROWEST = 0.01
# A draw near the start scales it by up to this many powers of ten, without a guess and with one.
_DECADES = 6.0, 1.5
_MIRRORED = 0.2  # the chance that a value has the opposite sign to the one in the guess


class Guesses:
    """Draws parameters within the bounds. `has_guess` says whether the user gave the start."""

    def __init__(self, model: Model, rng: np.random.Generator, has_guess: bool) -> None:
        self._model, self._rng, self._has_guess = model, rng, has_guess

    def anew(self, count: int, best: Minimum | None) -> Floats:
        """Return rows in which every parameter is drawn."""
        kinds, usual = self._kinds(count, best, None)
        # The kinds that need no data share one half of the chances, and the hints the other.
        weights = np.where(np.arange(len(kinds)) < usual, 1 / usual, 1 / max(len(kinds) - usual, 1))
        # The highest of these random keys belongs to each kind with a chance of its weight.
        keys = self._rng.random(kinds.shape) ** (1 / weights[:, None, None])
        rows = np.choose(np.where(np.isnan(kinds), -1, keys).argmax(axis=0), kinds)
        return np.where(np.isnan(rows), self._model.start, rows)

    def of_each_kind(self) -> Floats:
        """Return a row for each kind of value, in which all parameters are of that kind."""
        kinds = self._kinds(1, None, None)[0]
        return np.where(np.isnan(kinds), self._model.start, kinds)[:, 0]

    def beside(self, best: Minimum, varied: Indices) -> Floats:
        """Return copies of the `best` point, in which one parameter has each kind of value in turn.

        What that point has missed shows in its residuals, so they give the hints.
        """
        kinds, usual = self._kinds(1, best, best.fields.fun)
        has_hints = len(kinds) > usual + 1
        kinds = kinds[usual if has_hints else 0 :, 0]
        rows = np.where(np.eye(kinds.shape[1], dtype=bool)[varied, None], kinds, best.fields.x)
        return rows[np.isfinite(rows).all(axis=2)]

    def _kinds(
        self, count: int, best: Minimum | None, heights: Floats | None
    ) -> tuple[Floats, int]:
        """Return `count` rows of each kind, NaN outside the bounds, and how many need no data."""
        rng, model, data = self._rng, self._model, self._model.residuals.data
        (lower, upper), guess, shape = model.bounds, model.start, (count, len(model.start))
        signs = np.where((rng.random(shape) < _MIRRORED) ^ (guess < 0), -1, 1)
        has_range = np.isfinite(upper - lower).any()
        kinds = [lower + (upper - lower) * rng.random(shape)] if has_range else []
        decades = _DECADES[self._has_guess] * rng.uniform(-1, 1, shape) * rng.random((count, 1))
        kinds.append(signs * (np.abs(guess) + (guess == 0)) * 10**decades)
        if best:
            # This is about the distance over which each parameter reshapes the model.
            reaches = best.diagnosis.signal / column_norms(dense(best.fields.jac))
            kinds.append(best.fields.x + reaches * rng.standard_normal(shape))
        usual = len(kinds)
        if data and data.places is not None:
            y = data.heights if heights is None else heights[: len(data.heights)]
            kinds += [*_hinted(rng, data.places, y, signs)]
        return np.where((lower < kinds) & (kinds < upper), kinds, np.nan), usual


def _hinted(rng: np.random.Generator, places: Floats, y: Floats, signs: Floats) -> Floats:
    """Return for each kind of value an array like `signs`, as heights `y` at `places` suggest."""
    shape, x = signs.shape, places[:, rng.integers(places.shape[1])]
    kinds = [np.exp(rng.normal(0, _SPREAD, shape)) * signs]  # a pure number
    if (span := np.ptp(x)) > 0 and np.ptp(y) > 0:
        # A peak lies where y stands out from its median. A step or a bend may lie anywhere.
        height = (np.abs(y - np.median(y)) / np.ptp(y)) ** 4
        kinds += [rng.choice(x, shape, p=height / height.sum()), rng.choice(x, shape)]
        widths = span * _NARROWEST ** rng.random((2, *shape)) * signs
        kinds += [widths[0], 1 / widths[1]]
        if frequency := strongest_wave(x, y - y.mean())[0]:
            # A model may describe a wave by its frequency, its angular frequency or its period.
            spellings = frequency, 2 * np.pi * frequency, 1 / frequency
            kinds += [spelling * signs for spelling in spellings]
    return np.array(kinds)
