"""A trust-region search on quadratic models, which are fitted to whatever the record holds nearby.

As in Powell's methods, a step costs one evaluation, and after a poor step the search samples a
direction in which it knows too little. Unlike them it keeps no interpolation set, so it can start
from points that were paid for already. It reads even its own results from the record, since a user
may have evaluated a rounded point in the place of the one that it asked for.
"""

import numpy as np

from ...._core import Floats, Search, is_feasible, row_keys
from ...surrogate.threads import one_blas_thread
from ..subspace import Subspace
from .nearby import REACH, Nearby, results_near
from .plan import Errors, Plan, plan_step
from .region import UNCOVERED, Region, least_covered

# The region grows after a step that has brought this share of its predicted gain, and shrinks after
# one that has brought nothing. It shrinks slowly, since every such step also improves the models.
_GOOD, _GROW, _SHRINK = 0.4, 2.0, 0.9
# The models are trusted if every direction has this coverage. The points that are sampled to
# improve it lie at the share _SAMPLED of the radius.
_COVERED, _SAMPLED = 0.025, 0.25
# A minimum counts as found only once the models show it within the first of these radii. The search
# ends at the second in any case. Both are shares of the variables' scales.
_CONFIRMING_RADIUS, _LEAST_RADIUS = 1e-4, 1e-13
# A step is not worth an evaluation below this share of the radius, and the search has converged if
# it is below the second share of the scales.
_SHORT_STEP, _CONVERGED_STEP = 1e-3, 1e-9
# If a user keeps rounding the points to known ones, the region is finer than their settings.
_MOST_REPEATS = 2
# This many rounds at the end of the budget seek only feasibility, or twice as many with equalities.
_RESTORING_ROUNDS = 4
# The centre moves to a better result in the region. One from before the search must also lie within
# this share of the scales, or a large region would lead every descent to the best known minimum.
_SAME_BASIN = 0.1


def trust_region(subspace: Subspace) -> Search[None]:
    """Search from the subspace's point, feasible or not, until the models promise no more gain."""
    subspace.is_at_minimum = False
    # A parameter that is switched off here has no slope to be found.
    is_active = np.isfinite(subspace.run.box.effective(subspace.point[None])[0])
    subspace.select(subspace.variables[is_active[subspace.variables]])
    if subspace.dimension:
        yield from _TrustRegion(subspace).search()


class _TrustRegion:
    def __init__(self, subspace: Subspace) -> None:
        self.subspace, self.run, self.region = subspace, subspace.run, Region(subspace)
        self.plan: Plan | None = None  # the latest
        self.errors = Errors(np.empty(0), 1.0)
        self.rows_seen = self.run.record.size  # the rows of the record that are not new to it
        self.repeats = 0

    def search(self) -> Search[None]:
        subspace, region, is_in_doubt = self.subspace, self.region, False
        if not self.rows_seen or results_near(region, subspace).offsets[:1].any(axis=1).all():
            yield from subspace.request(subspace.x[None])
        while len((near := self._recentre()).rows):
            if region.radius < _LEAST_RADIUS or self.repeats > _MOST_REPEATS:
                return
            coverage = least_covered(near.informative)[0]
            is_covered, is_restoring = coverage >= _COVERED, self._is_restoring(near)
            if coverage < UNCOVERED or (is_in_doubt and not is_covered):
                yield from self._sample(near, 1.0 if coverage < UNCOVERED else _SAMPLED)
                is_in_doubt = False
                continue
            with one_blas_thread():
                self.plan = plan = plan_step(near, region, self.errors, is_restoring=is_restoring)
            length = np.linalg.norm(plan.step.move)
            has_gain = plan.gain > 1e-14 * abs(plan.merit(near.values[0]))
            if has_gain and (length > _SHORT_STEP or is_restoring):
                is_in_doubt = yield from self._try(near, plan, is_covered)
                continue
            # The models see a minimum at the centre, so they are tested in a smaller region.
            is_small, is_in_doubt = region.radius < _CONFIRMING_RADIUS, True
            if is_covered and is_small:
                subspace.is_at_minimum = bool(plan.models.slopes[0].any())
                if not has_gain or length * region.radius < _CONVERGED_STEP:
                    return
            if is_covered or not is_small:
                region.axes /= 10

    def _recentre(self) -> Nearby:
        """Move to the best new result in the region, and return the results near it."""
        run, region, subspace = self.run, self.region, self.subspace
        if not len((near := results_near(region, subspace)).rows):
            return near
        is_close = np.linalg.norm(near.offsets @ region.axes, axis=1) < _SAME_BASIN
        is_new = (near.rows >= self.rows_seen) | (is_close & (near.costs < subspace.cost))
        is_new &= np.linalg.norm(near.offsets, axis=1) < REACH
        is_new[0], self.rows_seen = True, run.record.size
        points = near.points[is_new]
        subspace.keep_best(points, run.judged(points, run.record.results(near.rows[is_new])))
        has_value = np.isfinite(near.values[0, 0])
        scores = self.plan.merit(near.values) if self.plan and has_value else near.costs
        best = np.nan_to_num(scores[is_new], nan=np.inf).argmin()
        region.centre = points[best]
        return results_near(region, subspace) if near.offsets[is_new][best].any() else near

    def _evaluate(self, offsets: Floats) -> Search[Nearby]:
        """Evaluate those of the `offsets` that are untried, and return the new usable results."""
        run, subspace, xs = self.run, self.subspace, self.region.xs(offsets)
        tried = row_keys(run.record.kept()[1])
        if len(xs := xs[~np.isin(row_keys(subspace.to_points(xs)), tried)]):
            yield from subspace.request(xs)
            new = row_keys(run.record.kept()[1][len(tried) :])
            self.repeats += bool(np.isin(new, tried).any())
        # An iteration costs about as much as in the searches that take gradients.
        if subspace.evaluations % (subspace.dimension + 1) < len(xs):
            run.counts.end_iteration()
        return results_near(self.region, subspace, self.rows_seen)

    def _sample(self, near: Nearby, length: float) -> Search[None]:
        """Evaluate points in the directions that are covered least, downhill if that is known."""
        region, n = self.region, self.subspace.dimension
        lean = -self.plan.models.slopes[0] if self.plan else self.run.rng.standard_normal(n)
        offsets = region.spread(near.informative, np.zeros(n), length, self.run.width, lean)
        new = yield from self._evaluate(offsets)
        is_informative = np.isfinite(new.values[:, 0]) | np.isnan(near.values[0, 0])
        if not (np.linalg.norm(new.offsets[is_informative], axis=1) > _SAMPLED / 2.5).any():
            # The points have failed, or bounds or rounding have kept them near the centre. The next
            # ones go less far, and to a random side.
            region.axes *= 0.7
            self.plan = None

    def _try(self, near: Nearby, plan: Plan, is_covered: bool) -> Search[bool]:
        """Evaluate the planned step, adapt the region, and return whether the step was poor."""
        region, move = self.region, plan.step.move
        length, known = float(np.linalg.norm(move)), np.vstack([near.informative, move])
        others = region.spread(known, move, _SAMPLED, self.run.width - 1, -plan.models.slopes[0])
        new = yield from self._evaluate(np.vstack([move, others]))
        misses = np.linalg.norm(new.offsets - move, axis=1)
        if not (misses < _SAMPLED / 2).any():
            region.axes *= min(length, 1) / 2
            return False
        values, inequalities = new.values[misses.argmin()], self.run.best.results.inequalities
        errors = np.abs(values - near.values[0] - plan.models.changes(move))
        count = 0 if inequalities is None else inequalities.shape[1]
        self.errors = Errors(errors[1 : 1 + count], length * region.radius)
        ratio = (plan.merit(near.values[0]) - plan.merit(values)) / plan.gain
        if ratio > 0:
            factor = max((_GROW if ratio > _GOOD else 1) * length, 0.5)
        else:
            factor = _SHRINK * max(length, 0.5) ** 0.5 if is_covered else _SHRINK**0.5
        self._recentre()
        region.reshape(plan.step, factor)
        return not ratio > 0

    def _is_restoring(self, near: Nearby) -> bool:
        """Whether to seek only feasibility, as the budget is ending or the centre has no value."""
        run = self.run
        has_equalities = near.values.shape[1] > 1 + run.best.results.constraints().shape[1]
        is_late = self.subspace.budget <= _RESTORING_ROUNDS * (1 + has_equalities) * run.width
        return bool(np.isnan(near.values[0, 0]) or (is_late and not is_feasible(near.costs[0])))
