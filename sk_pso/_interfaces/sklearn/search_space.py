"""Turning the `param_distributions` of a scikit-learn search into a `Space`, and back."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._core import Choices, Floats, Space, is_real, is_same, likeness
from ..._core.space.conditions import ParentCondition
from ..._driver.problem.distributions import to_dimension
from .digest import Digest
from .folds import Candidate
from .own_settings import nearest_settings
from .scores import Key

_EDGE = 0.02  # A value within this share of its range from an end counts as on the edge.


class SearchSpace(Space):
    """A dict of parameters, or a list of such dicts, as the variables of one `Space`.

    With several dicts, which are called branches, an extra first variable chooses among them. A
    parameter then has an effect only while a dict that holds it is chosen.

    `starts` holds the candidates of ``init`` by their keys. They may lie outside the space.
    `own` is the point nearest to the settings of the `estimator`, but for those that are `moved`.
    """

    def __init__(self, param_distributions: Any, init: Sequence[Candidate], estimator: Any) -> None:
        is_single = isinstance(param_distributions, Mapping)
        branches = [param_distributions] if is_single else list(param_distributions)
        if not branches or not all(isinstance(branch, Mapping) for branch in branches):
            remedy = "pass a dict or a list of dicts"
            raise TypeError(f"param_distributions is {param_distributions!r}; {remedy}.")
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
        self._branch_places = places = chooser.place(np.arange(len(branches), dtype=float))
        conditions = [
            ParentCondition(column, 0, places, np.isin(range(len(branches)), users))
            for column, (_, _, users) in enumerate(variables.values(), start=1)
            if len(users) < len(branches)
        ]
        names = [""] * self._skipped + [name for name, _, _ in variables.values()]
        dimensions = [to_dimension(name, values) for name, values, _ in variables.values()]
        super().__init__(names, [chooser] * self._skipped + dimensions, conditions)

        nearest = []
        for index, place in enumerate(places):
            columns = enumerate(variables.values(), start=self._skipped)
            used = {name: column for column, (name, _, users) in columns if index in users}
            point = np.where(np.arange(self.dimension) < self._skipped, place, 0.5)
            nearest.append(nearest_settings(self, point, used, estimator))
        _, self.own, self._own_candidate, self.moved = min(nearest, key=lambda found: found[0])

        self.starts: dict[str, Candidate] = {}
        for position, start in enumerate(init):
            # Equal candidates have the same hash, and are fitted once. But the hash covers only the
            # names of the user's own functions and classes. Candidates that hold those may differ
            # despite equal hashes, so they are told apart by their position.
            digest = Digest(start)
            is_unsure = digest.text in self.starts and not digest.is_complete
            self.starts[digest.text + f"-{position}" * is_unsure] = start

    def candidate(self, key: Key) -> Candidate:
        """Return the parameters that a key stands for."""
        if isinstance(key, str):
            return dict(self.starts[key])
        if self.is_own(np.array(key)):
            return dict(self._own_candidate)
        [point] = self.effective(np.array([key]))
        point[: self._skipped] = np.nan
        return self.to_values(point)

    def is_own(self, point: Floats) -> bool:
        return len(set(self.keys(np.array([point, self.own])))) == 1

    def edges(self, point: Floats) -> list[str]:
        """Return the parameters that have at least three ordered values, and are near an end."""
        [point] = self.effective(point[None])
        is_near = np.minimum(point, 1 - point) < _EDGE
        for column in np.flatnonzero(self.discrete & ~np.isnan(point)).tolist():
            is_near[column] |= point[column] in self.dimensions[column].snap(np.array([0.0, 1.0]))
        is_ordered = (self.categories == 0) & (self.step < 0.5)
        return [*itertools.compress(self.names, is_near & is_ordered)]

    def logarithmic(self) -> list[str]:
        """Return the parameters whose values are spread evenly over orders of magnitude."""
        names = []
        for name, dimension in zip(self.names, self.dimensions):
            if not dimension.categories and is_real(dimension.value(0)):
                low, middle, high = sorted(map(dimension.value, (0.05, 0.5, 0.95)))
                if 0 < 3 * low < high and middle - low < (high - low) / 3:
                    names.append(name)
        return names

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
