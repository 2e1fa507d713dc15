"""The text that `PSOSearchCV.summary` gives."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._core.options import is_real
from .race import standard_error


def summary(table: Mapping[str, Any], metric: str, best: int, account: Mapping[str, Any]) -> str:
    """Describe a search from its ``cv_results_``, and the `account` that its ``fit`` has left.

    A search that was pickled by an earlier release has an empty account.
    """
    lines = _sentences(table, metric, best, account)
    return "\n".join(textwrap.fill(line, 88, subsequent_indent="  ") for line in lines)


def _sentences(table: Any, metric: str, best: int, account: Mapping[str, Any]) -> Iterator[str]:
    splits = [key for key in table if re.fullmatch(rf"split\d+_test_{re.escape(metric)}", key)]
    folds, means = np.transpose([table[key] for key in splits]), table[f"mean_test_{metric}"]
    error, parameters = standard_error(folds[best]), table["params"][best]
    yield f"Winner: {_listed(parameters) or 'no parameters'}."
    yield f"Its mean {account.get('metric', metric)} is {means[best]:.4g}{_doubt(error)}."

    if (own := account.get("own")) is None:
        yield "The estimator's own settings were not tried."
    else:
        moved = {name: table["params"][own][name] for name in account["moved"]}
        settings = "the estimator's own settings" + f" (but with {_listed(moved)})" * bool(moved)
        lead, doubt = means[best] - means[own], standard_error(folds[best] - folds[own])
        if own == best:
            yield f"These are {settings}, so tuning has gained nothing."
        elif not np.isfinite(lead):
            yield f"There is no score for {settings}, or none for the winner."
        else:
            verdict = ", which may be chance" * (not abs(lead) > 2 * doubt)
            yield f"Its lead over {settings} is {lead:+.3g}{_doubt(doubt)}{verdict}."

    is_feasible = np.ones(len(means), dtype=bool)
    for name, (low, high) in account.get("limits", {}).items():
        values = table[f"mean_test_{name}"]
        is_feasible &= (is_met := (low <= values) & (values <= high))
        outcome = "meets" if is_met[best] else "misses"
        yield f"Its {name} of {values[best]:.4g} {outcome} the limits {low:g} to {high:g}."
    if not is_feasible.any():
        yield "No candidate meets the constraints."
    ties = np.delete(is_feasible & (np.abs(means - means[best]) <= error), best).sum()
    if np.isfinite(error):
        yield f"Other candidates within one standard error of it: {ties}."
    if edges := account.get("edges"):
        yield f"On the edge of their range, which may be too narrow: {', '.join(edges)}."

    effort = f"Candidates: {len(means)}"
    if dropped := len(account.get("dropped", ())):
        effort += f", of which racing dropped {dropped}"
    if account:
        effort += f". The search took {account['seconds']:.3g} s"
        effort += f", and stopped because {account['stop']}"
    yield effort + "."
    yield "The best of many scores is optimistic, and so is its lead. Test it on held-out rows."


def _doubt(error: float) -> str:
    return f" ± {error:.2g}" if np.isfinite(error) else " (with an unknown error)"


def _listed(parameters: Mapping[str, Any]) -> str:
    def shown(value: Any) -> str:
        is_float = is_real(value) and not isinstance(value, int | np.integer)
        return f"{value:.4g}" if is_float else textwrap.shorten(repr(value), 60)

    return ", ".join(f"{name}={shown(value)}" for name, value in parameters.items())
