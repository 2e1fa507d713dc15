"""Choosing the next point: the move of a small swarm with the highest expected improvement."""

import functools
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ..._core import Box, Floats, Status, row_keys
from .choices import Branch, neglected_branch, untried_choices
from .encoding import features
from .model import Fit, Model, Observations
from .moves import local_moves, swarm_moves
from .pareto import Front
from .threads import one_blas_thread

# `moves` is divided by these, for each kind of candidate.
_PER_RANDOM, _PER_SWARM, _PER_LOCAL, _PER_REFINEMENT = 8, 3, 2, 3
_CENTRES = 4  # the best points or candidates, around which local moves are made
_LARGEST_MARGIN = 0.5  # of the expected improvement, in deviations of the targets
_BOLDEST_MARGIN, _COMPLETED_SHARES = 1.5, (0.25, 0.6)  # added with a pruner, across these shares
_UNTRIED_SHARE = 0.7  # of the proposals, while a category has not been tried
_UNTRIED_FADES = 50  # results, after which that share falls, lest a long list take them all
_FIRST_APPROACH, _APPROACH = 3e-3, 0.1  # to an open end: a share of the range, then of the gap


class Acquisition:
    """Proposes points. It holds no state but a cache: particle i owns every result i mod size."""

    def __init__(self, swarm_size: int, moves: int) -> None:
        self.swarm_size, self.moves = swarm_size, moves
        self._models: dict[tuple[bool, int], Model] = defaultdict(Model)  # by branch and objective

    def propose(
        self,
        box: Box,
        rng: np.random.Generator,
        observations: Observations,
        fixed: Floats | None = None,
    ) -> Floats | None:
        """Return a point that is not taken, or None if there is none left.

        Variables that are not NaN in `fixed` keep those values.
        """
        held = np.full(box.dimension, np.nan) if fixed is None else fixed
        observations, front = _ranked(observations, rng)
        points, costs = observations.points, observations.costs
        low, high = _reach(box, points)

        def untaken(candidates: Floats) -> Floats:
            candidates = np.minimum(np.maximum(candidates, low), high)
            candidates = box.snap(np.where(np.isnan(held), candidates, held))
            keys, firsts = np.unique(row_keys(box.effective(candidates)), return_index=True)
            is_new = [key not in observations.taken for key in keys.tolist()]
            return candidates[np.sort(firsts[is_new])]

        def draws(count: int) -> Floats:
            return box.low + box.span * rng.random((count, box.dimension))

        is_informed = len(costs) >= self.swarm_size and costs.min() < costs.max()
        branch = neglected_branch(box, rng, points, costs, held) if is_informed else None
        candidates = draws(self.moves // _PER_RANDOM + 1)
        if is_informed:
            flights, local = self._moves(box, rng, observations, branch)
            stays_near = front and front.stays_near and not branch
            candidates = local if stays_near else np.vstack([candidates, flights, local])
        candidates = untaken(candidates)
        # With this many draws, the last untried point of a grid is all but sure to come up.
        for _ in range(2 + observations.taken_count // 20):
            if not len(candidates):
                candidates = untaken(draws(1000))
        if not len(candidates):
            return None

        # Narrow the candidates to those with an untried choice, or else to a neglected branch.
        known = np.vstack([points, observations.pending])
        novelty = untried_choices(box, known, box.effective(candidates))
        if not is_informed:
            return candidates[novelty.argmax()]
        wanted = np.zeros(len(candidates), dtype=bool)
        if novelty.any() and rng.random() < _UNTRIED_SHARE * min(_UNTRIED_FADES / len(costs), 1):
            wanted, branch = novelty > 0, None
        elif branch:
            wanted = candidates[:, branch.column] == branch.choice
        candidates, branch = (candidates[wanted], branch) if wanted.any() else (candidates, None)

        margin = 0.0 if branch else self._margin(rng, observations)

        def improvement(points: Floats) -> Floats:
            places, risk = features(box, box.effective(points)), fits[0].risk
            return log_gain(places) + np.log1p(1e-9 - risk(places)) if risk else log_gain(places)

        with one_blas_thread():
            if branch:  # beside the best branch all its results look alike, so it is modelled alone
                observations, front = _ranked(observations.only(branch.rows), rng)
            fits = self._fit(box, observations, front, bool(branch))
            log_gain: Callable[[Floats], Floats]
            log_gain = functools.partial(fits[0].posterior.log_expected_improvement, margin=margin)
            if front:
                log_gain = front.log_gain(fits, features(box, observations.pending))
            leaders = candidates[np.argsort(-improvement(candidates), kind="stable")[:_CENTRES]]
            if wanted.any():
                held = np.where(box.categories > 0, leaders[0], held)
            nearby = local_moves(box, rng, leaders, self.moves // _PER_REFINEMENT)
            finalists = untaken(np.vstack([leaders, nearby]))
            # A held value can shift a dependent range, and with it turn a leader into a repeat.
            finalists = finalists if len(finalists) else leaders
            return finalists[improvement(finalists).argmax()]

    def believed_best(
        self, box: Box, rng: np.random.Generator, observations: Observations
    ) -> Floats:
        """Return, as one row, the point at which the model expects the least, if it can tell."""
        points = observations.points[observations.status == Status.COMPLETE]
        if len(points) < self.swarm_size:
            return points[:0]
        with one_blas_thread():
            posterior = self._models[False, 0].fit(box, observations).posterior
            leaders = points[posterior.predict_mean(features(box, points)).argsort()[:_CENTRES]]
            if (observations.status != Status.COMPLETE).any():  # a new point might not work
                return leaders[:1]
            nearby = np.vstack([leaders, box.snap(local_moves(box, rng, leaders, self.moves))])
            return nearby[[posterior.predict_mean(features(box, nearby)).argmin()]]

    def _fit(
        self, box: Box, observations: Observations, front: Front | None, is_branch: bool
    ) -> list[Fit]:
        """Return a model for each objective."""
        if front is None or observations.objectives is None:
            return [self._models[is_branch, 0].fit(box, observations)]
        is_complete, ranks = observations.status == Status.COMPLETE, observations.costs
        return [
            self._models[is_branch, j].fit(
                box,
                observations._replace(
                    costs=np.where(is_complete, values, ranks), least_unit=front.units[j]
                ),
                ranks,
            )
            for j, values in enumerate(observations.objectives.T)
        ]

    def _margin(self, rng: np.random.Generator, observations: Observations) -> float:
        """Return the gain below which an improvement does not count."""
        costs, status = observations.costs, observations.status
        # The longer the best result has stood, the less a slight gain beside it is worth.
        # Half of the proposals ask for no margin, so that the last digits still come.
        staleness = (len(costs) - 1 - costs.argmin()) / (2 * self.swarm_size)
        margin = min(staleness, 1) ** 2 * max(rng.uniform(-_LARGEST_MARGIN, _LARGEST_MARGIN), 0)
        if (status == Status.STOPPED_EARLY).any():
            # A pruner makes bold trials cheap, so be bold while most trials run to the end.
            completed = (status[-self.swarm_size :] == Status.COMPLETE).mean()
            margin += rng.random() * np.interp(completed, _COMPLETED_SHARES, (0, _BOLDEST_MARGIN))
        return margin

    def _moves(
        self,
        box: Box,
        rng: np.random.Generator,
        observations: Observations,
        branch: Branch | None,
    ) -> list[Floats]:
        points, costs, size = observations.points, observations.costs, self.swarm_size
        own = np.arange((len(costs) + len(observations.pending)) % size, len(costs), size)
        path = [own[max(len(own) - 2, 0)], own[-1]]
        order = costs.argsort(kind="stable")
        if branch:
            order = order[branch.rows[order]]
        chosen = points[[*path, own[costs[own].argmin()], *order[:size]]]
        chosen = np.where(np.isnan(chosen), box.sample(rng, len(chosen)), chosen)
        superior = chosen[3:]
        moves = swarm_moves(box, rng, chosen[:2], chosen[2], superior, self.moves // _PER_SWARM + 1)
        if branch:  # the particle may be in another branch, so sample this one evenly instead
            moves = box.sample(rng, len(moves))
            moves[:, branch.column] = branch.choice
        return [moves, local_moves(box, rng, superior[:_CENTRES], self.moves // _PER_LOCAL + 1)]


def _ranked(
    observations: Observations, rng: np.random.Generator
) -> tuple[Observations, Front | None]:
    """With several objectives, let the costs lead the swarm to one gap or end of the front."""
    is_complete = observations.status == Status.COMPLETE
    if observations.objectives is None or not is_complete.any():
        return observations, None
    varies = np.ptp(observations.objectives[is_complete], axis=0) > 0
    if not varies.any():
        return observations, None
    objectives = observations.objectives[:, varies]
    front, costs = Front(objectives[is_complete], rng), observations.costs.copy()
    costs[is_complete] = front.ranks()
    return observations._replace(costs=costs, objectives=objectives), front


def _reach(box: Box, points: Floats) -> tuple[Floats, Floats]:
    """Return how far proposals may go: open ends are often invalid, so they are neared in steps."""
    if not box.has_open_ends:
        return box.lower, box.upper
    gaps = np.fmin.reduce([points - box.lower, box.upper - points], axis=1, initial=1)
    gaps = np.minimum(_APPROACH * np.maximum(gaps, 0), _FIRST_APPROACH) * ~box.discrete
    return box.lower + gaps[0], box.upper - gaps[1]
