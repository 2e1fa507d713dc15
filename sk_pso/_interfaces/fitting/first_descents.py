"""The opening of a fit: descents by SciPy itself, from the user's guess and from others like it.

Most fits end here, with SciPy's own answer. SciPy's solvers call the model themselves, so they
cannot run as generators beside our searches. They therefore run first, and their evaluations are
added to the run as results from outside, from which the global search then starts.
"""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize

from ..._core import Floats, Stop
from ..._driver.evaluator import Evaluator
from ..._driver.optimization import Optimization
from ..._driver.problem.problem import Problem
from .guesses import hinted, near
from .minimum import Evaluate, Minimum, Model
from .model_calls import CannotGoOnError, ModelCalls

#: Runs one of SciPy's solvers, given the residuals, a start and a way to evaluate several points.
Solver = Callable[[Callable[[Floats], Floats], Floats, Evaluate], optimize.OptimizeResult]

# Two costs count as equal if they differ by less than this fraction. `Answer` uses the user's
# tolerance instead if that is larger.
TIE = 1e-7
# Once this share of the budget is spent, no further descent begins, and the global search follows.
_SHARE = 0.4
# Each of SciPy's descents may freely spend the fraction _UNWATCHED_SHARE of the budget. After that,
# it is dropped if about _STRETCH iterations lower the cost by less than the fraction _LEAST_GAIN.
_UNWATCHED_SHARE, _LEAST_GAIN, _STRETCH = 0.05, 0.1, 8
# Further starting points are drawn in rounds. The first rounds scale the parameters of the user's
# guess up or down at random, by at most these powers of ten in turn.
_NEAR_DECADES = 0.3, 0.7, 1.5
# The later rounds take their values from the data, such as the place of a peak. There is one entry
# for each round: the chance that a parameter gets the opposite sign to the one in the guess.
_MIRRORED = 0, 0, 0, 0.2, 0, 0.4
# A round evaluates _DRAWS points for each parameter near the guess, or _HINTED_DRAWS from the data.
# It then descends from the _DESCENTS most promising points.
_DRAWS, _HINTED_DRAWS = 6, 30
_DESCENTS = 3
# A model that only approximates the data leaves residuals that never look like noise. If they are
# small, the fit ends once this many descents have reached the best cost.
_AGREEING = 6


class FirstDescents:
    """SciPy's descents. Call an instance with an optimisation whose search has not begun.

    If the descents settle the fit, the call ends the optimisation, so that no global search runs.
    `has_guess` says whether the user gave the start.
    """

    def __init__(self, model: Model, solver: Solver, evaluator: Evaluator, has_guess: bool) -> None:
        self._model, self._solver, self._evaluator = model, solver, evaluator
        self._has_guess = has_guess
        # The data, if xdata is numeric, so that starting points can be derived from them.
        data = model.residuals.data
        self._data = data if data and data.places is not None else None
        self._is_bounded = bool(np.isfinite(model.bounds).all())
        self.ends: list[optimize.OptimizeResult] = []  # SciPy's results, if they converged
        self.own: Minimum | None = None  # the end of the descent from the user's guess
        self.best: Minimum | None = None
        self.sparse: optimize.OptimizeResult | None = None  # the result, if it must stay sparse
        self.njev = 0

    def __call__(self, optimization: Optimization[Problem], notify: Callable[[], None]) -> None:
        self.calls = ModelCalls(self._model, self._evaluator, optimization, notify)
        engine, run = optimization.engine, optimization.run
        # A user who gives `patience` or `init` asks for a search, however good the first minimum.
        may_end = not (run.limits.patience or len(run.starts) > 1)
        with contextlib.suppress(CannotGoOnError):
            if (stop := self._search(run.seed, run.limits.maxfev)) and (
                may_end or stop is Stop.SPARSE
            ):
                engine.end(stop)

    def _search(self, seed: int, budget: float) -> Stop | None:
        """Descend from start after start. Return why the fit is settled, or None if it is not."""
        for start in self._starts(np.random.default_rng([seed, 1])):
            count, lowest = len(self.ends), self.calls.lowest[0]
            self._descend(start)
            if self._model.stays_sparse:
                return Stop.SPARSE
            # Carry on a descent that reached the lowest cost but did not converge. Within finite
            # bounds, the global search makes better use of those evaluations.
            if len(self.ends) == count and self.calls.lowest[0] < lowest and not self._is_bounded:
                self._descend(self._descend_in_logarithms())
            best = self.best
            if best and best.diagnosis.is_noise:
                return Stop.EXPLAINED if best.is_precise else None
            if best and best.diagnosis.is_close and best.is_precise:
                costs = np.array([end.search_cost for end in self.ends])
                if np.count_nonzero(costs <= best.cost * (1 + 10 * TIE)) >= _AGREEING:
                    return Stop.AGREED
            if self.calls.count > _SHARE * budget:
                break
        return None

    def _starts(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the guess, then points near it, then points that the data suggest.

        If all bounds are finite, only the guess is yielded, since the global search has a range to
        draw from.
        """
        model, data = self._model, self._data
        guess, size = model.start, len(model.start)
        yield guess
        if self._is_bounded:
            return
        for decades in _NEAR_DECADES if self._has_guess or not data else ():
            yield from self._promising(near(rng, guess, decades, _DRAWS * size))
        if not data:
            return
        for share in _MIRRORED:
            is_mirrored = rng.random((_HINTED_DRAWS * size, size)) < share
            signs = np.where(is_mirrored ^ (guess < 0), -1, 1)
            yield from self._promising(hinted(rng, data, signs))

    def _promising(self, draws: Floats) -> Iterator[Floats]:
        """Yield the draw with the lowest cost, and those whose curves best match the data's shape.

        A curve of the right shape but the wrong height has a high cost, yet is a good start.
        """
        model, data, scores = self._model, self._data, []
        draws = np.where((draws > model.bounds[0]) & (draws < model.bounds[1]), draws, model.start)
        for row, values in enumerate(self.calls.evaluate(draws)):
            if values is not None:
                cost = model.residuals.cost(values)
                scores.append((cost, -data.correlation(values) if data else cost, row))
        by_shape = sorted(scores, key=lambda score: score[1])
        rows = dict.fromkeys(row for *_, row in [*by_shape[:1], *sorted(scores)[:1], *by_shape[1:]])
        yield from draws[list(rows)[:_DESCENTS]]

    def _descend(self, start: Floats) -> None:
        """Run SciPy's solver from `start`, and record its end in `ends`, `best` and `own`."""
        model, residuals = self._model, self._model.residuals
        seen: dict[bytes, Floats] = {}  # SciPy asks for its first point several times
        has_moved = False
        crawls = self._crawling_rule()

        def fun(x: Floats) -> Floats:
            nonlocal has_moved
            if (key := x.tobytes()) in seen:
                return seen[key].copy()
            if crawls():
                raise CannotGoOnError
            values = self.calls.evaluate_one(x)
            if values is None and not (seen and np.isfinite(x).all()):
                raise CannotGoOnError
            if not seen:
                model.check_memory()
            # A finite difference changes only one parameter, so a change of more is a real step.
            has_moved |= bool(seen and np.count_nonzero(x != start) > 1)
            values = np.full(residuals.count, np.nan) if values is None else values
            seen.update({} if seen else {key: values.copy()})
            return values

        try:
            with np.errstate(all="ignore"):
                end = self._solver(fun, start, self.calls.evaluate)
        except CannotGoOnError:
            if self.calls.optimization.engine.stop:
                raise
            return
        except residuals.tolerated:
            # An error at the very start of the first descent points to a mistake in the user's
            # arguments. A later one, such as a Jacobian that is not finite, only ends this descent.
            has_begun = has_moved or self.calls.optimization.run.counts.without_value
            if self.calls.is_in_callback or (start is model.start and not has_begun):
                raise
            return
        self.njev += end.get("njev") or 0
        if model.stays_sparse:
            self.sparse = end
            return
        end.search_cost = cost = residuals.cost(end.fun)
        self.ends += [end] if end.success and np.isfinite(cost) else []
        if cost < (self.best.cost * (1 - TIE) if self.best else np.inf):
            self.best = model.examine(end.x, end.fun, self.calls.evaluate)
            self.own = self.best if start is model.start else self.own

    def _descend_in_logarithms(self) -> Floats:
        """Descend from the lowest point in the logarithms of the parameters, and return the end.

        In a model such as ``a * exp(b * t)``, a small change of b must be offset by a large factor
        on a. That makes a curved valley, along which a solver crawls. In log(a) it is straight.
        """
        model, start, crawls = self._model, self.calls.lowest[1], self._crawling_rule()

        def fun(logs: Floats) -> Floats:
            if crawls():
                raise CannotGoOnError
            values = self.calls.evaluate_one(np.clip(start * np.exp(logs), *model.bounds))
            failed = np.full(model.residuals.count, np.nan)
            return failed if values is None else model.residuals.robust(values)

        try:
            # The descent ends by converging or by crawling, so SciPy's own limit is set high.
            with np.errstate(all="ignore"):
                optimize.least_squares(fun, 0 * start, x_scale="jac", max_nfev=10**4)
        except (CannotGoOnError, *model.residuals.tolerated):
            if self.calls.is_in_callback:
                raise
        return self.calls.lowest[1]

    def _crawling_rule(self) -> Callable[[], bool]:
        """Return a test of whether the descent that begins now uses up the budget for little gain.

        Such a descent is abandoned, and the global search can carry on from its lowest point. A
        large sparse problem is exempt, since it gets no global search.
        """
        model, cost = self._model, np.inf
        due = self.calls.count + _UNWATCHED_SHARE * self.calls.optimization.run.limits.maxfev

        def crawls() -> bool:
            nonlocal due, cost
            if self.calls.count < due or model.stays_sparse:
                return False
            due = self.calls.count + _STRETCH * (len(model.start) + 1)
            earlier, cost = cost, self.calls.lowest[0]
            return cost > (1 - _LEAST_GAIN) * earlier

        return crawls
