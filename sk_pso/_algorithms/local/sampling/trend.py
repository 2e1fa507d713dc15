"""The trend search, which finds the bottom of a funnel beneath noise or ripples.

It treats ripples as if they were noise. It fits a quadratic to all its samples, with weights that
fall with distance, and draws the next generation from a normal distribution around the lowest point
of that quadratic and in its shape. The spread of the samples shrinks only as fast as that point
becomes certain. So the samples stay wider than the ripples until the deepest one is known.

`auto_pso` uses it on rugged problems, and with ``noisy=True`` it replaces the local searches.
"""

import math
from collections import deque

import numpy as np

from ...._core import EPS, Floats, Results, Rows, Search, Status
from ..subspace import Subspace
from .response_surface import ResponseSurface

# For each coefficient of the quadratic, a fit should have _FIRST_SAMPLE points, and each generation
# adds at least _LEAST_SAMPLE new ones.
_FIRST_SAMPLE, _LEAST_SAMPLE = 2.0, 0.5
# A generation also adds at least this share of the points in the last fit. Fits then become rarer
# as they grow, which bounds the time that they take for each point.
_GROWTH = 0.1
# With up to this many coefficients, as in 20 variables, fitting the quadratic takes at most about
# 20 µs for each evaluated point.
_QUICK_TERMS = 231
# A fit's matrix holds at most this many numbers, which bounds the memory. The oldest points go
# first.
_MOST_KEPT = 2**22
# A point's weight in the fit is 1 within a standard deviation of the centre. Further out, it falls
# with this power of its squared distance.
_FALLOFF = 2.5
# A point whose weight has fallen below this number is forgotten.
_LEAST_WEIGHT = 1e-3
# The sampling distribution shrinks until its width is some multiple of the standard error of the
# fitted minimum. For a deterministic objective that multiple is _ERRORS. For a noisy one it lies
# within _NOISY_ERRORS, and is larger the more of the fit's residual is noise. That is because wider
# samples help against noise, but do harm where the function is not a quadratic.
_ERRORS, _NOISY_ERRORS = 3.0, (0.5, 7.0)
# The noise is estimated from the repeated evaluations of this many recent generations.
_POOLED = 8
# The sampling distribution aims to be at least this many times as wide as the last move of its
# centre, so it widens while the centre is travelling.
_STEPS = 2.0
# In one generation, the width of the distribution changes by a factor between these two.
_CHANGE = 0.65, 1.3
# The distribution is narrowed in the directions in which the quadratic is steep. Each of its axes
# is divided by this power of the relative curvature along that axis. A power of 0.5 would adopt the
# shape of the latest fit at once, and with it all of that fit's errors.
_RESHAPING = 0.35
# The search gives up if its count of evaluations has grown by the factor _PATIENCE, while its
# distribution is still wider than _LEAST_SHRINKING times what it was.
_PATIENCE, _LEAST_SHRINKING = 4, 0.97
# The search counts as converging if its distribution has shrunk by this factor while its count of
# evaluations doubled. Beneath ripples it shrinks like a standard error, by about 0.7 on average.
_DRAWING_IN = 0.9
# Failed evaluations are usually left out of the fit. But if less than this fraction of a generation
# succeeds, the failures enter it with a high value.
_LEAST_COMPLETE = 0.55
# Outliers would dominate the fit. So values are capped at lowest + _FENCE * (upper quartile -
# lowest), taken over their generation.
_FENCE = 8


def trend_generation(dimension: int) -> float:
    """Return about how many evaluations the first generation takes, in a fit with cross terms."""
    terms = math.comb(dimension + 2, 2)
    return _FIRST_SAMPLE * terms * _coarseness(terms)


def _coarseness(terms: int) -> float:
    """Return the factor by which generations are enlarged, so that a slow fit is made less often.

    A fit's time for each point grows with the square of its terms, and this offsets most of it.
    """
    return max((terms / _QUICK_TERMS) ** 1.5, 1)


class TrendSearch:
    """Samples around the lowest point of a quadratic that is fitted to all nearby samples.

    Without `cross_terms` a fit needs far fewer points, but cannot follow a valley that is oblique
    to the axes. With `repeats`, the centre of each generation is evaluated that many more times, to
    measure the noise.
    """

    surface: ResponseSurface | None = None  # the latest fit
    # The fraction of the fit's residual that is noise. The rest arises because the function is not
    # a quadratic.
    noise_share = 1.0

    def __init__(self, subspace: Subspace, *, cross_terms: bool = True, repeats: int = 0) -> None:
        self.subspace, self.mean, n = subspace, subspace.x, subspace.dimension
        self._cross_terms, self._centres = cross_terms, 1 + repeats
        self._noises: deque[float] = deque(maxlen=_POOLED)  # the variance of each set of repeats
        self._terms = math.comb(n + 2, 2) if cross_terms else 2 * n + 1
        self._axes = np.diag(subspace.radius * subspace.span)
        # Each row of these arrays holds a point, followed by its objective and its constraints.
        self._samples: list[Floats] = []
        self._count = 0  # the number of samples in the latest fit
        self._multipliers: Floats | float = 0.0
        self._ceiling = math.inf  # the value at which the latest generation was capped
        self.bests: deque[float] = deque(maxlen=4)  # the lowest cost of each recent generation
        # The gap from the lowest value to the median in the latest generation. It is set to 0 when
        # no fit is possible, which ends the search.
        self._spread = math.inf
        # After each fit: the evaluations so far, and the logarithm of the samples' relative spread.
        self._sizes = [(0, 0.0)]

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
            # A few failed points would only disturb the fit, while many show a region that the
            # search should leave.
            self._keep(xs, functions, with_failures=bool(has_value.mean() < _LEAST_COMPLETE))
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
        """Store samples for the next fit, with outliers capped and any failures at the cap."""
        has_value = np.isfinite(functions[:, 0])
        values = np.where(has_value, np.minimum(functions[:, 0], self._ceiling), self._ceiling)
        rows = np.column_stack([xs, values, functions[:, 1:]])
        self._samples.append(rows[(has_value | with_failures) & np.isfinite(rows).all(axis=1)])

    def _learn(self) -> None:
        """Fit the quadratic, and from it set the next generation's centre, shape and spread."""
        subspace, samples, n = self.subspace, np.vstack(self._samples), self.subspace.dimension
        offsets = (samples[:, :n] - self.mean) @ np.linalg.inv(self._axes)
        weights = np.maximum(np.mean(offsets**2, axis=1), 1) ** -_FALLOFF
        kept = np.flatnonzero(weights > _LEAST_WEIGHT)[-_MOST_KEPT // self._terms :]
        self._samples, self._count = [samples[kept]], len(kept)
        data = samples[kept], weights[kept], self.mean, self._axes, self._cross_terms
        surface = ResponseSurface(*data) if len(kept) else None
        if not (surface and 0 < surface.variance < np.inf):
            self._spread = 0.0
            return
        bowl = surface.bowl(subspace.lower, subspace.upper, self._multipliers)
        # `shape` stretches the distribution without changing its volume. `factor`, below, sets its
        # size.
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
        """Whether the distribution is still shrinking, as it does if the quadratic fits well."""
        return self._shrinking(2) < _DRAWING_IN

    def _shrinking(self, factor: float) -> float:
        """Return the factor by which the spread changed while the evaluations grew by `factor`."""
        evaluations, sizes = np.transpose(self._sizes)
        change = sizes[-1] - np.interp(evaluations[-1] / factor, evaluations, sizes)
        return math.exp(np.clip(change, -1, 1))

    def should_stop(self, negligible: float) -> bool:
        """Whether the costs agree to within `negligible`, or the search can get no further."""
        trial = 2 * _PATIENCE * _FIRST_SAMPLE * self._terms
        # If the objective were a bowl beneath its ripples or noise, more samples would locate the
        # bottom more closely, and the distribution would shrink.
        if self.subspace.evaluations > trial and self._shrinking(_PATIENCE) > _LEAST_SHRINKING:
            return True
        lengths = np.linalg.svd(self._axes, compute_uv=False)
        negligible = max(negligible, 8 * EPS * abs(self.bests[-1]))
        is_level = not max(self._spread, max(self.bests) - min(self.bests)) > negligible
        least, most = self.subspace.resolution.min(), min(1e7 * lengths.min(), 1e50)
        return is_level or not (self._spread > 0 and least < lengths.max() < most)
