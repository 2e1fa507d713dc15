"""The progress bar."""

import math

from .._core import Run


class ProgressBar:
    def __init__(self, title: str, run: Run) -> None:
        from tqdm.auto import tqdm

        total = None if run.limits.maxfev == math.inf else run.limits.maxfev
        self._run, self._bar = run, tqdm(desc=title, total=total, initial=run.nfev, unit="eval")

    def update(self) -> None:
        self._bar.set_postfix_str(f"best {self._run.best_value:.6g}", refresh=False)
        self._bar.update(self._run.nfev - self._bar.n)

    def close(self) -> None:
        self._bar.close()
