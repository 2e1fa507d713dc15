"""The loop of `PSOSearchCV`.

A method proposes candidates. Their scores come from the checkpoint if it holds them, and otherwise
from the fitter.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..._core import Floats, Results
from ..._core.options import resolve, warn
from ..._driver.engine.engine import Engine, Request
from ..._driver.progress import Occupancy
from ..._driver.tuning import launch
from ..._methods.base import Method
from ..._methods.surrogate import Surrogate
from .digest import Digest
from .fitter import Fitter
from .folds import Candidate, Fit
from .score_table import ScoreTable
from .search_checkpoint import Key, Row, SearchCheckpoint
from .search_space import SearchSpace
from .validation import CrossValidation


class SearchLoop:
    """Evaluates candidates into `table`, beginning with those in `starts`, the user's ``init``."""

    def __init__(
        self,
        validation: CrossValidation,
        fitter: Fitter,
        space: SearchSpace,
        starts: list[Candidate],
        occupancy: Occupancy,
    ) -> None:
        self._validation, self._fitter, self._space = validation, fitter, space
        self._search, self._occupancy = validation.search, occupancy
        self.table = ScoreTable(len(validation.splits), self._search.refit)
        self._starts: dict[str, Candidate] = {}
        for position, start in enumerate(starts):
            # Equal candidates have the same hash, and are fitted once. But the hash covers only the
            # names of the user's own functions and classes. Candidates that hold those may differ
            # despite equal hashes, so they are told apart by their position.
            digest = Digest(start)
            is_unsure = digest.text in self._starts and not digest.is_complete
            self._starts[digest.text + f"-{position}" * is_unsure] = start
        self._start_points = {
            key: space.point(start, self._search.estimator) for key, start in self._starts.items()
        }
        # The candidates that are fitted before the method proposes any.
        self._due: list[Key] = list(self._starts)
        # The rows of the checkpoint that the method is expected to ask for again as it is replayed.
        self._stored: dict[Key, Row] = {}
        self._checkpoint: SearchCheckpoint | None = None

    def candidate(self, key: Key) -> Candidate:
        if isinstance(key, str):
            return dict(self._starts[key])
        return self._space.candidates(np.array([key]))[0]

    def known(self, rows: Iterable[Row]) -> list[Row]:
        """Leave out the rows of candidates that are no longer in ``init``."""
        return [row for row in rows if not isinstance(row.key, str) or row.key in self._starts]

    def resume(self, checkpoint: SearchCheckpoint, redone: list[Row]) -> None:
        """Adopt the rows of `checkpoint` except the `redone` ones, and store new rows in it."""
        self._checkpoint, keys = checkpoint, {row.key for row in redone}
        self._due += [row.key for row in redone[: self._left] if row.key not in self._starts]
        self._recall(row for row in checkpoint.earlier if row.key not in keys)
        self._stored = {
            row.key: row for row in self.known(checkpoint.latest) if row.key not in keys
        }
        if redone or not checkpoint.has_segment:
            self._end_replay()

    def run(
        self, method: Method[Any], options: Any, seed: int, batch_size: int | None, immediate: bool
    ) -> None:
        """Search until ``n_iter`` candidates are done, or no more can or may begin."""
        # When the method has nothing new to try, `surrogate_pso` looks for what is left.
        plans = [(method, options), (Surrogate(), resolve({}, Surrogate.options))]
        while not self._must_stop:
            done = {row.key for row in self.table.rows}
            if due := [key for key in self._due if key not in done]:
                self._submit(due, False, lambda _: None)
                while self._fitter.is_busy:
                    self._fitter.advance()
                continue
            # The method's seed and warm start depend only on the search's seed and on the rows so
            # far, so that a resumed search starts the method in the same way and can be replayed.
            rng, earlier = np.random.default_rng([seed, len(self.table)]), self._observed()
            space, budget = self._space.space, self._left
            engines = (launch(*plan, space, rng, budget, earlier, batch_size) for plan in plans)
            if budget <= 0 or not any(self._follow(engine, immediate) for engine in engines):
                break
        if len(self.table) > self._search.n_iter:
            warn("The checkpoint was full, so the new candidates of init go beyond n_iter.")

    @property
    def _left(self) -> int:
        return int(self._search.n_iter) - len(self.table)

    @property
    def _must_stop(self) -> bool:
        return self._validation.stop_requested or (self._fitter.is_late and not self._stored)

    def _follow(self, engine: Engine, immediate: bool) -> bool:
        """Fit the candidates that the engine asks for, and return whether there were any."""
        fitter, has_asked = self._fitter, False

        def tell(request: Request, costs: Floats) -> None:
            engine.tell(request, range(request.size), Results(costs))

        while True:
            may_ask = (fitter.has_room if immediate else not fitter.is_busy) and not self._must_stop
            if may_ask and (request := engine.ask(1 if immediate else engine.run.batch_size)):
                keys, has_asked = list(map(tuple, request.points.tolist())), True
                if not self._submit(keys, request.is_local, functools.partial(tell, request)):
                    return True
            elif fitter.is_busy:
                fitter.advance()
            else:
                return has_asked

    def _submit(self, keys: Sequence[Key], is_local: bool, tell: Callable[[Floats], None]) -> bool:
        """Start a batch of candidates. `tell` gets their costs if all of them are evaluated.

        Return False if a replay has departed from the checkpoint, which holds other candidates than
        these. The batch is then dropped, and the stored candidates are added to the table instead.
        """
        new = [slot for slot, key in enumerate(keys) if key not in self._stored]
        if new and len(self._stored) > len(keys) - len(new):
            self._end_replay()
            return False
        rows = {slot: self._stored.pop(key) for slot, key in enumerate(keys) if slot not in new}
        candidates = [self.candidate(keys[slot]) for slot in new]

        def take(position: int, fits: list[Fit]) -> None:
            slot, self._fitter.has_results = new[position], True
            rows[slot] = Row(keys[slot], self.table.next_iteration, slot, is_local, fits)
            if self._checkpoint:
                self._checkpoint.add(rows[slot], candidates[position])

        def end() -> None:
            self._add(ordered := [rows[slot] for slot in sorted(rows)])
            if self._search.verbose and new and ordered:
                print(f"{self.table.progress(self._search.n_iter)}{self._occupancy}", flush=True)
            if len(ordered) == len(keys):
                tell(self.table.costs(ordered))

        if not new:
            end()
            return True
        if self._checkpoint:
            self._checkpoint.prepare()
        self._occupancy.add(len(new) * len(self._validation.splits))
        self._occupancy.warn_if_idle(len(self.table) / self._search.n_iter)
        self._fitter.submit(candidates, take, end)
        return True

    def _observed(self) -> tuple[Floats, Results]:
        """Return the points and results of the candidates that lie in the space."""
        rows = self.table.rows
        points = [self._start_points[r.key] if isinstance(r.key, str) else r.key for r in rows]
        table = np.array(points).reshape(len(rows), self._space.space.dimension)
        inside = ~np.isnan(table).any(axis=1)
        return table[inside], Results(self.table.costs(rows)[inside])

    def _add(self, rows: list[Row]) -> None:
        self.table.add(rows, [self.candidate(row.key) for row in rows])
        self._fitter.has_results |= bool(rows)

    def _recall(self, rows: Iterable[Row]) -> None:
        """Add stored rows to the table, up to ``n_iter``, and those of ``init`` in any case."""
        numbered = enumerate(self.known(rows))
        self._add([row for i, row in numbered if i < self._left or row.key in self._starts])

    def _end_replay(self) -> None:
        """Stop replaying the checkpoint, and use its remaining rows as a warm start instead."""
        assert self._checkpoint
        self._recall(self._stored.values())
        self._stored, self._checkpoint.has_segment = {}, False
