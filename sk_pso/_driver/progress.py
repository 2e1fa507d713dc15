"""The progress bar."""

import math
import sys

from .._core import Run


class ProgressBar:
    def __init__(self, title: str, run: Run) -> None:
        from tqdm.auto import tqdm

        total = None if run.limits.maxfev == math.inf else run.limits.maxfev
        stream = sys.stderr or sys.stdout  # a program without a console has neither
        self._run = run
        self._bar = tqdm(
            desc=title, total=total, initial=run.nfev, unit="eval", file=stream, disable=not stream
        )

    def update(self) -> None:
        self._bar.set_postfix_str(f"best {self._run.best_value:.6g}", refresh=False)
        self._bar.update(self._run.nfev - self._bar.n)

    def close(self) -> None:
        self._bar.close()
