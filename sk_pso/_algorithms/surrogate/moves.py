"""The candidate points that the model scores, and those of `surrogate_pso` in particular.

Its swarm has no state of its own: with n particles, particle i owns the results i, i + n, i + 2n
and so on. Swarm moves combine what good results have found. Local moves refine a good result.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..._core import Box, Evaluations, Floats, Mask, Rng, at_least_one
from .choices import Branch

Gain = Callable[[Floats], Floats]  # scores points by the model, and higher is better

# `surrogate_pso` has four kinds of candidate: random points, moves of the swarm, small changes to
# the best results, and small changes to the best candidates. The option `moves` is divided by these
# numbers to give the count of each kind.
_PER_RANDOM, _PER_SWARM, _PER_LOCAL, _PER_REFINEMENT = 8, 3, 2, 3
CENTRES = 4  # Local changes are made to this many of the best results or candidates.
# The weights of a particle's last step and of the pull towards good results are drawn between 0 and
# these values, which are near those of constricted PSO.
_INERTIA, _SOCIAL_PULL = 0.7, 1.7
# The scale of a local move is at most this share of a variable's range.
_WIDEST_SCALE = 0.4


class Candidates(NamedTuple):
    """The `points` for one proposal, and how to go on from the best of them."""

    points: Floats
    # Given the best points, the model's scores and which variables may change, return further ones.
    refine: Callable[[Floats, Gain, Mask], Floats]
    # Return the particle whose move a point is, or -1 if the swarm keeps no track of that.
    particle_of: Callable[[Floats], int] = lambda point: -1


class Source(Protocol):
    """A swarm of `size` particles, which gives candidates once it has that many results."""

    size: int

    def candidates(
        self, box: Box, rng: Rng, known: Evaluations, pending: int, branch: Branch | None
    ) -> Candidates:
        """Return the candidates while `pending` points are out, most of them in any `branch`."""


@dataclasses.dataclass
class SurrogateSwarm:
    """The source of `surrogate_pso`, which gives about `moves` candidates."""

    size: int
    moves: int

    def candidates(
        self, box: Box, rng: Rng, known: Evaluations, pending: int, branch: Branch | None
    ) -> Candidates:
        points, costs, size = known.points, known.costs, self.size
        drawn = box.low + box.span * rng.random((self.moves // _PER_RANDOM + 1, box.dimension))
        own = np.arange((len(costs) + pending) % size, len(costs), size)
        path = [own[max(len(own) - 2, 0)], own[-1]]
        order = costs.argsort(kind="stable")
        if branch:
            order = order[branch.rows[order]]
        chosen = points[[*path, own[costs[own].argmin()], *order[:size]]]
        chosen = np.where(np.isnan(chosen), box.sample(rng, len(chosen)), chosen)
        moves = swarm_moves(box, rng, chosen, self.moves // _PER_SWARM + 1)
        # The proposal must have one given category, which the moving particle may not have. So its
        # moves are replaced by uniform samples with that category.
        if branch:
            moves = box.sample(rng, len(moves))
            moves[:, branch.column] = branch.choice
        nearby = local_moves(box, rng, chosen[3:][:CENTRES], self.moves // _PER_LOCAL + 1)

        def refine(leaders: Floats, gain: Gain, is_free: Mask) -> Floats:
            return local_moves(box, rng, leaders, self.moves // _PER_REFINEMENT)

        return Candidates(np.vstack([drawn, moves, nearby]), refine)


def swarm_moves(box: Box, rng: Rng, points: Floats, count: int) -> Floats:
    """Return `count` random positions to which one particle might move next.

    `points` holds the particle's last two positions, its personal best, and then the best results,
    sorted by cost. Each variable is pulled towards the personal best, and towards an exemplar,
    which is the better of two of those results.
    """
    (previous, position, personal), superior = points[:3], points[3:]
    shape = count, box.dimension
    exemplars = superior[rng.integers(len(superior), size=(2, *shape)).min(axis=0), range(shape[1])]
    inertia, own, social = rng.random((3, *shape))
    velocity = _INERTIA * inertia * (position - previous) + own * (personal - position)
    moved = position + (velocity + _SOCIAL_PULL * social * (exemplars - position))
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
