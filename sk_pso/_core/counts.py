"""The limits of a run, and how much of them it has used."""

import dataclasses
import enum
import math
import time

# To turn a limit on iterations into a budget, an iteration is taken to cost this many evaluations,
# or one for each worker if that is more.
_TYPICAL_BATCH = 40
# A noisy run with max_time predicts, from its speed so far, how many more evaluations will fit. It
# plans on only this fraction of them, so that it finishes in time.
_TIME_MARGIN = 0.9


class Stop(enum.Enum):
    """Why a run ended. The value of each member is the message in the result."""

    CONVERGED = "The search converged within tol."
    UNCONFIRMED = (
        "The search converged within tol, in that no local search gains. The curvature at x does "
        "not confirm a minimum, which can mean a kink, a bound, noise or a direction without "
        "effect."
    )
    EXPLAINED = "The residuals vanish or look like noise, so no other minimum can be much better."
    AGREED = "Independent descents agree, or have long found no better minimum."
    SPARSE = "No other minimum was sought, because that would make the Jacobian dense."
    LOCAL = "No other minimum was sought, because patience is 0."
    PLATEAU = "The search ended on a plateau, where small changes of x have no effect."
    EXHAUSTED = "Every point of the space was evaluated."
    FLAT = "The objective was the same at every point tried."
    UNBOUNDED = "The objective seems to fall without end; check its sign, or add bounds."
    TARGET = "The value f_target was reached."
    MAXFEV = "The budget of evaluations (maxfev) was spent."
    MAXITER = "The budget of iterations (maxiter) was spent."
    MAX_TIME = "The time limit (max_time) was reached."
    CALLBACK = "`callback` raised `StopIteration`."
    NEAR_BUDGET = "The budget of evaluations or time was spent, or nearly so."
    NO_GAIN = "The patience was spent."
    UNANSWERED = "Nothing was left to hand out, and the last points got no values."
    OVERTAKEN = "The search had converged, but x is a better point that arrived after that."
    INTERRUPTED = "The run was interrupted."


@dataclasses.dataclass(frozen=True)
class Limits:
    """When a run ends. With `tol` at None, a search that has converged starts again."""

    maxfev: float = math.inf
    maxiter: float = math.inf
    max_time: float = math.inf
    f_target: float = -math.inf
    tol: float | None = None
    constraint_tol: float | None = None
    # The number of evaluations, for each variable, that may pass without an improvement before the
    # run ends.
    patience: int | None = None
    # Whether the phases of the search are timed to fit into max_time. A noisy run needs that,
    # because its answer comes from its last evaluations, which must start before the time is up.
    plans_by_clock: bool = False
    # Otherwise, schedules such as that of the inertia follow the clock only once this share of
    # max_time has passed. A generous time limit then has no effect on a seeded run.
    clock_counts_from: float = 0.8


class Counts:
    """The evaluations, iterations and time that a run has used.

    `workers` is the number of points that can be evaluated at once. `nfev` includes the points that
    were `skipped`, at which ``keep_feasible`` kept the objective from being called.
    """

    def __init__(self, limits: Limits, workers: int) -> None:
        self.limits, self.workers = limits, workers
        self.nfev = self.njev = self.nit = self.skipped = 0
        self.without_value = 0  # the points that failed or were skipped
        self.in_flight = 0  # points that were handed out, and have no result yet
        self.inherited = 0  # evaluations from before the search began, as in a warm start
        self._nfev_at_iteration = 0
        self._began = time.monotonic()

    @property
    def unassigned(self) -> int:
        """The number of further points that `maxfev` allows to be handed out."""
        return int(min(self.limits.maxfev - self.nfev - self.in_flight, 2**40))

    @property
    def left(self) -> int:
        """An estimate of the evaluations that remain, for planning. It is at least 1."""
        limits, done = self.limits, self.nfev - self.inherited
        by_iterations = max(_TYPICAL_BATCH, self.workers) * (limits.maxiter + 1 - self.nit)
        by_time = math.inf
        if limits.plans_by_clock and done and (share := self.time_share):
            by_time = _TIME_MARGIN * done * (1 - share) / share
        return int(max(min(self.unassigned, by_iterations, by_time), 1))

    @property
    def progress(self) -> float:
        """The share of the budget that is spent, from 0 to 1."""
        limits, time_share = self.limits, self.time_share
        spent = (self.nfev - self.inherited) / (limits.maxfev - self.inherited)
        clock_counts = limits.plans_by_clock or time_share > limits.clock_counts_from
        return min(max(spent, self.nit / limits.maxiter, time_share * clock_counts), 1.0)

    @property
    def time_share(self) -> float:
        """The share of max_time that has passed."""
        return (time.monotonic() - self._began) / (self.limits.max_time or math.inf)

    @property
    def seconds_left(self) -> float:
        return self.limits.max_time - (time.monotonic() - self._began)

    def inherit(self) -> None:
        """Mark all evaluations so far as a warm start, which does not advance the schedules."""
        self.inherited = self._nfev_at_iteration = self.nfev

    def end_iteration(self, *, is_last: bool = False) -> None:
        """Count an iteration, if every worker could have made an evaluation since the last one.

        Searches that run side by side all call this, and would otherwise use up `maxiter` several
        times as fast. The iteration that `is_last` needs only a single evaluation.
        """
        since = self.nfev - self._nfev_at_iteration
        if since >= (1 if is_last else self.workers) and self.nit < self.limits.maxiter:
            self.nit, self._nfev_at_iteration = self.nit + 1, self.nfev
