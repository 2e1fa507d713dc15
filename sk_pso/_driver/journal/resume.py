"""Resuming a run from its checkpoint.

The file holds no state of the algorithms. A run follows from its seed, its options, and its
requests and results in their order, so it is restored by a *replay*: a new engine is asked and told
exactly what the file records. Evaluations that cannot be replayed, because the settings or the
library have changed, are *recalled* instead. They count towards the budget, and a new search starts
from the best of them.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core import Floats
from ..._core.options import warn
from ..engine.engine import Engine
from ..problem.problem import Problem
from .checkpoint import Checkpoint
from .journal import Entry
from .verification import Evaluate, Sample, failures_are_mended

# A checkpoint is divided into segments, each of which begins with a line of settings. If that line
# has this key, the points that failed in earlier segments are forgotten and evaluated again.
_REDOES = "redoes_failures"
DEPARTED = (
    "holds other points than the search now asks for, as after an upgrade or on another machine. "
    "Its evaluations count, and a new search starts from the best of them."
)


def resume(
    file: Checkpoint, problem: Problem, evaluate: Evaluate | None, *, verify: bool
) -> Engine:
    """Return an engine in the state in which the checkpointed run left off.

    The results after the file's last line of settings are fed to a new search in their order,
    provided that the settings are unchanged and the search asks for the same points again. All
    other evaluations count as a warm start. With `verify`, `evaluate` is used to check that the
    objective is the same, and that the stored failures still fail.
    """
    identity, header, file.size = _identity(problem), file.header(), problem.variables.size
    stored = header.get("problem", {}) if header else identity
    if differing := [key for key in {**identity, **stored} if stored.get(key) != identity.get(key)]:
        raise file.refusal(f"belongs to another problem (it differs in: {', '.join(differing)})")
    sample = Sample(record for _, record in file.records())
    segments, name = file.segments, f"The checkpoint {str(file.path)!r}"
    last = segments[-1].get("run", {}) if segments else {}
    seed = problem.seed if problem.is_seeded else last.get("seed", problem.seed)
    settings = _settings(problem, seed)
    new: Entry = {"run": settings, "objective": None}  # the line of settings to append, if any

    can_replay = last | {"batch_size": None} == settings | {"batch_size": None}
    engine = _rebuild(file, problem, segments, evaluate) if can_replay else None
    has_departed = can_replay and not engine
    # Carry on with the restored search, unless it is unfinished and the number of workers has
    # changed. In that case a new search, planned for the new number, starts from the best stored
    # points.
    if engine and (engine.stop or last == settings):
        new = {}
    else:
        engine = _rebuild(file, problem, [*segments, new], evaluate)
    if engine and not engine.stop:
        # Check that the file can be written, before any evaluation is spent.
        file.append()
    if evaluate and verify and segments:
        sample.verify(file, evaluate)
        if failures_are_mended(_failures(file, _last_redo(segments)), evaluate):
            warn(f"{name} holds failures that now succeed. They no longer count, and are redone.")
            new = {"run": settings, "objective": None, _REDOES: True}
            engine = _rebuild(file, problem, [*segments, new], evaluate)
    assert engine is not None

    keys = "method", "seed", "x0", "init"
    if changed := [key for key in keys if last and last.get(key) != settings.get(key)]:
        warn(
            f"{name} has another {' and '.join(changed)}. Its evaluations count towards this run; "
            "pass another path for an independent one, or a larger maxfev to add to them."
        )
    if has_departed and not engine.stop:
        warn(f"{name} {DEPARTED}")
    if new and not engine.stop:
        if not header:
            file.write_header(problem=identity)
        file.append({"settings": new})
    return engine


def _last_redo(segments: list[Entry]) -> int:
    """Return the index of the last line of settings at which old failures were forgotten.

    A resumed run forgets them if it finds that they now succeed. If that never happened, return 0.
    """
    return max((i for i, segment in enumerate(segments) if _REDOES in segment), default=0)


def _failures(file: Checkpoint, first: int, end: float = math.inf) -> Floats:
    """Return the points that failed under the lines of settings from `first` up to `end`."""
    found = [record.xs[record.failed] for i, record in file.records() if first <= i < end]
    return np.vstack([np.empty((0, file.size)), *found])


def _rebuild(
    file: Checkpoint, problem: Problem, segments: list[Entry], evaluate: Evaluate | None
) -> Engine | None:
    """Return an engine that has been given all the results in the file.

    `segments` holds the file's lines of settings. The results under the last one are replayed, so
    that the search carries on where it was. All earlier results serve as a warm start.

    Return None if the search asks for other points than the file holds.
    """
    (*earlier, latest), file.external = segments, []
    variables, forgotten_before = problem.variables, _last_redo(segments)
    redone = _failures(file, _last_redo(earlier), len(earlier)) if _REDOES in latest else None
    engine = problem.new_engine(latest["run"]["seed"], latest["run"].get("batch_size"), redone)
    for segment, record in file.records():
        asked, numbers, xs, results, residuals, is_added = record
        if residuals is not None and segment == len(earlier):
            file.external.append(record)
        if residuals is not None or segment < len(earlier):
            [kept] = np.nonzero(~(record.failed & (segment < forgotten_before)))
            if rows := kept[: max(engine.run.counts.unassigned, 0)].tolist():
                part = replace(results[rows], limits=results.limits)
                engine.observe(
                    variables.encode(xs[rows]), results if len(rows) == len(xs) else part
                )
            continue
        for size in asked:
            engine.ask(abs(size) or None, insist=size < 0)
        if not results:
            continue
        if is_added and not numbers:
            engine.observe(variables.encode(xs), results)
            continue
        first = numbers[0] if numbers else -1
        request = next((r for r in engine.unanswered if first - r.number in r.missing), None)
        rows = [number - request.number for number in numbers] if request else []
        if not (request and all(row in request.missing for row in rows)):
            return None
        if is_added:
            engine.stand_in(request, rows, variables.encode(xs), results)
            continue
        if not np.array_equal(variables.decode(request.points[rows]), xs):
            return None
        if evaluate and results.factor is not None and results.factor.ndim == 1:
            results.factor = evaluate(xs, True).factor  # the Jacobian was too large to store
        engine.tell(request, rows, results)
    return engine


def _identity(problem: Problem) -> dict[str, Any]:
    """Return the facts that must be unchanged for a checkpoint to be usable at all."""
    variables, count = problem.variables, len(problem.constraints)
    bounds = {"lower": variables.lower, "upper": variables.upper}
    return (
        _plain({**bounds, "integrality": variables.integer, "constraints": count})
        | variables.describe()
    )


def _settings(problem: Problem, seed: int) -> dict[str, Any]:
    """Return all that decides which points the run asks for."""
    starts = list(problem.variables.decode(problem.variables.starts))
    x0 = starts.pop(0) if problem.variables.has_x0 else None
    limits = {k: getattr(problem.limits, k) for k in ("maxfev", "maxiter", "tol", "constraint_tol")}
    settings = {"method": problem.method.name, "seed": seed, "x0": x0}
    optional = {"init": starts, "batch_size": problem.batch_size, "noisy": problem.options["noisy"]}
    optional["patience"] = problem.limits.patience
    settings |= {key: value for key, value in optional.items() if value}
    settings["jac"] = problem.has_gradient or (problem.has_residuals and problem.has_jacobian)
    options = {key: problem.options.get(key) for key in problem.method.options}
    return _plain({**settings, **limits, "options": options})


def _plain(value: Any) -> Any:
    """Return `value` as it will read back from JSON, with None for an infinite limit."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [_plain(item) for item in np.asarray(value).tolist()]
    return None if isinstance(value, float) and math.isinf(value) else value
