"""The opening of a fit: SciPy's descent from the guess, and then a short search if that is needed.

The search works in rounds. It draws the nonlinear parameters, solves for the linear ones, and
follows the best draws downhill. If they keep leading to the best minimum, the fit is settled.
Otherwise the global search takes over.
"""

import contextlib
from typing import Any

import numpy as np
from scipy import optimize

from ..._core import Floats, Stop, ties
from ..._driver.optimization import Optimization
from .first_descents import FirstDescents
from .guesses import Guesses
from .minimum import Minimum
from .model_calls import CannotGoOnError, ModelCalls, PassingError
from .projection import Projection

# The search may spend this share of the remaining budget. Within finite bounds the global search is
# effective, and takes over at the second share, or once the guess's minimum is in doubt.
_SHARE, _BOUNDED_SHARE = 0.4, 0.05
# A round draws this many points for each nonlinear parameter, and follows the best few of them. It
# also varies each such parameter of the best minimum alone, and follows the best of those points.
_DRAWS, _FOLLOWED = 4, 2
_MOST_ROUNDS = 24
_ROUND_COST = 10  # about the calls of a round, over the square of the number of parameters
# A minimum settles the fit once it has stood for some rounds. One is enough if it came from the
# user's guess, and its residuals are small or look random. Otherwise it takes the first of these
# numbers, or the second if many draws have led elsewhere.
_DOUBTFUL_ROUNDS, _RUGGED_ROUNDS = 3, 7
_EXPLORED = 4  # Each nonlinear parameter beyond this many is too much for a round, and adds one.
# A descent of the nonlinear parameters only has to find the basin. It ends at this relative gain,
# and its cost agrees with another if they differ by less than ten times as much.
_ROUGHLY = 1e-4


class _GivenUpError(Exception):
    """Leaves a descent that is too slow."""


def open_fit(first: FirstDescents, optimization: Optimization[Any], notify: Any) -> None:
    """Run the opening before the global search has begun, and end the run if that is needless."""
    engine, run, error = optimization.engine, optimization.run, None
    # A user who gives `patience` or `init` asks for a search, however good the first minimum is.
    may_end = not (run.limits.patience or len(run.starts) > 1)
    first.calls = ModelCalls(first.model, first.evaluator, optimization, notify)
    try:
        with contextlib.suppress(CannotGoOnError), np.errstate(all="ignore"):
            first.descend(first.model.start)
            if first.model.is_local:
                engine.end(Stop.SPARSE if first.model.stays_sparse else Stop.LOCAL)
            elif (stop := _ShortSearch(first).search()) and may_end:
                engine.end(stop)
    except PassingError as passing:
        error = passing.__cause__
    if error:
        raise error


class _ShortSearch:
    def __init__(self, first: FirstDescents) -> None:
        self._first, self._model, self._calls = first, first.model, first.calls
        run = first.calls.optimization.run
        self._guesses = Guesses(self._model, np.random.default_rng([run.seed, 1]), first.has_guess)
        self._projection = Projection(self._model, self._calls.evaluate)
        self._is_bounded = bool(np.isfinite(self._model.bounds).all())
        self._tested: Minimum | None = None
        share = _BOUNDED_SHARE if self._is_bounded else _SHARE
        # A few calls would not finish a round, and are better left to the global search.
        is_too_few = self._is_bounded and share * run.budget < _ROUND_COST * run.box.dimension**2
        self._last = self._calls.count + (-1 if is_too_few else share * run.budget)
        # Most fits are settled already, and the hints take a periodogram of the data.
        self._test_points = np.empty(0) if self._is_over else self._guesses.of_each_kind()

    def search(self) -> Stop | None:
        """Return why the fit is settled, or None if it is not."""
        first = self._first
        # Since the best minimum was found: the rounds, and whether each draw has led to it.
        rounds, agreements = 0, list[bool]()
        _, x, values = self._calls.lowest
        if values is not None and not (self._is_over or (first.best and first.best.is_stationary)):
            # The descent has crawled, perhaps along a valley in which an amplitude offsets a rate.
            self._projection.detect(x, values)
            self._descend(*self._solved(x))
        for number in range(_MOST_ROUNDS):
            is_in_doubt = number and not (all(agreements) and self._is_trusted)
            if self._is_over or (self._is_bounded and is_in_doubt):
                break
            before = first.best
            self._detect(is_thorough=number > 0 or not self._is_trusted)
            agreements += self._round()
            rounds, agreements = (rounds + 1, agreements) if first.best is before else (0, [])
            if sum(agreements) >= _FOLLOWED and rounds >= self._wait(agreements):
                return Stop.AGREED
        best = first.best
        return Stop.EXPLAINED if best and best.diagnosis.is_noise and best.is_precise else None

    def _detect(self, *, is_thorough: bool) -> None:
        """Look for linear parameters at any new best minimum, and perhaps at further points."""
        if (best := self._first.best) and best is not self._tested:
            self._projection.detect(best.fields.x, best.fields.fun)
            self._tested = best
        # At a poor minimum a term may vanish, or a bend may lie outside the data.
        if is_thorough:
            for x in self._test_points:
                if not self._is_over and (values := self._calls.evaluate_one(x)) is not None:
                    self._projection.detect(x, values)
            self._test_points = self._test_points[:0]

    def _round(self) -> list[bool]:
        """Draw and follow some points. Return which independent ones led to the best minimum."""
        first, [others] = self._first, np.nonzero(~self._projection.is_linear)
        draws = self._guesses.anew(max(_DRAWS * len(others), _FOLLOWED), first.best)
        agreements = [self._follow(*draw) for draw in self._best_of(draws, _FOLLOWED)]
        if first.best and not (self._is_trusted and first.best.diagnosis.is_random):
            for draw in self._best_of(self._guesses.beside(first.best, others), 1):
                self._follow(*draw)
        # Any call may have come upon a better point, even one that tested a parameter.
        cost, x, _ = self._calls.lowest
        if first.best and first.best.is_beaten_by(cost) and not self._is_over:
            first.descend(x)
        return agreements

    @property
    def _is_over(self) -> bool:
        best = self._first.best
        return self._calls.count > self._last or bool(best and best.diagnosis.is_noise)

    @property
    def _is_trusted(self) -> bool:
        """Whether the best minimum is the one that the user's own guess has led to."""
        first = self._first
        return first.has_guess and first.own is first.best is not None

    def _wait(self, agreements: list[bool]) -> float:
        """Return for how many rounds the best minimum must have stood, to settle the fit."""
        if not ((best := self._first.best) and best.is_stationary and best.diagnosis.is_determined):
            return np.inf
        is_beaten = best.is_beaten_by(self._calls.lowest[0] * (1 + _ROUGHLY))
        if self._is_over or is_beaten or not best.is_reliable:
            return np.inf
        looks_right = best.diagnosis.is_close or best.diagnosis.is_random
        more = max(int((~self._projection.is_linear).sum()) - _EXPLORED, 0)
        if np.mean(agreements) < (0.5 if looks_right else 0.75):
            return more + _RUGGED_ROUNDS
        is_convex = self._projection.is_linear.all()
        return more + (1 if is_convex or (self._is_trusted and looks_right) else _DOUBTFUL_ROUNDS)

    def _best_of(self, draws: Floats, count: int) -> list[tuple[float, Floats]]:
        """Return the best `draws` with their costs, after solving for their linear parameters."""
        found = [self._solved(draw) for draw in draws if not self._is_over]
        return sorted((pair for pair in found if pair[0] < np.inf), key=lambda p: p[0])[:count]

    def _solved(self, x: Floats) -> tuple[float, Floats]:
        solved = self._projection.solve(x)
        return (self._model.residuals.cost(solved[1]), solved[0]) if solved else (np.inf, x)

    def _follow(self, cost: float, x: Floats) -> bool:
        """Follow a draw downhill, and return whether it leads to the best minimum."""
        best = self._first.best
        if self._is_over:
            return False
        if best and not best.is_beaten_by(cost):
            # If the cost falls on the way to the best minimum, a descent would likely end there.
            halfway = self._solved(x / 2 + best.fields.x / 2)[0]
            if not best.is_beaten_by(halfway) and halfway - best.cost < 0.9 * (cost - best.cost):
                return True
        cost = self._descend(cost, x)
        return bool((best := self._first.best) and ties(cost, best.cost, 10 * _ROUGHLY))

    def _descend(self, cost: float, x: Floats) -> float:
        """Descend roughly, and return the cost. If that is the best, finish on the whole model."""
        cost, x = self._descend_roughly(cost, x)
        if self._first.is_new_best(cost):
            self._first.descend(x)
        return cost

    def _descend_roughly(self, cost: float, x: Floats) -> tuple[float, Floats]:
        """Descend in the nonlinear parameters, with the linear ones solved for at each point."""
        model, is_free = self._model, ~self._projection.is_linear
        is_too_slow = self._first.crawling_rule(lambda: cost)

        def fun(free: Floats) -> Floats:
            nonlocal cost, x
            if is_too_slow() or not np.isfinite(free).all():
                raise _GivenUpError
            point = x.copy()
            point[is_free] = free
            if not (solved := self._projection.solve(point)):
                return np.full(model.residuals.count, np.nan)
            if (lower := model.residuals.cost(solved[1])) < cost:
                cost, x = lower, solved[0]
            return model.residuals.robust(solved[1])

        bounds = np.array(model.bounds)[:, is_free]
        settings: dict[str, Any] = {"ftol": _ROUGHLY, "xtol": 1e-14, "gtol": None}
        # The default method would favour the parameters whose bounds are furthest away.
        settings |= {"diff_step": 1e-7, "method": "dogbox" if np.isfinite(bounds).any() else "trf"}
        # SciPy raises a ValueError at residuals or slopes that are not finite.
        with contextlib.suppress(_GivenUpError, ValueError):
            if is_free.any():
                optimize.least_squares(fun, x[is_free], bounds=bounds, x_scale="jac", **settings)
        return cost, x
