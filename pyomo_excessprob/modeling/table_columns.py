"""Which mutable parameter each column of a table is for."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..errors import InputError, some_of
from ..problem import Vector
from ..problem.names import stem
from .catalogue import Catalogue
from .table import Table


@dataclass(frozen=True, eq=False)
class Column:
    key: str  # in the table
    parameters: list[Any]  # one, or all members of an indexed one

    def values(self, table: Table) -> Vector:
        """A row for each of the parameters."""
        numbers, component = table.numbers(self.key), self.parameters[0].parent_component()
        shapes: list[tuple[int, ...]] = [(len(self.parameters),)] + [()] * (
            len(self.parameters) == 1
        )
        if len(self.parameters) > 1 and len(component) == len(self.parameters):
            shapes.append(tuple(map(len, component.index_set().subsets())))
        if numbers.shape[1:] not in shapes:
            wanted = ", ".join(map(str, (len(numbers), *shapes[-1])))
            raise InputError(
                f"In {table.origin}, {self.key} has the shape {numbers.shape}, and the parameter "
                f"has {len(self.parameters)} members. Give an array of the shape ({wanted}), or "
                f"a column for each member, such as {self.parameters[0].name}."
            )
        rows = numbers.reshape(len(numbers), -1).T
        if (outside := _outside(component.domain, rows)).any():
            member, scenario = np.argwhere(outside)[0]
            raise InputError(
                f"In {table.origin}, {self.parameters[member].name} of scenario "
                f"{table.names[scenario]} is {rows[member, scenario]:g}, which is not in its "
                f"domain, {component.domain.name}. Correct the value, or widen the domain."
            )
        return rows


def _outside(domain: Any, values: Vector) -> np.ndarray:
    if domain.isfinite():
        return ~np.isin(values, [value for value in np.unique(values).tolist() if value in domain])
    ends = (end for end in (values.min(), values.max()) if math.isfinite(end))
    outside = np.isin(values, [end for end in ends if float(end) not in domain])
    return outside | (values != np.round(values)) if domain.isdiscrete() else outside


def columns_of(model: Any, table: Table) -> list[Column]:
    catalogue, owners = Catalogue(model, pyo.Param), dict[int, str]()
    if table.has_probabilities and "probability" in catalogue.components:
        raise InputError(
            f"In {table.origin}, the column probability is the scenarios' own, and the model has "
            "a parameter of that name too. Rename the parameter."
        )
    columns = [Column(key, _parameters(catalogue, key, table)) for key in table.data_columns]
    for column in columns:
        for parameter in column.parameters:
            if (other := owners.setdefault(id(parameter), column.key)) != column.key:
                raise InputError(
                    f"In {table.origin}, the columns {other} and {column.key} are both for "
                    f"{parameter.name}. Keep one."
                )
    return columns


def _parameters(catalogue: Catalogue, key: str, table: Table) -> list[Any]:
    components = catalogue.components.get(stem(key), [])
    if constant := [each for each in components if not each.mutable]:
        raise InputError(
            f"In {table.origin}, the column {key} is for {constant[0].name}, which is not mutable. "
            "Declare that Param with mutable=True."
        )
    if not catalogue.components:
        raise InputError(
            f"In {table.origin}, the column {key} matches no mutable parameter: the model has "
            "none. Declare its uncertain data as Param(mutable=True). Or, in place of the model, "
            "give a function that builds it from one row of the table."
        )
    if not (found := catalogue.find(key)):
        raise InputError(
            f"In {table.origin}, the column {key} matches no mutable parameter of the model."
            f"{catalogue.hint(key)} Rename the column or drop it. Scenarios' names go in the "
            "index, or in a column called scenario."
        )
    index_sets = (part for each in components for part in each.index_set().subsets())
    if len(found) > 1 and not all(part.isordered() for part in index_sets):
        raise InputError(
            f"The members of {key} have no order, so an array cannot be matched to them. "
            "Give a column for each, by name."
        )
    return list(found.values())


def require_held(columns: list[Column], held: set[int]) -> None:
    """`held` has the ids of the parameters that are in some expression."""
    idle = [c.key for c in columns if not any(id(each) in held for each in c.parameters)]
    if idle:
        raise InputError(
            f"No expression of the model holds {some_of(idle)}, so the table would change nothing. "
            "If its value was taken while the model was built, as by value() or float(), use the "
            "parameter itself there, or give a function that builds the model from a row. "
            "If the model does not need it, drop the column."
        )
    if members := list(_idle_members(columns, held)):
        warnings.warn(
            f"No expression of the model holds {some_of(members, 3)}, so its data change nothing. "
            "If its value was taken while the model was built, use the parameter itself there.",
            stacklevel=2,
        )


def _idle_members(columns: list[Column], held: set[int]) -> Iterator[str]:
    return (each.name for column in columns for each in column.parameters if id(each) not in held)
