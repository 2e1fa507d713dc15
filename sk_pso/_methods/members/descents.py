"""The members for problems that have few basins, or variables that act independently."""

import numpy as np

from ..._algorithms.local import CoordinateSearch, Subspace, adds_up
from ..._core import Batch, Run, Search, until
from .base import FAR_RADIUS, Descents, Member, Solution, kept_for_last_polish


class Multistart(Member):
    """Quasi-Newton descents from random points."""

    usual_share = 0.45
    # Each descent starts from the lowest of this many draws for each variable. A draw is far
    # cheaper than a descent, and low ground is more often part of a deep basin.
    DRAWS = 2

    def __init__(self, run: Run, descents: Descents) -> None:
        super().__init__(run, descents)
        self._starts = 0
        self._best_ends: list[float] = []  # the costs of the ends that were as good as any so far

    @property
    def agreements(self) -> int:
        """The number of its descents that have ended at the best cost."""
        if self._best_ends and not self.run.best.ties(self._best_ends[0], self.run.best.cost):
            self._best_ends = [
                e for e in self._best_ends if self.run.best.ties(e, self.run.best.cost)
            ]
        return len(self._best_ends)

    def advance(self) -> Search[Solution | None]:
        self._starts += 1
        run, box = self.run, self._boxes()[-(self._starts % 2)]
        draws = box.to_points(box.sample(run.rng, self.DRAWS * box.dimension))
        found = yield from self._descend_from_lowest(draws, FAR_RADIUS)
        if found and run.best.ties(found[1], run.best.cost):
            # Reaching the best cost again shows that the basins are wide, which suits descents.
            self._best_ends.append(found[1])
            self._idle, self._has_led = 0, True
        return found


class CoordinateSearches(Member):
    """Global searches along each axis through the best point.

    They solve a problem outright if its variables act independently. The first turn tests for
    that with a few evaluations, and the first search follows at once only if the test passes.
    """

    EAGER_SHARE, LATER_SHARE = 3.0, 0.5
    usual_share = EAGER_SHARE
    TESTS = 3  # that must all pass, since moves to one side of a kink also add up

    def __init__(self, run: Run, descents: Descents) -> None:
        super().__init__(run, descents)
        self._has_tested = False

    def advance(self) -> Search[Solution | None]:
        run, inherited = self.run, self.run.best.cost
        self.usual_share = self.LATER_SHARE
        if not self._has_tested:
            self._has_tested = True
            if (yield from self._is_separable()):
                self.usual_share = self.EAGER_SHARE
            return None
        reserve = kept_for_last_polish(run)
        has_room = run.budget > reserve
        for box in self._boxes():
            subspace = Subspace.at_best(run, FAR_RADIUS, box)
            search = CoordinateSearch(subspace).explore()
            if not (yield from until(lambda: has_room and run.budget < reserve, search)):
                break
        self.credit(subspace.cost, inherited, inherited)
        return subspace.point, subspace.cost

    def _is_separable(self) -> Search[bool]:
        """Move half of the variables, then the other half, then all, and compare the changes."""
        run, box, cost = self.run, self._boxes()[-1], self.run.best.cost
        point = run.best.point
        for elsewhere in box.to_points(box.sample(run.rng, self.TESTS)):
            half = run.rng.permutation(box.dimension) % 2 == 0
            moved = np.where([half, ~half, half | ~half], elsewhere, point)
            changes = (yield Batch(moved)).costs - cost
            if not adds_up(changes[:2], changes[2]):
                return False
        return True
