"""PSO with inner variable learning (Wu, Pedrycz, Ma, Qiu, Li and Liu 2014).

It suits problems in which some variables, called symmetric, have a known relation at the optimum,
such as being equal. Then one variable that is right gives all the others. A particle that has
improved or mutated tries each symmetric variable as the model for the rest, and moves to the best
of those points. A particle that is trapped gets a Gaussian mutation.

The formulas are reconstructed from the paper's prose, and the default values are guesses.
"""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from ..._core import Batch, Box, Floats, Indices, Run, Search, better_half
from ..._core.options import NON_NEGATIVE, NUMBERS, SHARE, Option, Rule, declared, documented, whole
from .base import copy_by_place
from .inertia import InertiaOptions, InertiaSwarm
from .options import ACCELERATION, BOUNDARY, Boundary

_LABELS = Rule(
    "a list of distinct variable indices, or of parameter names when tuning",
    lambda labels: not isinstance(labels, str) and len(set(labels)) == len(labels),
    lambda labels: tuple(x if isinstance(x, str) else whole(0).apply("", x) for x in labels),
)
_FACTORS = NUMBERS.only("a sequence of finite numbers other than 0", all)


@documented
class IVLOptions(InertiaOptions, total=False):
    """The options of PSO with inner variable learning.

    Parameters
    ----------
    symmetric
        The variables that learn from each other, by index, or by name when tuning. By default all.
    shift
        With `scale`, the relation between the symmetric variables: scale * (x - shift) is taken to
        be the same for all of them at the optimum. Give one number for each. If neither option is
        given, the variables are taken to have the same relative place within their bounds.
    scale
        The factors in that relation, one for each symmetric variable; see `shift`.
    trap_generations
        Generations m without improvement after which a particle is tested for being trapped. It is
        trapped, and mutates, if both its value and its position have almost stopped changing.
    trap_change
        Change k1 in value below which a particle may be trapped, as a share of the spread of values
        in the better half of the swarm. The threshold falls to 0 over the budget.
    trap_distance
        Move k2 below which a particle may be trapped, as a share of the range (root mean square
        over the variables).
    mutation_generations
        Generations n without improvement that force a mutation.
    mutation_decay
        Share g by which mutations shrink over the budget. At first their standard deviation is the
        whole range.
    """

    acceleration: Annotated[float, ACCELERATION]
    boundary: Annotated[Boundary, BOUNDARY.with_default("mean")]
    symmetric: Annotated[Sequence[int] | Sequence[str] | None, Option(None, _LABELS)]
    shift: Annotated[Sequence[float] | Floats | None, Option(None, NUMBERS)]
    scale: Annotated[Sequence[float] | Floats | None, Option(None, _FACTORS)]
    trap_generations: Annotated[int, Option(10, whole(1))]
    trap_change: Annotated[float, Option(1e-4, NON_NEGATIVE)]
    trap_distance: Annotated[float, Option(1e-4, NON_NEGATIVE)]
    mutation_generations: Annotated[int, Option(50, whole(1))]
    mutation_decay: Annotated[float, Option(0.9, SHARE)]


class IVLSwarm(InertiaSwarm[IVLOptions]):
    """After improving or mutating, a particle tries copying each variable's value to the others."""

    Options = IVLOptions
    options_of_step = tuple(n for n in declared(Options) if n.startswith(("trap", "mutation")))

    def __init__(self, run: Run, options: IVLOptions) -> None:
        super().__init__(run, options)
        self.symmetric, self.shift, self.scale = _read_relation(self.box, options)
        self.previous_positions, self.previous_costs = self.positions, self.costs

    @classmethod
    def check(cls, box: Box, options: IVLOptions) -> None:
        super().check(box, options)
        _read_relation(box, options)

    def step(self) -> Search[None]:
        trapped = self._trapped()
        if len(trapped):
            self._mutate(trapped)
            yield from self._learn(trapped)
        self.previous_positions, self.previous_costs = self.positions.copy(), self.costs.copy()
        yield from super().step()
        yield from self._learn(np.flatnonzero(self.stalls == 0))

    def propose(self, count: int) -> Floats:
        """Return possible next generations, in the first of which improved particles imitate."""
        generations = super().propose(count)
        for particle in np.flatnonzero(self.stalls == 0) if len(self.symmetric) > 1 else ():
            points = self.imitations(self.positions[particle])[: count // 2]
            generations[: len(points), particle] = points
        return generations

    def imitations(self, position: Floats) -> Floats:
        """Return a point for each related variable, in which its value sets all the others."""
        models = self.symmetric[:, None]
        points = np.tile(position, (len(models), 1))
        if self.options["shift"] is None and self.options["scale"] is None:
            related = copy_by_place(position[models], models, self.box)
            points[:, self.symmetric] = related[:, self.symmetric]
        else:
            points = self.box.to_points(points)
            common = self.scale * (points[0, self.symmetric] - self.shift)
            points[:, self.symmetric] = common[:, None] / self.scale + self.shift
            points = self.box.to_positions(points)
        return self.box.snap(points)

    def _learn(self, particles: Indices) -> Search[None]:
        """Move each of `particles` to the best point from `imitations`, even if that is worse."""
        for particle in particles if len(self.symmetric) > 1 else ():
            points = self.imitations(self.positions[particle])
            costs = (yield Batch(self.box.to_points(points))).costs
            point, cost = points[costs.argmin()], costs.min()
            self.positions[particle], self.costs[particle] = point, cost
            if cost < self.personal_costs[particle]:
                self.personal_points[particle], self.personal_costs[particle] = point, cost
                self.stalls[particle] = 0
                self.update_best(point, cost)

    def _trapped(self) -> Indices:
        """Return the particles that stand still, or have gone too long without a gain."""
        options = self.options
        spread = np.ptp(self.costs[better_half(self.costs)])
        threshold = options["trap_change"] * spread * (1 - self.progress)
        flat = np.abs(self.costs - self.previous_costs) <= threshold
        moves = (self.positions - self.previous_positions) / self.box.span
        still = np.sqrt((moves**2).mean(axis=1)) < options["trap_distance"]
        overdue = (self.stalls > 0) & (self.stalls % options["mutation_generations"] == 0)
        return np.flatnonzero((self.stalls >= options["trap_generations"]) & flat & still | overdue)

    def _mutate(self, particles: Indices) -> None:
        size = (1 - self.options["mutation_decay"] * self.progress) * self.box.span
        positions = self.positions.copy()
        positions[particles] += size * self.rng.standard_normal((len(particles), len(size)))
        self.place(positions)


def _read_relation(box: Box, options: IVLOptions) -> tuple[Indices, Floats, Floats]:
    """Return the columns, shifts and scales of the symmetric variables that are not fixed."""
    labels: list[Any] = list(box.labels)
    named = sorted(labels) if options["symmetric"] is None else options["symmetric"]
    for label in named:
        if label not in labels:
            raise ValueError(f"symmetric names {label!r}; choose among the variables {labels}.")
    for name, values in ("shift", options["shift"]), ("scale", options["scale"]):
        if values is not None and len(values) != len(named):
            remedy = f"pass one for each of the {len(named)} symmetric variables"
            raise ValueError(f"{name} has {len(values)} values; {remedy}.")
    columns = np.array([labels.index(label) for label in named], dtype=np.intp)
    free = columns < box.dimension
    shift = np.array(options["shift"] or np.zeros(len(named)))
    scale = np.array(options["scale"] or np.ones(len(named)))
    return columns[free], shift[free], scale[free]
