"""Conditional parameters: those that have an effect only for some values of another."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Mask


class Condition(NamedTuple):
    """Column `child` is `active` or not according to the nearest of `places` in column `parent`."""

    child: int
    parent: int
    places: Floats
    active: Mask

    def holds(self, points: Floats) -> Mask:
        parents = points[:, self.parent]
        nearest = np.searchsorted((self.places[1:] + self.places[:-1]) / 2, parents)
        return self.active[nearest] & ~np.isnan(parents)


def learn_conditions(points: Floats, discrete: Mask) -> list[Condition]:
    """Explain the NaNs of each column by the simplest other column. Parents come first."""
    present = ~np.isnan(points)
    counts = present.sum(axis=0)
    conditions = []
    for child in np.argsort(-counts, kind="stable"):
        if not 0 < counts[child] < len(points):
            continue
        covers = present[present[:, child]].all(axis=0) & (counts > counts[child])
        explanations = []
        for parent in np.flatnonzero(covers):
            rows = present[:, parent]
            places, groups = np.unique(points[rows, parent], return_inverse=True)
            shares = np.bincount(groups, present[rows, child]) / np.bincount(groups)
            switches = np.count_nonzero(np.diff(shares))
            if np.all(shares % 1 == 0) and (discrete[parent] or switches == 1):
                condition = Condition(int(child), int(parent), places, shares == 1)
                explanations.append(((len(places), switches), condition))
        if explanations:
            conditions.append(min(explanations, key=lambda pair: pair[0])[1])
    return conditions
