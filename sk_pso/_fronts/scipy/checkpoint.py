"""Resuming a run from its journal."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._ground.arrays import Floats
from ..._ground.journal import Journal
from ..._ground.options import warn
from ..._ground.outcome import Outcome
from ..._ground.run import Run
from ..._ground.variables import Variables


def resume(
    journal: Journal,
    settings: dict[str, Any],
    variables: Variables,
    new_run: Callable[[], Run],
    launch: Callable[[Run], None],
) -> Run:
    """Return the run as the journal left it.

    The last leg is replayed if it ran under these `settings` and the algorithm asks for the
    same points again. All other evaluations count as a warm start.
    """

    def rebuild(replayed_leg: int) -> Run | None:
        run, launched = new_run(), False
        for leg, (xs, outcome) in journal.records():
            points = variables.encode(xs)
            if leg < replayed_leg:
                if (room := int(min(run.limits.maxfev - run.nfev, len(xs)))) > 0:
                    run.recall(points[:room], outcome.head(room))
                continue
            if not launched:
                launch(run)
                launched = True
            if not np.array_equal(variables.decode(run.pending[: len(xs)]), xs):
                return None
            run.tell(outcome)
        if not launched:
            launch(run)
        return run

    last = journal.legs[-1] if journal.legs else settings
    if journal.legs and last["run"] == settings["run"] and (run := rebuild(len(journal.legs) - 1)):
        return run
    if changed := [
        key for key in ("method", "seed", "x0") if last["run"][key] != settings["run"][key]
    ]:
        warn(
            f"The checkpoint {str(journal.path)!r} has another {' and '.join(changed)}. "
            "Its evaluations count towards this run; pass another path for an independent one."
        )
    run = rebuild(len(journal.legs))
    assert run is not None
    if run.stop is None:
        journal.begin_leg(settings)
    return run


def confirm_problem(journal: Journal, evaluate: Callable[[Floats], Outcome]) -> None:
    """Evaluate a stored point again, and refuse the journal if the answer has changed."""

    def numbers(outcome: Outcome, row: int) -> Floats:
        return np.hstack([column[row] for column in outcome[:3] if column is not None])

    for _, (xs, outcome) in journal.records():
        finite = np.flatnonzero(np.isfinite(outcome.values))
        if not len(finite):
            continue
        row = int(finite[-1])  # rather than x0, where different objectives often agree
        stored, x = numbers(outcome, row), xs[row][None]
        fresh = [numbers(evaluate(x), 0)]
        if fresh[0].shape == stored.shape:
            if np.allclose(fresh[0], stored, rtol=1e-9, atol=0, equal_nan=True):
                return
            # A noisy objective disagrees with itself by about as much.
            fresh += [numbers(evaluate(x), 0) for _ in range(3)]
            with np.errstate(invalid="ignore"):
                if np.all(np.abs(fresh[0] - stored) <= 10 * np.ptp(fresh, axis=0)):
                    return
        raise journal.refusal(
            f"belongs to another problem: at x={x[0]} it holds {stored}, but the objective and "
            f"constraints now give {fresh[0]}"
        )


def plain(value: Any) -> Any:
    """Return `value` as it will read back from JSON, with None for an infinite limit."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | np.ndarray):
        return [plain(item) for item in np.asarray(value).tolist()]
    return None if isinstance(value, float) and math.isinf(value) else value
