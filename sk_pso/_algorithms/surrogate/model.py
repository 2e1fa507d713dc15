"""The two models behind a proposal: one of the value, and one of where evaluations fail.

A failure has no value, and any value that we made up for it would bend the model near the edge of
the valid region, where the best point often lies. So failures go to a model of their own, whose
chance of success multiplies the expected gain.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..._core import Box, Evaluations, Floats, Indices, Mask, Status
from .encoding import feature_owners, features, modelled_rows, targets
from .gaussian_process import Kernel, Posterior, fit_kernel

# Fitting a kernel is the slow part. It is done again when the results have grown by a twelfth, or
# by 50 if that comes sooner.
_REFIT_GROWTH, _LONGEST_REFIT = 12, 50
# To bound its time, the model of failures holds this many of the latest results, this many of the
# latest failures, and this many of the latest successes.
_FAILURE_ROWS = 80, 30, 10
# The chance of success is raised to a power. The model of the objective gets no data from a failing
# region, so its uncertainty and the expected improvement stay high there. With the plain chance,
# most trials would go to that region. The power rises between these two numbers as failures become
# predictable, so that failures at random do not keep the search from good points.
_CAUTIONS = 8, 160
# The logarithm in `targets` magnifies the differences among the best results. If they are mostly
# noise, or errors in the estimates of pruned trials, it misleads. So where the variance of that
# noise exceeds _NOISY, the targets are made nearly linear over _NOISY_STRETCH times the usual
# width.
_NOISY, _NOISY_STRETCH = 0.02, 12.0
# The model takes account of at most this many evaluations that are still running.
_MOST_PENDING = 32


def with_penalties_as_failures(known: Evaluations) -> Evaluations:
    """Count a constant such as 99999 as a failure, since users return one for invalid settings.

    A penalty is a worst value that comes more than once, and is further from all the other values
    than those are from each other. A plateau nearer to them stays a measurement.
    """
    values = known.costs[:, None] if known.objectives is None else known.objectives
    is_complete = known.status == Status.COMPLETE
    worst = values[is_complete].max(axis=0, initial=-np.inf)
    is_worst = is_complete & (values == worst).all(axis=1)
    others = values[is_complete & ~is_worst]
    if is_worst.sum() < 2 or not len(others):
        return known
    is_penalty = is_worst & (worst - others.max(axis=0) > np.ptp(others, axis=0)).any()
    status = np.where(is_penalty, Status.FAILED, known.status)
    return known._replace(costs=np.where(is_penalty, np.inf, known.costs), status=status)


class Fit(NamedTuple):
    """A fitted model, with the measured `costs` and the transformed `targets` that it models."""

    posterior: Posterior
    costs: Floats
    targets: Floats


class Model:
    """Fits the Gaussian processes. Its only state is a cache, which affects nothing but speed."""

    def __init__(self) -> None:
        self._kernels: dict[str, tuple[bytes, Kernel]] = {}

    def fit(
        self, box: Box, known: Evaluations, pending: Floats, ranks: Any = None, unit: float = 0.0
    ) -> Fit:
        """Fit a model of the objective. `unit` is the `least_unit` of `encoding.targets`.

        `pending` holds the points that are being evaluated. If there are many results, the model
        holds mostly the best by `ranks`, or else by cost.
        """
        failed = known.status == Status.FAILED
        [usable] = np.nonzero(~failed | failed.all())

        def data(rows: Indices, order: Floats, stretch: float) -> tuple[Any, ...]:
            part = known.only(rows[modelled_rows(order[rows])])
            return features(box, part.points), *targets(part, unit, stretch), part

        for stretch in 1.0, _NOISY_STRETCH:
            x, y, noise, _ = data(usable[: _settled(len(usable))], known.costs, stretch)
            kernel = self._kernel(f"value {stretch}", box, x, y, noise)
            # The targets of infeasible points are made up, and their jumps only look like noise.
            if kernel.noise + np.median(noise) < _NOISY or Status.INFEASIBLE in known.status:
                break
        x, y, noise, part = data(usable, known.costs if ranks is None else ranks, stretch)
        posterior = Posterior(kernel, x, y, features(box, pending[-_MOST_PENDING:]), noise)
        is_complete = part.status == Status.COMPLETE
        return Fit(posterior, part.costs[is_complete], y[is_complete])

    def log_success(self, box: Box, points: Floats, failed: Mask) -> Callable[[Floats], Floats]:
        """Return a function of features that gives the logarithm of a weight for not failing.

        Failures that strike at random end up in the kernel's noise, so they bar no region.
        """
        if failed.all() or not failed.any():
            return lambda places: np.zeros(len(places))

        def data(count: int) -> tuple[Floats, Floats]:
            rows = _latest_of_each_kind(failed[:count])
            labels = failed[rows]
            return features(box, points[rows]), (labels - labels.mean()) / labels.std()

        # The kernel is usually fitted to an older subset of the results, so that it can be reused.
        # But it needs both successes and failures, so all results are used if that subset lacks
        # either.
        count = _settled(len(failed))
        count = count if 0 < failed[:count].sum() < count else len(failed)
        kernel, (x, y) = self._kernel("failure", box, *data(count)), data(len(failed))
        posterior, boundary = Posterior(kernel, x, y, x[:0]), (y.min() + y.max()) / 2

        # The errors in predicting each result from the others show how much the place tells.
        errors = posterior.weights / kernel.signal / (posterior.root**2).sum(axis=0)
        caution = np.interp(max(1 - np.mean(errors**2), 0) ** 2, (0, 1), _CAUTIONS)

        def log_chance(places: Floats) -> Floats:
            means, deviations = posterior.predict(places)
            return caution * log_ndtr((boundary - means) / np.sqrt(deviations**2 + kernel.noise))

        return log_chance

    def _kernel(self, name: str, box: Box, x: Floats, y: Floats, noise: Any = 0.0) -> Kernel:
        key = x.tobytes() + y.tobytes() + np.asarray(noise).tobytes()
        if self._kernels.get(name, (None,))[0] != key:
            self._kernels[name] = key, fit_kernel(x, feature_owners(box), y, noise)
        return self._kernels[name][1]


def _settled(count: int) -> int:
    """Return how many of the first results the kernel's hyperparameters are fitted to.

    It is `count` rounded down, so it seldom changes and a fitted kernel can be reused.
    """
    return max(count - count % max(2, min(count // _REFIT_GROWTH, _LONGEST_REFIT)), 1)


def _latest_of_each_kind(failed: Mask) -> Indices:
    kinds = np.arange(len(failed)), np.flatnonzero(failed), np.flatnonzero(~failed)
    return np.unique(np.concatenate([rows[-most:] for rows, most in zip(kinds, _FAILURE_ROWS)]))
