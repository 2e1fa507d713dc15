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

_MOST_REPEATS = 6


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
        key
        for key in ("method", "seed", "x0", "init")
        if last["run"].get(key) != settings["run"].get(key)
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
    """Evaluate an ordinary stored point and the best one, and refuse the journal on a change."""
    ordinary = best = None
    least = math.inf
    for _, (xs, outcome) in journal.records():
        costs = outcome.costs(tolerance=0)
        if ordinary is None and len(rows := np.flatnonzero(costs < math.inf)) > 2:
            ordinary = xs[rows[-1]], _numbers(outcome, rows[-1])
        if costs.min() < least:
            least, best = costs.min(), (xs[costs.argmin()], _numbers(outcome, costs.argmin()))

    for x, stored in filter(None, (ordinary, best)):
        fresh = [_numbers(evaluate(x[None]), 0)]
        while not _agrees(stored, fresh):
            if len(fresh) == _MOST_REPEATS:
                raise journal.refusal(
                    f"belongs to another problem: at x={x} it holds {stored}, but the objective "
                    f"and constraints now give {fresh[0]}"
                )
            fresh.append(_numbers(evaluate(x[None]), 0))


def _numbers(outcome: Outcome, row: Any) -> Floats:
    return np.hstack([column[row] for column in outcome[:3] if column is not None])


def _agrees(stored: Floats, fresh: list[Floats]) -> bool:
    """Whether the stored numbers came again, allowing for the noise that the repeats show."""
    if fresh[0].shape != stored.shape:
        return False
    noise = np.ptp(np.where(np.isfinite(fresh), fresh, 0), axis=0)
    return bool(np.isclose(stored, fresh[0], rtol=1e-9, atol=10 * noise, equal_nan=True).all())


def plain(value: Any) -> Any:
    """Return `value` as it will read back from JSON, with None for an infinite limit."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [plain(item) for item in np.asarray(value).tolist()]
    return None if isinstance(value, float) and math.isinf(value) else value
