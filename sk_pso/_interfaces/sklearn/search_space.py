"""Turning the `param_distributions` of a scikit-learn search into a `Space`, and back."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._core import Floats
from ..._core.space.conditions import ParentCondition
from ..._core.space.dimensions import Choices
from ..._core.space.space import Space
from ..._driver.problem.distributions import (
    is_same,
    likeness,
    listed_values,
    place_of,
    to_dimension,
)


class SearchSpace:
    """A dict of parameters, or a list of such dicts, as the variables of one `Space`.

    With several dicts, which are called branches, an extra first variable chooses among them. A
    parameter then has an effect only while a dict that holds it is chosen.
    """

    def __init__(self, param_distributions: Any) -> None:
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
        self.space = Space(
            [""] * self._skipped + names, [chooser] * self._skipped + dimensions, conditions
        )

    def candidates(self, points: Floats) -> list[dict[str, Any]]:
        """Return the parameters that each point stands for."""
        variables = list(zip(self.space.labels, self.space.dimensions))[self._skipped :]
        return [
            {
                str(name): dimension.value(place)
                for (name, dimension), place in zip(variables, point[self._skipped :])
                if not np.isnan(place)
            }
            for point in self.space.effective(points)
        ]

    def point(self, candidate: Mapping[str, Any], estimator: Any) -> Floats:
        """Return the point that stands for `estimator` with the parameters `candidate`.

        A parameter that `candidate` lacks keeps the estimator's own value. The point is all NaN if
        no dict of the space can give that configuration.
        """
        given = clone(estimator).set_params(**clone(dict(candidate), safe=False)).get_params()
        own = estimator.get_params()
        changed = {k for k, v in candidate.items() if k not in own or not is_same(v, own[k])}
        space, values = self.space, {**given, **candidate}
        places = np.array(
            [
                place_of(dimension, values[name]) if name in values else np.nan
                for name, dimension in zip(space.labels, space.dimensions)
            ]
        )
        for branch in self._branch_places:
            places[: self._skipped] = branch
            point = space.snap(np.nan_to_num(places, nan=0.5))
            is_used = ~np.isnan(space.effective(point[None])[0])
            names = set(itertools.compress(space.labels, is_used))
            if changed <= names and not np.isnan(places[is_used]).any():
                return point
        return np.full(space.dimension, np.nan)

    def describe(self) -> list[Any]:
        """Return plain data that identify the space, whichever objects were used to define it."""
        space = self.space
        values = [listed_values(dimension) for dimension in space.dimensions[self._skipped :]]
        probes = np.full((len(self._branch_places), space.dimension), 0.5)
        probes[:, : self._skipped] = self._branch_places[:, None]
        return [list(space.labels), values, np.isnan(space.effective(probes))]
