"""Choosing the next point to evaluate, when evaluations are costly.

A swarm of a few particles suggests some hundreds of moves, and a Gaussian process scores each by
its expected improvement. Only the best move is evaluated. The swarm has no state of its own: with n
particles, particle i owns the results i, i + n, i + 2n and so on. A proposal therefore follows from
the results alone, and any process that reads them can carry on the search.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Collection

import numpy as np

from ..._core import Box, Evaluations, Floats, Status, row_keys
from .choices import Branch, neglected_branch, untried_choices
from .encoding import features
from .model import Model, with_penalties_as_failures
from .moves import local_moves, swarm_moves
from .pareto import Front
from .threads import one_blas_thread
from .warm_start import visible_results

# The model scores four kinds of candidate point: random points, moves of the swarm, small changes
# to the best results, and small changes to the best candidates. The option `moves` is divided by
# these numbers to give the count of each kind.
_PER_RANDOM, _PER_SWARM, _PER_LOCAL, _PER_REFINEMENT = 8, 3, 2, 3
_CENTRES = 4  # Local changes are made to this many of the best results or candidates.
# To encourage exploration, the expected improvement counts only what exceeds a margin. That margin
# is at most this many standard deviations of the modelled values. See `Acquisition._margin`.
_LARGEST_MARGIN = 0.5
# Pruning makes poor trials cheap, so a study that prunes gets a larger margin, by up to
# _BOLDEST_MARGIN. The addition rises from nothing to its full size as the fraction of recent trials
# that are not pruned rises between the two _COMPLETED_SHARES.
_BOLDEST_MARGIN, _COMPLETED_SHARES = 1.5, (0.25, 0.6)
# While some value of a categorical variable has never been tried, this fraction of the proposals
# tries such a value. The fraction falls after _UNTRIED_FADES results, so that a long list of
# categories cannot take up the whole study.
_UNTRIED_SHARE, _UNTRIED_FADES = 0.7, 50
# The end of a hyperparameter's range is often invalid, so proposals approach it in steps. At first
# they stay _FIRST_APPROACH of the range away from it. Later they may come as close as _APPROACH
# times the least distance tried so far.
_FIRST_APPROACH, _APPROACH = 3e-3, 0.1
# With more objectives than this, a model for each would be slow and the hypervolume hard to
# estimate. Each proposal then models one random combination of the objectives.
_MOST_SEPARATE = 6


class Acquisition:
    """Proposes points. Its only state is a cache of kernels, which affects nothing but speed."""

    def __init__(self, swarm_size: int, moves: int) -> None:
        self.swarm_size, self.moves = swarm_size, moves
        # The key says whether the model is fitted only to the results with one value of a
        # categorical variable, and gives the index of its objective.
        self._models: dict[tuple[bool, int], Model] = defaultdict(Model)

    def propose(
        self,
        box: Box,
        rng: np.random.Generator,
        results: Evaluations,
        pending: Floats,
        taken: Collection[int],
        fixed: Floats | None = None,
    ) -> Floats | None:
        """Return a point that is neither evaluated nor pending, or None if there is none left.

        In the points of `results` and in those that are `pending`, NaN marks a variable without
        effect. `taken` holds the keys of the points that must not be proposed.
        Where `fixed` is not NaN, the point has the value that `fixed` gives.
        """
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

        is_informed = len(costs) >= self.swarm_size and costs.min() < costs.max()
        branch = neglected_branch(box, rng, points, costs, held) if is_informed else None
        candidates = draws(self.moves // _PER_RANDOM + 1)
        if is_informed:
            candidates = np.vstack(
                [candidates, *self._moves(box, rng, known, len(pending), branch)]
            )
        candidates = untaken(candidates)
        # On a grid that is nearly used up, this many draws are all but sure to find a free point.
        for _ in range(2 + len(taken) // 20):
            if not len(candidates):
                candidates = untaken(draws(1000))
        if not len(candidates):
            return None

        # The model cannot judge a category that was never tried. Nor can it judge a branch (a
        # category with parameters of its own) that has few results. So some proposals are chosen
        # only among the candidates that have such a category.
        novelty = untried_choices(box, np.vstack([points, pending]), box.effective(candidates))
        if not is_informed:
            return candidates[novelty.argmax()]
        wanted = np.zeros(len(candidates), dtype=bool)
        if novelty.any() and rng.random() < _UNTRIED_SHARE * min(_UNTRIED_FADES / len(costs), 1):
            wanted, branch = novelty > 0, None
        elif branch:
            wanted = candidates[:, branch.column] == branch.choice
        candidates, branch = (candidates[wanted], branch) if wanted.any() else (candidates, None)

        margin = 0.0 if branch else self._margin(rng, known)

        with one_blas_thread():
            # If the proposal is restricted to one category, fit the model to that category's
            # results alone. Beside those of the best category, they would all look equally poor.
            if branch:
                known, front = _ranked(original.only(branch.rows), rng)
            improvement = self._log_gain(box, known, pending, front, margin, bool(branch))
            leaders = candidates[np.argsort(-improvement(candidates), kind="stable")[:_CENTRES]]
            if wanted.any():
                held = np.where(box.categories > 0, leaders[0], held)
            nearby = local_moves(box, rng, leaders, self.moves // _PER_REFINEMENT)
            finalists = untaken(np.vstack([leaders, nearby]))
            # Fixing the categorical variables can change another variable's range, and may leave no
            # untried point among the finalists.
            finalists = finalists if len(finalists) else leaders
            return finalists[improvement(finalists).argmax()]

    def believed_best(self, box: Box, rng: np.random.Generator, known: Evaluations) -> Floats:
        """Return the point of the least expected value as one row, or no row if data are few."""
        points = known.points[known.status == Status.COMPLETE]
        if len(points) < self.swarm_size:
            return points[:0]
        with one_blas_thread():
            posterior = self._models[False, 0].fit(box, known, points[:0]).posterior
            leaders = points[posterior.predict_mean(features(box, points)).argsort()[:_CENTRES]]
            if (known.status != Status.COMPLETE).any():  # an untried point might fail
                return leaders[:1]
            nearby = np.vstack([leaders, box.snap(local_moves(box, rng, leaders, self.moves))])
            return nearby[[posterior.predict_mean(features(box, nearby)).argmin()]]

    def _log_gain(
        self,
        box: Box,
        known: Evaluations,
        pending: Floats,
        front: Front | None,
        margin: float,
        is_branch: bool,
    ) -> Callable[[Floats], Floats]:
        """Return the acquisition function, log(expected improvement * chance of success)."""
        model, failed = self._models[is_branch, 0], known.status == Status.FAILED
        log_gain: Callable[[Floats], Floats]
        if front is None or known.objectives is None:
            posterior = model.fit(box, known, pending).posterior
            log_gain = functools.partial(posterior.log_expected_improvement, margin=margin)
        else:
            # An infeasible trial still shows what the objectives are there. The model of failures
            # keeps further proposals away from it.
            has_values = np.isfinite(known.objectives).all(axis=1) & ~failed
            status = np.where(has_values, Status.COMPLETE, Status.FAILED)
            fits = [
                self._models[is_branch, j].fit(
                    box,
                    known._replace(costs=values, status=status),
                    pending,
                    known.costs,
                    front.units[j],
                )
                for j, values in enumerate(known.objectives.T)
            ]
            log_gain = front.log_gain(fits, features(box, pending))
            failed = known.status != Status.COMPLETE
        log_success = model.log_success(box, known.points, failed)

        def log_expected_gain(points: Floats) -> Floats:
            places = features(box, box.effective(points))
            return log_gain(places) + log_success(places)

        return log_expected_gain

    def _margin(self, rng: np.random.Generator, known: Evaluations) -> float:
        """Return the amount that an improvement must exceed. A larger one favours exploration."""
        costs, status = known.costs, known.status
        # The longer the best result has stood, the less likely it is that points near it are
        # better. Half of the proposals ask for no margin, so that the best point is still refined.
        staleness = (len(costs) - 1 - costs.argmin()) / (2 * self.swarm_size)
        margin = min(staleness, 1) ** 2 * max(rng.uniform(-_LARGEST_MARGIN, _LARGEST_MARGIN), 0)
        if (status == Status.STOPPED_EARLY).any():
            # A pruner stops poor trials early, which makes exploration cheap. So explore more,
            # unless most recent trials are being pruned already.
            completed = (status[-self.swarm_size :] == Status.COMPLETE).mean()
            margin += rng.random() * np.interp(completed, _COMPLETED_SHARES, (0, _BOLDEST_MARGIN))
        return margin

    def _moves(
        self,
        box: Box,
        rng: np.random.Generator,
        known: Evaluations,
        pending: int,
        branch: Branch | None,
    ) -> list[Floats]:
        """Return candidates: PSO moves of the next particle, and changes to the best results."""
        points, costs, size = known.points, known.costs, self.swarm_size
        own = np.arange((len(costs) + pending) % size, len(costs), size)
        path = [own[max(len(own) - 2, 0)], own[-1]]
        order = costs.argsort(kind="stable")
        if branch:
            order = order[branch.rows[order]]
        chosen = points[[*path, own[costs[own].argmin()], *order[:size]]]
        chosen = np.where(np.isnan(chosen), box.sample(rng, len(chosen)), chosen)
        superior = chosen[3:]
        moves = swarm_moves(box, rng, chosen[:2], chosen[2], superior, self.moves // _PER_SWARM + 1)
        # The proposal must have one given category, which the moving particle may not have. So its
        # moves are replaced by uniform samples with that category.
        if branch:
            moves = box.sample(rng, len(moves))
            moves[:, branch.column] = branch.choice
        return [moves, local_moves(box, rng, superior[:_CENTRES], self.moves // _PER_LOCAL + 1)]


def _ranked(known: Evaluations, rng: np.random.Generator) -> tuple[Evaluations, Front | None]:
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
