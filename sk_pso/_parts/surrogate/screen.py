"""A small swarm that evaluates only the move that a model finds most promising."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from ..._ground.arrays import Floats, row_keys
from ..._ground.box import Box
from .encoding import feature_owners, features, modelled_rows, targets
from .gaussian_process import Kernel, Posterior, fit_kernel
from .moves import local_moves, swarm_moves
from .threads import one_blas_thread


class Evidence(NamedTuple):
    """All that is known. Points are effective ones: NaN marks a variable without effect."""

    points: Floats
    costs: Floats
    pending: Floats
    taken: Container[int]  # the `row_keys` of points not to propose
    taken_count: int


class Screen:
    """Proposes points. It holds no state but a cache: particle i owns every result i mod size."""

    def __init__(self, swarm_size: int, moves: int) -> None:
        self.swarm_size, self.moves = swarm_size, moves
        self._fitted: tuple[bytes, Kernel] | None = None

    def propose(
        self, box: Box, rng: np.random.Generator, evidence: Evidence, fixed: Floats | None = None
    ) -> Floats | None:
        """Return a point that is not taken, or None if there is none left.

        Variables that are not NaN in `fixed` keep those values.
        """
        held = np.full(box.dimension, np.nan) if fixed is None else fixed

        def untaken(candidates: Floats) -> Floats:
            candidates = box.snap(np.where(np.isnan(held), candidates, held))
            keys, firsts = np.unique(row_keys(box.effective(candidates)), return_index=True)
            return candidates[np.sort(firsts[[key not in evidence.taken for key in keys.tolist()]])]

        def draws(count: int) -> Floats:
            return box.low + box.span * rng.random((count, box.dimension))

        costs = evidence.costs
        is_informed = len(costs) >= self.swarm_size and costs.min() < costs.max()
        candidates = draws(self.moves // 8 + 1)
        if is_informed:
            candidates = np.vstack([candidates, *self._moves(box, rng, evidence)])
        candidates = untaken(candidates)
        # With this many draws, the last untried point of a grid is all but sure to come up.
        for _ in range(2 + evidence.taken_count // 20):
            if not len(candidates):
                candidates = untaken(draws(1000))
        if not len(candidates):
            return None
        if not is_informed:
            return candidates[0]

        # The longer the best result has stood, the less a slight gain beside it is worth.
        # Half of the proposals ask for no margin, so that the last digits still come.
        staleness = (len(costs) - 1 - costs.argmin()) / (2 * self.swarm_size)
        margin = min(staleness, 1) ** 2 * max(rng.uniform(-0.5, 0.5), 0)

        def promise(points: Floats) -> Floats:
            return posterior.log_expected_improvement(features(box, box.effective(points)), margin)

        with one_blas_thread():
            posterior = self._posterior(box, evidence)
            leaders = candidates[np.argsort(-promise(candidates), kind="stable")[:4]]
            nearby = local_moves(box, rng, leaders, self.moves // 3)
            finalists = untaken(np.vstack([leaders, nearby]))
            return finalists[promise(finalists).argmax()]

    def _moves(self, box: Box, rng: np.random.Generator, evidence: Evidence) -> list[Floats]:
        points, costs, size = evidence.points, evidence.costs, self.swarm_size
        own = np.arange((len(costs) + len(evidence.pending)) % size, len(costs), size)
        path = [own[max(len(own) - 2, 0)], own[-1]]
        chosen = points[[*path, own[costs[own].argmin()], *costs.argsort(kind="stable")[:size]]]
        chosen = np.where(np.isnan(chosen), box.sample(rng, len(chosen)), chosen)
        superior = chosen[3:]
        return [
            swarm_moves(box, rng, chosen[:2], chosen[2], superior, self.moves // 3 + 1),
            local_moves(box, rng, superior[:4], self.moves // 2 + 1),
        ]

    def _posterior(self, box: Box, evidence: Evidence) -> Posterior:
        points, costs = evidence.points, evidence.costs
        # The kernel is fitted to a prefix of the results, so a cache changes only the speed.
        interval = max(2, min(len(costs) // 12, 50))
        rows = modelled_rows(costs[: max(len(costs) - len(costs) % interval, 2)])
        data = features(box, points[rows]), feature_owners(box), targets(costs[rows])
        key = b"".join(array.tobytes() for array in data)
        if self._fitted is None or self._fitted[0] != key:
            self._fitted = key, fit_kernel(*data)
        rows = modelled_rows(costs)
        pending = features(box, evidence.pending[-32:])
        return Posterior(
            self._fitted[1], features(box, points[rows]), targets(costs[rows]), pending
        )
