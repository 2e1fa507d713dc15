"""What the record holds near a trust region, whoever asked for it."""

from typing import Any, NamedTuple

import numpy as np

from ...._core import Floats, Indices, Status
from ...surrogate.model import with_penalties_as_failures
from ..subspace import Subspace
from .quadratic_fit import Quadratics, fit_quadratics
from .region import Region

# The models hold this many of the nearest points for each coefficient of a quadratic. To bound
# their time, they hold at most _MOST_POINTS, or three for each variable if that is more.
# Points without a value can add as many again to the models of the constraints.
_POINTS_PER_TERM, _MOST_POINTS = 1.5, 120
REACH = 1.5  #: A result within this multiple of the radius counts as in the region.


class Nearby(NamedTuple):
    """Results in the order of their distance, so the first is that of the region's centre."""

    rows: Indices
    points: Floats
    offsets: Floats
    # The objective, and then constraints that are met at or below 0. Only the objective can be NaN,
    # as it is where ``keep_feasible`` kept it from being called.
    values: Floats
    costs: Floats

    @property
    def informative(self) -> Floats:
        """The offsets at which as much is known as at the centre."""
        return self.offsets[np.isfinite(self.values[:, 0]) | np.isnan(self.values[0, 0])]

    def models(self, region: Region) -> Quadratics:
        changes = self.values - self.values[0]
        axes = region.axes / np.linalg.norm(region.axes, axis=0)
        models = fit_quadratics(self.offsets, np.nan_to_num(changes), axes)
        if (has_value := np.isfinite(changes[:, 0]))[0] and not has_value.all():
            objective = fit_quadratics(self.offsets[has_value], changes[has_value, :1], axes)
            models.slopes[:1], models.hessians[:1] = objective
        return models


def results_near(region: Region, subspace: Subspace, first_row: int = 0) -> Nearby:
    """Return the nearest results from `first_row` on, of those with the same held variables."""
    run, n = subspace.run, subspace.dimension
    known = with_penalties_as_failures(run.record.evaluations())
    results = run.judged(known.points, run.record.results(known.rows))
    values = results.one_sided(run.tolerance.at(region.centre))
    values[np.isin(known.status, [Status.STOPPED_EARLY, Status.FAILED]), 0] = np.nan
    # A constraint of -inf is met, and counts as the lowest finite one.
    lowest = values.min(axis=0, where=np.isfinite(values), initial=0)
    values[:, 1:] = np.maximum(values[:, 1:], lowest[1:])
    values[np.isinf(values)] = np.nan

    differs = np.abs(run.box.effective(known.points) - region.centre) > 0
    is_usable = ~np.delete(differs, subspace.variables, axis=1).any(axis=1)
    is_usable &= np.isfinite(values[:, 1:]).all(axis=1) & (known.rows >= first_row)
    # A point without a value is of use only if the constraints can explain that.
    is_usable &= np.isfinite(values[:, 0]) | (values[:, 1:] > 0).any(axis=1)
    firsts = np.unique(run.box.keys(known.points), return_index=True)[1]
    is_usable &= np.isin(np.arange(len(is_usable)), firsts)  # a repeat tells nothing of the slopes
    offsets = region.offsets(known.points)
    distances = np.where(is_usable, np.linalg.norm(offsets, axis=1), np.inf)
    most = int(min(_POINTS_PER_TERM * (n + 1) * (n + 2) / 2, max(_MOST_POINTS, 3 * n)))
    order = distances.argsort(kind="stable")[: is_usable.sum()]
    # The latest results in the region join however many lie closer, or the search would not learn
    # from its own steps.
    is_latest = (known.rows >= run.record.size - 2 * (n + 1) - run.width) & (distances < REACH)
    # Points without a value inform only the constraints, so they must not displace those with one.
    has_value = np.isfinite(values[order, 0])
    place = np.where(has_value, has_value.cumsum() - 1, np.arange(len(order)))
    near = order[(place < most) | is_latest[order]]
    columns: Any = known.rows, known.points, offsets, values, results.costs
    return Nearby(*(column[near] for column in columns))
