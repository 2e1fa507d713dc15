"""Estimates of the inverse Hessian, from steps s and changes y of the gradient."""

from collections import deque

import numpy as np

from ...._core import Floats

# Above this many variables a dense matrix is too costly, and L-BFGS replaces it.
MOST_DENSE = 500
# L-BFGS remembers this many of the latest pairs (s, y).
_MEMORY = 30
# Before one update, a dense estimate that has proved too small is scaled up by at most this factor.
_MOST_SCALING = 100


class BFGS:
    """The BFGS update: equation 4 of the SSG-PSO paper, reading its p as ``1 / (y @ s)``."""

    def __init__(self, diagonal: Floats) -> None:
        self.matrix = np.diag(diagonal)

    def times(self, vector: Floats) -> Floats:
        return self.matrix @ vector

    def update(self, s: Floats, y: Floats) -> None:
        hy, scaled = self.matrix @ y, s / (s @ y)
        half = np.outer(scaled, (s + scaled * (y @ hy)) / 2 - hy)
        self.matrix += half + half.T

    def learn(self, s: Floats, y: Floats) -> None:
        """Update the estimate, after scaling it up if the step shows it to be too small.

        Updates alone would take many steps to correct an estimate that is too small.
        """
        self.matrix *= min(max(float(s @ y / (y @ self.matrix @ y)), 1), _MOST_SCALING)
        self.update(s, y)


class DFP(BFGS):
    """The Davidon-Fletcher-Powell update: equation 5 of the SSG-PSO paper."""

    def update(self, s: Floats, y: Floats) -> None:
        hy = self.matrix @ y
        self.matrix += np.outer(s, s / (s @ y)) - np.outer(hy, hy / (y @ hy))


class LimitedMemory:
    """L-BFGS, which stands in for either update where a dense matrix would be too large."""

    def __init__(self, diagonal: Floats) -> None:
        self.diagonal = diagonal
        self.pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)

    def times(self, vector: Floats) -> Floats:
        weights = []
        for s, y in reversed(self.pairs):
            weights.append(s @ vector / (s @ y))
            vector = vector - weights[-1] * y
        vector = self.diagonal * vector
        for (s, y), weight in zip(self.pairs, reversed(weights)):
            vector = vector + s * (weight - y @ vector / (s @ y))
        return vector

    def learn(self, s: Floats, y: Floats) -> None:
        self.pairs.append((s, y))
        self.diagonal = self.diagonal * (s @ y) / (y @ (self.diagonal * y))
