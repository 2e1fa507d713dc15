"""Running a batch method inside a study, with the study as its only state.

A batch method is one that has no model: `auto_pso`, or a paper's method without screening. It is a
generator, whose state cannot be stored in a study. But it is deterministic, so it can be replayed
from its seed and its results. Each trial records which point of which batch it was assigned.
Samplers in other processes, or on another day, replay the method from those records, and so carry
on the same search.

- A *segment* is one run of the method. A new segment starts from the best trials so far, when the
  last one has ended or the search space has changed.
- A *slot* is the position of a point in its batch. Its *holder* is the latest trial assigned to it.
- A *spare* trial is one for which the batch has no point left, as when there are more workers than
  points. The sampler gives such a trial a proposal of `surrogate_pso`.
"""

import bisect
import hashlib
from typing import Any

import numpy as np

from ..._core import Floats, Limits, Rng
from ..._driver.tuning import TuningProblem
from ..._methods.base import Method
from .parameters import Parameters
from .storage import Assignment, SegmentStart
from .trial_index import TrialIndex

# Each trial stores these bits of its point's hash. A sampler that replays the method compares them
# with its own point, and so can tell if it has diverged.
_CHECK_MASK = 2**24 - 1
# Each run of the method (a segment) starts from this many earlier trials, which are chosen to be
# both good and varied.
_ELITE = 4
# Without `n_trials`, a run of the method plans for at least _LEAST_BUDGET trials, plus
# _LEAST_PER_PARAMETER for each parameter.
_LEAST_BUDGET, _LEAST_PER_PARAMETER = 40, 10


class Replay:
    """Restores the method's latest run from the study's trials, and gives new trials its points."""

    def __init__(self, method: Method[Any], options: dict[str, Any], n_trials: int | None) -> None:
        self._method, self._options, self._n_trials = method, options, n_trials
        self._settings = repr((method.name, options, n_trials))
        self._digested: tuple[Parameters, str] | None = None
        self._replaying: tuple[TrialIndex, SegmentStart] | None = None

    def assign(
        self, index: TrialIndex, rng: Rng, *, shuffle: bool
    ) -> tuple[Assignment | None, Floats | None]:
        """Return the assignment of the trial that is asking, and the point that it should evaluate.

        An assignment records which point of which batch the trial answers for. If the returned
        point is None, the method has nothing for this trial to evaluate. The trial may still get an
        assignment, which then says that an earlier trial has evaluated that point of the batch, or
        that the point is given up as failed. With `shuffle`, a random free point is picked, so that
        two workers that chose the same one are unlikely to do so again.
        """
        start, number = index.latest_start(), index.own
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
            # The twin is a finished or running trial that has this very configuration.
            twin = index.taken().get(index.space().keys(point[None])[0])
            if twin is None:
                return assignment(slot, number), point
            return assignment(slot, twin if twin in index.rows else -1), None

        # Every point of the batch has a trial, and the method waits for their results. A trial that
        # many later ones have overtaken has probably lost its worker, so its point is given up as
        # failed. Overtaking is more usual with many workers, so the wait grows by two trials for
        # each running one, up to eight.
        patience = 2 + 2 * min(len(index.running), 8)
        for slot, (holder, _) in enumerate(filter(None, holders)):
            overtaken = len(index.finished) - bisect.bisect(index.finished, holder)
            if holder not in index.rows and holder < number and overtaken >= patience:
                return assignment(slot, -1), None
        return None, None

    def _digest(self, index: TrialIndex) -> str:
        """Return a hash of the method, its settings and the space.

        When it changes, a new run of the method begins.
        """
        if not self._digested or self._digested[0] is not index.parameters:
            text = self._settings + repr(index.parameters.distributions)
            self._digested = index.parameters, hashlib.sha256(text.encode()).hexdigest()[:8]
        return self._digested[1]

    def _new_start(self, index: TrialIndex, number: int, rng: np.random.Generator) -> SegmentStart:
        space = index.parameters
        budget = (self._n_trials or 0) - number
        # If the study's length is unknown or exceeded, each new run of the method plans to double
        # the number of trials. Each run ends with a local search, so wherever the user stops, one
        # was made not long before.
        if budget <= 0:
            budget = max(number, _LEAST_BUDGET + _LEAST_PER_PARAMETER * space.dimension)
        numbers, known = index.table()
        elite = tuple(numbers[space.varied(known.points, known.costs, _ELITE)].tolist())
        return SegmentStart(number, int(rng.integers(2**31)), budget, self._digest(index), elite)

    def _replay(self, index: TrialIndex, start: SegmentStart) -> bool:
        """Advance to the first batch that lacks a result. Return False if the method ended."""
        if self._replaying != (index, start):
            if not all(number in index.rows for number in start.elite):
                return False
            earlier = index.points(start.elite), index.results(start.elite)
            limits = Limits(maxfev=len(start.elite) + start.budget)
            problem = TuningProblem(self._method, self._options, index.parameters, limits, earlier)
            self._engine = problem.new_engine(start.seed, None)
            self._replaying, self._batch, self._next_trial = (index, start), 0, start.first_trial

        while request := next(iter(self._engine.out.values()), None) or self._engine.ask(None):
            keys = self._engine.run.box.keys(request.points)
            self._request, self._keys = request, keys
            slots = ((start, self._batch, slot) for slot in range(len(keys)))
            self._holders = [max(index.assignments(slot).items(), default=None) for slot in slots]
            if any(h and h[1].check != key & _CHECK_MASK for h, key in zip(self._holders, keys)):
                # The replay gives other points than the trials had, as it may with another version
                # of the library or another machine's rounding. The method must start again.
                return False
            answers = dict(h for h in self._holders if h and h[0] in index.rows)
            if len(answers) < len(keys):
                return True
            self._close_batch(index, answers)
        return False

    def _close_batch(self, index: TrialIndex, answers: dict[int, Assignment]) -> None:
        """Tell the method the results of its batch, and of a better trial from outside the batch.

        Only what the assignments record may be used. Other trials may have finished since, but a
        sampler that replayed this batch earlier did not see them, and all replays must agree.
        """
        engine, last = self._engine, max(answers)
        # Trials that were not part of this batch have used up some of the budget in the meantime.
        others, best = last + 1 - self._next_trial - len(answers), [answers[last].best]
        is_outside = best[0] in index.rows and best[0] not in answers
        if is_outside and (found := index.results(best)).costs[0] < engine.run.best.cost:
            engine.observe(index.points(best), found)
            others -= 1
        results = index.results(assignment.source for assignment in answers.values())
        engine.tell(self._request, range(len(results)), results)
        engine.set_aside(max(others, 0))
        self._batch, self._next_trial = self._batch + 1, max(last + 1, self._next_trial)
