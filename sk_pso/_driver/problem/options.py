"""The options that every method takes."""

import math
import os
from typing import Annotated, Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Limits
from ..._core.options import FLAG, NON_NEGATIVE, NUMBER, SEED, Option, Rule, documented, whole

Seed = (
    int | np.integer | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None
)

PATH = Rule("a file path", lambda path: isinstance(path, str | os.PathLike) and os.fspath(path))
_BUDGET = Rule(
    whole(1).expected,
    lambda count: count == math.inf or whole(1).accepts(count),
    lambda count: count if count == math.inf else int(count),
)
BATCH_SIZE = Rule(
    f'{whole(1).expected}, or "auto"',
    lambda size: size == "auto" if isinstance(size, str) else whole(1).accepts(size),
    lambda size: size if isinstance(size, str) else int(size),
)
_ANYTHING = Rule("", lambda _: True)
_USUAL_TOL = 1e-8
_SMALL_GRID = 200  # points; such a grid is searched whole even if a tol is given


@documented
class RunOptions(TypedDict, total=False):
    """The budget, the seed and the other options that every method takes.

    Parameters
    ----------
    maxfev
        Evaluations to spend; never exceeded. With no `maxiter` either, {default_budget}.
    maxiter
        Iterations to spend: generations, and steps of a local search.
    tol
        Stop once further search changes the result by less than this share. It is 1e-8 unless
        `maxfev`, `maxiter`, `f_target` or `max_time` is given without `patience`; then a search
        that has converged starts again, as it does with 0.
    patience
        Evaluations for each variable that may pass without a gain. The run then checks its best
        point and ends, even if `maxfev` is not spent. By default the method decides, and ends
        sooner when independent descents agree.
    f_target
        Stop once a feasible point has at most this value.
    max_time
        Seconds after which no further point, or parallel batch, starts.
    batch_size
        Evaluations that can run at once, which the method plans for. "auto" is the number of
        `workers`, and so is the default without a seed. With a seed and deferred updating the
        default is to plan for one worker, so that the run does not depend on `workers`.
    noisy
        The objective is noisy: return the point that is best in expectation, with a fresh estimate
        in ``fun`` and its standard error in ``fun_stderr``.
    rng
        Seed. The same seed gives the same run.
    seed
        Another name for `rng`.
    integrality
        For each variable, whether it is an integer.
    init
        Starting points, one to a row. They are evaluated after `x0`.
    constraint_tol
        Violation up to which a constraint counts as met. By default 1e-8, adapted to each
        constraint's units.
    checkpoint
        File that records each evaluation; the same call resumes from it.
    disp
        Show a progress bar.
    """

    maxfev: Annotated[float | None, Option(None, _BUDGET)]
    maxiter: Annotated[float | None, Option(None, whole(0))]
    tol: Annotated[float | None, Option(None, NON_NEGATIVE)]
    patience: Annotated[int | None, Option(None, whole(1))]
    f_target: Annotated[float | None, Option(None, NUMBER)]
    max_time: Annotated[float | None, Option(None, NON_NEGATIVE)]
    batch_size: Annotated[int | Literal["auto"] | None, Option(None, BATCH_SIZE)]
    noisy: Annotated[bool, Option(False, FLAG)]
    rng: Annotated[Seed, Option(None, SEED)]
    seed: Annotated[Seed, Option(None, SEED)]
    integrality: Annotated[ArrayLike | None, Option(None, _ANYTHING)]
    init: Annotated[ArrayLike | None, Option(None, _ANYTHING)]
    constraint_tol: Annotated[float | None, Option(None, NON_NEGATIVE)]
    checkpoint: Annotated[str | os.PathLike[str] | None, Option(None, PATH)]
    disp: Annotated[bool, Option(False, FLAG)]


def read_limits(options: RunOptions, default_budget: int, grid_size: float) -> Limits:
    """Return the run's limits. `grid_size` is the number of points that the variables allow."""
    names, chosen = ("maxfev", "maxiter", "f_target", "max_time"), dict[str, Any](options)
    given = {name: chosen[name] for name in names if chosen[name] is not None}
    tol, patience = options["tol"], options["patience"]
    if given == {"maxfev": math.inf} and not patience:
        raise ValueError("maxfev=inf would never end; add max_time, f_target or maxiter.")
    if options["noisy"] and (tol or patience or options["f_target"] is not None):
        raise ValueError(
            "A lucky value would meet tol or f_target and would renew the patience, so "
            "noisy=True takes none of them; pass maxfev."
        )
    if patience and tol == 0:
        raise ValueError("tol=0 spends the whole budget, but patience ends sooner; pass only one.")
    if tol is None and (patience or not (given or options["noisy"])):
        tol = _USUAL_TOL
    if "maxiter" not in given:
        given.setdefault("maxfev", default_budget)
    wants_early_stop = patience or (options["tol"] and grid_size > _SMALL_GRID)
    if grid_size <= given.get("maxfev", 0) < math.inf and not wants_early_stop:
        tol = None  # the budget pays for certainty, so the run goes on until it has tried them all
    given |= {"constraint_tol": options["constraint_tol"], "plans_by_clock": options["noisy"]}
    return Limits(**given, tol=tol or None, patience=patience)


def choose_batch_size(
    given: int | str | None, workers: int | None, must_repeat: bool
) -> int | None:
    """Return the width to plan for, or None to leave the method its own batches.

    A run that `must_repeat` for any number of workers plans for them only if it is asked to.
    """
    if isinstance(given, int) or (given is None and must_repeat):
        return given
    if given == "auto" and workers is None:
        raise ValueError(
            'batch_size="auto" cannot tell how many workers there are; pass their number instead.'
        )
    return workers if workers and workers > 1 else None
