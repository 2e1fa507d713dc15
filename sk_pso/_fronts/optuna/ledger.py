"""A digest of a study, brought up to date at the cost of the trials that changed."""

import bisect
import math
from collections import ChainMap, defaultdict
from typing import Any

import numpy as np
from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..._ground.arrays import Floats, row_keys
from ..._ground.conditions import learn_conditions
from ..._ground.space import Space
from ..._parts.surrogate.screen import Evidence
from .parameters import Parameters, Ranges
from .ranking import trial_cost
from .storage import Claim, Launch, Tag, identity, read_tag, read_trials

Slot = tuple[Launch, int, int]  # a round, its batch, and a point of that


class Ledger:
    """What the trials of one study say. It is a cache: a new one always says the same."""

    def __init__(self, study: Study, trials: list[FrozenTrial]) -> None:
        self._identity = _identify(study, trials)
        self._sign = -1 if study.direction == StudyDirection.MAXIMIZE else 1
        self._ranges = Ranges()
        self._unfinished: list[int] = []
        self._trials: list[FrozenTrial] = []
        self._claims: dict[Slot, dict[int, Claim]] = defaultdict(dict)
        self._launch: Launch | None = None  # the latest among the finished trials
        self._conditioned: tuple[Parameters, int, Space] | None = None

        self.parameters = Parameters({})
        self.finished: list[int] = []  # trial numbers, in order
        self.costs: dict[int, float] = {}
        self.best = (math.inf, -1)  # a cost and its trial
        self._points, self._costs = np.empty((0, 0)), np.empty(0)  # by trial number
        self._keys: dict[int, int] = {}  # the trial that has each configuration
        self.running: list[FrozenTrial] = []
        self._running_tags: dict[int, Tag] = {}

    @classmethod
    def of(cls, study: Study, own: FrozenTrial, cached: "Ledger | None") -> "Ledger":
        """Read the study as the trial `own` sees it."""
        trials = read_trials(study)
        if not cached or cached._identity != _identify(study, trials):
            cached = cls(study, trials)
        cached._update(trials, own.number)
        return cached

    def is_of(self, study: Study, own: FrozenTrial) -> bool:
        """Whether the latest reading was made for this trial."""
        return self._identity[:-1] == identity(study) and self._own == own.number

    def _update(self, trials: list[FrozenTrial], own: int) -> None:
        self._own = own
        changed = [trials[n] for n in (*self._unfinished, *range(len(self._trials), len(trials)))]
        self._trials = trials
        self._unfinished = [t.number for t in changed if not t.state.is_finished()]
        self.running = [t for t in changed if t.state == TrialState.RUNNING and t.number != own]
        self._running_tags = {t.number: tag for t in self.running if (tag := read_tag(t))}
        if finished := [t for t in changed if t.state.is_finished()]:
            for trial in finished:
                self._enter(trial)
            if (distributions := self._ranges.current()) != self.parameters.distributions:
                self.parameters, self._keys = Parameters(distributions), {}
                self._points, self._costs = np.empty((0, len(distributions))), np.empty(0)
                finished = [trials[number] for number in self.finished]
            self._encode(finished)

    def _enter(self, trial: FrozenTrial) -> None:
        number = trial.number
        bisect.insort(self.finished, number)
        self.costs[number] = cost = trial_cost(trial, self._sign)
        self.best = min(self.best, (cost, number))
        self._ranges.add(trial)
        if (tag := read_tag(trial)) and (claim := tag.claim):
            self._claims[claim.launch, claim.batch, claim.slot][number] = claim
            self._launch = max(claim.launch, self._launch or claim.launch)

    def _encode(self, trials: list[FrozenTrial]) -> None:
        if (shortfall := len(self._trials) - len(self._costs)) > 0:
            more = max(shortfall, len(self._costs))
            self._points = np.vstack([self._points, np.zeros((more, self._points.shape[1]))])
            self._costs = np.append(self._costs, np.full(more, np.nan))
        points = self.parameters.encode([trial.params for trial in trials])
        for trial, point, key in zip(trials, points, row_keys(points).tolist()):
            if not np.isnan(point).all():
                self._points[trial.number] = point
                self._costs[trial.number] = self.costs[trial.number]
            # A trial uses up its proposal, even if it took other values or ended halfway.
            for used in (key, tag.key) if (tag := read_tag(trial)) else (key,):
                self._keys[used] = min(self._keys.get(used, trial.number), trial.number)

    def results(self) -> tuple[np.ndarray, Floats, Floats]:
        """Return the numbers, points and costs of the finished trials that have parameters."""
        numbers = np.flatnonzero(~np.isnan(self._costs))
        return numbers, self._points[numbers], self._costs[numbers]

    def point(self, number: int) -> Floats:
        """Return a finished trial's point within the space, whatever it lacks set to the middle."""
        return self.parameters.space.snap(np.nan_to_num(self._points[number], nan=0.5))

    def space(self) -> Space:
        """Return the space with the conditions that its trials suggest."""
        count = len(self.finished)
        count -= count % 50 if count > 200 else 0
        if not self._conditioned or self._conditioned[:2] != (self.parameters, count):
            numbers = sorted({*self.finished[:100], *self.finished[max(count - 100, 0) : count]})
            numbers = [number for number in numbers if not np.isnan(self._costs[number])]
            plain, failed = self.parameters.space, self._costs[numbers] == np.inf
            conditions = learn_conditions(self._points[numbers], plain.discrete, failed)
            space = Space(list(self.parameters.distributions), plain.dimensions, conditions)
            self._conditioned = self.parameters, count, space
        return self._conditioned[2]

    def taken(self) -> ChainMap[int, int]:
        """Map the key of each configuration that is finished or running to its trial."""
        running = {tag.key: number for number, tag in self._running_tags.items()}
        if self.running:
            keys = row_keys(self.parameters.encode([t.params for t in self.running])).tolist()
            running |= {key: trial.number for key, trial in zip(keys, self.running)}
        return ChainMap(self._keys, running)

    def evidence(self) -> Evidence:
        _, points, costs = self.results()
        pending = self.parameters.encode([trial.params for trial in self.running if trial.params])
        finished, running = self.taken().maps
        taken = {**finished, **running} if running else finished
        return Evidence(points, costs, pending, taken, len(taken))

    def evidence_for(self, parameters: Parameters) -> Evidence:
        """Return the best and the latest results, laid out on other ranges."""
        numbers, _, costs = self.results()
        rows = np.union1d(costs.argsort(kind="stable")[:50], np.arange(len(costs))[-250:])
        points = parameters.encode([self._trials[number].params for number in numbers[rows]])
        pending = parameters.encode([trial.params for trial in self.running if trial.params])
        taken = set(row_keys(np.vstack([points, pending])).tolist())
        return Evidence(points, costs[rows], pending, taken, len(taken))

    def latest_params(self) -> dict[str, Any]:
        return self._trials[self.finished[-1]].params

    def latest_launch(self) -> Launch | None:
        running = [tag.claim.launch for tag in self._running_tags.values() if tag.claim]
        return max(filter(None, [self._launch, *running]), default=None)

    def claims(self, slot: Slot) -> dict[int, Claim]:
        """Return the claims to a slot by trial number, leaving out the trial that is asking."""
        claims = dict(self._claims.get(slot, ()))
        for number, (_, claim) in self._running_tags.items():
            if claim and claim[:3] == slot:
                claims[number] = claim
        return claims

    def standing(self, claim: Claim | None) -> dict[int, bool]:
        """Return the other trials that claim the same slot, and whether each has finished."""
        return {n: n in self.costs for n in self.claims(claim[:3])} if claim else {}


def _identify(study: Study, trials: list[FrozenTrial]) -> tuple[object, ...]:
    # A study that is deleted and made again can have the old one's name and id.
    return *identity(study), trials[0].datetime_start if trials else None
