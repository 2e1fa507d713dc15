"""Conditional parameters: those that have an effect only for some values of others."""

import itertools
from typing import NamedTuple

import numpy as np

from .arrays import Floats, Mask, has_key, row_keys

_RETIRED_AFTER = 3  # results in a row without the parameter
_ADDED_AFTER = 5  # results with the parameter, and none without since
_MOST_EXCEPTIONS = 8  # patterns, which bounds the time to apply them
_MOST_PAIRED = 12  # columns, those with the fewest values, whose pairs are tried as parents


class ParentCondition(NamedTuple):
    """Column `child` is `active` or not according to the nearest of `places` in column `parent`."""

    child: int
    parent: int
    places: Floats
    active: Mask

    def apply(self, points: Floats) -> None:
        """Set the variables that have no effect to NaN."""
        parents = points[:, self.parent]
        nearest = np.searchsorted((self.places[1:] + self.places[:-1]) / 2, parents)
        points[~self.active[nearest] | np.isnan(parents), self.child] = np.nan


class JointCondition(NamedTuple):
    """Column `child` has no effect where the columns `parents` have one of `keys`."""

    child: int
    parents: list[int]
    keys: np.ndarray

    def apply(self, points: Floats) -> None:
        points[has_key(row_keys(points[:, self.parents]), self.keys), self.child] = np.nan


class ObservedPattern(NamedTuple):
    """Points with one of `keys` in the other columns were seen not to use the `unused` ones."""

    unused: Mask
    keys: np.ndarray

    def apply(self, points: Floats) -> None:
        reduced = np.where(self.unused, np.nan, points)
        np.copyto(points, reduced, where=has_key(row_keys(reduced), self.keys)[:, None])


Condition = ParentCondition | JointCondition | ObservedPattern


def learn_conditions(points: Floats, discrete: Mask, failed: Mask) -> list[Condition]:
    """Explain the NaNs of `points`, oldest first, by conditions to be applied in order."""
    present = ~np.isnan(points)
    counts = present.sum(axis=0)
    conditions: list[Condition] = []
    for child in np.argsort(-counts, kind="stable").tolist():
        if 0 < counts[child] < len(points):
            # A failure may follow from a value, or may have cut a trial short at random.
            condition: Condition | None = (
                _explain(child, points, discrete)
                or _explain(child, points[~failed], discrete)
                or _explain_jointly(child, points[~failed], discrete)
            )
            used = present[~failed, child]
            has_stopped = len(used) >= _RETIRED_AFTER and not used[-_RETIRED_AFTER:].any()
            if not condition and has_stopped and np.count_nonzero(np.diff(used)) <= 1:
                condition = ParentCondition(child, child, np.zeros(1), np.zeros(1, dtype=bool))
            conditions += [condition] if condition else []
    return conditions + _observed_patterns(points, conditions) if not present.all() else []


def _explain(child: int, points: Floats, discrete: Mask) -> ParentCondition | None:
    """Return the simplest condition on one other column that fits all the points, if any."""
    present = ~np.isnan(points)
    has_child = present[:, child]
    covers = present[has_child].all(axis=0) & (present.sum(axis=0) > has_child.sum())
    explanations = []
    for parent in np.flatnonzero(covers).tolist():
        rows = present[:, parent]
        places, groups = np.unique(points[rows, parent], return_inverse=True)
        shares = np.bincount(groups, has_child[rows]) / np.bincount(groups)
        changes = np.count_nonzero(np.diff(shares))
        if np.all(shares % 1 == 0) and (discrete[parent] or changes == 1):
            explanations.append(
                ((len(places), changes), ParentCondition(child, parent, places, shares == 1))
            )
    return min(explanations, key=lambda pair: pair[0])[1] if explanations else None


def _explain_jointly(child: int, points: Floats, discrete: Mask) -> JointCondition | None:
    """Return a condition on two discrete columns that fits all the points, if there is one."""
    has_child = ~np.isnan(points[:, child])
    sizes = {
        c: len(np.unique(points[:, c])) for c in np.flatnonzero(discrete).tolist() if c != child
    }
    columns = sorted(sizes, key=sizes.__getitem__)[:_MOST_PAIRED]
    for parents in map(list, itertools.combinations(columns, 2)):
        keys = row_keys(points[:, parents])
        active, inactive = np.unique(keys[has_child]), np.unique(keys[~has_child])
        # Any pair fits if its values never repeat.
        if len(active) + len(inactive) <= len(keys) / 2 and not has_key(active, inactive).any():
            return JointCondition(child, parents, inactive)
    return None


def _observed_patterns(points: Floats, conditions: list[Condition]) -> list[Condition]:
    """List what the conditions miss: the same values lead a trial down the same path."""
    missing = np.isnan(points)
    predicted = np.nan_to_num(points, nan=0.5)
    for condition in conditions:
        condition.apply(predicted)
    surprising = missing & ~np.isnan(predicted)
    # A parameter that no trial had asked for yet may have been added to the objective since.
    is_before = ~np.logical_or.accumulate(~missing)
    is_added = (missing == is_before).all(axis=0) & ((~missing).sum(axis=0) >= _ADDED_AFTER)
    is_old_code = (surprising & is_before & is_added).any(axis=1)
    rows = surprising.any(axis=1) & ~is_old_code
    patterns, groups = np.unique(missing[rows], axis=0, return_inverse=True)
    keys = row_keys(points[rows])
    return [
        ObservedPattern(p, keys[groups.ravel() == i])
        for i, p in enumerate(patterns[:_MOST_EXCEPTIONS])
    ]
