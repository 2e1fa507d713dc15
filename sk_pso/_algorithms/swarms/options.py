"""The options that several swarms take, each with defaults of its own."""

from typing import Annotated, Any, Literal, TypedDict

from ..._core.options import NUMBERS, POSITIVE, Option, Rule, is_real, one_of, whole

Inertia = float | tuple[float, float] | Literal["random"]
Boundary = Literal["clip", "random", "mean"]


def inertia_option(default: Inertia) -> Option:
    rule = Rule(
        "a number, a (first, last) pair or 'random'",
        lambda w: w == "random" if isinstance(w, str) else NUMBERS.accepts(as_pair(w)),
        lambda w: w if isinstance(w, str) else NUMBERS.convert(as_pair(w)),
    )
    doc = (
        "Inertia weight: a constant, a pair between which it moves linearly over the budget, "
        "or 'random' for a draw from 0.5 to 1 in each generation."
    )
    return Option(default, rule, doc)


def as_pair(value: Any) -> tuple[Any, Any]:
    first, last = (value, value) if is_real(value) else value
    return first, last


def acceleration_option(default: float) -> Option:
    return Option(default, POSITIVE, "Strength c of the pull towards remembered points.")


def boundary_option(default: Boundary) -> Option:
    doc = (
        "Where a coordinate goes when it leaves the bounds: onto the bound and back at half its "
        "speed, to a random place, "
        "or to the mean of the personal bests."
    )
    return Option(default, one_of("clip", "random", "mean"), doc)


class SwarmOptions(TypedDict, total=False):
    swarm_size: Annotated[
        int | None,
        Option(None, whole(2), "Particles. By default their number grows with the budget."),
    ]


class MotionOptions(SwarmOptions, total=False):
    acceleration: Annotated[float, acceleration_option(2.0)]
    max_speed: Annotated[
        float, Option(0.2, POSITIVE, "Largest speed, as a share of each variable's range.")
    ]
    boundary: Annotated[Boundary, boundary_option("clip")]


class WeightOptions(SwarmOptions, total=False):
    inertia: Annotated[Inertia, inertia_option((0.9, 0.4))]
