"""A whole fit, as both `least_squares` and `curve_fit` run it.

It has three stages. `open_fit` runs SciPy's own solver and a short search, which settle most fits.
If they do not, the global search `LeastSquares` spends the rest of the budget. Last, `Answer`
chooses one of the minima found, and describes it with the fields of SciPy's result.
"""

import functools
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from ..._core.options import declared, nearest, resolve, whole
from ..._driver import Evaluator, Problem, RunOptions, WorkerOptions
from ..._driver.solve import solve
from ..._methods.portfolio import LeastSquares
from .answer import Answer, Budget
from .first_descents import FirstDescents, Solver
from .jacobian import MOST_ROUNDS
from .minimum import Model
from .model_noise import MOST_CALLS
from .short_search import open_fit

# A fit takes these options of the minimisers, for its search and for its calls of the model.
_SEARCH_OPTIONS = "rng", "init", "patience", "max_time", "checkpoint", "verify_checkpoint", "disp"
_OPTIONS = *_SEARCH_OPTIONS, "workers", "updating", "batch_size", "eval_timeout", "on_error"
# A budget is ample if it pays for more than this many Jacobians by central differences. The fit can
# then afford to try several step sizes for the answer's Jacobian, and to test whether the
# parameters fit equally well with the signs of the guess.
_AMPLE_BUDGET = 40


class Fit:
    """One fit of `model`. `options` holds the user's settings for the global search.

    `budget` is a pair: the name of the user's argument, "maxfev" or "max_nfev", for use in
    messages, and the most calls of the model, or None for the default.
    """

    def __init__(self, model: Model, budget: tuple[str, Any], tol: float, options: Any) -> None:
        if unknown := [name for name in options if name not in _OPTIONS]:
            raise TypeError(f"Unknown argument {unknown[0]!r}. {nearest(unknown[0], _OPTIONS)}")
        model.check_memory()
        self._model, search = model, LeastSquares()
        residuals, size, (name, most) = model.residuals, len(model.start), budget
        most = search.default_budget(max(size, 1)) if most is None else most
        most = most if most == np.inf else whole(1).apply(name, most)
        # Some calls are kept back from the search: one for the answer's residuals, some rounds of
        # differences for its Jacobian, and in an ample budget some to test the parameters' signs.
        round_cost = 0 if residuals.jac or model.is_local else 2 * size
        is_ample = most > _AMPLE_BUDGET * 2 * size
        self._budget = Budget(name, most, is_ample)
        rounds = MOST_ROUNDS if is_ample else int(most >= round_cost + 2)
        kept_back = 1 + rounds * round_cost + is_ample * (size + 1)
        kept_back += (is_ample and round_cost > 0) * (MOST_CALLS[0] + MOST_CALLS[1] * size)
        given = {**options, "tol": tol, "maxfev": max(min(most, 2**40) - kept_back, 1)}
        if options.get("patience") is not None:
            given["patience"] = whole(0).apply("patience", options["patience"]) or None
        chosen = resolve(given, {**search.options, **declared(RunOptions, WorkerOptions)})
        start, bounds = model.with_fixed(model.start), Bounds(*map(model.with_fixed, model.bounds))
        problem = Problem(search, start, bounds, (), chosen, has_jac=bool(residuals.jac))
        self._evaluator = Evaluator(problem, residuals)

    def solve(self, solver: Solver, callback: Any, *, has_guess: bool = True) -> OptimizeResult:
        first = FirstDescents(self._model, solver, self._evaluator, has_guess)

        def answer(found: OptimizeResult) -> OptimizeResult:
            if not np.isfinite(found.fun):
                cause = f"The residuals were not finite at any of {found.nfev} points"
                remedy = "check the data, and give a guess or bounds where the model is defined"
                raise ValueError(f"{cause}; {remedy}.")
            return Answer(first, self._budget, found).result()

        opening = functools.partial(open_fit, first) if len(self._model.start) else None
        return solve(self._evaluator, callback, opening, answer)
