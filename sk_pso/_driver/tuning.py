"""What `PSOSearchCV` and `PSOSampler` share: checking their options, and the problem of tuning."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core import Batch, Floats, Limits, Results, Run, Search, Space, Stop, declared, resolve
from .._methods.base import Method
from .._methods.names import MethodLike, find
from .engine.engine import Engine
from .problem.base import BaseProblem
from .problem.options import RunOptions
from .workers.options import WorkerOptions

# The relative precision that is assumed for a validation score. Scores such as accuracy change in
# steps, so the tiny finite differences that suit a smooth function would see no slope.
_SCORE_PRECISION = 1e-4


def tuning_method(named: MethodLike, given: Any, instead: str, *shared: str) -> tuple[Any, Any]:
    """Return the `named` method as it tunes, and the `given` options with their defaults.

    Besides the method's own options, only the general ones named in `shared` are allowed. `instead`
    ends the error message for any other general option, and says what to use in its place.
    """
    method, general = find(named), declared(RunOptions, WorkerOptions)
    if not isinstance(given, Mapping | None):
        raise ValueError(f"options={given!r} is not valid; pass a dict.")
    for name in given or ():
        is_relation = name in ("shift", "scale") and name in method.options
        if is_relation or (name in general and name not in (*method.options, *shared)):
            by_ranges = "relate the symmetric parameters by their ranges instead"
            remedy = by_ranges if is_relation else instead
            raise ValueError(f"The option {name!r} does not apply when tuning; {remedy}.")
    known = method.options | {name: general[name] for name in shared}
    if "screening" in known:
        known["screening"] = known["screening"].with_default(True)
    options = resolve(given or {}, known)
    return method.variant(options), options


@dataclasses.dataclass
class TuningProblem(BaseProblem):
    """A method on a space. The `earlier` points and results count towards its `limits`.

    A method may ask for one configuration many times, because discrete parameters round its points.
    The method then gets the stored result, and the engine hands out only new points.
    """

    method: Method[Any]
    options: Any
    space: Space
    limits: Limits = dataclasses.field(default_factory=Limits)
    earlier: tuple[Floats, Results] | None = None
    start: Floats | None = None  # the method's first point
    is_constrained: bool = False

    def new_engine(self, seed: int, batch_size: int | None, redone: Floats | None = None) -> Engine:
        self.method.check(self.space, self.options)
        starts = np.empty((0, self.space.dimension)) if self.start is None else self.start[None]
        facts = self.space, seed, self.limits, starts, self.is_constrained
        run = Run(*facts, wants_descents=False, precision=_SCORE_PRECISION, batch_size=batch_size)
        engine = Engine(run, self._search(run, redone), remembers=True)
        if self.earlier and len(self.earlier[0]):
            engine.observe(*self.earlier)
        return engine

    def _search(self, run: Run, redone: Floats | None) -> Search[Stop]:
        if redone is not None:
            yield Batch(redone)
            run.begin_again(run.starts)
        return (yield from self.method.search(run, self.options))
