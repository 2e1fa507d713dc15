"""Resuming a run from its checkpoint."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core import Floats, Results
from ..._core.options import warn
from ..engine.engine import Engine
from ..problem.problem import Problem
from .checkpoint import Checkpoint
from .verification import Sample


def resume(
    file: Checkpoint, problem: Problem, evaluate: Callable[[Floats], Results] | None
) -> Engine:
    """Return the engine as the file left it. With `evaluate`, check that the objective is the same.

    The last segment is replayed if it ran under the same settings and the search asks for the
    same points again. All other evaluations count as a warm start.
    """
    identity, header, file.size = _identity(problem), file.header(), problem.variables.size
    stored = header.get("problem", {}) if header else identity
    if differing := [key for key in identity if stored.get(key) != identity[key]]:
        raise file.refusal(f"belongs to another problem (it differs in: {', '.join(differing)})")
    sample = Sample(record for _, record in file.records())
    last = file.segments[-1].get("run", {}) if file.segments else {}
    seed = problem.seed if problem.is_seeded else last.get("seed", problem.seed)
    settings, name = _settings(problem, seed), f"The checkpoint {str(file.path)!r}"
    replayed, has_departed = None, False
    if last | {"batch_size": None} == settings | {"batch_size": None}:
        replayed = _rebuild(file, problem, seed, last.get("batch_size"), len(file.segments) - 1)
        has_departed = not replayed
        if replayed and not replayed.stop and last != settings:  # it must plan for other workers
            replayed = None
    engine = replayed or _rebuild(file, problem, seed, problem.batch_size, len(file.segments))
    assert engine is not None
    if engine.stop is None:
        file.append()
    if evaluate:
        sample.verify(file, evaluate)
    keys = "method", "seed", "x0", "init"
    if changed := [key for key in keys if last and last.get(key) != settings.get(key)]:
        warn(
            f"{name} has another {' and '.join(changed)}. "
            "Its evaluations count towards this run; pass another path for an independent one."
        )
    if engine.stop is None and has_departed:
        warn(
            f"{name} holds other points than the search now asks for, as after an upgrade or on "
            "another machine. Its evaluations count, and a new search starts from the best of them."
        )
    if engine.stop is None and not replayed:
        if not header:
            file.write_header(problem=identity)
        file.append({"settings": {"run": settings, "objective": None}})
    return engine


def _rebuild(
    file: Checkpoint, problem: Problem, seed: int, batch_size: int | None, replayed: int
) -> Engine | None:
    """Recall the segments before `replayed` and replay that one; None if the search differs."""
    engine, variables = problem.new_engine(seed, batch_size), problem.variables
    for segment, (asked, numbers, xs, results) in file.records():
        if segment < replayed:
            if (room := min(engine.run.counts.unassigned, len(xs))) > 0:
                fitting = replace(results[:room], limits=results.limits)
                engine.recall(variables.encode(xs[:room]), results if room == len(xs) else fitting)
            continue
        for size in asked:
            engine.ask(abs(size) or None, insist=size < 0)
        if not results:
            continue
        first = numbers[0] if numbers else -1
        request = next((r for r in engine.unanswered if first - r.number in r.missing), None)
        rows = [number - request.number for number in numbers] if request else []
        if not (request and all(row in request.missing for row in rows)):
            return None
        if not np.array_equal(variables.decode(request.points[rows]), xs):
            return None
        engine.tell(request, rows, results)
    return engine


def _identity(problem: Problem) -> dict[str, Any]:
    variables, count = problem.variables, len(problem.constraints)
    bounds = {"lower": variables.lower, "upper": variables.upper}
    return _plain({**bounds, "integrality": variables.integer, "constraints": count})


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
