"""Following the trend beneath a rippled function, as if the ripples were noise."""

import math
from collections import deque

import numpy as np

from ...._core import EPS, Floats, Results, Rows, Search, Status
from ..subspace import Subspace
from .response_surface import ResponseSurface, count_terms

_FIRST_SAMPLE, _LEAST_SAMPLE = 2.0, 0.5  # points for each term of the quadratic
_GROWTH = 0.1  # of the points kept, in each sample; so a fit's time for each point is bounded
_QUICK_TERMS = 231  # as in 20 variables, where the fits take about 20 µs for each point
_MOST_KEPT = 2**22  # numbers in a fit
_FALLOFF = 2.5  # a weight falls with this power of the squared distance
_LEAST_WEIGHT = 1e-3
_ERRORS = 3.0  # the samples' spread, in standard errors of the lowest point
_STEPS = 2.0  # its least value, in lengths of the last step
_CHANGE = 0.65, 1.3  # the least and the largest factor on the spread in one generation
_RESHAPING = 0.35  # the power of the curvatures; 0.5 would take the fit's shape at once
_PATIENCE, _LEAST_SHRINKING = 4, 0.97  # factors on the evaluations, and on the spread meanwhile
_DRAWING_IN = 0.7  # the factor on the spread, while the evaluations double, that shows a trend
_LEAST_COMPLETE = 0.55  # of a sample, below which its failures count as its highest value
_FENCE = 8  # times the upper quartile's height, at which outliers are cut off


class TrendSearch:
    """Samples around the lowest point of a quadratic that is fitted to all nearby samples.

    The samples take the quadratic's shape, and draw in only as fast as its lowest point becomes
    certain. So they stay wider than the ripples until they have found the deepest one.
    """

    def __init__(self, subspace: Subspace) -> None:
        self.subspace, self.mean = subspace, subspace.x
        self._axes = np.diag(subspace.radius * subspace.span)
        self._xs, self._values = np.empty((0, subspace.dimension)), np.empty(0)
        self._terms = count_terms(subspace.dimension)
        self.bests: deque[float] = deque(maxlen=4)
        self._spread = math.inf  # of the latest generation's better half
        self._sizes = [(0, 0.0)]  # the evaluations and the logarithm of the samples' spread

    @staticmethod
    def first_sample(dimension: int) -> int:
        return round(_FIRST_SAMPLE * count_terms(dimension))

    @staticmethod
    def coarseness(dimension: int) -> float:
        """Return the factor on the size of the samples, so that a slow fit is made less often.

        A fit's time for each point grows with the square of its terms, and this offsets most of it.
        """
        return max((count_terms(dimension) / _QUICK_TERMS) ** 1.5, 1)

    def step(self) -> Search[None]:
        """Sample one generation, and move to the new fit's lowest point."""
        subspace, n = self.subspace, self.subspace.dimension
        count = self.coarseness(n) * max(_LEAST_SAMPLE * self._terms, _GROWTH * len(self._xs))
        count = max(count, self.first_sample(n) - len(self._xs), 4 * n, subspace.run.width)
        # Opposite pairs measure the slopes free of any error in the curvatures.
        steps = subspace.run.rng.standard_normal((int(count) // 2, n)) @ self._axes
        xs = subspace.clip(self.mean + np.vstack([np.zeros(n), steps, -steps]))
        results = yield from subspace.request(xs, take_late=self._take_late)
        subspace.run.counts.end_iteration()
        has_value = results.status == Status.COMPLETE
        costs = np.where(has_value, results.costs, np.inf)
        self.bests.append(costs.min())
        if not has_value.any():
            self._spread = 0.0
            return
        least, median, quartile, highest = np.quantile(costs[has_value], [0, 0.5, 0.75, 1])
        self._spread = median - least
        values = np.minimum(costs, min(highest, least + _FENCE * (quartile - least)))
        # A few failures would only add noise, while many mark a region to leave.
        kept = has_value | (has_value.mean() < _LEAST_COMPLETE)
        self._learn(xs[kept], values[kept])

    def _take_late(self, _: Rows, points: Floats, results: Results) -> None:
        """Keep late samples for the next fit, cut off at the highest value that it has."""
        kept, box = results.status == Status.COMPLETE, self.subspace.box
        self._xs = np.vstack([self._xs, self.subspace.shrink(box.to_positions(points[kept]))])
        highest = self._values.max() if len(self._values) else np.inf
        self._values = np.append(self._values, np.minimum(results.costs[kept], highest))

    def _learn(self, xs: Floats, values: Floats) -> None:
        xs, values = np.vstack([self._xs, xs]), np.append(self._values, values)
        distances = np.mean(((xs - self.mean) @ np.linalg.inv(self._axes)) ** 2, axis=1)
        weights = np.maximum(distances, 1) ** -_FALLOFF
        kept = np.flatnonzero(weights > _LEAST_WEIGHT)[-_MOST_KEPT // self._terms :]
        self._xs, self._values = xs[kept], values[kept]
        surface = ResponseSurface(self._xs, self._values, self.mean, self._axes, weights[kept])
        if not 0 < surface.variance < np.inf:
            self._spread = 0.0
            return
        bowl = surface.bowl(self.subspace.lower, self.subspace.upper)
        shape = (bowl.curvatures / np.exp(np.log(bowl.curvatures).mean())) ** -_RESHAPING
        error, step = np.sqrt(np.mean(([bowl.errors, bowl.step] / shape) ** 2, axis=1))
        factor = np.clip(max(min(_ERRORS * error, 1), _STEPS * step), *_CHANGE)
        self.mean, self._axes = bowl.lowest, factor * shape[:, None] * bowl.directions
        self._sizes.append((self.subspace.evaluations, self._sizes[-1][1] + math.log(factor)))

    @property
    def is_drawing_in(self) -> bool:
        """Whether the samples close in on a point, as they do when there is a trend to follow."""
        return self._shrinking(2) < _DRAWING_IN

    def _shrinking(self, factor: float) -> float:
        """Return the change of the samples' spread while the evaluations grew by `factor`."""
        evaluations, sizes = np.transpose(self._sizes)
        change = sizes[-1] - np.interp(evaluations[-1] / factor, evaluations, sizes)
        return math.exp(np.clip(change, -1, 1))

    def should_stop(self, negligible: float) -> bool:
        """Whether it has converged, to within `negligible` in cost, or has lost the trend."""
        least = 2 * _PATIENCE * self.first_sample(self.subspace.dimension)
        # Even if the ripples were all noise, more samples would locate a trend more closely.
        if self.subspace.evaluations > least and self._shrinking(_PATIENCE) > _LEAST_SHRINKING:
            return True
        lengths = np.linalg.svd(self._axes, compute_uv=False)
        negligible = max(negligible, 8 * EPS * abs(self.bests[-1]))
        return not (
            self._spread > 0
            and max(self._spread, max(self.bests) - min(self.bests)) > negligible
            and self.subspace.resolution.min() < lengths.max() < min(1e7 * lengths.min(), 1e50)
        )
