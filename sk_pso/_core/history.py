"""The convergence curve of a run, in bounded memory."""

import numpy as np

HISTORY_FIELDS = np.dtype([("nfev", np.int64), ("fun", np.float64), ("local", np.bool_)])


class History:
    """The best value against the number of evaluations, which becomes ``result.history``.

    A row is added when the best value changes, and when a local search begins or ends.
    """

    # Beyond this many rows the history is thinned out, so that a long run needs bounded memory.
    MOST_ROWS = 2000

    def __init__(self) -> None:
        self._rows: list[tuple[int, float, bool]] = []
        self._latest = (0, np.inf, False)
        self._spacing = 0

    def note(self, nfev: int, value: float, local: bool) -> None:
        """Record that the best value was `value` after `nfev` evaluations.

        `local` says whether the latest of those evaluations came from a local search.
        """
        previous, self._latest = self._latest, (nfev, value, local)
        if previous[0] and previous[1:] != (value, local):
            self._keep(previous)
        if previous[1] != value:
            self._keep(self._latest)

    def _keep(self, row: tuple[int, float, bool]) -> None:
        # In a long run, drop a row that comes too few evaluations after the previous one. The
        # required gap is at most 2% of the evaluations so far, so early rows stay dense for a plot
        # with a logarithmic axis.
        if self._rows and row[0] - self._rows[-1][0] <= min(self._spacing, row[0] // 50):
            return
        self._rows.append(row)
        if len(self._rows) > self.MOST_ROWS:
            # The history is too long, so thin it out. The new least gap between rows leaves about
            # 500 of them over the whole run, besides the dense early ones.
            self._spacing = row[0] // 500 + 1
            rows, self._rows = self._rows, []
            for old in rows:
                self._keep(old)

    def table(self) -> np.ndarray:
        """Return the rows as a structured array, ending with the latest state."""
        unsaved = self._latest[0] and self._rows[-1:] != [self._latest]
        return np.array([*self._rows, self._latest] if unsaved else self._rows, HISTORY_FIELDS)
