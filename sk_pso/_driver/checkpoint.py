"""Resuming a run from its checkpoint."""

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import Floats, Results
from .._core.options import warn
from .checkpoint_file import CheckpointFile
from .loop import Loop
from .problem import Problem

_MOST_REPEATS = 6


def resume(
    path: str | os.PathLike[str],
    problem: Problem,
    fingerprint: str | None,
    evaluate: Callable[[Floats], Results] | None,
) -> tuple[CheckpointFile, Loop]:
    """Return the file, and the loop as the file left it.

    The last segment is replayed if it ran under the same settings and the search asks for the
    same points again. All other evaluations count as a warm start.
    """
    file = CheckpointFile(path, _identity(problem))
    if evaluate and all(segment["objective"] != fingerprint for segment in file.segments):
        _confirm_problem(file, evaluate)
    last = file.segments[-1]["run"] if file.segments else None
    seed = last["seed"] if last and not problem.is_seeded else problem.seed
    settings = _settings(problem, seed)
    if last == settings and (loop := _rebuild(file, problem, seed, len(file.segments) - 1)):
        return file, loop
    keys = "method", "seed", "x0", "init"
    if changed := [key for key in keys if last and last.get(key) != settings.get(key)]:
        warn(
            f"The checkpoint {str(file.path)!r} has another {' and '.join(changed)}. "
            "Its evaluations count towards this run; pass another path for an independent one."
        )
    loop = _rebuild(file, problem, seed, len(file.segments))
    assert loop is not None
    if loop.stop is None:
        file.begin_segment({"run": settings, "objective": fingerprint})
    return file, loop


def _rebuild(file: CheckpointFile, problem: Problem, seed: int, replayed: int) -> Loop | None:
    """Recall the segments before `replayed` and replay that one; None if the search differs."""
    loop, variables, launched = problem.new_loop(seed), problem.variables, False
    for segment, (xs, results) in file.records():
        if segment < replayed:
            if (room := int(min(loop.run.limits.maxfev - loop.run.nfev, len(xs)))) > 0:
                loop.recall(variables.encode(xs[:room]), results.head(room))
            continue
        if not launched:
            problem.launch(loop)
            launched = True
        if not np.array_equal(variables.decode(loop.pending[: len(xs)]), xs):
            return None
        loop.tell(results)
    if not launched:
        problem.launch(loop)
    return loop


def _identity(problem: Problem) -> dict[str, Any]:
    variables, count = problem.variables, len(problem.constraints)
    bounds = {"lower": variables.lower, "upper": variables.upper}
    return _plain({**bounds, "integrality": variables.integer, "constraints": count})


def _settings(problem: Problem, seed: int) -> dict[str, Any]:
    """Return all that decides which points the run asks for."""
    starts = list(problem.variables.decode(problem.variables.starts))
    x0 = starts.pop(0) if problem.variables.has_x0 else None
    limits = {k: getattr(problem.limits, k) for k in ("maxfev", "maxiter", "tol", "constraint_tol")}
    options = {key: problem.options.get(key) for key in problem.method.options}
    start = {"method": problem.method.name, "seed": seed, "x0": x0}
    init = {"init": starts} if starts else {}
    return _plain({**start, **init, "jac": problem.has_gradient, **limits, "options": options})


def _confirm_problem(file: CheckpointFile, evaluate: Callable[[Floats], Results]) -> None:
    """Evaluate an ordinary stored point and the best one, and refuse the file on a change."""
    ordinary = best = None
    least = math.inf
    for _, (xs, results) in file.records():
        costs = results.costs
        if ordinary is None and len(rows := np.flatnonzero(costs < math.inf)) > 2:
            ordinary = xs[rows[-1]], results.functions()[rows[-1]]
        if costs.min() < least:
            least, best = costs.min(), (xs[costs.argmin()], results.functions()[costs.argmin()])

    for x, stored in filter(None, (ordinary, best)):
        fresh = [evaluate(x[None]).functions()[0]]
        while not _agrees(stored, fresh):
            if len(fresh) == _MOST_REPEATS:
                raise file.refusal(
                    f"belongs to another problem: at x={x} it holds {stored}, but the objective "
                    f"and constraints now give {fresh[0]}"
                )
            fresh.append(evaluate(x[None]).functions()[0])


def _agrees(stored: Floats, fresh: list[Floats]) -> bool:
    """Whether the stored numbers came again, allowing for the noise that the repeats show."""
    if fresh[0].shape != stored.shape:
        return False
    noise = np.ptp(np.where(np.isfinite(fresh), fresh, 0), axis=0)
    return bool(np.isclose(stored, fresh[0], rtol=1e-9, atol=10 * noise, equal_nan=True).all())


def _plain(value: Any) -> Any:
    """Return `value` as it will read back from JSON, with None for an infinite limit."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [_plain(item) for item in np.asarray(value).tolist()]
    return None if isinstance(value, float) and math.isinf(value) else value
