"""The ask-and-tell interface."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import OptimizeResult

from .._core import Floats, Results, Stop, check_memory
from .._core.options import declared, resolve, whole
from .._driver.engine.engine import Request
from .._driver.optimization import Arrival, Optimization
from .._driver.problem.objective import as_reals, as_values
from .._driver.problem.options import RunOptions
from .._driver.problem.problem import Problem
from .._driver.result import final_result
from .._methods.names import MethodLike, find

Slot = tuple[Request, int]  # a point, as a row of a request
_BYTES_OF_A_REQUEST = 2000  # `ask(n)` keeps a request of about this size for each point


class Optimizer:
    """A search that hands out points and receives their values, for loops that you own.

    Parameters
    ----------
    method : str or callable, default "auto_pso"
        A name from `METHODS`, or the method itself.
    bounds : sequence of pairs or Bounds, optional
        As for `scipy.optimize.minimize`. At least one of `bounds` and `x0` is needed.
    x0 : array_like, optional
        A first guess. It is in the first batch.
    constraints : dict, LinearConstraint, NonlinearConstraint or a sequence of them, optional
        `tell` evaluates them.
    options : dict, optional
        The method's options, which may also be given as keywords.
    **keywords
        Any option of the method that does not concern calling the objective, such as `maxfev`,
        `batch_size`, `rng`, `integrality` and `checkpoint`.

    Examples
    --------
    >>> from sk_pso import Optimizer
    >>> optimizer = Optimizer("ssg_pso_bfgs", bounds=[(-5, 5)] * 2, maxfev=500, rng=0)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell([(x - 1) ** 2 + (y - 2) ** 2 for x, y in points])
    >>> optimizer.result.x.round(4)
    array([1., 2.])

    Where results come back one by one, ask for a number of points and say which you tell.

    >>> optimizer = Optimizer(bounds=[(-5, 5)] * 2, maxfev=500, rng=0)
    >>> out = list(optimizer.ask(4))
    >>> while not optimizer.done:
    ...     x, y = point = out.pop(0)
    ...     optimizer.tell([(x - 1) ** 2 + (y - 2) ** 2], [point])
    ...     out += list(optimizer.ask(1))
    >>> optimizer.result.x.round(4)
    array([1., 2.])
    """

    def __init__(
        self,
        method: MethodLike = "auto_pso",
        bounds: Any = None,
        *,
        x0: ArrayLike | None = None,
        constraints: Any = (),
        options: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        found = find(method)
        if twice := sorted(keywords.keys() & (options or {}).keys()):
            raise ValueError(f"{twice[0]} is both a keyword and in options; pass it once.")
        chosen = resolve({**(options or {}), **keywords}, {**declared(RunOptions), **found.options})
        problem = Problem(found, x0, bounds, constraints, chosen)
        if problem.constraints.keeps_feasible:
            raise ValueError(
                "Optimizer cannot honour keep_feasible, since you call the objective; "
                "remove it, and tell NaN for the points that you must not evaluate."
            )
        self._optimization = Optimization(problem, is_shared=True)
        self._engine = self._optimization.engine
        # The points that the engine has handed to this object, but that the user has not yet
        # received from `ask`. After a resume, they are the points that were being evaluated.
        self._unclaimed = _open_slots(*self._engine.unanswered)
        self._latest: list[Slot] = []  # the points of the last call of ask
        self._gave_count = False  # whether that call had an `n`
        self._size, self._was_empty = problem.batch_size, False
        if self._engine.stop and not self._unclaimed:
            self._optimization.close()

    @property
    def done(self) -> bool:
        """Whether the search has ended. Values that are still due may be told even then."""
        return self._engine.stop is not None

    @property
    def result(self) -> OptimizeResult:
        """The best point so far. Its ``success`` is False until the search is `done`."""
        return final_result(self._optimization, self._in_flight)

    @property
    def _in_flight(self) -> int:
        """The number of points that the user has received, and has not told yet."""
        return self._engine.run.counts.in_flight - sum(map(_is_open, self._unclaimed))

    def ask(self, n: int | None = None) -> NDArray[np.float64]:
        """Return points to evaluate, one to a row.

        Parameters
        ----------
        n : int, optional
            The number of new points, however many earlier ones still await their values. Fewer
            are returned only once the whole budget or a whole grid has been handed out, or the
            search is done. Without `n` you get the method's next batch, or up to `batch_size`
            points, and further calls return the same points until their values are told.

        Returns
        -------
        ndarray
            The points.

        Raises
        ------
        RuntimeError
            If it is called without `n` after the search is `done`.
        ValueError
            If the points would not fit into the memory.
        """
        self._gave_count = n is not None
        if n is not None:
            return self._ask_for(whole(0).apply("n", n))
        if not (self.done or any(map(_is_open, self._latest))):
            self._size = self._optimization.problem.batch_size
            self._prepare()
            self._latest, self._unclaimed = self._unclaimed, []
        if self.done:
            raise RuntimeError(f"The search is done; read its result. {self.result.message}")
        self._latest = list(filter(_is_open, self._latest))
        return self._points(self._latest)

    def tell(self, values: ArrayLike, points: ArrayLike | None = None) -> None:
        """Report the values of some points.

        Parameters
        ----------
        values : array_like
            One for each point. NaN marks a failed evaluation.
        points : array_like, optional
            Any of the points that await their values, in any order, one to a row and exactly as
            `ask` gave them. By default they are those of the last `ask`. After ``ask(n)``, they
            must be given if points from an earlier call are waiting too.
        """
        slots = list(filter(_is_open, self._latest)) if points is None else self._find(points)
        if points is None and self._gave_count and self._in_flight > len(slots):
            raise ValueError(
                "Points from several calls of ask are waiting, so it is unclear which these values "
                "belong to. Nothing was recorded; call tell(values, points)."
            )
        if points is None and not slots:
            raise RuntimeError("No points are waiting for values; call ask before each tell.")
        by_request: dict[Request, dict[int, float]] = defaultdict(dict)
        for (request, row), value in zip(slots, as_values(values, len(slots), "tell needs")):
            by_request[request][row] = value
        arrivals = [self._arrival(*item) for item in by_request.items()]
        self._optimization.store(*arrivals)
        for arrival in arrivals:
            self._optimization.tell(*arrival)
        self._was_empty = False
        if not self._engine.out:
            self._prepare()
        if self.done and not self._engine.unanswered:
            self._optimization.store()
            self._optimization.close()

    def _ask_for(self, count: int) -> Floats:
        optimization, run = self._optimization, self._engine.run
        check_memory("n", min(count, run.counts.unassigned), run.box, _BYTES_OF_A_REQUEST)
        self._size = 1
        slots = list(filter(_is_open, self._unclaimed)) * (not self.done)
        while len(slots) < count and (request := optimization.ask(1, insist=True)):
            slots += _open_slots(request)
        # If writing the checkpoint fails below, the points stay here for the next call.
        self._unclaimed = slots
        if count and not slots:
            # A user who gets no points twice, and tells nothing in between, has lost the
            # outstanding points. End the run, or a loop on `done` would never finish.
            if self._was_empty and not self.done:
                self._engine.end(Stop.UNANSWERED)
            self._was_empty = True
        else:
            optimization.store()  # so that a resumed run knows that these points were handed out
        self._latest, self._unclaimed = slots[:count], slots[count:]
        return self._points(self._latest)

    def _prepare(self) -> None:
        """Fetch the next points from the engine, if none are at hand.

        Only asking the engine shows whether the search has ended, so `tell` calls this to keep
        `done` up to date.
        """
        self._unclaimed = list(filter(_is_open, self._unclaimed))
        insist = bool(self._engine.out)
        if not self._unclaimed and (request := self._optimization.ask(self._size, insist=insist)):
            self._unclaimed = _open_slots(request)

    def _points(self, slots: list[Slot]) -> Floats:
        points = [request.points[row] for request, row in slots]
        shape = len(slots), self._engine.run.box.dimension
        return self._optimization.problem.variables.decode(np.reshape(points, shape))

    def _find(self, points: ArrayLike) -> list[Slot]:
        """Return the request and the row of each of the `points` that the user is telling."""
        # The points may come from an `ask` without `n` in an earlier process. The checkpoint does
        # not record such a call until its values are told, so it must be repeated here.
        if not self._engine.out:
            self._prepare()
        size = self._optimization.problem.variables.size
        if (xs := as_reals(points)) is None or (xs.size and np.atleast_2d(xs).shape[1:] != (size,)):
            raise ValueError(
                f"points={points!r} is not valid; pass rows of {size} numbers from ask."
            )
        slots, found = _open_slots(*self._engine.unanswered), []
        waiting = self._points(slots)
        for x in xs.reshape(-1, size).tolist():
            if not (matches := (waiting == x).all(axis=1)).any():
                raise ValueError(
                    f"The point {x} is not waiting for a value: it was told already, or ask did "
                    "not give it. Nothing was recorded; tell the other points again, exactly as "
                    "ask gave them, with all of their digits."
                )
            found.append(slots[matches.argmax()])
            waiting[matches.argmax()] = np.nan  # so that an equal point matches another slot
        return found

    def _arrival(self, request: Request, values: dict[int, float]) -> Arrival:
        """Return the results for the points that have `values`, with any constraints evaluated."""
        problem, rows = self._optimization.problem, sorted(values)
        results = Results(np.array([values[row] for row in rows]))
        if problem.constraints:
            xs = problem.variables.decode(request.points[rows])
            results = replace(problem.constraints.evaluate(xs)[0], values=results.values)
            if request.wants_gradient and rows[0] == 0:
                results.jacobian = problem.constraint_jacobian(xs[0])
        return request, rows, results


def _open_slots(*requests: Request) -> list[Slot]:
    return [(request, row) for request in requests for row in sorted(request.missing)]


def _is_open(slot: Slot) -> bool:
    return slot[1] in slot[0].missing
