"""Collective local unimodal search (Arasomwan and Adewumi 2014).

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
        Samples maxT in each search. By default 100, or 5 per particle.
    clus_radius
        First radius of the samples, as a share of the range.
    clus_min_factor
        minR, where the factor q on the radius starts.
    clus_max_factor
        maxR, where that factor ends.
    clus_batch_size
        Samples evaluated together; 1 updates the radius after every one.
    """

    clus_samples: Annotated[int | None, Option(None, whole(1))]
    clus_radius: Annotated[float, Option(0.2, POSITIVE)]
    clus_min_factor: Annotated[float, Option(0.01, POSITIVE)]
    clus_max_factor: Annotated[float, Option(2.0, POSITIVE)]
    clus_batch_size: Annotated[int, Option(10, whole(1))]


def collective_search(swarm: Swarm[Any], options: CLUSOptions) -> Search[None]:
    """Sample around points whose coordinates are donated by random personal bests."""
    box, rng = swarm.box, swarm.rng
    count = options["clus_samples"] or min(100, 5 * swarm.size)
    factors = np.linspace(options["clus_min_factor"], options["clus_max_factor"], count + 1)[1:]
    radius = options["clus_radius"]
    for first in range(0, count, options["clus_batch_size"]):
        batch_factors = factors[first : first + options["clus_batch_size"]]
        shape = len(batch_factors), box.dimension
        particles, donors, noise = rng.random((3, *shape))
        particles, donors = (particles * swarm.size).astype(int), (donors * shape[1]).astype(int)
        centres = copy_by_place(swarm.personal_points[particles, donors], donors, box)
        # Within a batch the radius changes as if every sample failed, which nearly all do.
        radii = radius * np.cumprod(batch_factors) / batch_factors
        points = box.snap(centres + (2 * noise - 1) * radii[:, None] * box.span)
        costs = (yield Batch(box.to_points(points), local=True)).costs
        failed = costs >= np.minimum.accumulate(np.append(swarm.best_cost, costs))[:-1]
        radius *= batch_factors[failed].prod()
        swarm.update_best(points[costs.argmin()], costs.min())
