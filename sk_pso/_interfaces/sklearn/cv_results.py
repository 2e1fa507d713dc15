"""The table ``cv_results_``, with the columns that scikit-learn's own searches give it."""

import contextlib
from collections import Counter
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.exceptions import FitFailedWarning

from ..._core.options import warn
from .folds import DROPPED, Candidate, Fit


def cv_results(candidates: list[Candidate], fits: list[Fit], error_score: Any) -> dict[str, Any]:
    """Return the columns. `fits` holds the folds of the first candidate, then of the next."""
    _report_failures([fit for fit in fits if fit is not DROPPED], error_score)
    is_run = np.reshape([fit is not DROPPED for fit in fits], (len(candidates), -1))
    columns: dict[str, Any] = {}

    def add(name: str, values: list[Any], *, by_fold: bool) -> None:
        table = np.where(is_run, np.array(values, dtype=float).reshape(is_run.shape), np.nan)
        columns.update({f"split{i}_{name}": fold for i, fold in enumerate(table.T) if by_fold})
        # A dropped candidate has no mean score, since its few folds may have been the easy ones.
        counted = is_run | by_fold
        with np.errstate(invalid="ignore"):  # a score may be infinite
            means, deviations = table.mean(axis=1, where=counted), table.std(axis=1, where=counted)
        columns.update({f"mean_{name}": means, f"std_{name}": deviations})
        if by_fold and not np.isfinite(table[is_run]).all():
            warn(f"One or more of the {name.partition('_')[0]} scores are non-finite: {means}")

    for name in "fit_time", "score_time":
        add(name, [fit[name] for fit in fits], by_fold=False)
    for name in dict.fromkeys(name for candidate in candidates for name in candidate):
        columns[f"param_{name}"] = _parameter_column(candidates, name)
    columns["params"], worked = candidates, [fit for fit in fits if not fit["fit_error"]]
    several = (fit["test_scores"] for fit in worked if isinstance(fit["test_scores"], dict))
    for metric in next(several, ["score"]):
        for part in (part for part in ("test", "train") if f"{part}_scores" in worked[0]):
            scores = [error_score if fit["fit_error"] else fit[f"{part}_scores"] for fit in fits]
            scores = [score[metric] if isinstance(score, dict) else score for score in scores]
            add(f"{part}_{metric}", scores, by_fold=True)
            if part == "test":
                columns[f"rank_test_{metric}"] = _ranks(columns[f"mean_test_{metric}"])
    return columns


def _ranks(means: np.ndarray) -> np.ndarray:
    """Rank the highest score first. All candidates without a score share the last rank."""
    ranks = rankdata(-means, method="min", nan_policy="omit")
    return np.where(np.isnan(means), np.sum(~np.isnan(means)) + 1, ranks).astype(np.int32)


def _parameter_column(candidates: list[Candidate], name: str) -> np.ma.MaskedArray:
    """Return the values of a parameter, masked for the candidates that lack it."""
    values = {row: given[name] for row, given in enumerate(candidates) if name in given}
    dtype = np.dtype(object)
    with contextlib.suppress(ValueError):  # the values may be sequences of different lengths
        if (array := np.array(list(values.values()))).ndim == 1 and array.dtype.kind != "U":
            dtype = array.dtype
    column = np.ma.masked_all(len(candidates), dtype)
    for row, value in values.items():
        column[row] = value
    return column


def _report_failures(fits: list[Fit], error_score: Any) -> None:
    errors = Counter(fit["fit_error"] for fit in fits if fit["fit_error"])
    details = "".join(f"\n\n{n} fits failed with this error:\n{text}" for text, n in errors.items())
    details = f'Pass error_score="raise" to stop at the first error.{details}'
    if errors.total() == len(fits):
        raise ValueError(f"All the {len(fits)} fits failed, so check the estimator. {details}")
    if errors:
        share = f"{errors.total()} fits failed out of a total of {len(fits)}"
        warn(f"{share}, and their scores are {error_score}. {details}", FitFailedWarning)
