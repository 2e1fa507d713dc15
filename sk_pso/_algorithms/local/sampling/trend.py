"""Following the trend beneath noise, or beneath ripples as if they were noise."""

import math
from collections import deque

import numpy as np

from ...._core import EPS, Floats, Results, Rows, Search, Status
from ..subspace import Subspace
from .response_surface import ResponseSurface

_FIRST_SAMPLE, _LEAST_SAMPLE = 2.0, 0.5  # points for each term of the quadratic
_GROWTH = 0.1  # of the points kept, in each sample; so a fit's time for each point is bounded
_QUICK_TERMS = 231  # as in 20 variables, where the fits take about 20 µs for each point
_MOST_KEPT = 2**22  # numbers in a fit
_FALLOFF = 2.5  # a weight falls with this power of the squared distance
_LEAST_WEIGHT = 1e-3
# The samples' spread, in standard errors of the lowest point. With ripples it is the first number.
# With noise it lies between the other two: wide samples rise above the noise, but they must draw in
# as far as the fit's errors come from the function's shape instead.
_ERRORS, _NOISY_ERRORS = 3.0, (0.5, 7.0)
_POOLED = 8  # generations, whose repeats measure the noise
_STEPS = 2.0  # the samples' least spread, in lengths of the last step
_CHANGE = 0.65, 1.3  # the least and the largest factor on the spread in one generation
_RESHAPING = 0.35  # the power of the curvatures; 0.5 would take the fit's shape at once
_PATIENCE, _LEAST_SHRINKING = 4, 0.97  # factors on the evaluations, and on the spread meanwhile
_DRAWING_IN = 0.7  # the factor on the spread, while the evaluations double, that shows a trend
_LEAST_COMPLETE = 0.55  # of a sample, below which its failures count as its highest value
_FENCE = 8  # times the upper quartile's height, at which outliers are cut off


def trend_generation(dimension: int) -> float:
    """Return about the evaluations that a large generation takes, with cross terms."""
    terms = math.comb(dimension + 2, 2)
    return _FIRST_SAMPLE * terms * _coarseness(terms)


def _coarseness(terms: int) -> float:
    """Return the factor on the size of the samples, so that a slow fit is made less often.

    A fit's time for each point grows with the square of its terms, and this offsets most of it.
    """
    return max((terms / _QUICK_TERMS) ** 1.5, 1)


class TrendSearch:
    """Samples around the lowest point of a quadratic that is fitted to all nearby samples.

    The samples take the quadratic's shape, and draw in only as fast as its lowest point becomes
    certain. So they stay wider than the ripples until they have found the deepest one.

    Without `cross_terms` a fit needs far fewer points, but cannot turn. With `repeats`, it
    evaluates the centre of each generation that many more times, to measure the noise.
    """

    surface: ResponseSurface | None = None  # the latest fit
    noise_share = 1.0  # of its errors; the rest comes from the shape of the function

    def __init__(self, subspace: Subspace, *, cross_terms: bool = True, repeats: int = 0) -> None:
        self.subspace, self.mean, n = subspace, subspace.x, subspace.dimension
        self._cross_terms, self._centres = cross_terms, 1 + repeats
        self._noises: deque[float] = deque(maxlen=_POOLED)  # the variances of the repeats
        self._terms = math.comb(n + 2, 2) if cross_terms else 2 * n + 1
        self._axes = np.diag(subspace.radius * subspace.span)
        self._samples: list[Floats] = []  # each row has a point, and then its `_functions`
        self._count = 0  # of the samples in the latest fit
        self._multipliers: Floats | float = 0.0
        self._ceiling = math.inf  # at which the latest generation's values were cut off
        self.bests: deque[float] = deque(maxlen=4)
        self._spread = math.inf  # of the latest generation's better half
        self._sizes = [(0, 0.0)]  # the evaluations and the logarithm of the samples' spread

    def step(self, least: float = 0, most: float = math.inf) -> Search[None]:
        """Sample about `least` to `most` points, and move to the new fit's lowest point."""
        subspace, n, first = self.subspace, self.subspace.dimension, _FIRST_SAMPLE * self._terms
        count = _coarseness(self._terms) * max(_LEAST_SAMPLE * self._terms, _GROWTH * self._count)
        count = min(max(count, first - self._count, 4 * n, subspace.run.width, least), most)
        # Opposite pairs measure the slopes free of any error in the curvatures.
        steps = subspace.run.rng.standard_normal((int(count) // 2, n)) @ self._axes
        xs = subspace.clip(self.mean + np.vstack([np.zeros((self._centres, n)), steps, -steps]))
        results = yield from subspace.request(xs, take_late=self._take_late)
        subspace.run.counts.end_iteration()
        self.bests.append(results.costs.min())
        if self._centres > 1 and np.isfinite(repeated := results.values[: self._centres]).all():
            self._noises.append(repeated.var(ddof=1))
        functions, self._spread = self._functions(results), 0.0
        if (has_value := np.isfinite(functions).all(axis=1)).any():
            shares = 0, 0.5, 0.75, 1
            lowest, median, quartile, highest = np.quantile(functions[has_value, 0], shares)
            self._spread = median - lowest
            self._ceiling = min(highest, lowest + _FENCE * (quartile - lowest))
            # A few failures would only add noise, while many mark a region to leave.
            self._keep(xs, functions, with_failures=has_value.mean() < _LEAST_COMPLETE)
            self._learn()

    def _functions(self, results: Results) -> Floats:
        """Return the objective, with inf for no value, and the constraints as inequalities."""
        if self.subspace.run.constrained and results.equalities is not None:
            return np.hstack([results.functions(), -results.equalities])
        return np.where(results.status == Status.COMPLETE, results.costs, np.inf)[:, None]

    def _take_late(self, _: Rows, points: Floats, results: Results) -> None:
        xs = self.subspace.shrink(self.subspace.box.to_positions(points))
        self._keep(xs, self._functions(results), with_failures=False)

    def _keep(self, xs: Floats, functions: Floats, *, with_failures: bool) -> None:
        has_value = np.isfinite(functions[:, 0])
        values = np.where(has_value, np.minimum(functions[:, 0], self._ceiling), self._ceiling)
        rows = np.column_stack([xs, values, functions[:, 1:]])
        self._samples.append(rows[(has_value | with_failures) & np.isfinite(rows).all(axis=1)])

    def _learn(self) -> None:
        subspace, samples, n = self.subspace, np.vstack(self._samples), self.subspace.dimension
        offsets = (samples[:, :n] - self.mean) @ np.linalg.inv(self._axes)
        weights = np.maximum(np.mean(offsets**2, axis=1), 1) ** -_FALLOFF
        kept = np.flatnonzero(weights > _LEAST_WEIGHT)[-_MOST_KEPT // self._terms :]
        self._samples, self._count = [samples[kept]], len(kept)
        data = samples[kept, :n], samples[kept, n:], weights[kept], self.mean, self._axes
        surface = ResponseSurface(*data, self._cross_terms) if len(kept) else None
        if not (surface and 0 < surface.variance < np.inf):
            self._spread = 0.0
            return
        bowl = surface.bowl(subspace.lower, subspace.upper, self._multipliers)
        shape = (bowl.curvatures / np.exp(np.log(bowl.curvatures).mean())) ** -_RESHAPING
        error, step = np.sqrt(np.mean(([bowl.errors, bowl.step] / shape) ** 2, axis=1))
        errors = _ERRORS
        if self._noises:
            self.noise_share = min(np.sqrt(np.mean(self._noises) / surface.variance), 1)
            errors = np.clip(_NOISY_ERRORS[1] * self.noise_share, *_NOISY_ERRORS)
        factor = np.clip(max(min(errors * error, 1), _STEPS * step), *_CHANGE)
        self.mean, self._axes = bowl.lowest, factor * shape[:, None] * bowl.directions
        self.surface, self._multipliers = surface, bowl.multipliers
        self._sizes.append((subspace.evaluations, self._sizes[-1][1] + math.log(factor)))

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
        least = 2 * _PATIENCE * _FIRST_SAMPLE * self._terms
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
