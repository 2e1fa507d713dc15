"""The cost of a finished trial."""

import math

from optuna.trial import FrozenTrial, TrialState

from ..._ground.outcome import RANK_ONLY, infeasible_cost


def trial_cost(trial: FrozenTrial, sign: int) -> float:
    """Rank complete trials first, then pruned ones, then infeasible ones, then failures."""
    if trial.state == TrialState.FAIL:
        return math.inf
    if violation := sum(max(value, 0) for value in trial.constraints.values()):
        return float(infeasible_cost(violation))
    if trial.state == TrialState.PRUNED:
        return _pruned_cost(trial, sign)
    assert trial.value is not None
    return sign * trial.value if math.isfinite(trial.value) else math.inf


def _pruned_cost(trial: FrozenTrial, sign: int) -> float:
    """The further a trial got the better, and then the better its last report."""
    headway = 0.0
    if trial.last_step is not None:
        report = sign * trial.intermediate_values[trial.last_step]
        # asinh stays within ±711, so the report never outweighs a step.
        headway = (
            trial.last_step + 1 - (math.asinh(report) / 2000 if math.isfinite(report) else 0.5)
        )
    return RANK_ONLY * (2 + 1e12 / (1 + headway))
