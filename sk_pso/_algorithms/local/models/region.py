"""The trust region: an ellipsoid that follows the curvature, so that a narrow valley looks round.

An *offset* is a point's place relative to the centre, in coordinates that make the region the unit
ball.
"""

import numpy as np

from ...._core import Floats
from ..subspace import Subspace
from .steps import Step

# With each step, the region's shape takes on a share of the models' curvature, which is the rate
# divided by the number of variables. A curvature may be wrong, so it counts as at most a factor of
# exp(_LOG_CURVATURE) above or below the mean.
_LEARNING_RATE, _LEAST_VARIABLES, _LOG_CURVATURE = 1.5, 4, 3.0
_THINNEST = 1e-6  # the least ratio of the shortest axis to the longest
#: Below this coverage, nothing at all is known about a direction.
UNCOVERED = 1e-8


class Region:
    """It lies in the coordinates of the global searches, in which many decades are logarithmic."""

    def __init__(self, subspace: Subspace) -> None:
        self._subspace, self._box = subspace, subspace.run.search_box(subspace.point)
        # Any measured scales replace the widths of the box.
        per_unit = (self._box.span / self._box.widths(subspace.point))[subspace.variables]
        self._scale = per_unit * subspace.span * subspace.units
        self.centre = self._start = subspace.point  # in the user's units
        self.axes = subspace.radius * np.eye(subspace.dimension)  # as shares of the scale

    @property
    def radius(self) -> float:
        return float(np.abs(self.axes).max())

    def offsets(self, points: Floats) -> Floats:
        return self._shares(self._box.to_positions(points)) @ np.linalg.inv(self.axes)

    def xs(self, offsets: Floats) -> Floats:
        """Return the nearest places within the bounds, in the subspace's coordinates."""
        positions = np.tile(self._box.to_positions(self.centre), (len(offsets), 1))
        positions[:, self._subspace.variables] += offsets @ self.axes * self._scale
        return self._subspace.clip(self._subspace.shrink(self._box.to_points(positions)))

    def bounds(self) -> tuple[Floats, Floats]:
        """Return `walls` and `room`, such that the bounds are ``walls @ offset <= room``."""
        room = np.append(self._shares(self._box.upper), -self._shares(self._box.lower))
        return np.vstack([self.axes.T, -self.axes.T]), np.clip(room, 0, 1e100)

    def spread(self, known: Floats, around: Floats, length: float, n: int, lean: Floats) -> Floats:
        """Return `n` offsets at a distance of `length` from `around`, where least is `known`.

        Each lies on the side that `lean` points to, unless a bound is in the way there.
        """
        offsets, subspace = known, self._subspace
        for turn in range(n):
            direction = least_covered(offsets - around)[1]
            if turn:
                # One direction may stay the least covered, and a batch must not repeat a point.
                direction += subspace.run.rng.standard_normal(len(lean)) / (4 * len(lean)) ** 0.5
            sides = np.copysign(length, direction @ lean) * np.array([direction, -direction])
            sides = self.offsets(subspace.to_points(self.xs(around + sides)))
            reach = np.abs((sides - around) @ direction)
            offsets = np.vstack([offsets, sides[int(reach[0] < 0.7 * reach[1])]])
        return offsets[len(known) :]

    def reshape(self, step: Step, factor: float) -> None:
        """Scale the region by `factor`, and stretch it where the `step` found little curvature."""
        logs = np.log(step.curvatures)
        logs = np.clip(logs - logs.mean(), -_LOG_CURVATURE, _LOG_CURVATURE)
        rate = _LEARNING_RATE / max(len(logs), _LEAST_VARIABLES)
        stretch = factor * np.exp(-rate / 2 * (logs - logs.mean()))
        _, lengths, directions = np.linalg.svd(stretch[:, None] * step.directions @ self.axes)
        # Without bounds, the region may grow as large as the distance that the search has come.
        longest = max(1, np.abs(self._shares(self._box.to_positions(self._start))).max())
        lengths = np.minimum(lengths, longest)
        self.axes = directions.T * np.maximum(lengths, _THINNEST * lengths[0]) @ directions

    def _shares(self, positions: Floats) -> Floats:
        moves = positions - self._box.to_positions(self.centre)
        return moves[..., self._subspace.variables] / self._scale


def least_covered(offsets: Floats) -> tuple[float, Floats]:
    """Return how well `offsets` cover the direction that they cover least, and that direction.

    One point at the edge of the region gives a coverage of 1. Far points count for less.
    """
    weighted = offsets / np.maximum(1, (offsets**2).sum(axis=1, keepdims=True) / 4)
    coverages, directions = np.linalg.eigh(weighted.T @ weighted)
    # Among directions that are not covered at all, the one nearest to an axis is taken.
    least = directions[:, coverages < max(UNCOVERED, coverages[0] * (1 + 1e-9))]
    direction = least @ least[(least**2).sum(axis=1).argmax()]
    return coverages[0], direction / np.linalg.norm(direction)
