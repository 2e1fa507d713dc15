"""Choosing the next point: the move of a small swarm with the highest expected improvement."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from ..._core import Box, Floats, Indices, row_keys
from .encoding import feature_owners, features, modelled_rows, targets
from .gaussian_process import Kernel, Posterior, fit_kernel
from .moves import local_moves, swarm_moves
from .threads import one_blas_thread

# `moves` is divided by these, for each kind of candidate.
_PER_RANDOM, _PER_SWARM, _PER_LOCAL, _PER_REFINEMENT = 8, 3, 2, 3
_CENTRES = 4  # the best points or candidates, around which local moves are made
_LARGEST_MARGIN = 0.5  # of the expected improvement, in deviations of the targets
_REFIT_GROWTH, _LONGEST_REFIT = 12, 50  # the kernel is refitted per twelfth more results, or 50
_MOST_PENDING = 32  # points that the model allows for, which bounds its time


class Observations(NamedTuple):
    """All that is known. Points are effective ones: NaN marks a variable without effect."""

    points: Floats
    costs: Floats
    status: Indices
    pending: Floats
    taken: Container[int]  # the `row_keys` of points not to propose
    taken_count: int


class Acquisition:
    """Proposes points. It holds no state but a cache: particle i owns every result i mod size."""

    def __init__(self, swarm_size: int, moves: int) -> None:
        self.swarm_size, self.moves = swarm_size, moves
        self._fitted: tuple[bytes, Kernel] | None = None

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

        def untaken(candidates: Floats) -> Floats:
            candidates = box.snap(np.where(np.isnan(held), candidates, held))
            keys, firsts = np.unique(row_keys(box.effective(candidates)), return_index=True)
            return candidates[
                np.sort(firsts[[key not in observations.taken for key in keys.tolist()]])
            ]

        def draws(count: int) -> Floats:
            return box.low + box.span * rng.random((count, box.dimension))

        costs = observations.costs
        is_informed = len(costs) >= self.swarm_size and costs.min() < costs.max()
        candidates = draws(self.moves // _PER_RANDOM + 1)
        if is_informed:
            candidates = np.vstack([candidates, *self._moves(box, rng, observations)])
        candidates = untaken(candidates)
        # With this many draws, the last untried point of a grid is all but sure to come up.
        for _ in range(2 + observations.taken_count // 20):
            if not len(candidates):
                candidates = untaken(draws(1000))
        if not len(candidates):
            return None
        if not is_informed:
            return candidates[0]

        # The longer the best result has stood, the less a slight gain beside it is worth.
        # Half of the proposals ask for no margin, so that the last digits still come.
        staleness = (len(costs) - 1 - costs.argmin()) / (2 * self.swarm_size)
        margin = min(staleness, 1) ** 2 * max(rng.uniform(-_LARGEST_MARGIN, _LARGEST_MARGIN), 0)

        def improvement(points: Floats) -> Floats:
            return posterior.log_expected_improvement(features(box, box.effective(points)), margin)

        with one_blas_thread():
            posterior = self._posterior(box, observations)
            leaders = candidates[np.argsort(-improvement(candidates), kind="stable")[:_CENTRES]]
            nearby = local_moves(box, rng, leaders, self.moves // _PER_REFINEMENT)
            finalists = untaken(np.vstack([leaders, nearby]))
            return finalists[improvement(finalists).argmax()]

    def _moves(
        self, box: Box, rng: np.random.Generator, observations: Observations
    ) -> list[Floats]:
        points, costs, size = observations.points, observations.costs, self.swarm_size
        own = np.arange((len(costs) + len(observations.pending)) % size, len(costs), size)
        path = [own[max(len(own) - 2, 0)], own[-1]]
        chosen = points[[*path, own[costs[own].argmin()], *costs.argsort(kind="stable")[:size]]]
        chosen = np.where(np.isnan(chosen), box.sample(rng, len(chosen)), chosen)
        superior = chosen[3:]
        return [
            swarm_moves(box, rng, chosen[:2], chosen[2], superior, self.moves // _PER_SWARM + 1),
            local_moves(box, rng, superior[:_CENTRES], self.moves // _PER_LOCAL + 1),
        ]

    def _posterior(self, box: Box, observations: Observations) -> Posterior:
        points, costs, status = observations[:3]
        # The kernel is fitted to a prefix of the results, so a cache changes only the speed.
        interval = max(2, min(len(costs) // _REFIT_GROWTH, _LONGEST_REFIT))
        rows = modelled_rows(costs[: max(len(costs) - len(costs) % interval, 2)])
        data = features(box, points[rows]), feature_owners(box), targets(costs[rows], status[rows])
        key = b"".join(array.tobytes() for array in data)
        if self._fitted is None or self._fitted[0] != key:
            self._fitted = key, fit_kernel(*data)
        rows = modelled_rows(costs)
        pending = features(box, observations.pending[-_MOST_PENDING:])
        known = features(box, points[rows]), targets(costs[rows], status[rows])
        return Posterior(self._fitted[1], *known, pending)
