"""The options that every method takes."""

import math
import os
from typing import Annotated, Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Limits
from ..._core.options import FLAG, NON_NEGATIVE, NUMBER, SEED, Option, Rule, documented, whole

_Generator = np.random.Generator | np.random.SeedSequence | np.random.RandomState
Seed = int | np.integer | _Generator | None

PATH = Rule("a file path", lambda path: isinstance(path, str | os.PathLike) and os.fspath(path))
_BUDGET = whole(1).or_else(math.inf)
BATCH_SIZE = whole(1).or_else("auto", ', or "auto"')
_ANYTHING = Rule("", lambda _: True)
# The relative tolerance of a run for which the user gave neither a tol nor a budget.
_USUAL_TOL = 1e-8
# A grid of at most this many points is evaluated in full even if a tol is given, provided that the
# budget allows it.
_SMALL_GRID = 200


@documented
class RunOptions(TypedDict, total=False):
    """The budget, the seed and the other options that every method takes.

    Parameters
    ----------
    maxfev
        The number of evaluations to spend, which is never exceeded. Unless `maxiter` is given, the
        default is {default_budget}.
    maxiter
        The number of iterations to spend. An iteration is a generation of a swarm or a step of a
        local search.
    tol
        Stop once further search changes the result by less than this relative amount. The default
        is 1e-8. But if `maxfev`, `maxiter`, `f_target`, `max_time` or `noisy` is given without
        `patience`, the default is 0: a search that has converged starts again.
    patience
        The number of evaluations, for each variable, that may pass without an improvement. The run
        then polishes its best point and ends, even if `maxfev` is not spent. By default the method
        decides, and ends sooner when independent local searches agree.
    f_target
        Stop once a feasible point has at most this value.
    max_time
        Seconds after which no further point, or parallel batch, starts.
    batch_size
        The number of evaluations that can run at once, for which the method sizes its batches.
        "auto" means the number of `workers`, which is also the usual default. With a seed and
        deferred updating the default is 1, so that the run does not depend on `workers`.
    noisy
        Whether the objective is noisy. The run then returns the point that is best in expectation,
        with a fresh estimate in ``fun`` and its standard error in ``fun_stderr``. It cannot be
        combined with `tol`, `patience` or `f_target`.
    rng
        The seed. The same seed gives the same run, unless the run depends on timing through
        `max_time` or immediate updating.
    seed
        Another name for `rng`.
    integrality
        For each variable, whether it is an integer.
    init
        Starting points, one to a row. They are evaluated after `x0`.
    returns_constraints
        Whether the objective returns ``(value, limits)``, where a point is feasible if all of its
        limits are at most 0. One call is still one evaluation. `constraints` may be given as well.
    constraint_tol
        The violation up to which a constraint counts as met. The default is 1e-8, or less for a
        constraint whose terms are small, or more for a linear one whose rounding exceeds that.
    checkpoint
        A file that records each evaluation. Repeating the call resumes the run from that file.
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
    returns_constraints: Annotated[bool, Option(False, FLAG)]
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
        cause = "A lucky value would meet tol or f_target and would renew the patience"
        raise ValueError(f"{cause}, so noisy=True takes none of them; pass maxfev.")
    if patience and tol == 0:
        raise ValueError("tol=0 spends the whole budget, but patience ends sooner; pass only one.")
    if tol is None and (patience or not (given or options["noisy"])):
        tol = _USUAL_TOL
    if "maxiter" not in given:
        given.setdefault("maxfev", default_budget)
    wants_early_stop = patience or (options["tol"] and grid_size > _SMALL_GRID)
    if grid_size <= given.get("maxfev", 0) < math.inf and not wants_early_stop:
        # The budget covers every point of the grid, so try them all and be certain of the optimum.
        tol = None
    given |= {"constraint_tol": options["constraint_tol"], "plans_by_clock": options["noisy"]}
    return Limits(**given, tol=tol or None, patience=patience)


def choose_batch_size(given: int | str | None, workers: int | None, is_fixed: bool) -> int | None:
    """Return the number of workers to size the batches for, or None to size them for one.

    `given` is the option `batch_size`. A run `is_fixed` if it has to be the same for any number of
    workers. Its batches are then sized for them only if that option asks for it.
    """
    if isinstance(given, int) or (given is None and is_fixed):
        return given
    if given == "auto" and workers is None:
        remedy = "pass their number instead"
        raise ValueError(f'batch_size="auto" cannot tell how many workers there are; {remedy}.')
    return workers if workers and workers > 1 else None
