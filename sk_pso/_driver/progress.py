"""The progress bar."""

import math
import sys

from .._core import Run

BUSY_ENOUGH = 0.8


class Occupancy:
    """How much of the workers the batches fill, were all tasks equally long."""

    def __init__(self, workers: int, remedy: str) -> None:
        self._workers, self._remedy = workers, remedy
        self._tasks = self._slots = 0

    def add(self, tasks: int) -> None:
        self._tasks += tasks
        self._slots += math.ceil(tasks / self._workers) * self._workers

    def __str__(self) -> str:
        if self._workers == 1 or not self._slots:
            return ""
        share = self._tasks / self._slots
        remedy = f" (try {self._remedy})" if self._remedy and share < BUSY_ENOUGH else ""
        return f", {self._workers} workers {share:.0%} busy{remedy}"


class ProgressBar:
    def __init__(self, title: str, run: Run, workers: int) -> None:
        from tqdm.auto import tqdm

        total = None if run.limits.maxfev == math.inf else run.limits.maxfev
        stream = sys.stderr or sys.stdout  # a program without a console has neither
        self._run = run
        self._occupancy = Occupancy(workers, 'batch_size="auto"' * (run.width < workers))
        self._bar = tqdm(
            desc=title, total=total, initial=run.nfev, unit="eval", file=stream, disable=not stream
        )

    def update(self, batch_size: int) -> None:
        self._occupancy.add(batch_size)
        self._bar.set_postfix_str(
            f"best {self._run.best_value:.6g}{self._occupancy}", refresh=False
        )
        self._bar.update(self._run.nfev - self._bar.n)

    def close(self) -> None:
        self._bar.close()
