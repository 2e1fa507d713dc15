"""Running a batch method inside a study, with the study as its only state.

Each trial claims one point of the current batch. Any sampler can replay the method from those
claims and results, so samplers in other processes, or on another day, carry on the same search.
"""

import bisect
import hashlib
import math
from typing import Any

import numpy as np

from ..._ground.arrays import Floats
from ..._ground.history import varied_rows
from ..._methods.recipe import Recipe
from ..tuning import Round
from .ledger import Ledger
from .parameters import Parameters
from .storage import Claim, Launch

_CHECK_MASK = 2**24 - 1
_ELITE = 4


class Relay:
    """Replays the latest round as far as its results reach, and finds work for a trial."""

    def __init__(
        self, name: str, recipe: Recipe, options: dict[str, Any], n_trials: int | None
    ) -> None:
        self._recipe, self._options, self._n_trials = recipe, options, n_trials
        self._settings = repr((name, options, n_trials))
        self._digested: tuple[Parameters, str] | None = None
        self._replaying: tuple[Ledger, Launch] | None = None

    def assign(
        self, ledger: Ledger, number: int, rng: np.random.Generator, *, shuffle: bool
    ) -> tuple[Claim | None, Floats | None]:
        """Return the slot that trial `number` answers for, and the point that it evaluates.

        With no point the trial is spare: the batch needs no evaluation from it.
        """
        launch = ledger.latest_launch()
        if not (launch and launch.digest == self._digest(ledger) and self._replay(ledger, launch)):
            if launch and launch.first_trial > number:
                return None, None
            launch = self._new_launch(ledger, number, rng)
            if not self._replay(ledger, launch):
                return None, None

        def claim(slot: int, source: int) -> Claim:
            check = self._round.keys[slot] & _CHECK_MASK
            return Claim(launch, self._batch, slot, check, source, ledger.best[1])

        holders = self._holders
        if unclaimed := [slot for slot, holder in enumerate(holders) if holder is None]:
            slot = unclaimed[rng.integers(len(unclaimed)) if shuffle else 0]
            point = self._round.batch[slot]
            twin = ledger.taken().get(ledger.space().keys(point[None])[0])
            if twin is None:
                return claim(slot, number), point
            return claim(slot, twin if twin in ledger.costs else -1), None

        # A trial that many later ones have overtaken has probably lost its worker.
        patience = 2 + 2 * min(len(ledger.running), 8)
        for slot, (holder, _) in enumerate(filter(None, holders)):
            overtaken = len(ledger.finished) - bisect.bisect(ledger.finished, holder)
            if holder not in ledger.costs and holder < number and overtaken >= patience:
                return claim(slot, -1), None
        return None, None

    def _digest(self, ledger: Ledger) -> str:
        if not self._digested or self._digested[0] is not ledger.parameters:
            text = self._settings + repr(ledger.parameters.distributions)
            self._digested = ledger.parameters, hashlib.sha256(text.encode()).hexdigest()[:8]
        return self._digested[1]

    def _new_launch(self, ledger: Ledger, number: int, rng: np.random.Generator) -> Launch:
        space = ledger.parameters.space
        budget = (self._n_trials or 0) - number
        if budget <= 0:  # each round doubles the study, so one is always near its local search
            budget = max(number, 40 + 10 * space.dimension)
        numbers, points, costs = ledger.results()
        elite = tuple(numbers[varied_rows(space, points, costs, _ELITE)].tolist())
        return Launch(number, int(rng.integers(2**31)), budget, self._digest(ledger), elite)

    def _replay(self, ledger: Ledger, launch: Launch) -> bool:
        """Advance to the first batch that lacks a result. Return False if the round is over."""
        if self._replaying != (ledger, launch):
            if not all(number in ledger.costs for number in launch.elite):
                return False
            space = ledger.parameters.space
            points = np.reshape([ledger.point(n) for n in launch.elite], (-1, space.dimension))
            earlier = points, np.array([ledger.costs[n] for n in launch.elite])
            self._round = Round(
                self._recipe, self._options, space, launch.seed, launch.budget, earlier
            )
            self._replaying, self._batch, self._next_trial = (ledger, launch), 0, launch.first_trial

        while keys := self._round.keys:
            slots = ((launch, self._batch, slot) for slot in range(len(keys)))
            self._holders = [max(ledger.claims(slot).items(), default=None) for slot in slots]
            if any(h and h[1].check != key & _CHECK_MASK for h, key in zip(self._holders, keys)):
                return False  # another release, or other rounding, led elsewhere
            answers = dict(h for h in self._holders if h and h[0] in ledger.costs)
            if len(answers) < len(keys):
                return True
            self._close_batch(ledger, answers)
        return False

    def _close_batch(self, ledger: Ledger, answers: dict[int, Claim]) -> None:
        # Only what the claims record may be used here, never what else has finished by now.
        last = max(answers)
        if (best := answers[last].best) in ledger.costs and best not in answers:
            self._round.run.offer(ledger.point(best), ledger.costs[best])
        costs = np.array([ledger.costs.get(claim.source, math.inf) for claim in answers.values()])
        self._round.tell(costs, charge=max(last + 1 - self._next_trial, 0))
        self._batch, self._next_trial = self._batch + 1, max(last + 1, self._next_trial)
