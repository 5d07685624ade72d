"""Where the variables and constraints that users name are in a scenario's matrices."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..errors import did_you_mean, some_of
from ..io.smps.scenarios import kind_of
from ..modeling.catalogue import Catalogue
from ..modeling.filling import TableSource
from ..modeling.formulas import evaluate
from ..problem import Scenario, Vector
from ..problem.names import Index
from ..runner.building import Share


class Layout(ABC):
    """Of one or more scenarios. Members go by the indices that their name leaves open."""

    @abstractmethod
    def values(self, name: str, solutions: Vector) -> dict[Index, Any]:
        """`solutions` has a row for each of its scenarios."""

    @abstractmethod
    def rows(self, name: str) -> dict[Index, int]: ...

    @abstractmethod
    def hint(self, name: str, is_row: bool) -> str:
        """For a name that matches nothing."""


def layouts_of(share: Share) -> list[tuple[Layout, slice]]:
    """Each with the places of its scenarios."""
    if share.models:
        return [
            (_OfAModel(each.model, each.variables, each.constraints, {}), slice(place, place + 1))
            for place, each in enumerate(share.models)
        ]
    everyone = slice(0, len(share.scenarios))
    if not isinstance(source := share.source, TableSource):
        return [(_OfSmps(share.scenarios[0]), everyone)]
    own = source.template
    return [(_OfAModel(own.model, own.variables, own.constraints, source.data), everyone)]


class _OfAModel(Layout):
    """It loads nothing into the model."""

    def __init__(
        self, model: Any, variables: list[Any], constraints: list[Any], data: Mapping[int, Vector]
    ):
        """`data` has the values of the parameters that vary, by their ids."""
        self._model, self._data = model, data
        self._columns = {id(each): column for column, each in enumerate(variables)}
        self._rows = {id(each): row for row, each in enumerate(constraints)}

    @cached_property
    def _valued(self) -> Catalogue:
        return Catalogue(self._model, pyo.Var, pyo.Expression, pyo.Objective)

    @cached_property
    def _constraints(self) -> Catalogue:
        return Catalogue(self._model, pyo.Constraint)

    def values(self, name: str, solutions: Vector) -> dict[Index, Any]:
        def value_of(leaf: Any) -> Any:
            if (column := self._columns.get(id(leaf))) is not None:
                return solutions[:, column]
            if id(leaf) in self._data:
                return self._data[id(leaf)]
            if getattr(leaf, "ctype", None) is pyo.Var and not leaf.fixed:  # nothing decides it
                return np.nan
            value = pyo.value(leaf, exception=False)
            return np.nan if value is None else value

        found = self._valued.find(name)
        return {index: evaluate(member, value_of) for index, member in found.items()}

    def rows(self, name: str) -> dict[Index, int]:
        found = self._constraints.find(name).items()
        return {index: self._rows[id(each)] for index, each in found if id(each) in self._rows}

    def hint(self, name: str, is_row: bool) -> str:
        return (self._constraints if is_row else self._valued).hint(name)


class _OfSmps(Layout):
    """A name is one column or row, or the start that several have."""

    def __init__(self, scenario: Scenario):
        self._names = (scenario.column_names, scenario.row_names)

    def _find(self, name: str, is_row: bool) -> dict[Index, int]:
        names = self._names[is_row]
        if name in names:
            return {(): names.index(name)}
        return {(own,): place for place, own in enumerate(names) if kind_of(own) == name}

    def values(self, name: str, solutions: Vector) -> dict[Index, Any]:
        return {index: solutions[:, column] for index, column in self._find(name, False).items()}

    def rows(self, name: str) -> dict[Index, int]:
        return self._find(name, True)

    def hint(self, name: str, is_row: bool) -> str:
        kinds = dict.fromkeys(map(kind_of, self._names[is_row]))
        return did_you_mean(name, [*kinds, *self._names[is_row]]) or f" It has {some_of(kinds)}."
