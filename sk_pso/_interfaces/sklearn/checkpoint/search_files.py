"""Finding the checkpoint of a search, and checking by new fits that its scores still hold.

Several searches may be given one path, as the folds of a nested cross-validation are, and each then
gets a file of its own. They are told apart by a digest of everything that went into the search.
That digest can also change with state that has no bearing on the scores, so a file is tried too if
only its `Outline`, a coarser digest, matches. No digest sees into code or external files, so only
fitting some candidates again shows that a file is right.
"""

import contextlib
import glob
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

from ...._core import Floats, is_real, warn
from ...._driver.journal.locks import FileInUseError
from ...._driver.journal.verification import MOST_RETRIED, REMEDY, is_repeatable
from ..digest import Digest, Outline
from ..fitter import Fitter
from ..folds import DROPPED, Fit
from ..scores import Row
from .search_checkpoint import SearchCheckpoint, peek

# To check a checkpoint, stored candidates are fitted again. The first is the one at this quantile
# of the ranking, counted from the best. The best candidate's score is the luckiest and may not
# repeat. Poor candidates often all have the same score, which would hide a change.
_GOOD_RANK = 0.25
# A parameter that takes at most this many different strings, such as a kernel's name, may switch
# between pieces of code. Each of its values is therefore checked.
_FEW_WORDS = 5


class StaleError(ValueError):
    """A checkpoint's results no longer hold."""


class SearchFiles:
    """Finds and opens the file of the search whose candidates `fitter` is about to fit."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter, self._validation = fitter, (validation := fitter.validation)
        search, splitter, self._splits = validation.search, validation.splitter, validation.splits
        self._are_random = getattr(splitter, "random_state", 0) is None
        self._are_random &= bool(getattr(splitter, "shuffle", True))
        folds = splitter if self._are_random else self._splits
        problem = validation.inputs, folds, fitter.space.describe()
        scoring = search.scoring, search.error_score, bool(search.return_train_score)
        whole = clone(search.estimator), *problem, *scoring
        self._digests = {"search": Digest(whole).text, "outline": Outline(whole).text}

    def open(self, path: Path, *, verify: bool) -> SearchCheckpoint:
        digest = self._digests["search"]
        beside = path.with_name(f"{path.stem}-{digest[:12]}{path.suffix}")
        # Searches that run side by side must not lock each other's files. So the headers are read
        # without a lock, and only a file that matches is opened.
        if beside.exists() or peek(path).get("search") == digest:
            return self._open(beside if beside.exists() else path, verify)
        others = path.parent.glob(f"{glob.escape(path.stem)}-*{glob.escape(path.suffix)}")
        for other in [path, *sorted(others)] if verify else []:
            if peek(other).get("outline") == self._digests["outline"]:
                with contextlib.suppress(FileInUseError, StaleError):
                    return self._open(other, verify)
        if not peek(path):
            with contextlib.suppress(FileInUseError, StaleError):  # another search was quicker
                return self._open(path, verify)
        warn(
            f"The checkpoint {str(path)!r} belongs to a search with other data, folds, scoring, "
            f"estimator or space, so this one starts anew in {beside.name!r}."
        )
        return self._open(beside, verify)

    def _open(self, path: Path, verify: bool) -> SearchCheckpoint:
        fitter, validation = self._fitter, self._validation
        checkpoint = SearchCheckpoint(path, fitter.space, fitter.scores, len(self._splits))
        checkpoint.races = fitter.races
        try:
            header = checkpoint.header()
            if header and all(header.get(key) != text for key, text in self._digests.items()):
                raise StaleError(checkpoint.refusal("belongs to another search"))
            checkpoint.scan()
            # Random splits would differ on resuming, so the header keeps them.
            if not header:
                indices = ([np.asarray(part).tolist() for part in pair] for pair in self._splits)
                splits = [*indices] if self._are_random else None
                checkpoint.write_header(**self._digests, splits=splits)
            elif header.get("splits"):
                validation.splits = [tuple(map(np.array, pair)) for pair in header["splits"]]
            if verify and (rows := checkpoint.rows):
                change = self._changed_splitter(validation.splits) or self._changed_scores(rows)
                if change:
                    complaint = f"belongs to another search: {change}"
                    raise StaleError(checkpoint.refusal(complaint, REMEDY))
                checkpoint.is_mended = self._is_mended(rows)
            return checkpoint
        except BaseException:
            validation.splits = self._splits
            checkpoint.close()
            raise

    def _changed_splitter(self, stored: list[Any]) -> str | None:
        """Return a complaint if a custom splitter could not have given the `stored` splits."""
        validation = self._validation
        if stored is self._splits or type(validation.splitter).__module__.startswith("sklearn."):
            return None
        draws = stored, self._splits, validation.draw_splits()
        # Whatever two fresh draws have in common is not random, so the stored splits must have it
        # too. Compare the rows of the folds first, and then only their sizes.
        for view in list, len:
            then, now, again = ([view(part) for pair in draw for part in pair] for draw in draws)
            if then != now == again:
                return "it holds other folds than the splitter now gives"
        return None

    def _changed_scores(self, rows: list[Row]) -> str | None:
        """Fit a few candidates again, and return a complaint if their scores have changed."""
        rows = [row for row in rows if _scored(row.fits)]
        ranked = [rows[i] for i in self._fitter.scores.results(rows).costs.argsort(kind="stable")]
        good = int(_GOOD_RANK * len(ranked))
        checked = list(self._covering(ranked[good:] + ranked[:good][::-1]))
        for row, fits in zip(checked, self._fitter.fits(checked)):
            folds = _scored(row.fits)
            stored = _mean_scores(row.fits, folds)

            def repeat(row: Row = row, folds: list[int] = folds) -> Floats:
                return _mean_scores(self._fitter.fits([row])[0], folds)

            if not is_repeatable(stored, [fresh := _mean_scores(fits, folds)], repeat):
                then = f"for {row.candidate} it holds the mean score {stored}"
                return f"{then}, but the estimator and the scorer now give {fresh}"
        return None

    def _covering(self, rows: list[Row]) -> Iterator[Row]:
        """Yield the first row, and each later row with a non-numeric value that is new.

        A value such as a kernel's name or an estimator selects a piece of code, and each piece may
        have changed on its own.
        """
        candidates = [row.candidate for row in rows]
        words: dict[str, set[str]] = defaultdict(set)
        for name, value in (item for candidate in candidates for item in candidate.items()):
            words[name] |= {value} if isinstance(value, str) else set()
        seen: set[tuple[str, Any]] = set()
        for row, candidate in zip(rows, candidates):
            few = {name: v for name, v in candidate.items() if len(words[name]) <= _FEW_WORDS}
            switches = [(name, value) for name, value in few.items() if not _is_numeric(value)]
            choices = {(name, v if isinstance(v, str) else id(v)) for name, v in switches}
            if row is rows[0] or choices - seen:
                seen |= choices
                yield row

    def _is_mended(self, rows: list[Row]) -> bool:
        """Fit a few failed candidates again, and return whether any does better."""
        failed = [row for row in rows if _failures(row.fits)]
        # Try one candidate for each distinct error, judged by the last 200 characters of its text.
        by_error = {str([fit["fit_error"] for fit in row.fits])[-200:]: row for row in failed}
        tried = {row.key: row for row in [*by_error.values()][:MOST_RETRIED]}
        tried |= {row.key: row for row in self._covering(failed)}
        pairs = zip(tried.values(), self._fitter.fits(list(tried.values())))
        return any(_failures(fits) < _failures(row.fits) for row, fits in pairs)


def _is_numeric(value: Any) -> bool:
    is_sequence = isinstance(value, tuple | list | np.ndarray)
    return all(map(_is_numeric, value)) if is_sequence else is_real(value)


def _scores(fit: Fit) -> list[float]:
    scores = np.nan if fit["fit_error"] else fit["test_scores"]
    return [scores[name] for name in sorted(scores)] if isinstance(scores, dict) else [scores]


def _scored(fits: list[Fit]) -> list[int]:
    return [fold for fold, fit in enumerate(fits) if not np.isnan(_scores(fit)).all()]


def _failures(fits: list[Fit]) -> int:
    """Count the folds that have no score, because the fit or the scorer failed."""
    return len(fits) - len(_scored(fits)) - fits.count(DROPPED)


def _mean_scores(fits: list[Fit], folds: list[int]) -> Floats:
    """Return the mean of each metric over some `folds`."""
    return np.mean(np.broadcast_arrays(*(_scores(fits[fold]) for fold in folds)), axis=0)
