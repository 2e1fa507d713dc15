"""Estimating where a pruned trial would have ended, from the curves of complete ones.

A trial's curve is the series of intermediate values that it reports, such as the loss after each
epoch. A pruned trial has no final value, and its last report cannot be compared with the final
values of others. So we assume that it would have stayed as far behind each complete trial as it was
when it stopped, and give the model that estimate together with its uncertainty.
"""

from collections.abc import Sequence

import numpy as np

from ..._core import Floats

Curve = tuple[Floats, Floats]  # a trial's steps, and the value that it reported at each

# The standard deviation of an estimate is multiplied by this factor. Similar trials err in the same
# direction, but the model takes errors to be independent, and would expect them to average out.
_CAUTION = 2.5


def final_values(
    steps: Floats, reports: Floats, curves: Sequence[Curve], finals: Floats, distances: Floats
) -> tuple[Floats, Floats]:
    """Return each pruned trial's estimated final value, and the estimate's standard deviation.

    `steps` and `reports` hold each pruned trial's last step and the value reported there. `curves`
    and `finals` belong to the complete trials. `distances` holds the squared distance from each
    pruned trial (row) to each complete trial (column).

    Each complete trial implies a final value: its own, plus the gap between the two trials' reports
    at that step. The estimate is a mean of those values, in which the nearest trials count most.
    """
    distinct, which = np.unique(steps, return_inverse=True)
    table = np.array([np.interp(distinct, *curve) for curve in curves])
    # Reports may be in other units than the final values, so a gap is converted by the ratio of
    # their spreads. The slope of a regression would come out too flat, because reports are noisy.
    spreads, spread = _spread(table), _spread(finals)
    slopes = np.where((spreads > 0) & (spread > 0), spread / spreads, 1.0)
    implied = finals + slopes[which, None] * (reports[:, None] - table.T[which])
    weights = 1 / (distances + 1e-3) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    means = (weights * implied).sum(axis=1)
    return means, _CAUTION * np.sqrt((weights * (implied - means[:, None]) ** 2).sum(axis=1))


def _spread(values: Floats) -> Floats:
    return np.abs(values - np.median(values, axis=0)).mean(axis=0)
