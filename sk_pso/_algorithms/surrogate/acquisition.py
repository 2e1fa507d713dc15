"""Choosing the next point to evaluate, when evaluations are costly.

A swarm of a few particles suggests some hundreds of moves, and a Gaussian process scores each by
its expected improvement. Only the best move is evaluated. A proposal follows from the results
alone, so any process that reads them can carry on the search.
"""

import functools
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from ..._core import Box, Evaluations, Floats, Rng, Status, row_keys
from .choices import neglected_branch, untried_choices, with_due_choices
from .encoding import features
from .model import Model, with_penalties_as_failures
from .moves import CENTRES, Gain, Source, local_moves
from .pareto import Front
from .threads import one_blas_thread
from .warm_start import visible_results

# The results, the points that are being evaluated, and the keys of the points that must not be
# proposed. In both kinds of point, NaN marks a variable that has no effect there.
History = tuple[Evaluations, Floats, Collection[int]]

# Until there are results enough for a model, a proposal is chosen among this many random points.
_FIRST_DRAWS = 38
_NEAR_BEST = 300  # Under noise, the answer is chosen among this many points near the best ones.
# To encourage exploration, the expected improvement counts only what exceeds a margin. That margin
# is at most this many standard deviations of the modelled values. See `Acquisition._margin`.
_LARGEST_MARGIN = 0.5
# Pruning makes poor trials cheap, so a study that prunes gets a larger margin, by up to
# _BOLDEST_MARGIN. The addition rises from nothing to its full size as the fraction of recent trials
# that are not pruned rises between the two _COMPLETED_SHARES.
_BOLDEST_MARGIN, _COMPLETED_SHARES = 1.5, (0.25, 0.6)
# The end of a hyperparameter's range is often invalid, so proposals approach it in steps. At first
# they stay _FIRST_APPROACH of the range away from it. Later they may come as close as _APPROACH
# times the least distance tried so far.
_FIRST_APPROACH, _APPROACH = 3e-3, 0.1
# With more objectives than this, a model for each would be slow and the hypervolume hard to
# estimate. Each proposal then models one random combination of the objectives.
_MOST_SEPARATE = 6


class Acquisition:
    """Proposes points. Its only state is a cache of kernels, which affects nothing but speed."""

    def __init__(self, source: Source) -> None:
        self.source = source
        # The first key says whether a model is fitted only to the results with one value of a
        # categorical variable, and the second is the index of its objective.
        self._models = defaultdict[bool, dict[int, Model]](lambda: defaultdict(Model))

    def propose(
        self, box: Box, rng: Rng, history: History, fixed: Floats | None = None
    ) -> tuple[Floats, int] | None:
        """Return a point that is neither evaluated nor pending, and the particle that moves there.

        Return None if there is no such point. Where `fixed` is not NaN, the point has that value.
        """
        results, pending, taken = history
        held = np.full(box.dimension, np.nan) if fixed is None else fixed
        original = visible_results(box, with_penalties_as_failures(results), len(pending), held)
        known, front = _ranked(original, rng)
        points, costs = known.points, known.costs
        low, high = _allowed_range(box, points)

        def untaken(candidates: Floats) -> Floats:
            candidates = np.minimum(np.maximum(candidates, low), high)
            candidates = box.snap(np.where(np.isnan(held), candidates, held))
            keys, firsts = np.unique(row_keys(box.effective(candidates)), return_index=True)
            is_new = [key not in taken for key in keys.tolist()]
            return candidates[np.sort(firsts[is_new])]

        def draws(count: int) -> Floats:
            return box.low + box.span * rng.random((count, box.dimension))

        is_informed = len(costs) >= self.source.size and costs.min() < costs.max()
        branch, offer = None, None
        if is_informed:
            branch = neglected_branch(box, rng, points, costs, held)
            offer = self.source.candidates(box, rng, known, len(pending), branch)
        candidates = untaken(offer.points if offer else draws(_FIRST_DRAWS))
        # On a grid that is nearly used up, this many draws are all but sure to find a free point.
        for _ in range(2 + len(taken) // 20):
            if not len(candidates):
                candidates = untaken(draws(1000))
        if not len(candidates):
            return None

        # The model cannot judge a category that was never tried. Nor can it judge a branch (a
        # category with parameters of its own) that has few results. So some proposals are chosen
        # only among the candidates that have such a category.
        tried, effective = np.vstack([points, pending]), box.effective(candidates)
        if not offer:
            return candidates[untried_choices(box, tried, effective).argmax()], -1
        if (wanted := with_due_choices(box, rng, tried, effective)).any():
            branch = None
        elif branch:
            wanted = candidates[:, branch.column] == branch.choice
        candidates, branch = (candidates[wanted], branch) if wanted.any() else (candidates, None)

        margin = 0.0 if branch else self._margin(rng, known)

        with one_blas_thread():
            # If the proposal is restricted to one category, fit the model to that category's
            # results alone. Beside those of the best category, they would all look equally poor.
            if branch:
                known, front = _ranked(original.only(branch.rows), rng)
            models = self._models[bool(branch)]
            improvement = _log_gain(models, box, known, pending, front, margin)
            leaders = candidates[np.argsort(-improvement(candidates), kind="stable")[:CENTRES]]
            if wanted.any():
                held = np.where(box.categories > 0, leaders[0], held)
            nearby = offer.refine(leaders, improvement, np.isnan(held))
            finalists = untaken(np.vstack([leaders, nearby]))
            # Fixing the categorical variables can change another variable's range, and may leave no
            # untried point among the finalists.
            finalists = finalists if len(finalists) else leaders
            point = finalists[improvement(finalists).argmax()]
        return point, offer.particle_of(point)

    def believed_best(self, box: Box, rng: np.random.Generator, known: Evaluations) -> Floats:
        """Return the point of the least expected value as one row, or no row if data are few."""
        points = known.points[known.status == Status.COMPLETE]
        if len(points) < self.source.size:
            return points[:0]
        with one_blas_thread():
            posterior = self._models[False][0].fit(box, known, points[:0]).posterior
            leaders = points[posterior.predict_mean(features(box, points)).argsort()[:CENTRES]]
            if (known.status != Status.COMPLETE).any():  # an untried point might fail
                return leaders[:1]
            nearby = np.vstack([leaders, box.snap(local_moves(box, rng, leaders, _NEAR_BEST))])
            return nearby[[posterior.predict_mean(features(box, nearby)).argmin()]]

    def _margin(self, rng: np.random.Generator, known: Evaluations) -> float:
        """Return the amount that an improvement must exceed. A larger one favours exploration."""
        costs, status = known.costs, known.status
        # The longer the best result has stood, the less likely it is that points near it are
        # better. Half of the proposals ask for no margin, so that the best point is still refined.
        staleness = (len(costs) - 1 - costs.argmin()) / (2 * self.source.size)
        margin = min(staleness, 1) ** 2 * max(rng.uniform(-_LARGEST_MARGIN, _LARGEST_MARGIN), 0)
        if (status == Status.STOPPED_EARLY).any():
            # A pruner stops poor trials early, which makes exploration cheap. So explore more,
            # unless most recent trials are being pruned already.
            completed = (status[-self.source.size :] == Status.COMPLETE).mean()
            margin += rng.random() * np.interp(completed, _COMPLETED_SHARES, (0, _BOLDEST_MARGIN))
        return margin


def _log_gain(
    models: Any, box: Box, known: Evaluations, pending: Floats, front: Front | None, margin: float
) -> Gain:
    """Return the acquisition function, log(expected improvement * chance of success).

    `models` holds a `Model` for each objective.
    """
    failed = known.status == Status.FAILED
    if front is None or known.objectives is None:
        posterior = models[0].fit(box, known, pending).posterior
        log_gain: Gain = functools.partial(posterior.log_expected_improvement, margin=margin)
    else:
        # An infeasible trial still shows what the objectives are there. The model of failures
        # keeps further proposals away from it.
        has_values = np.isfinite(known.objectives).all(axis=1) & ~failed
        status, fits = np.where(has_values, Status.COMPLETE, Status.FAILED), []
        for j, values in enumerate(known.objectives.T):
            one = known._replace(costs=values, status=status)
            fits.append(models[j].fit(box, one, pending, known.costs, front.units[j]))
        log_gain = front.log_gain(fits, features(box, pending))
        failed = known.status != Status.COMPLETE
    log_success = models[0].log_success(box, known.points, failed)

    def log_expected_gain(points: Floats) -> Floats:
        places = features(box, box.effective(points))
        return log_gain(places) + log_success(places)

    return log_expected_gain


def _ranked(known: Evaluations, rng: Rng) -> tuple[Evaluations, Front | None]:
    """Turn several objectives into one cost, which favours a random part of the Pareto front.

    The front is returned too if each objective is to get a model of its own, and otherwise None.
    """
    is_complete = known.status == Status.COMPLETE
    if known.objectives is None or not is_complete.any():
        return known, None
    varies = np.ptp(known.objectives[is_complete], axis=0) > 0
    if not varies.any():
        return known, None
    objectives = known.objectives[:, varies]
    front, costs = Front(objectives[is_complete], rng), known.costs.copy()
    is_separate = varies.sum() <= _MOST_SEPARATE
    costs[is_complete] = front.ranks() if is_separate else front.scalarised()
    return known._replace(costs=costs, objectives=objectives), front if is_separate else None


def _allowed_range(box: Box, points: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and the highest values that a proposal may take."""
    if not box.has_open_ends:
        return box.lower, box.upper
    gaps = np.fmin.reduce([points - box.lower, box.upper - points], axis=1, initial=1)
    gaps = np.minimum(_APPROACH * np.maximum(gaps, 0), _FIRST_APPROACH) * ~box.discrete
    return box.lower + gaps[0], box.upper - gaps[1]
