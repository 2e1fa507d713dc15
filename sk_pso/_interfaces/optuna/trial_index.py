"""A study's trials, in the forms that the sampler needs: points, costs and assignments.

Converting every trial for every proposal would make long studies slow. So the index is kept from
one proposal to the next, and an update looks only at the trials that are new or were unfinished.
Segments, slots and assignments are explained in `replay.py`.
"""

import bisect
import math
from collections import ChainMap, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..._algorithms.surrogate.model import Observations
from ..._core import Floats, Results, Status, row_keys
from ..._core.space.conditions import learn_conditions
from ..._core.space.dependent_ranges import DependentRange
from ..._core.space.space import Space
from .learning_curves import LearningCurves
from .parameters import Parameters, Ranges
from .storage import (
    Assignment,
    SegmentStart,
    Tag,
    identity,
    is_same,
    numbered,
    position_of,
    read_tag,
    read_trials,
)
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
        self._sign = self._signs[0]
        self._ranges, self._curves = Ranges(), LearningCurves(self._sign)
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
        self.costs: dict[int, float] = {}
        self._status = np.empty(0, dtype=np.intp)  # by trial number
        self._objectives = np.empty((0, len(self._signs)))  # by trial number, times the signs
        self.best = (math.inf, -1)  # the lowest cost, and the number of its trial
        self._points, self._costs = np.empty((0, 0)), np.empty(0)  # by trial number
        self._keys: dict[int, int] = {}  # the first trial for the hash of each configuration
        self.running: list[FrozenTrial] = []
        self._running_tags: dict[int, Tag] = {}

    @classmethod
    def of(cls, study: Study, own: FrozenTrial, cached: "TrialIndex | None") -> "TrialIndex":
        """Read the study as the trial `own` sees it."""
        trials = read_trials(study)
        if not cached or not cached._is_continued_by(study, trials):
            cached = cls(study, trials)
        cached._update(trials, own)
        return cached

    def is_of(self, study: Study, own: FrozenTrial) -> bool:
        """Whether the latest reading was made for this trial."""
        return self._identity[:-1] == identity(study) and is_same(self._asking, own)

    def _is_continued_by(self, study: Study, trials: list[FrozenTrial]) -> bool:
        """Whether `trials` are those that the index has read, perhaps followed by new ones."""
        known = len(self._trials)
        if self._identity != _identify(study, trials) or known > len(trials):
            return False
        return not known or is_same(self._trials[-1], trials[known - 1])

    def _update(self, trials: list[FrozenTrial], asking: FrozenTrial) -> None:
        self._asking = asking
        self.own = own = position_of(asking, trials)
        positions = *self._unfinished, *range(len(self._trials), len(trials))
        changed = [numbered(trials[n], n) for n in positions]
        self._trials = trials
        self._unfinished = [t.number for t in changed if not t.state.is_finished()]
        self.running = [t for t in changed if t.state == TrialState.RUNNING and t.number != own]
        self._running_tags = {t.number: tag for t in self.running if (tag := read_tag(t))}
        if finished := [t for t in changed if t.state.is_finished()]:
            more = len(trials) - len(self._status)
            self._status = np.append(self._status, np.zeros(more, int))
            self._objectives = np.vstack([self._objectives, np.zeros((more, len(self._signs)))])
            results = trial_results(finished, self._sign)
            for entry in zip(finished, results.costs.tolist(), results.status.tolist()):
                self._enter(*entry)
            if (distributions := self._ranges.current()) != self.parameters.distributions:
                self.parameters, self._keys = Parameters(distributions), {}
                self._points, self._costs = np.empty((0, len(distributions))), np.empty(0)
                finished = [numbered(trials[n], n) for n in self.finished]
            self._encode(finished)

    def _enter(self, trial: FrozenTrial, cost: float, status: int) -> None:
        """Record all that a newly finished trial tells, except for its point."""
        number = trial.number
        bisect.insort(self.finished, number)
        self.costs[number], self._status[number] = cost, status
        values = trial.values if trial.state == TrialState.COMPLETE else np.nan
        self._objectives[number] = np.multiply(self._signs, values)
        self.best = min(self.best, (cost, number))
        self._ranges.add(trial)
        self._curves.add(trial, status)
        if (tag := read_tag(trial)) and (assignment := tag.assignment):
            slot = assignment.start, assignment.batch, assignment.slot
            self._assignments[slot][number] = assignment
            self._start = max(assignment.start, self._start or assignment.start)

    def _encode(self, trials: list[FrozenTrial]) -> None:
        """Convert finished trials to points, and note that they must not be proposed again."""
        if (shortfall := len(self._trials) - len(self._costs)) > 0:
            more = max(shortfall, len(self._costs))
            self._points = np.vstack([self._points, np.zeros((more, self._points.shape[1]))])
            self._costs = np.append(self._costs, np.full(more, np.nan))
        points = self.parameters.encode([trial.params for trial in trials])
        for trial, point, key in zip(trials, points, row_keys(points).tolist()):
            if not np.isnan(point).all():
                self._points[trial.number] = point
                self._costs[trial.number] = self.costs[trial.number]
            # The configuration that was proposed for the trial must not come again either, even if
            # the trial used other values or ended before asking for them all. It could otherwise be
            # proposed for ever.
            for used in (key, tag.key) if (tag := read_tag(trial)) else (key,):
                self._keys[used] = min(self._keys.get(used, trial.number), trial.number)

    def results(self, numbers: Iterable[int]) -> Results:
        """Return the results of trials. One that has not finished counts as failed."""
        trials = [self._trials[n] if n in self.costs else None for n in numbers]
        return trial_results(trials, self._sign)

    def table(self) -> tuple[np.ndarray, Floats, Floats]:
        """Return the numbers, points and costs of the finished trials that have parameters."""
        numbers = np.flatnonzero(~np.isnan(self._costs))
        return numbers, self._points[numbers], self._costs[numbers]

    def point(self, number: int) -> Floats:
        """Return a finished trial's point in the space, with missing parameters at mid-range."""
        return self.parameters.space.snap(np.nan_to_num(self._points[number], nan=0.5))

    def space(self) -> Space:
        """Return the space, with what the trials show of how parameters depend on each other."""
        count = len(self.finished)
        count -= count % _RELEARN if count > 2 * _LEARNT_FROM else 0
        if not self._conditioned or self._conditioned[:2] != (self.parameters, count):
            latest = self.finished[max(count - _LEARNT_FROM, 0) : count]
            numbers = sorted({*self.finished[:_LEARNT_FROM], *latest})
            numbers = [number for number in numbers if not np.isnan(self._costs[number])]
            plain, failed = self.parameters.space, self._status[numbers] == Status.FAILED
            conditions = learn_conditions(self._points[numbers], plain.discrete, failed)
            names, ranges = list(self.parameters.distributions), self._dependent_ranges(numbers)
            space = Space(names, plain.dimensions, conditions, ranges)
            self._conditioned = self.parameters, count, space
        return self._conditioned[2]

    def _dependent_ranges(self, numbers: list[int]) -> list[DependentRange]:
        """Learn the ranges that depend on other parameters, in the order of the suggest calls."""
        if not (varying := self.parameters.distributions.keys() & self._ranges.varying()):
            return []
        trials, points = [self._trials[n] for n in numbers], self._points[numbers]
        order = {name: i for trial in trials for i, name in enumerate(trial.params)}
        names = sorted(varying & order.keys(), key=lambda name: (order[name], name))
        return list(
            filter(None, (self.parameters.dependent_range(n, trials, points) for n in names))
        )

    def taken(self) -> ChainMap[int, int]:
        """Map the hash of each configuration that is finished or running to its trial's number."""
        running = {tag.key: number for number, tag in self._running_tags.items()}
        if self.running:
            keys = row_keys(self.parameters.encode([t.params for t in self.running])).tolist()
            running |= {key: trial.number for key, trial in zip(keys, self.running)}
        return ChainMap(self._keys, running)

    def observations(self) -> Observations:
        numbers, points, costs = self.table()
        costs, status, deviations = self._curves.estimate(
            numbers, points, costs, self._status[numbers]
        )
        pending = self.parameters.encode([trial.params for trial in self.running if trial.params])
        finished, running = self.taken().maps
        taken = {**finished, **running} if running else finished
        objectives = self._objectives[numbers] if len(self._signs) > 1 else None
        return Observations(
            points, costs, status, pending, taken, len(taken), deviations, objectives
        )

    def observations_for(self, parameters: Parameters) -> Observations:
        """Return the best and the latest results, as points of the space of `parameters`."""
        numbers, everything = self.table()[0], self.observations()
        is_kept = np.arange(len(numbers)) >= len(numbers) - _LATEST
        is_kept[everything.costs.argsort(kind="stable")[:_BEST]] = True
        points = parameters.encode([self._trials[number].params for number in numbers[is_kept]])
        pending = parameters.encode([trial.params for trial in self.running if trial.params])
        taken = set(row_keys(np.vstack([points, pending])).tolist())
        return everything.only(is_kept)._replace(
            points=points, pending=pending, taken=taken, taken_count=len(taken)
        )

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
        assignments = dict(self._assignments.get(slot, ()))
        for number, (_, assignment) in self._running_tags.items():
            if assignment and assignment[:3] == slot:
                assignments[number] = assignment
        return assignments

    def competitors(self, assignment: Assignment | None) -> dict[int, bool]:
        """Return the other trials given the same point, and whether each has finished."""
        return {n: n in self.costs for n in self.assignments(assignment[:3])} if assignment else {}


def _identify(study: Study, trials: list[FrozenTrial]) -> tuple[object, ...]:
    # A study that is deleted and made again can have the old one's name and id.
    return *identity(study), trials[0].datetime_start if trials else None
