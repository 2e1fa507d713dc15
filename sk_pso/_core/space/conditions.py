"""Conditional parameters: those that have an effect only for some values of other parameters.

An Optuna objective may ask for ``gamma`` only when ``kernel`` is "rbf", but it never declares that
rule. All that we see is a table with a row for each trial and NaN wherever a trial did not ask for
a parameter. This module infers the rules from that table, so that the search can tell when two
points stand for the same trial. It prefers a rule with one parent parameter, then a rule with two,
and lists whatever remains as special cases.

Each kind of condition has a method `apply`, which sets the inactive parameters of some points to
NaN, in place.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Mask, has_key, row_keys

# A parameter counts as removed from the objective once this many of the latest trials lack it, if
# no other parameter explains that.
_RETIRED_AFTER = 3
# A parameter counts as added to the objective once this many trials have it, if no trial has lacked
# it since it first appeared.
_ADDED_AFTER = 5
# Trials that lack parameters for no reason that we can infer are remembered as special cases,
# grouped by which parameters they lack. At most this many groups are kept, which bounds the time.
_MOST_EXCEPTIONS = 8
# A parameter may be switched on by a pair of other parameters. Such pairs are sought among at most
# this many parameters, those with the fewest distinct values, because the number of pairs grows
# with the square of this number.
_MOST_PAIRED = 12


class ParentCondition(NamedTuple):
    """A rule by which the value in column `parent` decides whether column `child` has an effect.

    `places` holds the parent's known values in rising order, and `active` says for each of them
    whether the child is used. Any other value follows the nearest known one.
    """

    child: int
    parent: int
    places: Floats
    active: Mask

    def apply(self, points: Floats) -> None:
        """Set the variables that have no effect to NaN."""
        parents = points[:, self.parent]
        nearest = np.searchsorted((self.places[1:] + self.places[:-1]) / 2, parents)
        points[~self.active[nearest] | np.isnan(parents), self.child] = np.nan


class ListedCondition(NamedTuple):
    """A list of combinations of values with which the columns `children` have no effect.

    `keys` holds the hash of each combination, which has a value for each of the columns `parents`.
    """

    children: Indices
    parents: Indices
    keys: np.ndarray

    def apply(self, points: Floats) -> None:
        is_listed = has_key(row_keys(points[:, self.parents]), self.keys)
        points[np.flatnonzero(is_listed)[:, None], self.children] = np.nan


Condition = ParentCondition | ListedCondition


def learn_conditions(points: Floats, discrete: Mask, failed: Mask) -> list[Condition]:
    """Return conditions that explain the NaNs in `points`. They must be applied in order.

    `points` has a row for each trial, the oldest first. `discrete` marks columns, and `failed`
    marks rows.
    """
    present = ~np.isnan(points)
    counts = present.sum(axis=0)
    conditions: list[Condition] = []
    # A parameter that switches another one on (its parent) occurs in more trials than that child.
    # So this order puts the parents first.
    for child in np.argsort(-counts, kind="stable").tolist():
        if 0 < counts[child] < len(points):
            # A failed trial may lack a parameter because of the values that it had, or because it
            # crashed at random before asking. So try a rule for all trials first, and then rules
            # that leave the failed ones out.
            condition: Condition | None = _explain(child, points, discrete)
            condition = condition or _explain(child, points[~failed], discrete)
            condition = condition or _explain_jointly(child, points[~failed], discrete)
            used = present[~failed, child]
            has_stopped = len(used) >= _RETIRED_AFTER and not used[-_RETIRED_AFTER:].any()
            if not condition and has_stopped and np.count_nonzero(np.diff(used)) <= 1:
                # The parameter was removed from the objective, so this condition is never active.
                condition = ParentCondition(child, child, np.zeros(1), np.zeros(1, dtype=bool))
            conditions += [condition] if condition else []
    return conditions + _observed_patterns(points, conditions) if not present.all() else []


def _explain(child: int, points: Floats, discrete: Mask) -> ParentCondition | None:
    """Return the simplest condition on one other column that fits all the points, if any."""
    present = ~np.isnan(points)
    has_child = present[:, child]
    # A parent must be present in every trial that has the child, and in some others too.
    covers = present[has_child].all(axis=0) & (present.sum(axis=0) > has_child.sum())
    explanations = []
    for parent in np.flatnonzero(covers).tolist():
        rows = present[:, parent]
        places, groups = np.unique(points[rows, parent], return_inverse=True)
        shares = np.bincount(groups, has_child[rows]) / np.bincount(groups)
        changes = np.count_nonzero(np.diff(shares))
        # For each value of the parent, the child must be present in all trials or in none. A real
        # parent must also act as a single threshold, since its values never repeat and so would fit
        # anything.
        if np.all(shares % 1 == 0) and (discrete[parent] or changes == 1):
            complexity = len(places), changes
            explanations.append((complexity, ParentCondition(child, parent, places, shares == 1)))
    return min(explanations, key=lambda pair: pair[0])[1] if explanations else None


def _explain_jointly(child: int, points: Floats, discrete: Mask) -> ListedCondition | None:
    """Return a condition on two discrete columns that fits all the points, if there is one."""
    has_child = ~np.isnan(points[:, child])
    others = [c for c in np.flatnonzero(discrete).tolist() if c != child]
    columns = sorted(others, key=lambda c: len(np.unique(points[:, c])))[:_MOST_PAIRED]
    for parents in map(np.array, itertools.combinations(columns, 2)):
        keys = row_keys(points[:, parents])
        active, inactive = np.unique(keys[has_child]), np.unique(keys[~has_child])
        # A pair whose values never repeat would fit any data. So each combination of values must
        # have been seen twice on average.
        if len(active) + len(inactive) <= len(keys) / 2 and not has_key(active, inactive).any():
            return ListedCondition(np.array([child]), parents, inactive)
    return None


def _observed_patterns(points: Floats, conditions: list[Condition]) -> list[Condition]:
    """Return further conditions, for the missing parameters that `conditions` do not explain.

    Each lists some trials by the values of the parameters that they did have. A deterministic
    objective that is given those values again will skip the same parameters again.
    """
    missing = np.isnan(points)
    predicted = np.nan_to_num(points, nan=0.5)
    for condition in conditions:
        condition.apply(predicted)
    surprising = missing & ~np.isnan(predicted)
    # A parameter may have been added to the objective during the study. The trials from before that
    # ran other code, so they say nothing about the present objective.
    is_before = ~np.logical_or.accumulate(~missing)
    is_added = (missing == is_before).all(axis=0) & ((~missing).sum(axis=0) >= _ADDED_AFTER)
    is_old_code = (surprising & is_before & is_added).any(axis=1)
    rows = surprising.any(axis=1) & ~is_old_code
    patterns, groups = np.unique(missing[rows], axis=0, return_inverse=True)
    exceptions: list[Condition] = []
    for i, unused in enumerate(patterns[:_MOST_EXCEPTIONS]):
        keys = row_keys(points[rows][groups.ravel() == i][:, ~unused])
        exceptions.append(ListedCondition(np.flatnonzero(unused), np.flatnonzero(~unused), keys))
    return exceptions
