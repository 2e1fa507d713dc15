"""Further guesses for parameters that lack bounds, and so have no range to draw from.

A parameter of a model is nearly always a place on the x axis, a width or a rate along it, a level
or a slope of y, or a pure number. Which one cannot be known, so each draw gives each parameter one
of these at random, and the model's output shows which draws are promising.
"""

import numpy as np

from ..._core import Floats, at_least_one
from .diagnosis import Data, strongest_wave

# A size that the data suggest is only roughly right, so it is multiplied by a random factor. The
# logarithm of that factor has this standard deviation.
_JITTER = 0.3
# Widths are drawn on a logarithmic scale, from this share of the span of x up to the whole span.
_NARROWEST = 0.01
# A draw near the guess changes each parameter with this chance, as some may be right already.
_CHANGED = 0.6


def near(rng: np.random.Generator, guess: Floats, decades: float, count: int) -> Floats:
    """Return copies of `guess` with some parameters scaled by up to that many `decades`."""
    shape = count, len(guess)
    scaled = np.where(guess != 0, guess, rng.choice([-1, 1], shape))
    scaled *= 10 ** rng.uniform(-decades, decades, shape)
    return np.where(at_least_one(rng.random(shape), _CHANGED), scaled, guess)


def hinted(rng: np.random.Generator, data: Data, signs: Floats) -> Floats:
    """Return a row of values that the `data` suggest for each row of `signs`."""
    assert data.places is not None
    shape, y = signs.shape, data.heights
    # Each entry of `kinds` has a value for every draw and parameter. The first is a pure number.
    kinds = [np.exp(rng.normal(0, 2 * _JITTER, shape)) * signs]

    def sizes(*choices: float) -> Floats:
        return rng.choice(choices, shape) * np.exp(rng.normal(0, _JITTER, shape)) * signs

    # An amplitude, and a level of y.
    kinds += [sizes(np.ptp(y)), rng.choice([y.min(), y.max(), np.median(y), y[0]], shape)]
    x = data.places[:, rng.integers(data.places.shape[1])]
    if (span := np.ptp(x)) > 0 and np.ptp(y) > 0:
        # Places on the x axis. A peak lies where y stands out from its median, and a step lies
        # where y is halfway between its extremes.
        height = np.abs(y - np.median(y)) ** 4
        halfway = x[np.abs(y - (y.min() + y.max()) / 2).argmin()]
        places = rng.choice(x, shape, p=height / height.sum())
        kinds += [places, np.where(rng.random(shape) < 0.5, halfway, rng.choice(x, shape))]
        # A width, a rate, and a slope or an area.
        widths = span * _NARROWEST ** rng.random((2, *shape)) * signs
        kinds += [widths[0], 1 / widths[1], sizes(np.ptp(y) / span, np.ptp(y) * span / 10)]
        if frequency := strongest_wave(x, y - y.mean())[0]:
            # A model may describe a wave by its frequency, its angular frequency or its period.
            spellings = frequency, 2 * np.pi * frequency, 1 / frequency
            kinds.append(rng.choice(spellings, shape) * signs)
    return np.choose(rng.integers(len(kinds), size=shape), kinds)
