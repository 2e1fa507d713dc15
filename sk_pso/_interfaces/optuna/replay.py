"""Running a batch method inside a study, with the study as its only state.

Each trial is assigned one point of the current batch. Any sampler can replay the method from those
assignments and their results, so samplers in other processes, or on another day, carry on the same
search.
"""

import bisect
import hashlib
from typing import Any

import numpy as np

from ..._core import Floats
from ..._core.history import varied_rows
from ..._driver.tuning import launch
from ..._methods.base import Method
from .parameters import Parameters
from .storage import Assignment, SegmentStart
from .trial_index import TrialIndex

_CHECK_MASK = 2**24 - 1
_ELITE = 4  # good and varied trials from which a segment starts


class Replay:
    """Replays the latest segment as far as its results reach, and finds work for a trial."""

    def __init__(self, method: Method[Any], options: dict[str, Any], n_trials: int | None) -> None:
        self._method, self._options, self._n_trials = method, options, n_trials
        self._settings = repr((method.name, options, n_trials))
        self._digested: tuple[Parameters, str] | None = None
        self._replaying: tuple[TrialIndex, SegmentStart] | None = None

    def assign(
        self, index: TrialIndex, number: int, rng: np.random.Generator, *, shuffle: bool
    ) -> tuple[Assignment | None, Floats | None]:
        """Return the slot that trial `number` answers for, and the point that it evaluates.

        With no point the trial is spare: the batch needs no evaluation from it.
        """
        start = index.latest_start()
        if not (start and start.digest == self._digest(index) and self._replay(index, start)):
            if start and start.first_trial > number:
                return None, None
            start = self._new_start(index, number, rng)
            if not self._replay(index, start):
                return None, None

        def assignment(slot: int, source: int) -> Assignment:
            check = self._keys[slot] & _CHECK_MASK
            return Assignment(start, self._batch, slot, check, source, index.best[1])

        holders = self._holders
        if free := [slot for slot, holder in enumerate(holders) if holder is None]:
            slot = free[rng.integers(len(free)) if shuffle else 0]
            point = self._request.points[slot]
            twin = index.taken().get(index.space().keys(point[None])[0])
            if twin is None:
                return assignment(slot, number), point
            return assignment(slot, twin if twin in index.costs else -1), None

        # A trial that many later ones have overtaken has probably lost its worker.
        patience = 2 + 2 * min(len(index.running), 8)
        for slot, (holder, _) in enumerate(filter(None, holders)):
            overtaken = len(index.finished) - bisect.bisect(index.finished, holder)
            if holder not in index.costs and holder < number and overtaken >= patience:
                return assignment(slot, -1), None
        return None, None

    def _digest(self, index: TrialIndex) -> str:
        if not self._digested or self._digested[0] is not index.parameters:
            text = self._settings + repr(index.parameters.distributions)
            self._digested = index.parameters, hashlib.sha256(text.encode()).hexdigest()[:8]
        return self._digested[1]

    def _new_start(self, index: TrialIndex, number: int, rng: np.random.Generator) -> SegmentStart:
        space = index.parameters.space
        budget = (self._n_trials or 0) - number
        if budget <= 0:  # each segment doubles the study, so one is always near its local search
            budget = max(number, 40 + 10 * space.dimension)
        numbers, points, costs = index.table()
        elite = tuple(numbers[varied_rows(space, points, costs, _ELITE)].tolist())
        return SegmentStart(number, int(rng.integers(2**31)), budget, self._digest(index), elite)

    def _replay(self, index: TrialIndex, start: SegmentStart) -> bool:
        """Advance to the first batch that lacks a result. Return False if the segment is over."""
        if self._replaying != (index, start):
            if not all(number in index.costs for number in start.elite):
                return False
            space = index.parameters.space
            points = np.reshape([index.point(n) for n in start.elite], (-1, space.dimension))
            earlier = points, index.results(start.elite)
            self._engine = launch(
                self._method, self._options, space, start.seed, start.budget, earlier
            )
            self._replaying, self._batch, self._next_trial = (index, start), 0, start.first_trial

        while request := next(iter(self._engine.out.values()), None) or self._engine.ask(None):
            keys = self._engine.run.box.keys(request.points)
            self._request, self._keys = request, keys
            slots = ((start, self._batch, slot) for slot in range(len(keys)))
            self._holders = [max(index.assignments(slot).items(), default=None) for slot in slots]
            if any(h and h[1].check != key & _CHECK_MASK for h, key in zip(self._holders, keys)):
                return False  # another release, or other rounding, led elsewhere
            answers = dict(h for h in self._holders if h and h[0] in index.costs)
            if len(answers) < len(keys):
                return True
            self._close_batch(index, answers)
        return False

    def _close_batch(self, index: TrialIndex, answers: dict[int, Assignment]) -> None:
        # Only what the assignments record may be used here, never what else has finished by now.
        last = max(answers)
        if (best := answers[last].best) in index.costs and best not in answers:
            self._engine.run.record_external(index.point(best), index.results([best]))
        results = index.results(assignment.source for assignment in answers.values())
        self._engine.tell(self._request, range(len(results)), results)
        # Meanwhile, spare trials have used up some of the budget.
        self._engine.run.counts.nfev += max(last + 1 - self._next_trial - len(answers), 0)
        self._batch, self._next_trial = self._batch + 1, max(last + 1, self._next_trial)
