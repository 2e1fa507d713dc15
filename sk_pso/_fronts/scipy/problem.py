"""A numerical problem and its run: what the callables and `Optimizer` have in common."""

import math
import os
from collections.abc import Callable
from typing import Annotated, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..._ground.arrays import Floats
from ..._ground.journal import Journal
from ..._ground.options import (
    FLAG,
    NON_NEGATIVE,
    NUMBER,
    SEED,
    Option,
    Rule,
    draw_seed,
    whole,
)
from ..._ground.outcome import Outcome
from ..._ground.run import Limits, Run, Steps, Stop
from ..._ground.variables import Variables
from ..._methods.exhaustive import is_small_grid, visit_all
from ..._methods.recipe import Recipe
from .checkpoint import confirm_problem, plain, resume
from .constraints import Constraints

Seed = (
    int | np.integer | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None
)

_PATH = Rule("a file path", lambda path: isinstance(path, str | os.PathLike) and os.fspath(path))
_BUDGET = Rule(
    whole(1).expected,
    lambda count: count == math.inf or whole(1).accepts(count),
    lambda count: count if count == math.inf else int(count),
)
_ANYTHING = Rule("", lambda _: True)


class RunOptions(TypedDict, total=False):
    maxfev: Annotated[
        float | None,
        Option(
            None,
            _BUDGET,
            "Evaluations to spend; never exceeded. With no `maxiter` either, {default_budget}.",
        ),
    ]
    maxiter: Annotated[
        float | None,
        Option(None, whole(0), "Iterations to spend: generations, and steps of a local search."),
    ]
    tol: Annotated[
        float | None,
        Option(
            None,
            NON_NEGATIVE,
            "Stop once the search agrees with itself to this relative tolerance. It is 1e-8 "
            "unless `maxfev`, `maxiter`, `f_target` or `max_time` is given; then a search that "
            "has converged starts again, as it does with 0.",
        ),
    ]
    f_target: Annotated[
        float | None, Option(None, NUMBER, "Stop once a feasible point has at most this value.")
    ]
    max_time: Annotated[
        float | None, Option(None, NON_NEGATIVE, "Start no evaluation after this many seconds.")
    ]
    rng: Annotated[Seed, Option(None, SEED, "Seed. The same seed gives the same run.")]
    seed: Annotated[Seed, Option(None, SEED, "Another name for `rng`.")]
    integrality: Annotated[
        ArrayLike | None, Option(None, _ANYTHING, "For each variable, whether it is an integer.")
    ]
    init: Annotated[
        ArrayLike | None,
        Option(None, _ANYTHING, "Starting points, one to a row. They are evaluated after `x0`."),
    ]
    constraint_tol: Annotated[
        float | None,
        Option(
            None,
            NON_NEGATIVE,
            "Violation up to which a constraint counts as met. By default 1e-8, or 1e-7 of the "
            "size of the constraint's terms if that is less.",
        ),
    ]
    checkpoint: Annotated[
        str | os.PathLike[str] | None,
        Option(None, _PATH, "File that records each evaluation; the same call resumes from it."),
    ]
    disp: Annotated[bool, Option(False, FLAG, "Show a progress bar.")]


_STATUS = {Stop.CALLBACK: 99, Stop.INTERRUPTED: 3, Stop.UNBOUNDED: 4}
_BUDGETS = Stop.MAXFEV, Stop.MAXITER, Stop.MAX_TIME
_NO_FINITE_VALUE, _INFEASIBLE, _UNBOUNDED = 1, 2, 4


class Problem:
    """Checked input, and once `begin` is called, the run with its journal and progress bar."""

    def __init__(
        self,
        name: str,
        recipe: Recipe,
        x0: Any,
        bounds: Any,
        constraints: Any,
        options: dict[str, Any],
    ) -> None:
        if options["rng"] is not None and options["seed"] is not None:
            raise ValueError("rng and seed are two names for one option; pass only rng.")
        self.name, self.recipe, self.options = name, recipe, options
        self.variables = Variables(x0, bounds, options["integrality"], options["init"])
        self.constraints = Constraints(constraints, self.variables.size)
        box = self.variables.make_box()
        recipe.check(box, options)
        self.limits = _read_limits(options, recipe.default_budget(max(box.dimension, 1)))
        self.has_gradient = False
        self._journal: Journal | None = None
        self._bar: Any = None

    def begin(
        self, fingerprint: str | None = None, evaluate: Callable[[Floats], Outcome] | None = None
    ) -> None:
        """Start or resume. If the journal's `fingerprint` differs, `evaluate` checks a point."""
        given = self.options["seed"] if self.options["rng"] is None else self.options["rng"]
        self._seed = draw_seed(given)
        if self.options["checkpoint"] is None:
            self.run = self._new_run()
            self._launch(self.run)
        else:
            self._journal = journal = Journal(self.options["checkpoint"], self._identity())
            if journal.legs and given is None:
                self._seed = journal.legs[-1]["run"]["seed"]
            if evaluate and all(leg["objective"] != fingerprint for leg in journal.legs):
                confirm_problem(journal, evaluate)
            settings = {"run": self._settings(), "objective": fingerprint}
            self.run = resume(journal, settings, self.variables, self._new_run, self._launch)
        if self.options["disp"]:
            from tqdm.auto import tqdm

            total = None if self.limits.maxfev == math.inf else self.limits.maxfev
            self._bar = tqdm(desc=self.name, total=total, initial=self.run.nfev, unit="eval")

    def pending(self) -> Floats:
        return self.variables.decode(self.run.pending)

    def jacobian(self) -> Floats | None:
        """Return the constraints' own Jacobian at the pending point, if it is wanted."""
        if not (self.run.wants_gradient and self.constraints.has_jacobian):
            return None
        return self.variables.encode_gradient(self.constraints.jacobian(self.pending()[0]))

    def tell(self, outcome: Outcome) -> None:
        """Take the outcome of the first pending points."""
        run, count = self.run, len(outcome.values)
        if self._journal:
            self._journal.add(self.variables.decode(run.pending[:count]), outcome)
        run.tell(outcome)
        if run.stop is None and run.out_of_time:
            run.end(Stop.MAX_TIME)
        if self._bar is not None:
            self._bar.set_postfix_str(f"best {run.best_value:.6g}", refresh=False)
            self._bar.update(count)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def state(self) -> OptimizeResult:
        """Return the best point and the counts so far."""
        run = self.run
        x = self.variables.decode(run.best_point)
        state = OptimizeResult(x=x, fun=run.best_value, nfev=run.nfev - run.skipped, nit=run.nit)
        if self.has_gradient:
            state.njev = run.njev
        if run.constrained:
            state.maxcv = run.best_violation
        return state

    def result(self) -> OptimizeResult:
        run = self.run
        message = "The run is not finished." if run.stop is None else run.stop.value
        status = 3 if run.stop is None else _STATUS.get(run.stop, 0)
        if status == 0 and run.best_value == math.inf and run.skipped < run.nfev:
            status, message = _NO_FINITE_VALUE, f"No finite value was found. {message}"
        elif status == 0 and self.variables.has_run_away(run.best_point):
            status, message = _UNBOUNDED, Stop.UNBOUNDED.value
        elif status == 0 and not run.feasible:
            shortfall = f"No feasible point was found; maxcv is {run.best_violation:.3g}."
            status, message = _INFEASIBLE, f"{shortfall} {message}"
        elif run.stop in _BUDGETS and run.is_descending:
            message += " The value was still falling, so a larger budget may lower it."
        ending = {"success": status == 0, "status": status, "message": message}
        return OptimizeResult(self.state(), **ending, history=run.history.table())

    def _new_run(self) -> Run:
        run = Run(self.variables.make_box(), self._seed, self.limits, self.variables.starts)
        run.constrained, run.has_gradient = bool(self.constraints), self.has_gradient
        run.has_jacobian = self.constraints.has_jacobian
        return run

    def _launch(self, run: Run) -> None:
        def algorithm() -> Steps[Stop]:
            if is_small_grid(run):
                return (yield from visit_all(run))
            run.first_search_box = yield from self.variables.make_window(run.box).settle(run)
            return (yield from self.recipe.search(run, self.options))

        run.launch(algorithm())

    def _identity(self) -> dict[str, Any]:
        variables = self.variables
        bounds = {"lower": variables.lower, "upper": variables.upper}
        return plain(
            {**bounds, "integrality": variables.integer, "constraints": len(self.constraints)}
        )

    def _settings(self) -> dict[str, Any]:
        """Return all that decides which points the run asks for."""
        starts, limits = list(self.variables.decode(self.variables.starts)), self.limits
        x0 = starts.pop(0) if self.variables.has_x0 else None
        return plain(
            {
                "method": self.name,
                "seed": self._seed,
                "x0": x0,
                **({"init": np.array(starts)} if starts else {}),
                "jac": self.has_gradient,
                **{
                    key: getattr(limits, key)
                    for key in ("maxfev", "maxiter", "tol", "constraint_tol")
                },
                "options": {key: self.options[key] for key in self.recipe.options},
            }
        )


def _read_limits(options: dict[str, Any], default_budget: int) -> Limits:
    names = "maxfev", "maxiter", "f_target", "max_time"
    given = {name: options[name] for name in names if options[name] is not None}
    if given == {"maxfev": math.inf}:
        raise ValueError("maxfev=inf would never end; add max_time, f_target or maxiter.")
    tol = 1e-8 if options["tol"] is None and not given else options["tol"] or None
    if "maxiter" not in given:
        given.setdefault("maxfev", default_budget)
    return Limits(**given, tol=tol, constraint_tol=options["constraint_tol"])
