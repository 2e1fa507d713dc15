"""Variable projection (Golub and Pereyra 1973): solving exactly for the parameters that are linear.

Most models are linear in their amplitudes and offsets. A search then needs to find only the other
parameters, and the valleys in which an amplitude offsets a rate disappear. Which parameters are
linear is found from calls alone, and may be wrong. So what this module returns is only a start for
a descent on the whole model.
"""

import itertools

import numpy as np
from scipy.optimize import lsq_linear

from ..._core import Floats
from .jacobian import column_norms, norm
from .minimum import Evaluate, Model

# A parameter is tested by moves of these shares of its size. The moves are large, and unequal so
# that an odd function does not pass.
_MOVES = 0.6, -0.35
# Changes count as linear within this relative error, which allows for a model in float32.
_LINEAR = 1e-4
# A change below this share of the residuals tells nothing, since its term has all but vanished.
_FAINT = 1e-8
# A move that changes the residuals by less than this share is lengthened, up to _LENGTHS in all.
_SLIGHT, _LENGTHS = 0.01, 3
_LOUDER = 1e60  # A move that has changed nothing at all is tried again, longer by this factor.


class Projection:
    """Knows which parameters of `model` are linear together, as far as `detect` has seen."""

    def __init__(self, model: Model, evaluate: Evaluate) -> None:
        self._model, self._evaluate = model, evaluate
        size = len(model.start)
        self.is_linear, self._looks_linear, self._is_refuted = np.zeros((3, size), dtype=bool)
        # In a * (1 + b * x), each of a and b is linear alone, but they are not so together.
        self._conflicts = np.zeros((size, size), dtype=bool)

    def detect(self, x: Floats, values: Floats) -> None:
        """Test the parameters at `x`, where the residuals are `values`. One failure is final."""
        moves = np.zeros(len(x))
        changes: dict[int, Floats] = {}  # of the parameters that are linear here

        def adds_up(moved: list[int]) -> bool:
            [found] = self._evaluate((x + moves * np.isin(range(len(x)), moved))[None])
            parts = [changes[j] for j in moved]
            error = np.inf if found is None else norm(found - values - sum(parts))
            sizes = [norm(part) for part in parts]
            return bool(error <= _LINEAR * max(min(sizes), _LINEAR * max(sizes)))

        for j in np.flatnonzero(~self._is_refuted).tolist():
            if found := self._probe(x, values, j):
                moves[j], change, is_linear = found
                self._looks_linear[j], self._is_refuted[j] = True, not is_linear
                changes |= {j: change} if is_linear else {}
        if len(changes) > 1 and not adds_up([*changes]):
            for pair in itertools.combinations(changes, 2):
                self._conflicts[pair] = self._conflicts[pair] or not adds_up([*pair])
        for j, may_be in enumerate(self._looks_linear & ~self._is_refuted):
            self.is_linear[j] = may_be and not (self.is_linear & self._conflicts[:, j]).any()

    def _probe(self, x: Floats, values: Floats, j: int) -> tuple[float, Floats, bool] | None:
        """Return a move of parameter `j`, its effect and whether that is linear, if it has one.

        Everything is linear over a short move. So one that changes little is made longer.
        """
        (lower, upper), length, found = self._model.bounds, abs(x[j]) or 1.0, None
        for _ in range(_LENGTHS):
            points = np.tile(x, (2, 1))
            points[:, j] += np.multiply(_MOVES, length)
            if is_cut := not ((lower <= points) & (points <= upper)).all():
                points[:, j] = x[j] + np.abs(_MOVES) * self._moves(x, length)[j]
            rows = self._evaluate(points)
            first, second = (np.nan * values if row is None else row - values for row in rows)
            share, (move, other) = (norm(first) + norm(second)) / norm(values), points[:, j] - x[j]
            if not share <= _FAINT:
                error = norm(second - other / move * first)
                found = move, first, bool(error <= _LINEAR * norm(first) < np.inf)
            is_decided = found and not (found[2] and share < _SLIGHT)
            if is_decided or (is_cut and abs(move) < _MOVES[0] * length / 2):
                break
            length /= max(share, _FAINT)
        return found

    def solve(self, x: Floats) -> tuple[Floats, Floats] | None:
        """Return `x` with the best linear parameters and its predicted residuals, if there are any.

        It takes one call, and one more for each linear parameter.
        """
        [linear], (lower, upper) = np.nonzero(self.is_linear), self._model.bounds
        base = np.where(self.is_linear, np.clip(0, lower, upper), x)
        moves, axes = self._moves(base, np.abs(x) + (x == 0)), np.eye(len(x))[linear]
        values, *probes = self._evaluate(np.vstack([base, base + moves * axes]))
        if values is None or any(probe is None for probe in probes):
            return None
        if not len(linear):
            return x, values
        columns = np.array(probes).T - values[:, None]
        # A term such as a * exp(-rate * year) shows only if its amplitude is huge.
        shares = column_norms(columns) / norm(values)
        for i in np.flatnonzero(shares < _FAINT):
            longer = self._moves(base, np.abs(moves) * (1 / shares[i] if shares[i] else _LOUDER))
            if longer[linear[i]] != moves[linear[i]]:
                [probe] = self._evaluate((base + longer * axes[i])[None])
                if probe is not None:
                    columns[:, i], moves[linear[i]] = probe - values, longer[linear[i]]
        norms = column_norms(columns)
        if not np.isfinite(norms).all() or not 0 < (size := norm(values)) < np.inf:
            return None
        # The problem is solved in units in which the columns and the residuals have a length of 1.
        columns = columns / np.where(norms > 0, norms, 1)
        units = moves[linear] * size / np.where(norms > 0, norms, size)
        limits = np.sort([(lower - base)[linear] / units, (upper - base)[linear] / units], axis=0)
        best = np.linalg.lstsq(columns, -values / size, rcond=_FAINT)[0]
        if ((best < limits[0]) | (best > limits[1])).any() and (limits[0] < limits[1]).all():
            best = lsq_linear(columns, -values / size, limits, method="bvls").x
        base[linear] += best * units
        return np.clip(base, lower, upper), values + size * (columns @ best)

    def _moves(self, x: Floats, lengths: Floats | float) -> Floats:
        """Return moves from `x` of up to these `lengths`, each towards its further bound."""
        below, above = self._model.bounds - x
        return np.where(above >= -below, np.minimum(lengths, above), np.maximum(-lengths, below))
