"""Several objectives: where the front has gaps, and what a point would add to its hypervolume."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import betaincinv, ndtr

from ..._core import Floats
from .model import Fit

_RAYS, _DEPTHS = 48, 4  # for each objective but one, to integrate along, and the nodes on each
_SHALLOWEST, _DEEPEST = 1e-3, 0.7  # nodes beyond the front, in units of its extent
_MARGIN = 0.15  # of the reference point beyond the front, so that its ends count
_KNEE, _KNEE_SHARE = 0.7, 0.75  # of the way to the typical result, and of the proposals
_BOLDEST, _BOLD_FROM = 8.0, (30, 90)  # the factor on the deviations, reached across these results
_NEAR_SHARE, _NEAR_FROM = 0.85, (120, 200)  # of the proposals, reached across these results
_NEAR_DOUBT = 0.2  # the factor on the deviations in those
_FIRST_RESULTS = 12
_END_SHARE = 0.15  # of the proposals, which start from one end of the front
_SAME_END = 0.005  # of the extent; a smaller gain does not make an end new
_FRESH_END = 6  # results, after which an end that has stood is ever more seldom challenged
_NEAREST = 40  # results along a ray, among which the dominated ones are sorted out


class Front:
    """The front of `objectives`, one result to a row, as rays from a reference point meet it."""

    def __init__(self, objectives: Floats, rng: np.random.Generator) -> None:
        self._objectives, self._rng = objectives, rng
        # Of many results the models hold those near one gap, and elsewhere they take known
        # places for unknown. So most proposals then stay near that gap.
        share = np.interp(len(objectives), _NEAR_FROM, (0, _NEAR_SHARE))
        self.stays_near = bool(share and rng.random() < share)
        self._rays = _directions(rng, objectives.shape[1])
        ideal, first = objectives.min(axis=0), objectives[:_FIRST_RESULTS]
        # The first results are random ones, and nothing far worse than them is of interest.
        whole = np.maximum(first.max(axis=0) - ideal, 0)
        whole = np.where(whole > 0, whole, np.ptp(objectives, axis=0))
        self._extent, self._reference = (1 + _MARGIN) * whole, ideal + (1 + _MARGIN) * whole
        front = objectives[self._reaches(objectives, self._rays).argmax(axis=0)]
        typical = np.median(first, axis=0) - ideal
        extent = np.minimum(front.max(axis=0) - ideal, whole)
        extent += _MARGIN * np.maximum(extent, np.where(typical > 0, typical, whole))
        # Beyond these gaps the models take logarithms. Rounding lets their kernels be reused.
        self.units = 4.0 ** np.round(np.log2(extent) / 2)
        # A front that bends well inside the typical results gets more effort at that knee.
        has_knee = (front - ideal < _KNEE * typical).all(axis=1).any()
        if has_knee and rng.random() < _KNEE_SHARE:
            extent = np.minimum(extent, typical)
        self._extent, self._reference = extent, ideal + extent

    def _reaches(self, objectives: Floats, rays: Floats) -> Floats:
        """Return how far along each ray each result dominates."""
        heights = (self._reference - objectives) / self._extent
        reaches = heights[:, :1] / rays[:, 0]
        for j in range(1, rays.shape[1]):
            np.minimum(reaches, heights[:, j : j + 1] / rays[:, j], out=reaches)
        return reaches

    def ranks(self) -> Floats:
        """Rank the results by how near they are to one gap or end, the non-dominated ones first."""
        objectives, rng, rays = self._objectives, self._rng, self._rays
        heights = (self._reference - objectives) / self._extent
        if rng.random() < _END_SHARE:
            distances = -heights[:, rng.integers(rays.shape[1])]
        elif self.stays_near:  # on a dense front the widest gaps are only those beyond its edges
            distances = -self._reaches(objectives, rays[rng.integers(len(rays), size=1)])[:, 0]
        else:
            reaches = self._reaches(objectives, rays)
            nearest = reaches.argmax(axis=0)
            gaps = np.linalg.norm(heights[nearest] - reaches.max(axis=0)[:, None] * rays, axis=1)
            distances = -reaches[:, (gaps * rng.random(len(gaps))).argmax()]
        order = distances.argsort(kind="stable")
        near = objectives[order[:_NEAREST]]
        is_beaten = ((near[:, None] >= near).all(axis=2) & (near[:, None] > near).any(axis=2)).any(
            axis=1
        )
        order[:_NEAREST] = order[:_NEAREST][is_beaten.argsort(kind="stable")]
        return order.argsort().astype(float)

    def log_gain(self, fits: Sequence[Fit], pending: Floats) -> Callable[[Floats], Floats]:
        """Return a function of features that gives the logarithm of the expected hypervolume gain.

        That gain is the integral, over all that nothing dominates, of the chance to dominate it.
        """
        expected = [
            _interpolate(f.posterior.predict_mean(pending), f.targets, f.costs) for f in fits
        ]
        doubt = self._doubt()
        nodes, volumes = self._nodes(np.transpose(expected))
        targets = np.array([_interpolate(at, f.costs, f.targets) for f, at in zip(fits, nodes.T)])

        def log_gain(features: Floats) -> Floats:
            means, deviations = np.stack([fit.posterior.predict(features) for fit in fits], axis=1)
            z = (targets[:, None] - means[..., None]) / (doubt * deviations[..., None])
            gains = ndtr(z).prod(axis=0) @ volumes
            # Where every chance rounds to 0, the nearest miss still orders the candidates.
            return np.log(gains + 1e-300) + np.where(gains > 0, 0, z.min(axis=0).max(axis=1))

        return log_gain

    def _doubt(self) -> float:
        """Return a factor on the models' deviations."""
        results, count = self._objectives.shape
        if self.stays_near:
            return _NEAR_DOUBT
        # At first, with many objectives, any unknown corner promises something. Later a smooth
        # local front always offers a slight gain, so half of the proposals are bolder.
        ramp = np.interp(results, _BOLD_FROM, (0, 1))
        caution = min(2 / count, 1) ** (1.5 * (1 - ramp))
        return caution * _BOLDEST ** (ramp * max(self._rng.uniform(-1, 1), 0))

    def _nodes(self, expected: Floats) -> tuple[Floats, Floats]:
        """Return points that nothing dominates, and the volume for which each stands.

        `expected` holds the objectives that running trials are expected to give.
        """
        rays, count = self._rays, self._rays.shape[1]
        reached = self._reaches(np.vstack([self._objectives, expected]), rays).max(axis=0).clip(0)
        strata = (np.arange(_DEPTHS)[:, None] + self._rng.random((_DEPTHS, len(rays)))) / _DEPTHS
        depths = _SHALLOWEST * (_DEEPEST / _SHALLOWEST) ** strata
        radii = reached + depths
        points = self._reference - (radii[..., None] * rays).reshape(-1, count) * self._extent
        is_possible = (points >= self._floors()).all(axis=1)
        return points, (depths * radii ** (count - 1)).ravel() * is_possible

    def _floors(self) -> Floats:
        """Return the values below which no gain is expected, or -inf.

        An objective's best value may be its least possible one, while the models always see a
        chance of less. That would add a whole slab of volume, and draw all trials to the edges.
        """
        objectives, ideal = self._objectives, self._objectives.min(axis=0)
        ages = len(objectives) - (objectives <= ideal + _SAME_END * self._extent).argmax(axis=0)
        return np.where(self._rng.random(len(ages)) < _FRESH_END / ages, -np.inf, ideal)


def _directions(rng: np.random.Generator, count: int) -> Floats:
    """Return unit vectors that are spread evenly over the positive part of the sphere."""
    size = _RAYS * max(count - 1, 1)
    strata = rng.permuted(np.tile(np.arange(size), (count - 1, 1)), axis=1)
    shares = (strata + rng.random(strata.shape)) / size
    rays = np.ones((count, size))
    for j, share in enumerate(shares):  # each squared coordinate takes a beta share of the rest
        square = betaincinv(0.5, (count - 1 - j) / 2, share)
        rays[j] *= np.sqrt(square)
        rays[j + 1 :] *= np.sqrt(1 - square)
    return np.maximum(rays.T, 1e-6)


def _interpolate(at: Floats, xs: Floats, ys: Floats) -> Floats:
    """Follow the rising curve through the pairs, and below them its first quarter's slope."""
    xs, ys = np.sort(xs), np.sort(ys)
    quarter = max(len(xs) // 4, min(np.searchsorted(xs, xs[0], "right"), len(xs) - 1))
    slope = (ys[quarter] - ys[0]) / (xs[quarter] - xs[0]) if xs[quarter] > xs[0] else 1.0
    return np.interp(at, xs, ys) + slope * np.minimum(at - xs[0], 0)
