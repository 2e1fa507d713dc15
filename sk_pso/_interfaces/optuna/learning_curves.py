"""What the reports of a study's trials say about its pruned ones."""

import math

import numpy as np
from optuna.trial import FrozenTrial
from scipy.spatial.distance import cdist

from ..._algorithms.surrogate.curves import Curve, final_values
from ..._core import Floats, Indices, Status

_DIVERGED = 1e100  # larger reports would overflow the estimates
_MOST_REFERENCES = 40  # complete curves, spread over the study, which bounds the time


class LearningCurves:
    """The curves of complete trials and the last reports of pruned ones, all times `sign`."""

    def __init__(self, sign: int) -> None:
        self._sign = sign
        self._complete: dict[int, Curve] = {}
        self._last_reports: dict[int, tuple[float, float]] = {}

    def add(self, trial: FrozenTrial, status: int) -> None:
        reports = trial.intermediate_values
        if status == Status.STOPPED_EARLY:
            step = max(reports, default=0)
            self._last_reports[trial.number] = step, self._sign * reports.get(step, math.nan)
        elif status == Status.COMPLETE and (
            finite := sorted(item for item in reports.items() if math.isfinite(item[1]))
        ):
            steps, values = np.transpose(finite)
            self._complete[trial.number] = steps, self._sign * values

    def estimate(
        self, numbers: Indices, points: Floats, costs: Floats, status: Indices
    ) -> tuple[Floats, Indices, Floats]:
        """Return the costs, status and deviations of trials, as `Observations` takes them."""
        costs, status, deviations = costs.copy(), status.copy(), np.full(len(costs), np.nan)
        [pruned] = np.nonzero(status == Status.STOPPED_EARLY)
        if not len(pruned):
            return costs, status, deviations
        steps, reports = np.transpose([self._last_reports[n] for n in numbers[pruned].tolist()])
        # With no usable report, pruning is a way to refuse a configuration.
        usable = np.abs(reports) < _DIVERGED
        costs[pruned[~usable]], status[pruned[~usable]] = np.inf, Status.FAILED
        [complete] = np.nonzero(np.isin(numbers, list(self._complete)))
        if len(complete) and usable.any():
            complete = complete[:: len(complete) // _MOST_REFERENCES + 1]
            curves = [self._complete[n] for n in numbers[complete].tolist()]
            pruned, places = pruned[usable], np.nan_to_num(points, nan=0.5)
            distances = cdist(places[pruned], places[complete], "sqeuclidean")
            finals, errors = final_values(
                steps[usable], reports[usable], curves, costs[complete], distances
            )
            # The best trial must stay a complete one.
            least = np.nextafter(costs[status == Status.COMPLETE].min(), np.inf)
            costs[pruned], deviations[pruned] = np.maximum(finals, least), errors
        return costs, status, deviations
