"""The options that several swarms share. A swarm may give any of them a default of its own."""

from typing import Annotated, Any, Literal, TypedDict

from ..._core.options import NUMBERS, POSITIVE, Option, Rule, documented, is_real, one_of, whole

Inertia = float | tuple[float, float] | Literal["random"]
Boundary = Literal["clip", "random", "mean"]


def _as_pair(value: Any) -> tuple[Any, Any]:
    first, last = (value, value) if is_real(value) else value
    return first, last


_WEIGHTS = Rule(
    "a number, a (first, last) pair or 'random'",
    lambda w: w == "random" if isinstance(w, str) else NUMBERS.accepts(_as_pair(w)),
    lambda w: w if isinstance(w, str) else NUMBERS.convert(_as_pair(w)),
)
INERTIA = Option((0.9, 0.4), _WEIGHTS)
ACCELERATION = Option(2.0, POSITIVE)
BOUNDARY = Option("clip", one_of("clip", "random", "mean"))


@documented
class SwarmOptions(TypedDict, total=False):
    """The option of every swarm.

    Parameters
    ----------
    swarm_size
        Number of particles, or for a swarm that shrinks, its first number. By default it grows with
        the budget.
    """

    swarm_size: Annotated[int | None, Option(None, whole(2))]


@documented
class MotionOptions(SwarmOptions, total=False):
    """The options of the swarms whose particles have velocities.

    Parameters
    ----------
    acceleration
        Strength c of the pull towards remembered points.
    max_speed
        Largest speed, as a share of each variable's range.
    boundary
        What happens to a coordinate that leaves the bounds. With 'clip' it stops at the bound and
        turns back at half its speed. With 'random' it goes to a random place, and with 'mean' to
        the mean of the personal bests.
    """

    acceleration: Annotated[float, ACCELERATION]
    max_speed: Annotated[float, Option(0.2, POSITIVE)]
    boundary: Annotated[Boundary, BOUNDARY]


@documented
class WeightOptions(MotionOptions, total=False):
    """The option of the swarms that weight the old velocity.

    Parameters
    ----------
    inertia
        Inertia weight: a constant, a pair between which it moves linearly over the budget, or
        'random' for a draw from 0.5 to 1 in each generation.
    """

    inertia: Annotated[Inertia, INERTIA]
