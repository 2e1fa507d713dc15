"""Resuming a run from its checkpoint."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import Floats, Results
from .._core.options import warn
from .checkpoint_file import CheckpointFile
from .loop import Loop
from .problem import Problem
from .verification import verify


def resume(
    file: CheckpointFile, problem: Problem, evaluate: Callable[[Floats], Results] | None
) -> Loop:
    """Return the loop as the file left it. With `evaluate`, check that the objective is the same.

    The last segment is replayed if it ran under the same settings and the search asks for the
    same points again. All other evaluations count as a warm start.
    """
    file.scan(_identity(problem))
    last = file.segments[-1] if file.segments else None
    seed = last["seed"] if last and not problem.is_seeded else problem.seed
    settings = _settings(problem, seed)
    replayed = None
    if last and last | {"batch_size": None} == settings | {"batch_size": None}:
        replayed = _rebuild(file, problem, seed, last.get("batch_size"), len(file.segments) - 1)
        if replayed and not replayed.stop and last != settings:  # it must plan for other workers
            replayed = None
    loop = replayed or _rebuild(file, problem, seed, problem.batch_size, len(file.segments))
    assert loop is not None
    if loop.stop is None:
        file.require_writable()
    if evaluate:
        verify(file, evaluate)
    keys = "method", "seed", "x0", "init"
    if changed := [key for key in keys if last and last.get(key) != settings.get(key)]:
        warn(
            f"The checkpoint {str(file.path)!r} has another {' and '.join(changed)}. "
            "Its evaluations count towards this run; pass another path for an independent one."
        )
    if loop.stop is None and not replayed:
        file.begin_segment(settings)
    return loop


def _rebuild(
    file: CheckpointFile, problem: Problem, seed: int, batch_size: int | None, replayed: int
) -> Loop | None:
    """Recall the segments before `replayed` and replay that one; None if the search differs."""
    loop, variables, launched = problem.new_loop(seed, batch_size), problem.variables, False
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
    chosen = {"init": starts, "batch_size": problem.batch_size, "noisy": problem.options["noisy"]}
    chosen["patience"] = problem.limits.patience
    optional = {key: value for key, value in chosen.items() if value}
    return _plain(
        {
            **start,
            **optional,
            "jac": problem.has_gradient or (problem.has_residuals and problem.has_jacobian),
            **limits,
            "options": options,
        }
    )


def _plain(value: Any) -> Any:
    """Return `value` as it will read back from JSON, with None for an infinite limit."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [_plain(item) for item in np.asarray(value).tolist()]
    return None if isinstance(value, float) and math.isinf(value) else value
