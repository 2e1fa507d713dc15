"""Keeping a warm start from trapping the search.

Users often begin with a handful of known settings that are all alike. A model of those would only
ever refine them, and miss a better region that a cold start finds. So if the first results lie
close together, every second proposal belongs for a while to a cold start, which sees only its own
results. The other proposals see all results, and follow whichever of the two is ahead.
"""

import numpy as np

from ..._core import Box, Evaluations, Floats

# A result counts as similar to the study's first one if their variables differ by less than this
# share of a range on average. Two random points differ by a third.
_ALIKE = 0.15
# If fewer results than this are similar, they do no harm, and may have come by chance.
_LEAST_ALIKE = 4
# The proposals that ignore the similar results end after this many, which suffice to show a better
# basin.
_COLD_RESULTS = 24


def visible_results(box: Box, known: Evaluations, pending: int, held: Floats) -> Evaluations:
    """Return the results that the model may see when it makes the next proposal.

    Usually that is all of them. But if the first results are very similar to each other, then for a
    while every second proposal sees only the results of such proposals, as if it had started cold.
    Similarity is judged by the variables that the proposal may vary, which are NaN in `held`.
    `pending` is the number of points that are being evaluated.
    """
    shares = box.shares(known.points)[:, np.isnan(held)]
    gaps = np.abs(shares - shares[:1])
    gaps = np.nansum(gaps, axis=1) / (~np.isnan(gaps)).sum(axis=1).clip(1) + np.isnan(gaps).all(1)
    alike = int(np.append(gaps < _ALIKE, False).argmin())
    since = len(gaps) + pending - alike
    if alike < _LEAST_ALIKE or since >= 2 * _COLD_RESULTS or since % 2:
        return known
    return known.only(np.arange(alike, len(gaps), 2))
