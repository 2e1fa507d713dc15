"""Reading and writing a study.

This is the only module that touches Optuna's private names or differs by its version.
"""

import copy
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

ATTRIBUTE, VERSION = "sk_pso", 1


class SegmentStart(NamedTuple):
    """All that is needed to replay one run of a method, which `replay.py` calls a segment."""

    first_trial: int
    seed: int
    budget: int
    digest: str  # a hash of the method, its settings and the search space
    elite: tuple[int, ...]  # the numbers of the earlier trials from which the run starts


class Assignment(NamedTuple):
    """A record that a trial supplies the result for point number `slot` of a method's `batch`."""

    start: SegmentStart
    batch: int
    slot: int
    check: int  # the low bits of that point's hash, by which a replay verifies the point
    # The number of the trial whose result is used. That is this trial, or an earlier one that had
    # the same point, or -1 if the point counts as failed.
    source: int
    best: int  # the number of the best trial when the assignment was made, or -1 if there was none


class Tag(NamedTuple):
    """What the sampler stores on a trial."""

    key: int  # the hash of the configuration that was proposed for the trial
    assignment: Assignment | None = None
    particle: int = -1  # in a screened swarm, the particle whose move the trial is


def read_trials(study: Study) -> list[FrozenTrial]:
    """Return every trial, uncopied; ``get_trials`` would hide Hyperband's other brackets."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def numbered(trial: FrozenTrial, position: int) -> FrozenTrial:
    """Return the trial, numbered by its `position` in the study. Deleted trials shift those."""
    if trial.number != position:
        trial = copy.copy(trial)
        trial.number = position
    return trial


def position_of(trial: FrozenTrial, trials: list[FrozenTrial]) -> int:
    positions = reversed(range(len(trials)))
    return next((n for n in positions if is_same(trials[n], trial)), len(trials))


def is_same(one: FrozenTrial, other: FrozenTrial) -> bool:
    return one._trial_id == other._trial_id


def identity(study: Study) -> tuple[Any, ...]:
    return study._storage, study._study_id, study.study_name


def write_tag(study: Study, trial: FrozenTrial, tag: Tag) -> None:
    stored: dict[str, Any] = {"version": VERSION, "trial": trial.number, "key": f"{tag.key:016x}"}
    if tag.particle >= 0:
        stored["particle"] = tag.particle
    if tag.assignment:
        start, *rest = tag.assignment
        stored |= {"launch": [*start[:-1], list(start.elite)], "claim": rest}
    study._storage.set_trial_system_attr(trial._trial_id, ATTRIBUTE, stored)


def read_tag(trial: FrozenTrial) -> Tag | None:
    """Return what the sampler stored on the trial, or None.

    A record is ignored if it was copied from another trial, or is of a newer format.
    """
    stored = trial.system_attrs.get(ATTRIBUTE)
    if not stored or stored["version"] != VERSION or stored["trial"] != trial.number:
        return None
    assignment = None
    if "claim" in stored:
        first_trial, seed, budget, digest, elite = stored["launch"]
        start = SegmentStart(first_trial, seed, budget, digest, tuple(elite))
        assignment = Assignment(start, *stored["claim"])
    return Tag(int(stored["key"], 16), assignment, stored.get("particle", -1))


def read_constraints(trial: FrozenTrial) -> Iterable[float]:
    if hasattr(trial, "constraints"):  # from Optuna 5 on
        return trial.constraints.values()
    return trial.system_attrs.get("constraints") or ()


def write_constraints(study: Study, trial: FrozenTrial, values: Sequence[float]) -> None:
    """Store constraint values where Optuna looks for them. NaN counts as not met."""
    stored = [math.inf if math.isnan(value) else float(value) for value in values]
    study._storage.set_trial_system_attr(trial._trial_id, "constraints", stored)


def enqueued_params(trial: FrozenTrial) -> dict[str, Any]:
    return trial.system_attrs.get("fixed_params", {})


def allows(distribution: BaseDistribution, value: Any) -> bool:
    """Whether `value`, which comes from a compatible distribution, is in this one's range."""
    return distribution._contains(distribution.to_internal_repr(value))
