"""Estimating where a pruned trial would have ended, from the curves of complete ones."""

from collections.abc import Sequence

import numpy as np

from ..._core import Floats

Curve = tuple[Floats, Floats]  # steps, and the reports at them

_CAUTION = 2.5  # on the deviation: neighbours share their errors, so these do not average out


def final_values(
    steps: Floats, reports: Floats, curves: Sequence[Curve], finals: Floats, distances: Floats
) -> tuple[Floats, Floats]:
    """Return an estimate and its deviation for each trial that stopped at a step with a report.

    Each of the complete `curves` implies a final value: its own, plus the gap between the two
    reports at that step. Those at small squared `distances` from the trial count most.
    """
    distinct, which = np.unique(steps, return_inverse=True)
    table = np.array([np.interp(distinct, *curve) for curve in curves])
    # Reports may be in other units. A regression's slope would be flattened by their noise.
    spreads, spread = _spread(table), _spread(finals)
    slopes = np.where((spreads > 0) & (spread > 0), spread / spreads, 1.0)
    implied = finals + slopes[which, None] * (reports[:, None] - table.T[which])
    weights = 1 / (distances + 1e-3) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    means = (weights * implied).sum(axis=1)
    return means, _CAUTION * np.sqrt((weights * (implied - means[:, None]) ** 2).sum(axis=1))


def _spread(values: Floats) -> Floats:
    return np.abs(values - np.median(values, axis=0)).mean(axis=0)
