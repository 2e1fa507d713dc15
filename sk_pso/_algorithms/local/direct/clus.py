"""Collective local unimodal search (Arasomwan and Adewumi 2014).

Each coordinate of a sample is a random coordinate of a random personal best, plus uniform noise
within a radius. A better sample replaces the swarm's best point. If sample t of maxT fails, the
radius is multiplied by q = minR + (maxR - minR) t / maxT. So the radius soon becomes tiny, and most
samples only recombine coordinates.

The formulas are reconstructed from the paper's prose.
"""

from typing import Annotated, Any, TypedDict

import numpy as np

from ...._core import Batch, Search
from ...._core.options import POSITIVE, Option, documented, whole
from ...swarms.base import Swarm, copy_by_place


@documented
class CLUSOptions(TypedDict, total=False):
    """The options of collective local unimodal search.

    Parameters
    ----------
    clus_samples
        Number maxT of samples in each search. By default 5 for each particle, up to 100.
    clus_radius
        First radius of the samples, as a share of the range.
    clus_min_factor
        Each sample that fails multiplies the radius by a factor q, which rises linearly over the
        samples of a search. This is minR, the value from which q starts.
    clus_max_factor
        The value maxR that q reaches at the last sample.
    clus_batch_size
        Number of samples that are evaluated together. With 1, the radius is updated after each.
    """

    clus_samples: Annotated[int | None, Option(None, whole(1))]
    clus_radius: Annotated[float, Option(0.2, POSITIVE)]
    clus_min_factor: Annotated[float, Option(0.01, POSITIVE)]
    clus_max_factor: Annotated[float, Option(2.0, POSITIVE)]
    clus_batch_size: Annotated[int, Option(10, whole(1))]


def collective_search(swarm: Swarm[Any], options: CLUSOptions) -> Search[None]:
    """Sample around points whose coordinates are donated by random personal bests."""
    box, rng = swarm.box, swarm.rng
    # The swarm is small when the budget is, and 100 samples in each generation would then use up
    # most of that budget.
    count = options["clus_samples"] or min(100, 5 * swarm.size)
    factors = np.linspace(options["clus_min_factor"], options["clus_max_factor"], count + 1)[1:]
    radius = options["clus_radius"]
    for first in range(0, count, options["clus_batch_size"]):
        batch_factors = factors[first : first + options["clus_batch_size"]]
        shape = len(batch_factors), box.dimension
        particles, donors, noise = rng.random((3, *shape))
        particles, donors = (particles * swarm.size).astype(int), (donors * shape[1]).astype(int)
        centres = copy_by_place(swarm.personal_points[particles, donors], donors, box)
        # Within a batch the radius changes as if every sample failed, which nearly all do. It is
        # corrected once the results are known.
        radii = radius * np.cumprod(batch_factors) / batch_factors
        points = box.snap(centres + (2 * noise - 1) * radii[:, None] * box.span)
        costs = (yield Batch(box.to_points(points), local=True)).costs
        failed = costs >= np.minimum.accumulate(np.append(swarm.best_cost, costs))[:-1]
        radius *= batch_factors[failed].prod()
        swarm.update_best(points[costs.argmin()], costs.min())
