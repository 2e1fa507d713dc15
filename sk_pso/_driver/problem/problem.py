"""A numerical problem, with all of its input checked."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._algorithms.window import WindowProbe
from ..._core import Batch, Floats, Run, Search, Stop, check_memory
from ..._core.options import draw_seed, warn
from ..._methods.base import Method
from ..._methods.noisy import settle
from ..._methods.starts import follow_gradient
from ..engine.engine import Engine
from ..workers.kinds import count_workers
from ..workers.options import is_immediate
from ..workers.pool import Pool
from .base import BaseProblem
from .constraints import Constraints
from .named_variables import NamedVariables
from .options import choose_batch_size, read_limits
from .variables import Variables


class Problem(BaseProblem):
    """What to solve and how.

    `rules` holds the user's constraints, and `options` both the general options and the method's.
    """

    def __init__(
        self, method: Method[Any], x0: Any, bounds: Any, rules: Any, options: Any, has_jac: bool
    ) -> None:
        if options["rng"] is not None and options["seed"] is not None:
            raise ValueError("rng and seed are two names for one option; pass only rng.")
        method = method.variant(options)
        self.method, self.options = method, options
        kind = NamedVariables if (is_named := isinstance(bounds, Mapping)) else Variables
        self.variables = kind(x0, bounds, options["integrality"], options["init"])
        self.constraints = Constraints(rules, self.variables, options["returns_constraints"])
        if is_named and (has_jac or self.constraints.has_jacobian):
            raise ValueError(
                "Named variables take no jac, LinearConstraint or Bounds, since those need arrays; "
                "leave out jac, and give each constraint as a function of the dict."
            )
        uses_gradient = (method.uses_gradient or bool(self.constraints)) and not options["noisy"]
        self.has_gradient = has_jac and uses_gradient
        self.has_residuals = bool(method.descent and method.descent.takes_residuals)
        self.has_jacobian = has_jac if self.has_residuals else self.constraints.has_jacobian
        box = self.variables.make_box()
        method.check(box, options)
        for name in method.unused_under_noise if options["noisy"] else ():
            if options[name] != method.options[name].default:
                cause = f"With noisy=True there is no local search, so {name} has no effect"
                warn(f"{cause}; remove it.")
        # The stagnation trigger has an option of its own that is also called patience. In a method
        # with that trigger, the value is not a limit on the run.
        shared: Any = {**options, "patience": None} if "patience" in method.options else options
        default_budget = method.default_budget(max(box.dimension, 1))
        self.limits = read_limits(shared, default_budget, box.count_points())
        given = options["seed"] if options["rng"] is None else options["rng"]
        self.seed, self.is_seeded = draw_seed(given), given is not None
        # `Optimizer` has no `workers` option, since its user evaluates the points.
        self.workers = count_workers(options["workers"]) if "workers" in options else None
        # Two kinds of problem default to deferred updating. One has a `jac`, which is then called
        # in the user's own process, as programs may expect. The other has keep_feasible. The points
        # that keep_feasible skips take no time, so with immediate updating they would use up the
        # budget while the workers are still busy with real points.
        needs_rounds = self.has_gradient and isinstance(options.get("workers"), int)
        needs_rounds |= self.constraints.keeps_feasible
        self.is_immediate = is_immediate(options, self.workers, self.is_seeded, needs_rounds)
        is_reproducible = self.is_seeded and not self.is_immediate
        # Whether the run gives points to the workers that join a cluster while it is under way.
        self._follows_workers = not (is_reproducible or isinstance(options["batch_size"], int))
        self.batch_size = choose_batch_size(options["batch_size"], self.workers, is_reproducible)
        check_memory("batch_size", self.batch_size, box)

    def current_batch_size(self, pool: Pool) -> int | None:
        return pool.count if pool.can_grow and self._follows_workers else self.batch_size

    def encode(self, xs: Floats) -> Floats:
        return self.variables.encode(xs)

    def decode(self, points: Floats) -> Floats:
        return self.variables.decode(points)

    def identity(self) -> dict[str, Any]:
        """Return the facts that must be unchanged for a checkpoint to be usable at all."""
        variables, count = self.variables, len(self.constraints)
        bounds = {"lower": variables.lower, "upper": variables.upper}
        facts = {**bounds, "integrality": variables.integer}
        return _plain({**facts, "constraints": count}) | variables.describe()

    def settings(self, seed: int) -> dict[str, Any]:
        starts, limits = list(self.decode(self.variables.starts)), self.limits
        settings = super().settings(seed) | {"x0": starts.pop(0) if self.variables.has_x0 else None}
        optional = {"init": starts, "noisy": self.options["noisy"], "patience": limits.patience}
        settings |= {key: value for key, value in optional.items() if value}
        settings["jac"] = self.has_gradient or (self.has_residuals and self.has_jacobian)
        settings |= {k: getattr(limits, k) for k in ("maxfev", "maxiter", "tol", "constraint_tol")}
        options = {key: self.options.get(key) for key in self.method.options}
        if not options.get("screening"):  # as in the files from before there was such an option
            options.pop("screening", None)
        return _plain({**settings, "options": options})

    def constraint_jacobian(self, x: Floats) -> Floats | None:
        given = self.constraints
        return self.variables.encode_gradient(given.jacobian(x)) if given.has_jacobian else None

    def new_engine(self, seed: int, batch_size: int | None, redone: Floats | None = None) -> Engine:
        box, starts = self.variables.make_box(), self.variables.starts
        facts = bool(self.constraints), self.has_gradient, self.has_jacobian, self.variables.has_x0
        has_all_slopes = self.has_gradient and all(c.jacobian for c in self.constraints)
        run = Run(box, seed, self.limits, starts, *facts, has_all_slopes, batch_size=batch_size)
        remembers = box.has_discrete and not self.options["noisy"]
        return Engine(run, self._search(run, redone), remembers=remembers)

    def _search(self, run: Run, redone: Floats | None) -> Search[Stop]:
        """Return the whole search. This is the one place where a noisy run gets other parts."""
        method, options = self.method, self.options
        if not run.box.dimension:
            if options["noisy"]:
                return (yield from settle(run, run.best.point[None]))
            yield Batch(run.best.point[None])
            return Stop.EXHAUSTED
        if redone is not None:
            # Evaluate the checkpoint's failed points again, with at most about half of the budget.
            # If a bug made most points fail, then they were chosen blindly, and a search makes
            # better use of the evaluations.
            yield Batch(redone[: run.budget // 2 + 1])
            run.begin_again(run.starts)
        probe = WindowProbe(run, self.variables.is_open)
        run.first_search_box = probe.guessed_box()  # used until `probe.search` returns a better one
        # With several workers, a descent alone would leave all but one of them idle.
        is_quick = run.has_gradient and run.has_x0 and run.width == 1 and not run.constrained
        if method.descent and is_quick and not run.box.discrete.all():
            run.descended[0] = yield from follow_gradient(run, method.descent)
            probe.anchor = run.descended[0][0]
        run.first_search_box = yield from probe.search()
        if options["noisy"]:
            return (yield from settle(run, (yield from method.search_noisy(run, options))))
        return (yield from method.search(run, options))


def _plain(value: Any) -> Any:
    """Return `value` as it will read back from JSON, with None for an infinite limit."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [_plain(item) for item in np.asarray(value).tolist()]
    return None if isinstance(value, float) and math.isinf(value) else value
