"""Making sure that every category is tried, and that no branch is given up after a few results.

A branch is a value of a categorical parameter that brings parameters of its own, as the choice of
an RBF kernel brings `gamma`. The model learns nothing about one branch's parameters from the
results of another, so a branch whose first results were unlucky would never be proposed again. The
functions here find the categories and branches for which some proposals should be set aside.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Box, Floats, Mask, Rng

# A branch is a category that has parameters of its own. At first, this fraction of the proposals is
# reserved for branches other than that of the best result. The fraction is halved once even the
# least explored branch has about _FADING results for each parameter.
_BRANCH_SHARE, _FADING = 0.4, 10
# A branch that has failed this many times, and has never succeeded, gets none of the reserved
# proposals.
_ALWAYS = 3
# While some value of a categorical variable has never been tried, this fraction of the proposals
# tries such a value. The fraction falls after _UNTRIED_FADES results, so that a long list of
# categories cannot take up the whole study.
_UNTRIED_SHARE, _UNTRIED_FADES = 0.7, 50
# A category may have lost only because the other variables were not tuned yet. So this fraction of
# the proposals tries one again, if it is missing from the latest _RECENT of the results.
_RETRY_SHARE, _RECENT = 0.15, 0.25


class Branch(NamedTuple):
    """A category with parameters of its own: the value `choice` of the variable `column`.

    `rows` marks the results that have this value.
    """

    column: int
    choice: float
    rows: Mask


def untried_choices(box: Box, known: Floats, candidates: Floats) -> Floats:
    """Count, for each candidate, how many of its categories occur in no `known` point.

    In both arrays, NaN marks a variable that has no effect at that point.
    """
    counts = np.zeros(len(candidates))
    for column in np.flatnonzero(box.categories).tolist():
        tried = np.unique(known[~np.isnan(known[:, column]), column])
        if len(tried) < box.categories[column]:
            counts += ~np.isin(candidates[:, column], tried) & ~np.isnan(candidates[:, column])
    return counts


def with_due_choices(box: Box, rng: np.random.Generator, known: Floats, candidates: Floats) -> Mask:
    """Mark the candidates with a new or long unused category, if this proposal is to try one."""
    share = _UNTRIED_SHARE * min(_UNTRIED_FADES / len(known), 1)
    if not (counts := untried_choices(box, known, candidates)).any():
        recent = known[-max(int(_RECENT * len(known)), 10) :]
        counts, share = untried_choices(box, recent, candidates), _RETRY_SHARE
    return (counts > 0) & bool(counts.any() and rng.random() < share)


def neglected_branch(
    box: Box, rng: Rng, points: Floats, costs: Floats, held: Floats
) -> Branch | None:
    """Return a little-explored category that the next proposal must have, or None for no limit.

    Only branches are considered, which are categories with parameters of their own, and never that
    of the best result. The branch with the fewest results for its number of parameters is chosen,
    with a preference for those whose results are good. A variable that is not NaN in `held` is
    fixed for this proposal, so its branches are left out.
    """
    best, branches = points[costs.argmin()], []
    is_varied = box.step < 1
    for column in box.branching:
        if np.isnan(held[column]) and not np.isnan(best[column]):
            choices = np.unique(points[:, column])
            for choice in choices[~np.isnan(choices) & (choices != best[column])]:
                rows = points[:, column] == choice
                # The parameters that belong to this category are those that its results use and the
                # best result does not.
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
