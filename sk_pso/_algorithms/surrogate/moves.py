"""Generating the candidate points that the model scores, so that only the best is evaluated.

Swarm moves combine what good results have found. Local moves refine a good result.
"""

import numpy as np

from ..._core import Box, Floats, at_least_one

# The weights of a particle's last step and of the pull towards good results are drawn between 0 and
# these values, which are near those of constricted PSO.
_INERTIA, _SOCIAL_PULL = 0.7, 1.7
# The scale of a local move is at most this share of a variable's range.
_WIDEST_SCALE = 0.4


def swarm_moves(
    box: Box, rng: np.random.Generator, path: Floats, personal: Floats, superior: Floats, count: int
) -> Floats:
    """Return `count` random positions to which one particle might move next.

    `path` holds the particle's last two positions, and `superior` the best results, sorted by cost.
    Each variable is pulled towards the particle's `personal` best, and towards an exemplar, which
    is the better of two random rows of `superior`.
    """
    previous, position = path
    shape = count, box.dimension
    exemplars = superior[rng.integers(len(superior), size=(2, *shape)).min(axis=0), range(shape[1])]
    inertia, own, social = rng.random((3, *shape))
    moved = position + (
        _INERTIA * inertia * (position - previous)
        + own * (personal - position)
        + _SOCIAL_PULL * social * (exemplars - position)
    )
    # Nothing lies between two categories, so a category is copied from one of the two attractors.
    return np.where(box.categories > 0, np.where(social > own / 2, exemplars, personal), moved)


def local_moves(box: Box, rng: np.random.Generator, centres: Floats, count: int) -> Floats:
    """Return `count` copies of rows of `centres`, each with a few variables changed at random.

    The earlier rows are chosen more often. Each move draws its scale on a logarithmic axis, so that
    the model can choose between coarse and fine steps.
    """
    shape = count, box.dimension
    starts = centres[(len(centres) * rng.random(count) ** 2).astype(int)]
    changed = at_least_one(rng.random(shape), rng.random((count, 1)) ** 2)
    # The smallest step size is a tenth of the spread of the `centres`, and at most 1% of the range.
    # It shrinks as the centres draw together, so that the search can converge.
    finest = np.clip((np.ptp(centres, axis=0) / box.span).max() / 10, 1e-9, 0.01)
    scales = _WIDEST_SCALE * (finest / _WIDEST_SCALE) ** rng.random((count, 1))
    moves = scales * box.spans_at(starts) * rng.standard_normal(shape)
    # A discrete variable moves by at least one step, since rounding would undo a smaller move.
    moved = starts + np.copysign(np.maximum(np.abs(moves), box.step), moves)
    if box.categories.any():
        moved = np.where(box.categories > 0, box.low + box.span * rng.random(shape), moved)
    return np.where(changed, moved, starts)
