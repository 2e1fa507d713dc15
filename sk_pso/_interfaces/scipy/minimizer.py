"""A method as `scipy.optimize.minimize` calls it."""

import inspect
import string
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..._core.options import Option, declared, resolve, warn
from ..._driver import Evaluator, Objective, Problem, RunOptions, WorkerOptions
from ..._driver.solve import solve
from ..._methods.base import Method
from ..._methods.names import NAMED

Declaration = TypeVar("Declaration", bound=Callable[..., OptimizeResult])


class Call(RunOptions, WorkerOptions, total=False):
    """The keywords that every method takes."""

    bounds: Any
    constraints: Any
    jac: Callable[..., Any] | bool | None
    hess: Any
    hessp: Any
    callback: Callable[..., Any] | None


def minimizer(declaration: Declaration) -> Declaration:
    """Replace an empty function by the `Minimizer` of the same name, keeping its docstring."""
    return cast(Declaration, Minimizer(NAMED[declaration.__name__], declaration.__doc__ or ""))


class Minimizer:
    """A method that can be called, pickled and asked for ``help``.

    The docstring of `__call__` is a template, from which each instance builds its own help text out
    of `summary` and the method's options. `origin` is what pickles store: a public name, or a
    function with its arguments.
    """

    def __init__(self, method: Method[Any], summary: str, origin: Any = None) -> None:
        self.__name__ = self.__qualname__ = name = method.name
        self.__module__ = "sk_pso"
        self._method, self._origin = method, origin or name
        shared = declared(RunOptions, WorkerOptions)
        shared = {key: option for key, option in shared.items() if key not in method.options}
        self._options = {**method.options, **shared}
        template = (inspect.getdoc(self.__call__) or "").replace("auto_pso", name)
        own, default_budget = _describe(method.options), method.default_budget_text
        parts = {"own": own, "shared": _describe(shared).format(default_budget=default_budget)}
        parts["summary"] = inspect.cleandoc(summary)
        self.__doc__ = string.Template(template).substitute(parts)
        *fixed, rest = (p.replace(annotation=p.empty) for p in _CALL_PARAMETERS)
        kind, options = inspect.Parameter.KEYWORD_ONLY, self._options.items()
        named = [inspect.Parameter(key, kind, default=option.default) for key, option in options]
        self.__signature__ = inspect.Signature([*fixed, *named, rest])

    def __call__(
        self,
        fun: Callable[..., Any],
        x0: ArrayLike | Mapping[str, Any] | None = None,
        args: Any = (),
        *,
        bounds: Any = None,
        constraints: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        callback: Any = None,
        **options: Any,
    ) -> OptimizeResult:
        """$summary

        Pass it as ``method=`` to `scipy.optimize.minimize`, `Optimizer`, `PSOSearchCV` or
        `PSOSampler`, or call it directly with the options as keywords.

        Parameters
        ----------
        fun : callable
            The objective, ``fun(x, *args) -> float``.
        x0 : array_like, optional
            A first guess, which is clipped to the bounds. It is evaluated, so without noise the
            result is never worse. A hybrid also runs a local search from it.
        args : tuple, optional
            Further arguments for `fun` and `jac`.
        bounds : sequence of pairs, Bounds or dict, optional
            No point outside them is evaluated. Without them the search starts around `x0`. A dict
            names the variables, and gives each a range ``(lower, upper)``, a distribution, or a
            list or `range` of choices. All points are then dicts.
        constraints : dict, LinearConstraint, NonlinearConstraint or a sequence of them, optional
            Feasible points rank first, and the local search becomes one that knows constraints.
        jac : callable or True, optional
            The gradient, or True if `fun` returns ``(value, gradient)``. It is used by the methods
            with a quasi-Newton search, and by all methods under constraints, but not with `noisy`.
        callback : callable, optional
            ``callback(x)`` or ``callback(intermediate_result)``, after each iteration. Raising
            `StopIteration` ends the run.
        $own

        Other Parameters
        ----------------
        $shared

        Returns
        -------
        OptimizeResult
            With ``x``, ``fun``, ``success``, ``status``, ``message``, ``nfev``, ``nit``,
            ``history`` (the best value against evaluations) and ``nfail`` (the number of
            evaluations that failed or gave no finite value). It also has ``maxcv`` under
            constraints, ``njev`` when `jac` is used, and ``fun_stderr`` with `noisy`. The rows of
            ``xl`` are the distinct local minima that the run reached, with ``x`` first, and
            ``funl`` holds their values. ``evaluations`` is a dict of columns with a row for each
            evaluation: ``x0``, ``x1`` and so on, ``fun``, ``maxcv``, ``failed`` and ``local``.

        Examples
        --------
        >>> from scipy.optimize import minimize
        >>> import sk_pso
        >>> result = minimize(
        ...     lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2,
        ...     [0, 0],
        ...     method=sk_pso.auto_pso,
        ...     bounds=[(-5, 5), (-5, 5)],
        ...     options={"rng": 0},
        ... )
        >>> result.x.round(1)
        array([1., 2.])
        """
        if "bracket" in options:  # only minimize_scalar passes it
            return self._minimize_scalar(fun, args, bounds, options | {"callback": callback})
        chosen = resolve(options, self._options)
        objective = Objective(fun, args, jac)
        problem = Problem(self._method, x0, bounds, constraints, chosen, objective.calls_jac)
        objective.fun = problem.variables.adapt(objective.fun)
        objective.calls_jac = problem.has_gradient
        unused_jac = None if problem.has_gradient else objective.jac
        for name, value in {"jac": unused_jac, "hess": hess, "hessp": hessp}.items():
            if value is not None:
                warn(f"Method {self.__name__} does not use {name}.", RuntimeWarning)
        return solve(Evaluator(problem, objective), callback)

    def _minimize_scalar(self, fun: Any, args: Any, bounds: Any, options: Any) -> OptimizeResult:
        """Serve `scipy.optimize.minimize_scalar`. A bracket gives the starting points."""
        bracket = options.pop("bracket")
        if bracket is not None:
            init = options.get("init")
            options["init"] = np.append(bracket, [] if init is None else init)[:, None]
        pair = (None, None) if bounds is None else bounds
        result = self(lambda x, *args: fun(x[0], *args), args=args, bounds=[pair], **options)
        return OptimizeResult(result, x=result.x[0], xl=result.xl[:, 0])

    def __repr__(self) -> str:
        return self.__name__

    def __reduce__(self) -> Any:
        return self._origin


_CALL_PARAMETERS = list(inspect.signature(Minimizer.__call__).parameters.values())[1:]


def _describe(options: dict[str, Option]) -> str:
    """Return the entries for `options` in a NumPy-style list of parameters."""
    defaults = {key: option.default for key, option in options.items()}
    kinds = {key: "optional" if d is None else f"default {d!r}" for key, d in defaults.items()}
    return "\n".join(f"{name} : {kind}{options[name].doc}" for name, kind in kinds.items())
