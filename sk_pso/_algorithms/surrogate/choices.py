"""Making sure that every choice is tried, and that a branch is not given up on a few results.

A model cannot see this for itself: a branch's parameters tell nothing about another's.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Box, Floats, Mask

_BRANCH_SHARE = 0.4  # of the proposals at first, for the branches that are not in the lead
_ALWAYS = 3  # failures without a success, after which a branch is left to the model
_FADING = 10  # results for each parameter of the neediest branch, at which that share is halved


class Branch(NamedTuple):
    """A `choice` in a `column` that has parameters of its own, and the `rows` that made it."""

    column: int
    choice: float
    rows: Mask


def untried_choices(box: Box, known: Floats, candidates: Floats) -> Floats:
    """Count each candidate's categories that no `known` point has. All points are effective."""
    counts = np.zeros(len(candidates))
    for column in np.flatnonzero(box.categories).tolist():
        tried = np.unique(known[~np.isnan(known[:, column]), column])
        if len(tried) < box.categories[column]:
            counts += ~np.isin(candidates[:, column], tried) & ~np.isnan(candidates[:, column])
    return counts


def neglected_branch(
    box: Box, rng: np.random.Generator, points: Floats, costs: Floats, held: Floats
) -> Branch | None:
    """Now and then, return a branch that is behind the best one.

    The branch is the one with the fewest results for its parameters, favouring the better ones.
    """
    best, branches = points[costs.argmin()], []
    is_varied = box.step < 1
    for column in box.branching:
        if np.isnan(held[column]) and not np.isnan(best[column]):
            choices = np.unique(points[:, column])
            for choice in choices[~np.isnan(choices) & (choices != best[column])]:
                rows = points[:, column] == choice
                is_own = ~np.isnan(points[rows]).all(axis=0) & np.isnan(best) & is_varied
                always_fails = rows.sum() >= _ALWAYS and costs[rows].min() == np.inf
                if is_own.any() and not always_fails:
                    branches.append((costs[rows].min(), is_own.sum(), Branch(column, choice, rows)))
    if not branches:
        return None
    branches.sort(key=lambda entry: entry[0])
    results, sizes = np.transpose([(branch.rows.sum(), size) for _, size, branch in branches])
    effort = results / (sizes + 1) * np.sqrt(np.arange(1, len(branches) + 1))
    if rng.random() > _BRANCH_SHARE / (1 + (effort.min() / _FADING) ** 2):
        return None
    return branches[effort.argmin()][2]
