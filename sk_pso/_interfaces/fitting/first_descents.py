"""The opening of a fit: descents by SciPy itself, from the user's guess and from others like it.

Most fits end here, with SciPy's own answer. SciPy cannot be paused as our searches can, so this
runs before the engine's search, and its evaluations count there as a warm start.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import optimize

from ..._core import Floats, Results, Stop
from ..._core.options import warn
from ..._driver.evaluation.evaluator import Evaluator
from ..._driver.journal.resume import DEPARTED
from ..._driver.optimization import Optimization
from .guesses import hinted, near
from .jacobian import is_sparse
from .minimum import Evaluate, Minimum, Model

#: Runs one of SciPy's solvers, given the residuals, a start and a way to evaluate several points.
Solver = Callable[[Callable[[Floats], Floats], Floats, Evaluate], optimize.OptimizeResult]

TIE = 1e-7  # relative; costs that differ by less are equal, unless the tolerance is larger
_MOST_MADE_DENSE = 50  # parameters; with more, a sparse problem gets the first descent alone
_SHARE = 0.4  # of the budget, after which no further descent begins here
# SciPy's descent runs unwatched for this share of the budget. After that, it is left as soon as it
# lowers the cost by less than the share _LEAST_GAIN in the time of _STRETCH Jacobians.
_UNWATCHED_SHARE, _LEAST_GAIN, _STRETCH = 0.05, 0.1, 8
_NEAR_DECADES = 0.3, 0.7, 1.5  # around the guess, in each round of draws
_MIRRORED = 0, 0, 0, 0.2, 0, 0.4  # the share of signs that differ from the guess, in each round
_DRAWS, _HINTED_DRAWS = 6, 30  # for each parameter, in a round
_DESCENTS = 3  # in a round
_AGREEING = 6  # descents near the guess that must reach the best cost, to end an inexact fit


class _CannotGoOnError(Exception):
    """Leaves SciPy's solver, because the run has ended or the model gave it nothing to work on."""


class FirstDescents:
    """Call it with a run that has not begun. It ends that run if it can settle the fit.

    `has_guess` says whether the start is the user's, and `rounds` is as for `jacobian_at`.
    """

    def __init__(
        self, model: Model, solver: Solver, evaluator: Evaluator, has_guess: bool, rounds: int
    ) -> None:
        self._model, self._solver, self._evaluator = model, solver, evaluator
        self._has_guess, self._rounds = has_guess, rounds
        self.ends: list[optimize.OptimizeResult] = []  # of the descents that converged, in order
        self.own: Minimum | None = None  # the end of the descent from the user's guess
        self.best: Minimum | None = None
        self.sparse: optimize.OptimizeResult | None = None  # the result, if it must stay sparse
        self.lowest: tuple[float, Floats, Floats | None] = np.inf, model.start, None
        self.njev = self._spent = 0

    def __call__(self, optimization: Optimization, notify: Callable[[], None]) -> None:
        self._optimization, self._notify = optimization, notify
        engine, run = optimization.engine, optimization.run
        # Explicit options ask for a search, however good the first minimum is.
        may_end = not (run.limits.patience or len(run.starts) > 1)
        with contextlib.suppress(_CannotGoOnError):
            if (stop := self._search(run.seed, run.limits.maxfev)) and (may_end or self.sparse):
                engine.end(stop)

    def _search(self, seed: int, budget: float) -> Stop | None:
        for start in self._starts(np.random.default_rng([seed, 1])):
            self._descend(start)
            if self.sparse:
                return Stop.SPARSE
            best = self.best
            if best and best.diagnosis.is_noise:
                return Stop.EXPLAINED if best.is_precise else None
            if best and best.diagnosis.is_close and best.is_precise:
                costs = np.array([end.search_cost for end in self.ends])
                if np.count_nonzero(costs <= best.cost * (1 + 10 * TIE)) >= _AGREEING:
                    return Stop.AGREED
            if self._spent > _SHARE * budget:
                break
        return None

    def _starts(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the guess. If bounds are missing, go on near it, and then as the data suggest."""
        model, data = self._model, self._model.residuals.data
        guess, size, (lower, upper) = model.start, len(model.start), model.bounds
        yield guess
        if np.isfinite(upper - lower).all():
            return
        has_hints = data and data.places is not None
        for decades in _NEAR_DECADES if self._has_guess or not has_hints else ():
            yield from self._promising(near(rng, guess, decades, _DRAWS * size))
        for share in _MIRRORED if data and has_hints else ():
            is_mirrored = rng.random((_HINTED_DRAWS * size, size)) < share
            assert data
            yield from self._promising(
                hinted(rng, data, np.where(is_mirrored ^ (guess < 0), -1, 1))
            )

    def _promising(self, draws: Floats) -> Iterator[Floats]:
        """Yield the draw of the lowest cost, and those whose shapes match the data best."""
        model, data, scores = self._model, self._model.residuals.data, []
        draws = np.where((draws > model.bounds[0]) & (draws < model.bounds[1]), draws, model.start)
        for row, values in enumerate(self.evaluate(draws)):
            if values is not None:
                cost = model.residuals.cost(values)
                has_shape = data and data.places is not None
                scores.append(
                    (cost, -data.correlation(values) if data and has_shape else cost, row)
                )
        by_shape = sorted(scores, key=lambda score: score[1])
        rows = dict.fromkeys(row for *_, row in [*by_shape[:1], *sorted(scores)[:1], *by_shape[1:]])
        yield from draws[list(rows)[:_DESCENTS]]

    def _descend(self, start: Floats) -> None:
        model, residuals = self._model, self._model.residuals
        seen: dict[bytes, Floats] = {}  # SciPy asks for its first point several times
        has_failed = has_moved = False
        crawls = self._crawling_rule()

        def fun(x: Floats) -> Floats:
            nonlocal has_failed, has_moved
            if (key := x.tobytes()) in seen:
                return seen[key].copy()
            if crawls():
                raise _CannotGoOnError
            [values] = self.evaluate(x[None]) if np.isfinite(x).all() else [None]
            if values is None and not (seen and np.isfinite(x).all()):
                raise _CannotGoOnError
            has_failed |= values is None
            has_moved |= bool(seen and np.count_nonzero(x != start) > 1)
            values = np.full(residuals.count, np.nan) if values is None else values
            seen.update({} if seen else {key: values.copy()})
            return values

        try:
            with np.errstate(all="ignore"):
                end = self._solver(fun, start, self.evaluate)
        except _CannotGoOnError:
            if self._optimization.engine.stop:
                raise
            return
        except residuals.tolerated:
            if has_failed or has_moved or start is not model.start:
                return  # the model has led SciPy astray, as by a Jacobian that is not finite
            raise
        self.njev += end.get("njev") or 0
        if is_sparse(end.get("jac")) and len(start) > _MOST_MADE_DENSE:
            self.sparse = end
            return
        end.search_cost = cost = residuals.cost(end.fun)
        self.ends += [end] if end.success and np.isfinite(cost) else []
        if cost < (self.best.cost * (1 - TIE) if self.best else np.inf):
            self.best = model.examine(end.x, end.fun, self.evaluate, self._rounds)
            self.own = self.best if start is model.start else self.own

    def _crawling_rule(self) -> Callable[[], bool]:
        """Return a test of whether the descent that begins now uses up the budget for little gain.

        Such a descent is left, and the global search carries on from its lowest point. A large
        problem may be sparse, and then has no global search to go on to.
        """
        size, cost = len(self._model.start), np.inf
        due = self._spent + _UNWATCHED_SHARE * self._optimization.run.limits.maxfev

        def crawls() -> bool:
            nonlocal due, cost
            if self._spent < due or size > _MOST_MADE_DENSE:
                return False
            due, earlier, cost = self._spent + _STRETCH * (size + 1), cost, self.lowest[0]
            return cost > (1 - _LEAST_GAIN) * earlier

        return crawls

    def evaluate(self, xs: Floats) -> Iterator[Any]:
        """Yield the residuals of each row, or None for a failure, and count them into the run."""
        optimization, residuals = self._optimization, self._model.residuals
        counts, first = optimization.run.counts, 0
        while first < len(xs):
            count = 1 if optimization.stored else max(min(counts.workers, counts.unassigned), 1)
            points = self._model.with_fixed(xs[first : first + count])
            for x, values in zip(xs[first:], self._replayed(points) or self._evaluated(points)):
                self._spent, first = self._spent + 1, first + 1
                if values is not None and (cost := residuals.cost(values.real)) < self.lowest[0]:
                    self.lowest = cost, x.real.copy(), values.real.copy()
                yield values

    def _replayed(self, points: Floats) -> list[Any]:
        """Return the residuals of the point that the checkpoint holds next, if it is this one."""
        stored, residuals = self._optimization.stored, self._model.residuals
        if not (stored and (stored[0].xs == points.real).all()):
            if stored and not self._optimization.engine.stop:
                warn(f"The checkpoint {DEPARTED}")
            stored.clear()
            return []
        record = stored.popleft()
        assert record.residuals is not None
        if not np.isfinite(record.results.values[0]):
            return [None]
        if not len(record.residuals):  # they were too many to store
            return [values for _, values in self._evaluator.replies(points)]
        residuals.count = len(record.residuals)
        return [record.residuals]

    def _evaluated(self, points: Floats) -> list[Any]:
        optimization, evaluator = self._optimization, self._evaluator
        engine, counts = optimization.engine, optimization.run.counts
        residuals, size = self._model.residuals, len(self._model.start)
        if engine.stop or engine.has_begun:
            raise _CannotGoOnError
        replies = evaluator.replies(points, counts.seconds_left if counts.nfev else np.inf)
        for point, (cost, values) in zip(points, replies):
            xs, found = point.real[None], {}
            # One derivative in the checkpoint lets a resume notice that `jac` has been edited.
            if optimization.file and residuals.jac and size <= _MOST_MADE_DENSE and not counts.nfev:
                found = residuals.derivatives(xs, [values], optimization.problem.variables)
            optimization.add_external(xs, Results(np.array([cost]), **found), values)
            if counts.nfev % (size + 1) == 0:
                self._notify()
        if counts.seconds_left <= 0 and not engine.stop:
            engine.end(Stop.MAX_TIME)
        evaluator.check_early_failures(optimization.run)
        if not replies:
            raise _CannotGoOnError
        return [values for _, values in replies]
