"""The models behind a proposal: one of the value, and one of where evaluations fail."""

from collections.abc import Callable, Container
from typing import NamedTuple

import numpy as np

from ..._core import Box, Floats, Indices, Mask, Status, has_key, row_keys
from .encoding import feature_owners, features, modelled_rows, targets
from .gaussian_process import Kernel, Posterior, fit_kernel

_REFIT_GROWTH, _LONGEST_REFIT = 12, 50  # a kernel is refitted per twelfth more results, or 50
_NOISY = 0.02  # the variance of the noise, in that of the targets, from which the knee is raised
_NOISY_KNEE = 12.0  # times the usual one, since the logarithm would magnify the noise near the best
_FAILURE_ROWS = 80, 30, 10  # the latest results, failures and others that the failure model holds
_MOST_PENDING = 32  # points that the model allows for, which bounds its time
_LEAST_EXPLAINED = 0.3  # the share of a failure that its place must explain, for it to count

#: For features, the chance of failure beyond that of random failures.
Risk = Callable[[Floats], Floats]


class Observations(NamedTuple):
    """All that is known. Points are effective ones: NaN marks a variable without effect.

    Where `deviations` is not NaN, the cost is an estimate of a pruned trial's final value. With
    several `objectives`, one to a column, the cost of a complete point says only that it is one.
    """

    points: Floats
    costs: Floats
    status: Indices
    pending: Floats
    taken: Container[int]  # the `row_keys` of points not to propose
    taken_count: int
    deviations: Floats | None = None
    objectives: Floats | None = None
    least_unit: float = 0.0  # the gap to the best cost up to which all differences matter alike

    def only(self, rows: Mask) -> "Observations":
        deviations = None if self.deviations is None else self.deviations[rows]
        objectives = None if self.objectives is None else self.objectives[rows]
        results = self.points[rows], self.costs[rows], self.status[rows]
        return Observations(
            *results, self.pending, self.taken, self.taken_count, deviations, objectives
        )


class Fit(NamedTuple):
    """The process of the value, and the risk of failure if there have been any."""

    posterior: Posterior
    risk: Risk | None
    costs: Floats  # of the complete results that it holds
    targets: Floats  # those costs, as the process has them


class Model:
    """Fits the processes. It holds only caches, which change nothing but the speed."""

    def __init__(self) -> None:
        self._kernels: dict[str, tuple[bytes, Kernel]] = {}

    def fit(self, box: Box, observations: Observations, ranks: Floats | None = None) -> Fit:
        """Of many results it holds the best by `ranks`, which by default are the costs."""
        # Kernels are fitted to a prefix of the results, so that they seldom change.
        count = len(observations.costs)
        prefix = max(count - count % max(2, min(count // _REFIT_GROWTH, _LONGEST_REFIT)), 1)
        explained, _ = self._explained_failures(box, observations, prefix, prefix)
        knee = 1.0
        x, y, noise, rows = _data(box, observations, explained, knee)
        kernel = self._kernel("value", box, x, y, noise)
        # The edge of an infeasible or failing region also looks like noise to the kernel.
        has_edge = (observations.status[rows] >= Status.INFEASIBLE).any()
        if kernel.noise + np.median(noise) > _NOISY and not has_edge:
            knee = _NOISY_KNEE
            x, y, noise, _ = _data(box, observations, explained, knee)
            kernel = self._kernel("noisy value", box, x, y, noise)
        explained, risk = self._explained_failures(box, observations, prefix, count)
        x, y, noise, rows = _data(box, observations, explained, knee, ranks)
        pending = features(box, observations.pending[-_MOST_PENDING:])
        is_complete = observations.status[rows] == Status.COMPLETE
        measured = observations.costs[rows[is_complete]], y[is_complete]
        return Fit(Posterior(kernel, x, y, pending, noise), risk, *measured)

    def _explained_failures(
        self, box: Box, observations: Observations, prefix: int, count: int
    ) -> tuple[Floats, Risk | None]:
        """Return the share of each failure that is due to its place rather than to chance.

        It covers the first `count` results, with 1 for those that did not fail.
        """
        points, failed = observations.points[:count], observations.status[:count] == Status.FAILED
        explained = np.ones(count)
        if failed.all() or not failed.any():
            return explained, None
        # A kernel needs both kinds of result, so the first failure cannot wait for a refit.
        prefix = prefix if 0 < failed[:prefix].sum() < prefix else count
        rows = _latest_of_each_kind(failed[:prefix])
        kernel = self._kernel("failure", box, features(box, points[rows]), _scaled(failed[rows]))
        rows = _latest_of_each_kind(failed)
        x, y = features(box, points[rows]), _scaled(failed[rows])
        process = Posterior(kernel, x, y, x[:0])
        usual = min(process.mean, y.mean())

        def risk(places: Floats) -> Floats:
            return np.clip((process.predict_mean(places) - usual) / (y.max() - usual), 0, 1)

        explained[failed] = risk(features(box, points[failed]))
        keys = row_keys(points)
        explained[failed & has_key(keys, keys[~failed])] = 0  # a retry succeeded
        return explained, risk

    def _kernel(
        self, name: str, box: Box, x: Floats, y: Floats, noise: Floats | float = 0.0
    ) -> Kernel:
        key = x.tobytes() + y.tobytes() + np.asarray(noise).tobytes()
        if self._kernels.get(name, (None,))[0] != key:
            self._kernels[name] = key, fit_kernel(x, feature_owners(box), y, noise)
        return self._kernels[name][1]


def _data(
    box: Box,
    observations: Observations,
    explained: Floats,
    knee: float,
    ranks: Floats | None = None,
) -> tuple[Floats, Floats, Floats, Indices]:
    """Return the features, targets, own noise and rows of the results that are worth modelling."""
    [rows] = np.nonzero(explained >= _LEAST_EXPLAINED)
    rows = rows[modelled_rows((observations.costs if ranks is None else ranks)[rows])]
    deviations = None if observations.deviations is None else observations.deviations[rows]
    y, noise = targets(
        observations.costs[rows],
        observations.status[rows],
        deviations,
        knee,
        observations.least_unit,
    )
    noise += (1 / explained[rows] - 1) ** 2
    return features(box, observations.points[rows]), y, noise, rows


def _latest_of_each_kind(failed: Mask) -> Indices:
    kinds = np.arange(len(failed)), np.flatnonzero(failed), np.flatnonzero(~failed)
    return np.unique(np.concatenate([rows[-most:] for rows, most in zip(kinds, _FAILURE_ROWS)]))


def _scaled(failed: Mask) -> Floats:
    return (failed - failed.mean()) / failed.std()
