"""Turning Optuna's finished trials into the `Results` that the searches understand."""

import math
from collections.abc import Sequence

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from ..._core import Results
from .storage import read_constraints


def trial_results(trials: Sequence[FrozenTrial | None], signs: list[int]) -> Results:
    """Return a row for each trial, with its values multiplied by `signs`.

    A trial counts as failed if it is None, which stands for a trial whose result never came, or if
    any of its values is not finite.
    """
    values, violations, steps = np.reshape([_row(trial) for trial in trials], (-1, 3)).T
    values = np.where(np.isfinite(values), signs[0] * values, np.nan)
    results = Results(values, violations[:, None], np.empty((len(values), 0)), stopped_at=steps)
    if len(signs) > 1:
        rows = (t.values if t and t.state == TrialState.COMPLETE else math.nan for t in trials)
        results.objectives = np.array([np.multiply(signs, row) for row in rows])
    return results


def _row(trial: FrozenTrial | None) -> tuple[float, float, float]:
    """Return the value, the total violation, and the step at which the trial was pruned or NaN."""
    if trial is None or trial.state == TrialState.FAIL:
        return math.nan, 0, math.nan
    violation = sum(max(value, 0) for value in read_constraints(trial))
    if trial.state == TrialState.COMPLETE:
        is_finite = all(map(math.isfinite, trial.values))
        return trial.values[0] if is_finite else math.nan, violation, math.nan
    if trial.last_step is None:  # It was pruned before any report, so it ranks below those after.
        return 0, violation, -1
    return trial.intermediate_values[trial.last_step], violation, trial.last_step
