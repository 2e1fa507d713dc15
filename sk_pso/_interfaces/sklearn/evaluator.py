"""Getting the results of candidates: from the checkpoint where it has them, or else by fitting."""

from collections.abc import Iterable, Sequence
from typing import Any

import joblib
import numpy as np

from ..._core import Floats
from ..._driver.journal.verification import REMEDY, is_repeatable
from ..._driver.progress import Occupancy
from .batch_search import Candidate, CrossValidation, Fit
from .digest import Digest
from .score_table import ScoreTable
from .search_checkpoint import Row, SearchCheckpoint
from .search_space import SearchSpace

Key = list[float] | str  # as in `Row`

_GOOD_RANK = 0.25  # of the candidate to check: the best is the luckiest, and poor ones all tie


class CandidateEvaluator:
    """Fills the `table` of a search of `n_iter` candidates. `settings` are for the checkpoint."""

    def __init__(
        self,
        search: Any,
        validation: CrossValidation,
        space: SearchSpace,
        starts: list[Candidate],
        checkpoint: SearchCheckpoint | None,
        settings: dict[str, Any],
    ) -> None:
        self._search, self._validation, self._space = search, validation, space
        self._checkpoint, self._settings = checkpoint, settings
        self._starts: dict[str, Candidate] = {}
        for position, start in enumerate(starts):
            digest = Digest(start)  # one with code in it may be that of another candidate
            is_unsure = digest.text in self._starts and not digest.is_complete
            self._starts[digest.text + f"-{position}" * is_unsure] = start
        self._start_points = {k: space.point(c, search.estimator) for k, c in self._starts.items()}
        self._is_segment_stored = bool(checkpoint and checkpoint.settings == settings)
        self._reported, self._jobs = 0, joblib.effective_n_jobs(search.n_jobs)
        remedy = 'options={"batch_size": "auto"}' * (not (search.options or {}).get("batch_size"))
        self._occupancy = Occupancy(self._jobs, remedy, warns=search.random_state is not None)
        self.table = ScoreTable(validation, search.refit)

    @property
    def left(self) -> int:
        return int(self._search.n_iter) - len(self.table)

    @property
    def is_replaying(self) -> bool:
        return bool(self._checkpoint and self._checkpoint.replay)

    def waiting_starts(self) -> list[str]:
        done = {row.key for row in self.table.rows if isinstance(row.key, str)}
        return [key for key in self._starts if key not in done][: self.left]

    def observed(self) -> tuple[Floats, Floats]:
        """Return the points and costs of the candidates that lie in the space."""
        rows = self.table.rows
        points = [self._start_points[r.key] if isinstance(r.key, str) else r.key for r in rows]
        table = np.array(points).reshape(len(rows), self._space.space.dimension)
        inside = ~np.isnan(table).any(axis=1)
        return table[inside], self.table.costs(rows)[inside]

    def resume(self, *, verify: bool) -> None:
        """Count the stored rows that cannot be replayed."""
        assert self._checkpoint
        if verify:
            self._verify(self._known([*self._checkpoint.earlier, *self._checkpoint.replay]))
        self._recall(self._checkpoint.earlier)
        if not self._is_segment_stored:
            self._end_replay()

    def costs(self, keys: Sequence[Key], *, is_local: bool = False) -> Floats | None:
        """Evaluate a batch. None means that the checkpoint holds other rows, which now count."""
        checkpoint, first = self._checkpoint, len(self.table)
        iteration = self.table.next_iteration
        if checkpoint:
            if any(row.key != key for row, key in zip(checkpoint.replay, keys)):
                self._end_replay()
                return None
            count = min(len(keys), len(checkpoint.replay))
            self._recall([checkpoint.replay.popleft() for _ in range(count)])
            keys = keys[count:]
        # Fits that run one by one anyway are stored one candidate at a time.
        is_serial = checkpoint and self._jobs == 1
        for group in [[key] for key in keys] if is_serial else filter(None, [keys]):
            self._fit(group, iteration, is_local)
        if keys:
            self.report()
        return self.table.costs(self.table.rows[first:])

    def report(self) -> None:
        """With ``verbose``, print the progress if it is new."""
        table = self.table
        if not self._search.verbose or len(table) == self._reported:
            return
        self._reported = len(table)
        progress = f"{len(table)}/{self._search.n_iter} candidates"
        best = f"best {table.metric or 'score'} {table.best_score:.6g}"
        print(f"{progress}; {best}{self._occupancy}", flush=True)

    def _fit(self, keys: Sequence[Key], iteration: int, is_local: bool) -> None:
        if self._checkpoint:
            self._checkpoint.append(*[{"settings": self._settings}] * (not self._is_segment_stored))
            self._is_segment_stored = True
        candidates = [self._candidate(key) for key in keys]
        fits = self._validation.fits(candidates)
        self._occupancy.add(sum(map(len, fits)))
        self._occupancy.warn_if_idle(len(self.table) / self._search.n_iter)
        rows = [Row(key, iteration, is_local, own) for key, own in zip(keys, fits)]
        self.table.add(rows, candidates)
        if self._checkpoint:
            self._checkpoint.add(rows, candidates)

    def _candidate(self, key: Key) -> Candidate:
        if isinstance(key, str):
            return dict(self._starts[key])
        return self._space.candidates(np.array([key]))[0]

    def _known(self, rows: Iterable[Row]) -> list[Row]:
        """Leave out the rows of candidates that are no longer in ``init``."""
        return [row for row in rows if not isinstance(row.key, str) or row.key in self._starts]

    def _recall(self, rows: Iterable[Row]) -> None:
        rows = self._known(rows)[: self.left]
        self.table.add(rows, [self._candidate(row.key) for row in rows])

    def _end_replay(self) -> None:
        assert self._checkpoint
        self._recall(self._checkpoint.replay)
        self._checkpoint.replay.clear()
        self._is_segment_stored = False

    def _verify(self, rows: list[Row]) -> None:
        """Fit a stored candidate again, and refuse the checkpoint if its scores have changed."""
        if not rows:
            return
        costs = self.table.costs(rows)
        row = rows[costs.argsort(kind="stable")[int(_GOOD_RANK * np.isfinite(costs).sum())]]
        candidate, stored = self._candidate(row.key), _mean_scores(row.fits)

        def repeat() -> Floats:
            scores = _mean_scores(self._validation.fits([candidate])[0])
            return np.full_like(stored, np.nan) if np.isnan(scores).all() else scores

        if not is_repeatable(stored, fresh := [repeat()], repeat):
            assert self._checkpoint
            raise self._checkpoint.refusal(
                f"belongs to another search: for {candidate} it holds the mean score {stored}, "
                f"but the estimator and the scorer now give {fresh[0]}",
                REMEDY,
            )


def _mean_scores(fits: list[Fit]) -> Floats:
    """Return the mean of each metric, over the fits that succeeded."""
    scores = [fit["test_scores"] for fit in fits if not fit["fit_error"]] or [np.nan]
    table = [[s[name] for name in sorted(s)] if isinstance(s, dict) else [s] for s in scores]
    return np.mean(table, axis=0)
