"""Telling a noisy objective from one whose rounding depends on the batch.

A vectorised objective may sum in another order when its batch has another size, and near a value
of 0 that changes every digit. But a deterministic objective answers identical calls identically.
"""

from typing import Any

import numpy as np

from ..._core import Batch, Run, Search, Stop
from ..._core.repeats import differ


def checking_for_noise(run: Run, search: Search[Stop]) -> Search[Stop]:
    """Run `search`. The first time that a point gives two values, evaluate one batch twice."""
    results: Any = None
    is_checked = False
    while True:
        if run.repeats.is_unequal and not is_checked:
            is_checked, batch = True, Batch(np.tile(run.best.point, (run.width, 1)))
            first = yield batch
            run.repeats.shows_noise = differ(first.values, (yield batch).values)
        try:
            batch = search.send(results)
        except StopIteration as finish:
            return finish.value
        results = yield batch
