"""A numerical problem, with all of its input checked."""

from typing import Any

import numpy as np

from .._algorithms.window import WindowProbe
from .._core import Batch, Floats, Mask, Results, Run, Search, Stop, check_memory
from .._core.options import draw_seed
from .._methods.base import Method
from .._methods.noisy import settle
from .constraints import Constraints
from .grid import count_points, without_repeats
from .loop import Loop
from .noise_check import checking_for_noise
from .options import RunOptions, choose_batch_size, read_limits
from .variables import Variables


class Problem:
    """What to solve and how. `options` also holds the method's own.

    `workers` is the number of evaluations that can run at once, or None if that is not known.
    """

    def __init__(
        self,
        method: Method[Any],
        x0: Any,
        bounds: Any,
        constraints: Any,
        options: RunOptions,
        *,
        has_jac: bool = False,
        has_residuals: bool = False,
        workers: int | None = 1,
    ) -> None:
        if options["rng"] is not None and options["seed"] is not None:
            raise ValueError("rng and seed are two names for one option; pass only rng.")
        self.method, self.options = method, options
        self.variables = Variables(x0, bounds, options["integrality"], options["init"])
        self.constraints = Constraints(constraints, self.variables.size)
        uses_gradient = (method.uses_gradient or bool(self.constraints)) and not options["noisy"]
        self.has_gradient = has_jac and uses_gradient
        self.has_residuals = has_residuals
        self.has_jacobian = has_jac if has_residuals else self.constraints.has_jacobian
        box = self.variables.make_box()
        method.check(box, options)
        # The stagnation trigger has an option of its own that is also called patience.
        shared: Any = {**options, "patience": None} if "patience" in method.options else options
        default_budget = method.default_budget(max(box.dimension, 1))
        self.limits = read_limits(shared, default_budget, count_points(box))
        given = options["seed"] if options["rng"] is None else options["rng"]
        self.seed, self.is_seeded = draw_seed(given), given is not None
        self.batch_size = choose_batch_size(options["batch_size"], workers, self.is_seeded)
        self.workers = workers
        check_memory("batch_size", self.batch_size, box)

    def constraint_results(
        self, xs: Floats, *, with_jacobian: bool = False, **how: Any
    ) -> tuple[Results, Mask]:
        """Return results that lack only their values, and where ``keep_feasible`` is broken."""
        constraints, results = self.constraints, Results(np.full(len(xs), np.nan))
        results.inequalities, results.equalities, forbidden = constraints.evaluate(xs, **how)
        results.limits = constraints.small_limits
        if with_jacobian and constraints.has_jacobian:
            results.jacobian = self.variables.encode_gradient(constraints.jacobian(xs[0]))
        return results, forbidden

    def new_loop(self, seed: int, batch_size: int | None) -> Loop:
        variables, constraints = self.variables, self.constraints
        facts = bool(constraints), self.has_gradient, self.has_jacobian, self.has_residuals
        return Loop(
            Run(
                variables.make_box(),
                seed,
                self.limits,
                variables.starts,
                *facts,
                noisy=self.options["noisy"],
                batch_size=batch_size,
            )
        )

    def launch(self, loop: Loop) -> None:
        run, search = loop.run, self._search(loop.run)
        if run.noisy:
            loop.launch(search)
        elif run.box.has_discrete:
            loop.launch(without_repeats(run, search, loop.known))
        else:
            loop.launch(checking_for_noise(run, search))

    def _search(self, run: Run) -> Search[Stop]:
        if not run.box.dimension:
            if run.noisy:
                return (yield from settle(run, run.best_point[None]))
            yield Batch(run.best_point[None])
            return Stop.EXHAUSTED
        probe = WindowProbe(run, self.variables.is_open)
        run.record_search_box(probe.guessed_box())
        yield from self.method.prelude(run)
        run.record_search_box((yield from probe.search()))
        if run.noisy:
            return (
                yield from settle(run, (yield from self.method.search_noisy(run, self.options)))
            )
        return (yield from self.method.search(run, self.options))
