"""The ask-and-tell interface."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..._core import Floats, Results, check_memory, declared, resolve, whole
from ..._core.arrays import as_reals
from ..._driver import DIGITS, Line, Problem, RunOptions, as_values
from ..._driver.engine.engine import Request
from ..._driver.result import final_result
from ..._driver.solve import start
from ..._methods.names import MethodLike, find
from .waiting import Slot, Waiting, is_open, open_slots

Slots = Sequence[Slot | None]

_STAND_IN = 0.01  # an added point within this share of each range stands in for a waiting one
_BYTES_OF_A_REQUEST = 2000  # `ask(n)` keeps a request of about this size for each point


class Optimizer:
    """A search that hands out points and receives their values, for loops that you own.

    Parameters
    ----------
    method : str or callable, default "auto_pso"
        A name from `METHODS`, or the method itself.
    bounds : sequence of pairs, Bounds or dict, optional
        As for `auto_pso`. At least one of `bounds` and `x0` is needed.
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
        x0: Any = None,
        constraints: Any = (),
        options: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        found = find(method)
        if twice := sorted(keywords.keys() & (options or {}).keys()):
            raise ValueError(f"{twice[0]} is both a keyword and in options; pass it once.")
        chosen = resolve({**(options or {}), **keywords}, {**declared(RunOptions), **found.options})
        self._problem = problem = Problem(found, x0, bounds, constraints, chosen, has_jac=False)
        if problem.constraints.keeps_feasible:
            cause = "Optimizer cannot honour keep_feasible, since you call the objective"
            remedy = "remove it, and tell NaN for the points that you must not evaluate"
            raise ValueError(f"{cause}; {remedy}.")
        self._optimization = start(problem)
        self._engine, self._variables = self._optimization.engine, problem.variables
        # The points that the engine has handed to this object, but that the user has not yet
        # received from `ask`. After a resume, they are the points that were being evaluated.
        self._unclaimed = open_slots(*self._engine.unanswered)
        self._waiting = Waiting(problem.variables.decode)
        for request in self._engine.unanswered:
            self._waiting.add(request)
        self._latest: list[Slot] = []  # the points of the last call of ask
        self._gave_count = False  # whether that call had an `n`
        self._size = problem.batch_size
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
        return self._engine.run.counts.in_flight - sum(map(is_open, self._unclaimed))

    def ask(self, n: int | None = None) -> Any:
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
        ndarray or list of dicts
            The points, as dicts if the variables have names.

        Raises
        ------
        RuntimeError
            If it is called without `n` after the search is `done`.
        ValueError
            If the points would not fit into the memory.
        """
        self._gave_count, to_user = n is not None, self._variables.to_user
        if n is not None:
            return to_user(self._ask_for(whole(0).apply("n", n)))
        if not (self.done or any(map(is_open, self._latest))):
            self._size = self._problem.batch_size
            self._prepare()
            self._latest, self._unclaimed = self._unclaimed, []
        if self.done:
            raise RuntimeError(f"The search is done; read its result. {self.result.message}")
        self._latest = list(filter(is_open, self._latest))
        return to_user(self._points(self._latest))

    def tell(
        self, values: ArrayLike, points: Any = None, *, constraints: ArrayLike | None = None
    ) -> None:
        """Report the values of some points.

        Parameters
        ----------
        values : array_like
            One for each point. NaN marks a failed evaluation.
        points : array_like, optional
            Any of the points that await their values, in any order, one to a row and with at least
            six digits. By default they are those of the last `ask`. After ``ask(n)``, they must be
            given if points from an earlier call are waiting too.
        constraints : array_like, optional
            With ``returns_constraints=True``, a row of limits for each point.
        """
        variables = self._variables
        if points is None:
            slots = list(filter(is_open, self._latest))
            if self._gave_count and self._in_flight > len(slots):
                raise ValueError(
                    "Points from several calls of ask are waiting, so it is unclear which these "
                    "values belong to. Nothing was recorded; call tell(values, points)."
                )
            if not slots:
                raise RuntimeError("No points are waiting for values; call ask before each tell.")
            xs = self._points(slots)
        else:
            slots = self._find(xs := variables.read_points(points))
            # Rounding must not move a point out of its bounds, or an integer to another one.
            xs = np.clip(xs, variables.lower, variables.upper)
            # And a difference in the last digits comes only from reading a distribution backwards.
            asked = self._points(slots)
            is_asked = variables.integer | np.isclose(xs, asked, rtol=1e-13, atol=0)
            xs = np.where(is_asked, asked, xs)
        self._report(xs, self._results(xs, values, constraints), slots, False)

    def add(self, values: ArrayLike, points: Any, constraints: ArrayLike | None = None) -> None:
        """Report results for points that `ask` did not give, at any time.

        They count in ``nfev`` and towards `maxfev`, and go into the checkpoint. A point stands in
        for a waiting one if they differ by under 1% of each variable's range.

        Parameters
        ----------
        values : array_like
            One for each point. NaN marks a failed evaluation.
        points : array_like
            The points, one to a row and within the bounds.
        constraints : array_like, optional
            With ``returns_constraints=True``, a row of limits for each point.

        Examples
        --------
        >>> from sk_pso import Optimizer
        >>> optimizer = Optimizer("surrogate_pso", bounds=[(0, 10)] * 2, maxfev=30, rng=0)
        >>> optimizer.add([5.0, 2.0], [[1, 1], [4, 6]])
        >>> rounded = optimizer.ask(3).round(1)
        >>> optimizer.add([7.0, 3.0, 4.0], rounded)
        >>> optimizer.result.nfev, optimizer.result.x
        (5, array([4., 6.]))
        """
        variables, engine = self._variables, self._engine
        variables.check_inside(xs := variables.read_points(points))
        results = self._results(xs, values, constraints)
        if engine.has_begun and not engine.out:
            self._prepare()  # as in `_find`
        tolerances = np.broadcast_to(_STAND_IN * self._ranges(), xs.shape)
        self._report(xs, results, self._waiting.match(xs, tolerances, is_close=False), True)

    def _report(self, xs: Floats, results: Results, slots: Slots, adds: bool) -> None:
        """Store and count the results for `xs`.

        A point with a slot answers for that slot of a request, and takes its place if it differs
        or if the user `adds` it.
        """
        optimization, places = self._optimization, defaultdict[Request | None, dict[int, int]](dict)
        # The points without a slot come first, so that the searches know of them when they resume.
        for i in sorted(range(len(slots)), key=lambda i: bool(slots[i])):
            request, row = slots[i] or (None, i)
            places[request][row] = i
        lines = []
        for request, own in places.items():
            rows, chosen = sorted(own), [own[row] for row in sorted(own)]
            part = replace(results[chosen], limits=results.limits)
            line = optimization.line(request, rows, part) if request else Line([], [], xs[:0], part)
            if request and request.wants_gradient and rows[0] == 0:
                part.jacobian = self._problem.constraint_jacobian(xs[chosen[0]])
            is_added = adds or not np.array_equal(line.xs, xs[chosen])
            lines.append(line._replace(xs=xs[chosen], is_added=is_added))
        optimization.store(*lines)
        for request, line in zip(places, lines):
            optimization.take_in(request, line)
        self._waiting.remove(filter(None, slots))
        if self._engine.has_begun and not self._engine.out:
            self._prepare()
        if self.done and not (self._engine.out or self._engine.overdue):
            self._optimization.store()
            self._optimization.close()

    def _request(self, most: int | None, *, insist: bool) -> Request | None:
        if request := self._optimization.ask(most, insist=insist):
            self._waiting.add(request)
        return request

    def _ask_for(self, count: int) -> Floats:
        optimization, run = self._optimization, self._engine.run
        check_memory("n", min(count, run.counts.unassigned), run.box, _BYTES_OF_A_REQUEST)
        self._size = 1
        slots = list(filter(is_open, self._unclaimed)) * (not self.done)
        while len(slots) < count and (request := self._request(1, insist=True)):
            slots += open_slots(request)
        # If writing the checkpoint fails below, the points stay here for the next call.
        self._unclaimed = slots
        if slots:
            optimization.store()  # so that a resumed run knows that these points were handed out
        self._latest, self._unclaimed = slots[:count], slots[count:]
        return self._points(self._latest)

    def _prepare(self) -> None:
        """Fetch the next points from the engine, if none are at hand.

        Only asking the engine shows whether the search has ended, so `tell` calls this to keep
        `done` up to date.
        """
        self._unclaimed = list(filter(is_open, self._unclaimed))
        insist = bool(self._engine.out)
        if not self._unclaimed and (request := self._request(self._size, insist=insist)):
            self._unclaimed = open_slots(request)

    def _points(self, slots: list[Slot]) -> Floats:
        points = [request.points[row] for request, row in slots]
        shape = len(slots), self._engine.run.box.dimension
        return self._variables.decode(np.reshape(points, shape))

    def _find(self, xs: Floats) -> list[Slot]:
        """Return the request and the row of each of the points that the user is telling."""
        # The points may come from an `ask` without `n` in an earlier process. The checkpoint does
        # not record such a call until its values are told, so it must be repeated here.
        if not self._engine.out:
            self._prepare()
        by_range = _STAND_IN * self._ranges() + DIGITS * np.abs(xs)
        tolerances = np.minimum(self._variables.rounding(xs), by_range)
        slots = self._waiting.match(xs, tolerances, is_close=True)
        if None in slots:
            point = np.asarray(self._variables.to_user(xs[slots.index(None)])).tolist()
            raise ValueError(
                f"The point {point} is not waiting for a value: it was told already, or ask did "
                "not give it. Nothing was recorded; tell the other points again, and report a "
                "point that you have changed or chosen yourself with add."
            )
        return list(filter(None, slots))

    def _ranges(self) -> Floats:
        """Return the width of each variable's range, or of its searched part if it is endless."""
        variables, box = self._variables, self._engine.run.first_search_box
        low, high = variables.decode(box.to_points(np.array([box.low, box.high])))
        widths = variables.upper / 2 - variables.lower / 2
        return 2 * np.where(widths < np.inf, widths, (high - low) / 2) + np.finfo(float).tiny

    def _results(self, xs: Floats, values: ArrayLike, limits: ArrayLike | None) -> Results:
        """Check what the user reports for `xs`, and evaluate any constraints there."""
        constraints = self._problem.constraints
        values = as_values(values, len(xs), "tell and add need")
        if (limits is not None) != constraints.are_returned:
            rule = "constraints must be reported exactly if the Optimizer has"
            raise ValueError(f"{rule} returns_constraints=True. Nothing was recorded.")
        if not (constraints and len(xs)):
            return Results(values)
        columns = None if limits is None else _as_columns(limits, len(xs))
        results = constraints.evaluate(xs, limits=columns)[0]
        known = self._engine.run.record.results(slice(0))
        if self._engine.run.nfev and known.constraints().shape[1] != results.constraints().shape[1]:
            constraints.forget_width()
            raise ValueError("constraints must hold as many limits for each point as before.")
        return replace(results, values=values)


def _as_columns(limits: ArrayLike, count: int) -> Floats:
    rows = as_reals(limits)
    rows = None if rows is None or np.asarray(limits).dtype == bool else rows
    if rows is None or not rows.size or (count > 1 and rows.shape[:1] != (count,)):
        raise ValueError(f"constraints must hold a row of numbers for each of {count} points.")
    return rows.reshape(count, -1).T
