"""Resuming a run from its checkpoint.

The file holds no state of the algorithms. A run follows from its seed, its options, and its
requests and results in their order, so it is restored by a *replay*: a new engine is asked and told
exactly what the file records. Evaluations that cannot be replayed, because the settings or the
library have changed, are a *warm start* instead. They count towards the budget, and a new search
starts from the best of them.
"""

import math
from dataclasses import replace

import numpy as np

from ..._core import Floats, warn
from ..engine.engine import Engine, Request
from ..problem.base import BaseProblem
from .checkpoint import Checkpoint, Line
from .journal import Segment

Resumed = tuple[Engine, list[Line]]


def take_in(engine: Engine, request: Request | None, line: Line, points: Floats) -> None:
    """Give the engine the results in `line`, which are for these `points` of the run's box.

    They answer for some rows of a `request`, if there is one. New lines and stored ones both take
    this way, so that a replay does what the run did.
    """
    if not request:
        return engine.observe(points, line.results)
    rows = [number - request.number for number in line.numbers]
    if line.is_added:
        return engine.stand_in(request, rows, points, line.results)
    return engine.tell(request, rows, line.results)


def resume(file: Checkpoint, problem: BaseProblem) -> Resumed:
    """Return an engine in the state in which the checkpointed run left off.

    The results after the file's last line of settings are fed to a new search in their order,
    provided that the settings are unchanged and the search asks for the same points again. All
    other evaluations count as a warm start. The lines that hold a fit's residuals are returned too.
    """
    file.scan()
    segments = list(file.segments)
    last = segments[-1].settings if segments else {}
    seed = problem.seed if problem.is_seeded else last.get("seed", problem.seed)
    settings = problem.settings(seed)
    new: Segment | None = Segment(settings)  # the segment to begin, if any

    can_replay = last | {"batch_size": None} == settings | {"batch_size": None}
    replayed = _replay(file, problem, segments) if can_replay else None
    has_departed = can_replay and not replayed
    # Carry on with the restored search, unless it is unfinished and the number of workers has
    # changed. In that case a new search, planned for the new number, starts from the best stored
    # points.
    if replayed and (replayed[0].stop or last == settings):
        new = None
    else:
        replayed = _replay(file, problem, [*segments, Segment(settings)])
    if replayed and not replayed[0].stop:
        # Check that the file can be written, before any evaluation is spent.
        file.append()
    if segments and file.verify(_failures(file, _last_redo(segments))):
        warn(f"{file.title} holds failures that now succeed. They no longer count, and are redone.")
        new = Segment(settings, redoes_failures=True)
        replayed = _replay(file, problem, [*segments, new])
    assert replayed

    is_unfinished = not replayed[0].stop
    if last:
        file.warn_of_changes(last, settings, has_departed=has_departed and is_unfinished)
    if new and is_unfinished:
        file.begin(new)
    return replayed


def _last_redo(segments: list[Segment]) -> int:
    """Return the index of the last segment at which old failures were forgotten.

    A resumed run forgets them if it finds that they now succeed. If that never happened, return 0.
    """
    return max((i for i, segment in enumerate(segments) if segment.redoes_failures), default=0)


def _failures(file: Checkpoint, first: int, end: float = math.inf) -> Floats:
    """Return the points that failed in the segments from `first` up to `end`."""
    found = [line.xs[line.failed] for i, line in file.lines() if first <= i < end]
    return np.vstack(found) if found else np.empty((0, 0))


def _replay(file: Checkpoint, problem: BaseProblem, segments: list[Segment]) -> Resumed | None:
    """Give a new engine all the results in the file, and return what `resume` does.

    The results in the last of the `segments` are replayed, so that the search carries on where it
    was. All earlier results serve as a warm start.

    Return None if the search asks for other points than the file holds.
    """
    (*earlier, latest), forgotten_before, with_residuals = segments, _last_redo(segments), []
    failed = _failures(file, _last_redo(earlier), len(earlier)) if latest.redoes_failures else None
    redone = problem.encode(failed) if failed is not None and len(failed) else None
    engine = problem.new_engine(latest.settings["seed"], latest.settings.get("batch_size"), redone)
    for segment, line in file.lines():
        asked, numbers, xs, results, residuals, is_added = line
        if segment < len(earlier):
            [kept] = np.nonzero(~(line.failed & (segment < forgotten_before)))
            if rows := kept[: max(engine.run.counts.unassigned, 0)].tolist():
                part = replace(results[rows], limits=results.limits)
                engine.observe(problem.encode(xs[rows]), results if len(rows) == len(xs) else part)
            continue
        for size in asked:
            engine.ask(abs(size) or None, insist=size < 0)
        with_residuals += [] if residuals is None else [line]
        request = None
        if results and not (residuals is not None or (is_added and not numbers)):
            first = numbers[0] if numbers else -1
            request = next((r for r in engine.unanswered if first - r.number in r.missing), None)
            rows = [number - request.number for number in numbers] if request else []
            if not (request and all(row in request.missing for row in rows)):
                return None
            if not (is_added or np.array_equal(problem.decode(request.points[rows]), xs)):
                return None
            file.restore(line)
        if results:
            take_in(engine, request, line, problem.encode(xs))
    return engine, with_residuals
