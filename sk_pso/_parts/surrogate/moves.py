"""The moves among which the model chooses."""

import numpy as np

from ..._ground.arrays import Floats
from ..._ground.box import Box


def swarm_moves(
    box: Box, rng: np.random.Generator, path: Floats, personal: Floats, superior: Floats, count: int
) -> Floats:
    """Return ways in which one particle might fly next.

    `path` holds its last two positions. Each variable learns from the particle's `personal`
    best and from the better of two rows of `superior`, which is sorted by cost.
    """
    previous, position = path
    shape = count, box.dimension
    teachers = superior[rng.integers(len(superior), size=(2, *shape)).min(axis=0), range(shape[1])]
    inertia, own, social = rng.random((3, *shape))
    flown = position + (
        0.7 * inertia * (position - previous)
        + own * (personal - position)
        + 1.7 * social * (teachers - position)
    )
    # Nothing lies between two categories, so they are inherited whole.
    return np.where(box.categories > 0, np.where(social > own / 2, teachers, personal), flown)


def local_moves(box: Box, rng: np.random.Generator, centres: Floats, count: int) -> Floats:
    """Return changes of a few variables, at many scales, mostly to the first of `centres`."""
    shape = count, box.dimension
    starts = centres[(len(centres) * rng.random(count) ** 2).astype(int)]
    draws = rng.random(shape)
    changed = draws <= np.maximum(rng.random((count, 1)) ** 2, draws.min(axis=1, keepdims=True))
    # The finest scale follows the centres as they draw together.
    finest = np.clip((np.ptp(centres, axis=0) / box.span).max() / 10, 1e-9, 0.01)
    scales = 0.4 * (finest / 0.4) ** rng.random((count, 1))
    moves = scales * box.span * rng.standard_normal(shape)
    moved = starts + np.copysign(np.maximum(np.abs(moves), box.step), moves)
    if box.categories.any():
        moved = np.where(box.categories > 0, box.low + box.span * rng.random(shape), moved)
    return np.where(changed, moved, starts)
