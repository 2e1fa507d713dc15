"""The progress bar, and the warning about idle workers."""

import math
import sys

from .._core import Run, warn

# A batch counts as large enough if it keeps at least this fraction of the workers busy.
BUSY_ENOUGH = 0.8
# The warning about idle workers needs at least _MANY_WORKERS of them. It also waits for
# _LEAST_BATCHES batches and for the share _LEAST_PROGRESS of the budget, because the first batches
# of a run are often smaller than the later ones.
_MANY_WORKERS, _LEAST_BATCHES, _LEAST_PROGRESS = 4, 10, 0.1


class Occupancy:
    """The share of the workers that the batches keep busy, if all tasks take equally long.

    `remedy` names the option that would fill the workers. With `warns`, the user is told about it
    once, if over half of the workers are idle. Each point makes `tasks_each` tasks.
    """

    def __init__(self, workers: int, remedy: str, tasks_each: int = 1, *, warns: bool) -> None:
        self._workers, self._remedy, self._tasks_each = workers, remedy, tasks_each
        self.may_warn = warns and bool(remedy) and workers >= _MANY_WORKERS
        self._batches = self._tasks = self._slots = 0

    def add(self, points: int) -> None:
        tasks = points * self._tasks_each
        self._batches, self._tasks = self._batches + 1, self._tasks + tasks
        self._slots += math.ceil(tasks / self._workers) * self._workers

    def warn_if_idle(self, progress: float) -> None:
        is_known = self.may_warn and self._batches >= _LEAST_BATCHES and progress > _LEAST_PROGRESS
        if is_known and self._tasks < self._slots / 2:
            self.may_warn = False
            use = f"Only {self._tasks / self._slots:.0%} of the {self._workers} workers are busy"
            cause = "a seeded run plans for one worker so that it is the same for any number"
            warn(f"{use}, because {cause}. To fill them, pass {self._remedy}.")

    def __str__(self) -> str:
        if self._workers == 1 or not self._slots:
            return ""
        share = self._tasks / self._slots
        remedy = f" (try {self._remedy})" if self._remedy and share < BUSY_ENOUGH else ""
        return f", {self._workers} workers {share:.0%} busy{remedy}"


def time_left(run: Run) -> str:
    seconds = run.counts.seconds_left
    return f", {max(seconds, 0):.0f} s left" if seconds < math.inf else ""


class ProgressBar:
    """The tqdm bar that ``disp=True`` shows."""

    def __init__(self, title: str, run: Run) -> None:
        from tqdm.auto import tqdm

        # With a time limit, the bar's own estimate of the time left would mislead.
        is_counted = run.limits.maxfev < math.inf and run.limits.max_time == math.inf
        total = run.limits.maxfev if is_counted else None
        stream = sys.stderr or sys.stdout  # a program without a console has neither
        output = {"unit": "eval", "file": stream, "disable": not stream}
        self._run, self._bar = run, tqdm(desc=title, total=total, initial=run.nfev, **output)

    def update(self, occupancy: Occupancy) -> None:
        state = f"best {self._run.best.value:.6g}{time_left(self._run)}{occupancy}"
        self._bar.set_postfix_str(state, refresh=False)
        self._bar.update(self._run.nfev - self._bar.n)

    def close(self) -> None:
        self._bar.close()
