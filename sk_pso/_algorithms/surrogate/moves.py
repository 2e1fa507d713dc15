"""The moves among which the model chooses."""

import numpy as np

from ..._core import Box, Floats, at_least_one

_INERTIA, _SOCIAL_PULL = 0.7, 1.7  # the largest weights, near those of constricted PSO
_WIDEST_SCALE = 0.4  # of a local move, as a share of the range


def swarm_moves(
    box: Box, rng: np.random.Generator, path: Floats, personal: Floats, superior: Floats, count: int
) -> Floats:
    """Return ways in which one particle might move next.

    `path` holds its last two positions. Each variable learns from the particle's `personal`
    best and from the better of two rows of `superior`, which is sorted by cost.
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
    # Nothing lies between two categories, so they are inherited whole.
    return np.where(box.categories > 0, np.where(social > own / 2, exemplars, personal), moved)


def local_moves(box: Box, rng: np.random.Generator, centres: Floats, count: int) -> Floats:
    """Return changes of a few variables, at many scales, mostly to the first of `centres`."""
    shape = count, box.dimension
    starts = centres[(len(centres) * rng.random(count) ** 2).astype(int)]
    changed = at_least_one(rng.random(shape), rng.random((count, 1)) ** 2)
    # The finest scale follows the centres as they draw together.
    finest = np.clip((np.ptp(centres, axis=0) / box.span).max() / 10, 1e-9, 0.01)
    scales = _WIDEST_SCALE * (finest / _WIDEST_SCALE) ** rng.random((count, 1))
    moves = scales * box.spans_at(starts) * rng.standard_normal(shape)
    moved = starts + np.copysign(np.maximum(np.abs(moves), box.step), moves)
    if box.categories.any():
        moved = np.where(box.categories > 0, box.low + box.span * rng.random(shape), moved)
    return np.where(changed, moved, starts)
