"""Turning the `param_distributions` of a scikit-learn search into a `Space`, and back."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._core import Floats
from ..._core.space.conditions import ParentCondition
from ..._core.space.dimensions import Choices, is_same, likeness
from ..._core.space.space import Space
from ..._driver.problem.distributions import to_dimension
from .digest import Digest
from .folds import Candidate
from .scores import Key


class SearchSpace(Space):
    """A dict of parameters, or a list of such dicts, as the variables of one `Space`.

    With several dicts, which are called branches, an extra first variable chooses among them. A
    parameter then has an effect only while a dict that holds it is chosen.

    `starts` holds the candidates of ``init`` by their keys. They may lie outside the space.
    """

    def __init__(self, param_distributions: Any, init: Sequence[Candidate] = ()) -> None:
        is_single = isinstance(param_distributions, Mapping)
        branches = [param_distributions] if is_single else list(param_distributions)
        if not branches or not all(isinstance(branch, Mapping) for branch in branches):
            raise TypeError(
                f"param_distributions is {param_distributions!r}; pass a dict or a list of dicts."
            )
        # Dicts that give a parameter the same values share one variable for it, so that what is
        # learnt in one dict serves the others. An entry holds the name, values and dicts' indices.
        variables: dict[Any, tuple[str, Any, list[int]]] = {}
        for index, branch in enumerate(branches):
            for name, values in sorted(branch.items()):
                key = name, None if is_single else likeness(values)
                variables.setdefault(key, (name, values, []))[2].append(index)

        # This is 1 if the space begins with the variable that chooses the dict, and otherwise 0.
        self._skipped = int(len(branches) > 1 or not variables)
        chooser = Choices.of(branches)
        places = chooser.place(np.arange(len(branches), dtype=float))
        self._branch_places = places
        conditions = [
            ParentCondition(column, 0, places, np.isin(range(len(branches)), users))
            for column, (_, _, users) in enumerate(variables.values(), start=1)
            if len(users) < len(branches)
        ]
        names = [name for name, _, _ in variables.values()]
        dimensions = [to_dimension(name, values) for name, values, _ in variables.values()]
        super().__init__(
            [""] * self._skipped + names, [chooser] * self._skipped + dimensions, conditions
        )

        self.starts: dict[str, Candidate] = {}
        for position, start in enumerate(init):
            # Equal candidates have the same hash, and are fitted once. But the hash covers only the
            # names of the user's own functions and classes. Candidates that hold those may differ
            # despite equal hashes, so they are told apart by their position.
            digest = Digest(start)
            is_unsure = digest.text in self.starts and not digest.is_complete
            self.starts[digest.text + f"-{position}" * is_unsure] = start

    def candidate(self, key: Key) -> Candidate:
        return (
            dict(self.starts[key]) if isinstance(key, str) else self.candidates(np.array([key]))[0]
        )

    def candidates(self, points: Floats) -> list[dict[str, Any]]:
        """Return the parameters that each point stands for."""
        points = self.effective(points)
        points[:, : self._skipped] = np.nan
        return list(map(self.to_values, points))

    def point(self, candidate: Mapping[str, Any], estimator: Any) -> Floats:
        """Return the point that stands for `estimator` with the parameters `candidate`.

        A parameter that `candidate` lacks keeps the estimator's own value. The point is all NaN if
        no dict of the space can give that configuration.
        """
        given = clone(estimator).set_params(**clone(dict(candidate), safe=False)).get_params()
        own = estimator.get_params()
        changed = {k for k, v in candidate.items() if k not in own or not is_same(v, own[k])}
        places = self.to_places({**given, **candidate})
        for branch in self._branch_places:
            places[: self._skipped] = branch
            point = self.snap(np.nan_to_num(places, nan=0.5))
            is_used = ~np.isnan(self.effective(point[None])[0])
            names = set(itertools.compress(self.names, is_used))
            if changed <= names and not np.isnan(places[is_used]).any():
                return point
        return np.full(self.dimension, np.nan)

    def describe(self) -> list[Any]:
        """Return plain data that identify the space, whichever objects were used to define it."""
        values = [dimension.listed() for dimension in self.dimensions[self._skipped :]]
        probes = np.full((len(self._branch_places), self.dimension), 0.5)
        probes[:, : self._skipped] = self._branch_places[:, None]
        return [list(self.names), values, np.isnan(self.effective(probes))]
