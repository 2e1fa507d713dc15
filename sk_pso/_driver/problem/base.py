"""What the driver needs to know of a problem, whether that is a function's or a search's."""

import abc
from typing import Any

from ..._core import Floats, Limits
from ..._methods.base import Method
from ..engine.engine import Engine
from ..workers.pool import Pool


class BaseProblem(abc.ABC):
    """A method with its `options` and `limits`, and the way in which its points are handed out."""

    method: Method[Any]
    options: Any
    limits: Limits
    seed: int
    is_seeded = False  # whether the user chose that seed
    batch_size: int | None = None
    is_immediate = False  # whether a free worker gets its next point without waiting for the rest

    @abc.abstractmethod
    def new_engine(self, seed: int, batch_size: int | None, redone: Floats | None = None) -> Engine:
        """Return the engine for a new run of this problem.

        `redone` holds points that failed in a checkpointed run and are to be evaluated again.
        """

    def settings(self, seed: int) -> dict[str, Any]:
        """Return what must be unchanged for a checkpoint to be replayed, as it reads from JSON."""
        sizes = {"batch_size": self.batch_size} if self.batch_size else {}
        return {"method": self.method.name, "seed": seed, **sizes}

    def current_batch_size(self, pool: Pool) -> int | None:
        """Return how many points can be evaluated at once, which may follow a growing `pool`."""
        return self.batch_size

    def encode(self, xs: Floats) -> Floats:
        """Return the points of the run's box for `xs`, which are in the evaluator's form."""
        return xs

    def decode(self, points: Floats) -> Floats:
        """Return points of the run's box in the form that is evaluated and stored."""
        return points
