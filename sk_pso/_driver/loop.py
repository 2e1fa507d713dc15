"""The evaluation loop: it passes a search's batches out and their results back, within limits."""

import numpy as np

from .._core import END_ITERATION, NO_RESULTS, Floats, Results, Run, Search, Status, Stop
from .grid import KnownResults

_FLAT_UNTIL = 0.4  # the share of the budget after which a run with tol gives up on equal values


class Loop:
    """After `launch`, an interface evaluates `pending` and calls `tell` until `stop` is set."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.batch = END_ITERATION  # as the search asked for it
        self.pending = self._points = np.empty((0, run.box.dimension))  # snapped, within budget
        self.stop: Stop | None = None
        self.known = KnownResults()  # in a run with integers, which repeats no point
        self._pieces: list[Results] = []

    def recall(self, points: Floats, results: Results) -> None:
        """Count evaluations that were made before the launch, as a warm start."""
        results = self.run.record(points, results, False, len(results))
        if self.run.box.has_discrete:
            self.known.add(self.run.box.keys(points), results)
        self.run.earlier.add(points, results.costs, results.status)

    def launch(self, search: Search[Stop]) -> None:
        self._search = search
        self.run.record_launch()
        if reason := self.run.nfev and self._limit_reached():
            self.end(reason)
        else:
            self._resume(None)

    def tell(self, results: Results, charge: int | None = None) -> None:
        """Take the results for the first points of `pending`, usually all of them.

        `charge` is what they took from the budget, if not one evaluation each.
        """
        count = len(results.values)
        points, self.pending = self.pending[:count], self.pending[count:]
        results = self.run.record(
            points, results, self.batch.local, count if charge is None else charge
        )
        if self.batch.repeats:
            so_far = Results.concatenate([*self._pieces, results])
            self.run.record_repeats(self._points[0], so_far[: self.batch.repeats])
        if len(self.pending) or self._pieces:
            self._pieces.append(results)
            if len(self.pending):
                return
            results = self.run.judged(self._points, Results.concatenate(self._pieces))
            self._pieces = []
        if reason := self._limit_reached():
            self.end(reason)
        else:
            self._resume(results)

    @property
    def wants_gradient(self) -> bool:
        """Whether the search asks for the derivatives at the first pending point."""
        return self.batch.gradient and not self._pieces

    def end(self, reason: Stop) -> None:
        self.run.record_iteration()
        self.stop, self.pending = reason, self.pending[:0]

    def _limit_reached(self) -> Stop | None:
        run, limits = self.run, self.run.limits
        if run.best_cost <= limits.f_target and run.best_status == Status.COMPLETE:
            return Stop.TARGET
        if run.has_overflowed:
            return Stop.UNBOUNDED
        if run.nfev >= limits.maxfev or len(self._points) < len(self.batch.points):
            return Stop.MAXFEV
        if run.nit >= limits.maxiter:
            return Stop.MAXITER
        has_searched_widely = limits.tol is not None and run.is_flat and run.progress > _FLAT_UNTIL
        return Stop.FLAT if has_searched_widely else None

    def _resume(self, results: Results | None) -> None:
        run = self.run
        try:
            # Algorithms meet infinite costs and handle what arithmetic makes of them.
            with np.errstate(all="ignore"):
                batch = next(self._search) if results is None else self._search.send(results)
                while batch is END_ITERATION:
                    run.record_iteration()
                    batch = self._search.send(NO_RESULTS)
        except StopIteration as finish:
            self.end(finish.value)
            return
        if results is not None and run.nit >= run.limits.maxiter:
            self.end(Stop.MAXITER)
            return
        room = int(min(run.limits.maxfev - run.nfev, len(batch.points)))
        self.batch = batch
        self.pending = self._points = run.box.snap(batch.points[:room])
