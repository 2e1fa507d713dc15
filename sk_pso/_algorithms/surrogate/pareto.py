"""Choosing a point when there are several objectives, by the hypervolume that it would add.

The hypervolume is the size of the region that the results dominate, up to a reference point that is
worse than the Pareto front in every objective. Its expected gain is an integral over all that is
not dominated yet, of the chance that the new point dominates it. We take that integral along rays
that run from the reference point through the front, so that its cost does not depend on the number
of results on the front.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import betaincinv, ndtr

from ..._core import Floats
from .model import Fit

# The expected gain in hypervolume is integrated along this many rays from the reference point, with
# this many nodes on each ray.
_RAYS, _NODES = 96, 4
# On each ray, the integration nodes lie between these two distances beyond the Pareto front, as
# fractions of the front's extent.
_SHALLOWEST, _DEEPEST = 1e-3, 0.7
# The reference point lies beyond the front by a share of its extent. A small share fills the gaps
# of the front, and a large one extends its ends. Each proposal draws its own, between these two.
_MARGINS = 0.1, 2.0
# Values beyond this quantile are taken for outliers, which must not set the extent of the front.
_USUAL_QUANTILE = 0.95
# An objective's best value counts as unchanged while no result beats it by the fraction _SAME_END
# of the front's extent. Once it has been unchanged for _FRESH_END results, ever fewer proposals try
# to beat it.
_SAME_END, _FRESH_END = 0.005, 6
# The augmented Chebyshev norm adds the sum of the objectives, with this weight, to the worst of
# them.
_WEIGHT_OF_SUM = 0.2
# Models of results that lie along one front grow too sure that nothing better lies elsewhere. So
# half of the proposals multiply their deviations by a random factor of up to _MOST_DOUBT. That
# limit is reached between the first two of these numbers of results. It falls back to 1 between the
# last two, since a long study gains more from refining its front.
_MOST_DOUBT, _DOUBT_RAMP = 8.0, (30, 90, 120, 200)


class Front:
    """The Pareto front of `objectives`, which has a row for each result. It serves one proposal."""

    def __init__(self, objectives: Floats, rng: np.random.Generator) -> None:
        self._objectives, self._rng = objectives, rng
        self._rays, self._ideal = _directions(rng, objectives.shape[1]), objectives.min(axis=0)
        gaps = [np.unique(column)[1:] for column in (objectives - self._ideal).T]
        quantiles = [np.quantile(column, [0.5, _USUAL_QUANTILE], method="lower") for column in gaps]
        typical, usual = np.transpose(quantiles)
        # The objectives are scaled by the extent of the front, but finding the front needs a scale.
        # So a generous first guess finds the results on the front, and those give the final extent.
        self._extent = (1 + _MARGINS[0]) * usual
        front = objectives[self._reaches(objectives).argmax(axis=0)]
        width = np.minimum(front.max(axis=0) - self._ideal, usual)
        scale = np.maximum(width, typical)
        self._extent = width + scale * np.exp(rng.uniform(*np.log(_MARGINS)))
        # Each objective is modelled as log(1 + gap / unit), and these are the least units. They are
        # as large as the front, so that the logarithm distorts no part of it. They are rounded to
        # powers of 4, so that they seldom change and a fitted kernel can be reused.
        self.units = 4.0 ** np.round(np.log2(scale) / 2)

    def _reaches(self, objectives: Floats, rays: Floats | None = None) -> Floats:
        """Return how far each ray from the reference point runs in the region a result dominates.

        There is a row for each result, and a column for each ray.
        """
        rays = self._rays if rays is None else rays
        heights = 1 - (objectives - self._ideal) / self._extent
        reaches = heights[:, :1] / rays[:, 0]
        for j in range(1, rays.shape[1]):
            np.minimum(reaches, heights[:, j : j + 1] / rays[:, j], out=reaches)
        return reaches

    def ranks(self) -> Floats:
        """Return a cost for each result, which is lowest for the best one in a random direction."""
        ray = self._rays[self._rng.integers(_RAYS, size=1)]
        return -self._reaches(self._objectives, ray)[:, 0]

    def scalarised(self) -> Floats:
        """Return one cost for each result: an augmented Chebyshev norm with random weights."""
        weights = self._rng.dirichlet(np.ones(len(self._ideal)))
        gaps = weights * (self._objectives - self._ideal) / self._extent
        return gaps.max(axis=1) + _WEIGHT_OF_SUM * gaps.sum(axis=1)

    def log_gain(self, fits: Sequence[Fit], pending: Floats) -> Callable[[Floats], Floats]:
        """Return a function of features that gives the logarithm of the expected hypervolume gain.

        `fits` holds a model of each objective, and `pending` the features of the running trials.
        """
        means = [fit.posterior.predict_mean(pending) for fit in fits]
        expected = [_interpolate(mean, fit.targets, fit.costs) for mean, fit in zip(means, fits)]
        nodes, volumes = self._nodes(np.transpose(expected))
        targets = np.array([_interpolate(at, f.costs, f.targets) for f, at in zip(fits, nodes.T)])
        ramp = np.interp(len(self._objectives), _DOUBT_RAMP, (0, 1, 1, 0))
        doubt = _MOST_DOUBT ** (ramp * max(self._rng.uniform(-1, 1), 0))

        def log_gain(features: Floats) -> Floats:
            means, deviations = np.stack([fit.posterior.predict(features) for fit in fits], axis=1)
            z = (targets[:, None] - means[..., None]) / (doubt * deviations[..., None])
            gains = ndtr(z).prod(axis=0) @ volumes
            # For poor candidates the expected gain underflows to 0. They are then ranked by how
            # many standard deviations they are from their nearest chance of a gain.
            return np.log(gains + 1e-300) + np.where(gains > 0, 0, z.min(axis=0).max(axis=1))

        return log_gain

    def _nodes(self, expected: Floats) -> tuple[Floats, Floats]:
        """Return points that nothing dominates yet, and the volume for which each one stands.

        `expected` holds the objectives that the running trials are expected to give.
        """
        rays, count = self._rays, len(self._ideal)
        reached = self._reaches(np.vstack([self._objectives, expected])).max(axis=0).clip(0)
        strata = (np.arange(_NODES)[:, None] + self._rng.random((_NODES, _RAYS))) / _NODES
        depths = _SHALLOWEST * (_DEEPEST / _SHALLOWEST) ** strata
        radii = reached + depths
        points = self._ideal + (1 - (radii[..., None] * rays).reshape(-1, count)) * self._extent
        is_possible = (points >= self._floors()).all(axis=1)
        return points, (depths * radii ** (count - 1)).ravel() * is_possible

    def _floors(self) -> Floats:
        """Return for each objective the value below which no gain is expected, or else -inf.

        An objective's best value may be the least possible, such as an error of 0, yet a model
        always sees some chance of less. That would add a whole slab of volume, and draw every trial
        to the ends of the front. So the longer an end has stood, the more often it counts as final.
        """
        is_at_end = self._objectives <= self._ideal + _SAME_END * self._extent
        ages = len(is_at_end) - is_at_end.argmax(axis=0)
        return np.where(self._rng.random(len(ages)) < _FRESH_END / ages, -np.inf, self._ideal)


def _directions(rng: np.random.Generator, count: int) -> Floats:
    """Return unit vectors in `count` dimensions, spread evenly over the positive orthant."""
    strata = rng.permuted(np.tile(np.arange(_RAYS), (count - 1, 1)), axis=1)
    shares = (strata + rng.random(strata.shape)) / _RAYS
    rays = np.ones((count, _RAYS))
    # On a sphere, the square of each coordinate takes a beta-distributed share of what is left.
    for j, share in enumerate(shares):
        square = betaincinv(0.5, (count - 1 - j) / 2, share)
        rays[j] *= np.sqrt(square)
        rays[j + 1 :] *= np.sqrt(1 - square)
    return np.maximum(rays.T, 1e-6)


def _interpolate(at: Floats, xs: Floats, ys: Floats) -> Floats:
    """Convert between costs and targets, along the rising curve through the known pairs of both.

    Below the least of `xs`, the curve goes on with the mean slope of its lowest quarter.
    """
    xs, ys = np.sort(xs), np.sort(ys)
    quarter = max(len(xs) // 4, min(np.searchsorted(xs, xs[0], "right"), len(xs) - 1))
    slope = (ys[quarter] - ys[0]) / (xs[quarter] - xs[0]) if xs[quarter] > xs[0] else 1.0
    return np.interp(at, xs, ys) + slope * np.minimum(at - xs[0], 0)
