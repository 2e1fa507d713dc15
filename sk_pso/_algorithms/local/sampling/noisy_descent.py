"""Descending under noise: CMA-ES that keeps its samples far enough apart to tell them apart."""

import itertools
import math
from collections import deque

import numpy as np

from ...._core import Floats, Results, Rows, Search, Status
from ..subspace import Subspace
from .cma_es import CMAES, standard_population
from .response_surface import ResponseSurface

_REPEATS = 2  # of the mean in each generation, which measure the noise
_LATEST = 8  # generations over which they are pooled
_LEAST_VARIANCE = 6.0  # of a generation's values, in that of the noise
_WIDENING = 1.25  # of the samples, in a generation with less
_GENERATIONS = 30, 6  # that the budget is to pay for: a number, and more for each variable
_LARGEST_POPULATION, _MOST_KEPT = 2000, 20_000
_WINDOWS = 0.9, 0.7, 0.5, 0.35, 0.2, 0.1  # shares of the generations, counted from the last
_MISFIT = 1.5  # times the least residual variance, up to which a longer window is preferred

Samples = tuple[Floats, ...]  # points, values and costs


class NoisyDescent:
    """It never converges: its samples gather around the optimum, and a regression finds that."""

    def __init__(self, subspace: Subspace, evaluations: float) -> None:
        self.subspace, n, width = subspace, subspace.dimension, subspace.run.width
        wanted = min(evaluations / (_GENERATIONS[0] + _GENERATIONS[1] * n), _LARGEST_POPULATION)
        batch = max(wanted, standard_population(n)) + _REPEATS
        self.batch_size = math.ceil(batch / width) * width
        population = self.batch_size - _REPEATS
        self._search = CMAES(subspace, population)
        self._variances: deque[float] = deque(maxlen=_LATEST)
        # Each generation is a list of its own samples and then those that came late.
        self._samples: deque[list[Samples]] = deque(maxlen=_MOST_KEPT // population + 1)

    def step(self) -> Search[None]:
        search = self._search
        yield from search.step(self._evaluate)
        _, values, _ = self._samples[-1][0]
        lengths = search.sigma * search.lengths
        if not (
            lengths.min() > 1e-7 * lengths.max()
            and self.subspace.resolution.min() < lengths.max() < 1e50
        ):
            self._search = CMAES(self.subspace, search.population)  # without noise it did converge
        elif len(values) > 1 and self._variances and lengths.min() < 0.2 and lengths.max() < 2:
            is_drowned = values.var(ddof=1) < _LEAST_VARIANCE * np.mean(self._variances)
            search.sigma *= _WIDENING if is_drowned else 1

    def _evaluate(self, xs: Floats) -> Search[Floats]:
        subspace = self.subspace
        xs = np.vstack([np.tile(subspace.clip(self._search.mean), (_REPEATS, 1)), xs])
        subspace.run.repeats.believe(subspace.run.box.snap(subspace.to_points(xs[:1])[0]))
        generation: list[Samples] = []

        def keep(rows: Rows | slice, _: Floats, results: Results) -> None:
            has_value = np.isfinite(results.values)
            costs = np.where(results.status == Status.COMPLETE, results.costs, np.inf)
            kept = subspace.snap(xs[rows]), results.values, costs
            generation.append(tuple(column[has_value] for column in kept))

        results = yield from subspace.request(xs, take_late=keep)
        if np.isfinite(repeats := results.values[:_REPEATS]).all():
            self._variances.append(repeats.var(ddof=1))
        keep(slice(None), xs, results)
        self._samples.append(generation)
        return results.costs[_REPEATS:]

    def surface(self) -> tuple[ResponseSurface, Floats] | None:
        """Return the fit to as many of the latest samples as a quadratic suits, and those of them
        that are feasible.
        """
        fits, samples = [], list(self._samples)
        for share in _WINDOWS if samples else ():
            latest = samples[-math.ceil(share * len(samples)) :]
            xs, values, costs = map(np.concatenate, zip(*itertools.chain(*latest)))
            if len(xs) >= ResponseSurface.least_points(self.subspace.dimension):
                fits.append((ResponseSurface.in_principal_axes(xs, values), xs[costs < np.inf]))
        fits = [fit for fit in fits if np.isfinite(fit[0].variance)]
        least = min((fit.variance for fit, _ in fits), default=0)
        return next((fit for fit in fits if fit[0].variance <= _MISFIT * least), None)

    @property
    def mean(self) -> Floats:
        return self.subspace.clip(self._search.mean)
