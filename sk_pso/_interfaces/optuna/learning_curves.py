"""Collecting the intermediate values of a study's trials, to estimate how pruned ones would end.

The estimate itself is made in `_algorithms/surrogate/curves.py`.
"""

import math

import numpy as np
from optuna.trial import FrozenTrial
from scipy.spatial.distance import cdist

from ..._algorithms.surrogate.curves import Curve, final_values
from ..._core import Evaluations, Indices, Status

# A trial whose last report is this large has diverged. Such a report would overflow the estimates.
_DIVERGED = 1e100
# To bound the time, estimates use at most this many complete curves, spread evenly over the study.
_MOST_REFERENCES = 40


class LearningCurves:
    """The curves of complete trials and the last reports of pruned ones.

    All values are multiplied by `sign`, which is -1 in a study that maximises, so lower is better.
    """

    def __init__(self, sign: int) -> None:
        self._sign = sign
        self._complete: dict[int, Curve] = {}
        self._last_reports: dict[int, tuple[float, float]] = {}

    def add(self, trial: FrozenTrial, status: int) -> None:
        reports = trial.intermediate_values
        finite = sorted(item for item in reports.items() if math.isfinite(item[1]))
        if status == Status.STOPPED_EARLY:
            step = max(reports, default=0)
            self._last_reports[trial.number] = step, self._sign * reports.get(step, math.nan)
        elif status == Status.COMPLETE and finite:
            steps, values = np.transpose(finite)
            self._complete[trial.number] = steps, self._sign * values

    @property
    def has_pruned(self) -> bool:
        return bool(self._last_reports)

    def estimates(self, numbers: Indices, known: Evaluations) -> Evaluations:
        """Return the pruned trials among `known`, whose numbers these are, with revised costs.

        Where possible, the cost is an estimate of the trial's final value, with a deviation.
        """
        costs, status, deviations = known.costs, known.status, np.full(len(numbers), np.nan)
        is_pruned = np.isin(numbers, list(self._last_reports))
        [pruned] = np.nonzero(is_pruned)
        steps, reports = np.reshape([self._last_reports[n] for n in numbers[pruned]], (-1, 2)).T
        # Users also prune to refuse an invalid configuration. So a trial that was pruned without a
        # usable report counts as a failure.
        usable = np.abs(reports) < _DIVERGED
        costs[pruned[~usable]], status[pruned[~usable]] = np.inf, Status.FAILED
        [complete] = np.nonzero(np.isin(numbers, list(self._complete)))
        if len(complete) and usable.any():
            complete = complete[:: len(complete) // _MOST_REFERENCES + 1]
            curves = [self._complete[n] for n in numbers[complete].tolist()]
            pruned, places = pruned[usable], np.nan_to_num(known.points, nan=0.5)
            distances = cdist(places[pruned], places[complete], "sqeuclidean")
            last = steps[usable], reports[usable]
            finals, errors = final_values(*last, curves, costs[complete], distances)
            # No estimate for a pruned trial may beat the best complete trial, which must remain the
            # best result.
            least = np.nextafter(costs[status == Status.COMPLETE].min(), np.inf)
            costs[pruned], deviations[pruned] = np.maximum(finals, least), errors
        return known._replace(deviations=deviations).only(is_pruned)
