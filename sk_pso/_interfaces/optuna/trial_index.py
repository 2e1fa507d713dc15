"""Reading a study: its finished trials into a `Record`, and its running ones and tags beside it.

Converting every trial for every proposal would make long studies slow. So the index is kept from
one proposal to the next, and an update looks only at the trials that are new or were unfinished.
Segments, slots and assignments are explained in `replay.py`.
"""

import bisect
import math
from collections import ChainMap, defaultdict
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..._core import DependentRange, Evaluations, Floats, Indices, Record, Results, Space, row_keys
from ..._core.space.conditions import learn_conditions
from . import storage
from .learning_curves import LearningCurves
from .parameters import Parameters, Ranges
from .storage import Assignment, SegmentStart, Tag, is_same, numbered, read_tag
from .trial_results import trial_results

Slot = tuple[SegmentStart, int, int]  # a run of the method, a batch, and a position in it

# When a trial asks for a parameter with a new range, past trials must be converted to points again.
# To bound the time, only this many of the best trials and this many of the latest are converted.
_BEST, _LATEST = 50, 250
# Conditions between parameters are learnt from this many of the first finished trials, and as many
# of the latest. Beyond twice that many trials, they are learnt anew only every _RELEARN trials.
_LEARNT_FROM, _RELEARN = 100, 50


class TrialIndex:
    """The trials of one study, as seen by the trial that asks for a proposal, numbered `own`.

    The index is a cache, so one that is built afresh from the study gives the same proposals.
    """

    def __init__(self, study: Study, trials: list[FrozenTrial]) -> None:
        self._identity = _identify(study, trials)
        self._signs = [-1 if way == StudyDirection.MAXIMIZE else 1 for way in study.directions]
        self._ranges, self._curves = Ranges(), LearningCurves(self._signs[0])
        self._unfinished: list[int] = []
        self._trials: list[FrozenTrial] = []
        self._assignments: dict[Slot, dict[int, Assignment]] = defaultdict(dict)
        self._start: SegmentStart | None = None  # the method's latest run with a finished trial
        # A cache for `space`: the parameters and the number of trials for which the space was made,
        # and the space itself.
        self._conditioned: tuple[Parameters, int, Space] | None = None

        self.parameters = Parameters({})
        # The distributions that the objective has asked this sampler for, by name.
        self.asked: dict[str, BaseDistribution] = {}
        self.finished: list[int] = []  # trial numbers, in order
        # A point is NaN in the parameters that its trial lacks. The details are its number and
        # particle.
        self._record = Record(0)
        self.rows: dict[int, int] = {}  # each finished trial's row of the record, by its number
        self.best = (math.inf, -1)  # the lowest cost, and the number of its trial
        self._keys: dict[int, int] = {}  # the first trial for the hash of each configuration
        self.running: list[FrozenTrial] = []
        self._running_tags: dict[int, Tag] = {}

    @classmethod
    def of(cls, study: Study, own: FrozenTrial, cached: "TrialIndex | None") -> "TrialIndex":
        """Read the study as the trial `own` sees it."""
        trials = storage.read_trials(study)
        if not cached or not cached._is_continued_by(study, trials):
            cached = cls(study, trials)
        cached._update(trials, own)
        return cached

    def is_of(self, study: Study, own: FrozenTrial) -> bool:
        """Whether the latest reading was made for this trial."""
        return self._identity[:-1] == storage.identity(study) and is_same(self._asking, own)

    def _is_continued_by(self, study: Study, trials: list[FrozenTrial]) -> bool:
        """Whether `trials` are those that the index has read, perhaps followed by new ones."""
        known = len(self._trials)
        if self._identity != _identify(study, trials) or known > len(trials):
            return False
        return not known or is_same(self._trials[-1], trials[known - 1])

    def _update(self, trials: list[FrozenTrial], asking: FrozenTrial) -> None:
        self._asking = asking
        self.own = own = storage.position_of(asking, trials)
        positions = *self._unfinished, *range(len(self._trials), len(trials))
        changed = [numbered(trials[n], n) for n in positions]
        self._trials = trials
        self._unfinished = [t.number for t in changed if not t.state.is_finished()]
        self.running = [t for t in changed if t.state == TrialState.RUNNING and t.number != own]
        self._running_tags = {t.number: tag for t in self.running if (tag := read_tag(t))}
        if finished := [t for t in changed if t.state.is_finished()]:
            results = trial_results(finished, self._signs)
            for entry in zip(finished, results.costs.tolist(), results.status.tolist()):
                self._enter(*entry)
            if (distributions := self._ranges.current()) != self.parameters.distributions:
                self.parameters, self._keys = Parameters(distributions), {}
                self._record = Record(len(distributions))
                finished = [numbered(trials[n], n) for n in self.finished]
                results = trial_results(finished, self._signs)
            self._add_rows(finished, results)

    def _enter(self, trial: FrozenTrial, cost: float, status: int) -> None:
        """Note what a newly finished trial tells besides its point and its result."""
        number = trial.number
        bisect.insort(self.finished, number)
        self.best = min(self.best, (cost, number))
        self._ranges.add(trial)
        self._curves.add(trial, status)
        if (tag := read_tag(trial)) and (assignment := tag.assignment):
            slot = assignment.start, assignment.batch, assignment.slot
            self._assignments[slot][number] = assignment
            self._start = max(assignment.start, self._start or assignment.start)

    def _add_rows(self, trials: list[FrozenTrial], results: Results) -> None:
        """Record finished trials, and note that their points must not be proposed again."""
        points = self.parameters.encode([trial.params for trial in trials])
        tags = list(map(read_tag, trials))
        details = [(t.number, tag.particle if tag else -1) for t, tag in zip(trials, tags)]
        results.details = np.array(details)
        self.rows.update((t.number, row) for row, t in enumerate(trials, self._record.size))
        self._record.add(points, results)
        if self._curves.has_pruned:
            self._record.revise(self._curves.estimates(*self.table()))
        for trial, tag, key in zip(trials, tags, row_keys(points).tolist()):
            # The configuration that was proposed for the trial must not come again either, even if
            # the trial used other values or ended before asking for them all. It could otherwise be
            # proposed for ever.
            for used in (key, tag.key) if tag else (key,):
                self._keys[used] = min(self._keys.get(used, trial.number), trial.number)

    def results(self, numbers: Iterable[int]) -> Results:
        """Return the results of trials. One that has not finished counts as failed."""
        trials = [self._trials[n] if n in self.rows else None for n in numbers]
        return trial_results(trials, self._signs)

    def table(self, wanted: Iterable[int] | None = None) -> tuple[Indices, Evaluations]:
        """Return the numbers and the rows of the finished trials that have parameters, in order."""
        known = self._record.evaluations(None if wanted is None else [self.rows[n] for n in wanted])
        details = self._record["details"][known.rows] if self._record.size else np.empty((0, 2))
        numbers, particles = details.astype(int).T
        return numbers[order := numbers.argsort()], known._replace(particles=particles).only(order)

    def points(self, numbers: Iterable[int]) -> Floats:
        """Return the points of trials in the space, with missing parameters at mid-range."""
        points = self.parameters.encode([self._trials[n].params for n in numbers])
        return self.parameters.snap(np.nan_to_num(points, nan=0.5))

    def space(self) -> Space:
        """Return the space, with what the trials show of how parameters depend on each other."""
        count = len(self.finished)
        count -= count % _RELEARN if count > 2 * _LEARNT_FROM else 0
        if not self._conditioned or self._conditioned[:2] != (self.parameters, count):
            latest = self.finished[max(count - _LEARNT_FROM, 0) : count]
            numbers, known = self.table({*self.finished[:_LEARNT_FROM], *latest})
            plain, failed = self.parameters, np.isnan(self._record["values"][known.rows])
            conditions = learn_conditions(known.points, plain.discrete, failed)
            space = Space(plain.names, plain.dimensions, conditions)
            space.ranges = self._dependent_ranges(numbers, known.points)
            self._conditioned = plain, count, space
        return self._conditioned[2]

    def _dependent_ranges(self, numbers: Indices, points: Floats) -> list[DependentRange]:
        """Learn the ranges that depend on other parameters, in the order of the suggest calls."""
        if not (varying := self.parameters.distributions.keys() & self._ranges.varying()):
            return []
        trials = [self._trials[n] for n in numbers]
        order = {name: i for trial in trials for i, name in enumerate(trial.params)}
        names = sorted(varying & order.keys(), key=lambda name: (order[name], name))
        ranges = (self.parameters.learn_range(name, trials, points) for name in names)
        return list(filter(None, ranges))

    def taken(self) -> ChainMap[int, int]:
        """Map the hash of each configuration that is finished or running to its trial's number."""
        running = {tag.key: number for number, tag in self._running_tags.items()}
        if self.running:
            keys = row_keys(self.parameters.encode([t.params for t in self.running])).tolist()
            running |= {key: trial.number for key, trial in zip(keys, self.running)}
        return ChainMap(self._keys, running)

    def known(self) -> tuple[Evaluations, Floats, Collection[int]]:
        """Return the results, the points of the running trials, and the keys that are taken."""
        pending = self.parameters.encode([trial.params for trial in self.running if trial.params])
        finished, running = self.taken().maps
        return self.table()[1], pending, {**finished, **running} if running else finished

    def known_in(self, parameters: Parameters) -> tuple[Evaluations, Floats, Collection[int]]:
        """Return what `known` does, for the best and the latest trials and in another space."""
        numbers, known = self.table()
        is_kept = np.arange(len(numbers)) >= len(numbers) - _LATEST
        is_kept[known.costs.argsort(kind="stable")[:_BEST]] = True
        points = parameters.encode([self._trials[number].params for number in numbers[is_kept]])
        pending = parameters.encode([trial.params for trial in self.running if trial.params])
        taken = set(row_keys(np.vstack([points, pending])).tolist())
        return known.only(is_kept)._replace(points=points), pending, taken

    def trials(self) -> list[FrozenTrial]:
        """Return every trial but the one that is asking."""
        return self._trials[: self.own] + self._trials[self.own + 1 :]

    def latest_params(self) -> dict[str, Any]:
        return self._trials[self.finished[-1]].params

    def latest_start(self) -> SegmentStart | None:
        running = [tag.assignment.start for tag in self._running_tags.values() if tag.assignment]
        return max(filter(None, [self._start, *running]), default=None)

    def assignments(self, slot: Slot) -> dict[int, Assignment]:
        """Return the other trials that were given one point of a batch, with their records."""
        given = {n: tag.assignment for n, tag in self._running_tags.items() if tag.assignment}
        return self._assignments.get(slot, {}) | {n: a for n, a in given.items() if a[:3] == slot}

    def competitors(self, assignment: Assignment | None) -> dict[int, bool]:
        """Return the other trials given the same point, and whether each has finished."""
        return {n: n in self.rows for n in self.assignments(assignment[:3])} if assignment else {}


def _identify(study: Study, trials: list[FrozenTrial]) -> tuple[object, ...]:
    # A study that is deleted and made again can have the old one's name and id.
    return *storage.identity(study), trials[0].datetime_start if trials else None
