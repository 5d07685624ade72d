"""A deterministic model, or a function that builds one, as the scenarios of a table."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ..errors import InputError
from ..silence import no_log_files
from .catalogue import Catalogue, name_of
from .filling import TableSource
from .objective import record_of, users_objective
from .scenarios import PyomoScenario, PyomoSource, require_concrete
from .sense import PROBABILITY
from .table import Table
from .table_columns import Column, columns_of, require_held
from .template import Template, held_in
from .terms import linear_form

Creator = Callable[[Any], Any]


class ParametricModel:
    """A model whose mutable parameters take the table's values. It keeps a copy of its own."""

    def __init__(self, model: Any, first_stage: Any):
        require_concrete(model, "The model")
        if record_of(model) is not None:
            raise InputError(
                "The model is already transformed, with a big M for its present data alone. Give "
                "it as it was, and transform the models from the program's scenario_creator."
            )
        self._given, self._given_state, self._model = model, _state(model), model.clone()
        self._first_stage = first_stage_names(first_stage)
        variables = _variables(self._model, self._first_stage)
        root = SimpleNamespace(name="ROOT", nonant_vardata_list=variables)
        self._root, self._templates = root, dict[tuple[str, ...], Template]()

    def warn_if_edited(self) -> None:
        if (state := _state(self._given)) != self._given_state:
            self._given_state = state
            warnings.warn(
                "The model has been changed, but the program keeps it as it was. "
                "To solve it as it is now, make a new StochasticProgram.",
                stacklevel=4,
            )

    def source(self, table: Table) -> "TableSource | RowSource":
        if next(self._model.component_data_objects(pyo.SOSConstraint, active=True), None):
            # Their binaries' Ms come from each scenario's rows, which no formula can follow.
            require_held(columns_of(self._model, table), held_in(self._model))
            return RowSource(self.creator(table), table.names, table=table)
        if (key := tuple(table.columns)) not in self._templates:
            columns = columns_of(self._model, table)
            _set(columns, [column.values(table) for column in columns], 0)
            self._model._mpisppy_node_list = [self._root]
            try:
                self._templates[key] = Template(self._model, columns, table.names[0])
            finally:
                del self._model._mpisppy_node_list
        return TableSource(self._templates[key], table)

    def creator(self, table: Table) -> Creator:
        """Of mpi-sppy scenarios, by their names in the table."""
        columns = columns_of(self._model, table)
        values, places = [column.values(table) for column in columns], table.places

        def create(name: Any) -> Any:
            _set(columns, values, places[name])
            return _as_scenario(self._model.clone(), self._first_stage, table, places[name])

        return create


class ModelFunction:
    """A function from one row of the table to a model."""

    def __init__(self, build: Callable[[Any], Any], first_stage: Any):
        self._build, self._first_stage = build, first_stage_names(first_stage)

    def source(self, table: Table) -> "RowSource":
        return RowSource(self.creator(table), table.names, table=table)

    def creator(self, table: Table) -> Creator:
        for key in table.data_columns:
            table.require_filled(key)
            if not table.has_probabilities and _could_be_probabilities(table.columns[key]):
                warnings.warn(
                    f"The column {key} sums to 1, but the scenarios count as equally likely. "
                    "If it holds their probabilities, name it probability.",
                    stacklevel=2,
                )
        return partial(self._create, table)

    def _create(self, table: Table, name: Any) -> Any:
        import pandas

        place = table.places[name]
        cells = {key: column[place] for key, column in table.columns.items()}
        model = self._build(pandas.Series(cells, dtype=object, name=name))
        require_concrete(model, f"What the function returned for scenario {name}")
        return _as_scenario(model, self._first_stage, table, place)


@dataclass(frozen=True, kw_only=True)
class RowSource(PyomoSource):
    """Scenarios that are built one by one, and remember their row."""

    table: Table

    def build(self, name: Any) -> PyomoScenario:
        built, (inputs, values) = super().build(name), self.table.inputs
        assert built.scenario.legend is not None
        legend, row = built.scenario.legend.with_inputs(inputs, {}), values[self.table.places[name]]
        return replace(built, scenario=replace(built.scenario, legend=legend, inputs=row))


def _could_be_probabilities(column: Any) -> bool:
    if column.dtype.kind != "f" or column.ndim > 1:
        return False
    return bool(0 <= column.min() < column.max() and abs(column.sum() - 1) < 1e-3)


def _state(model: Any) -> int:
    """It changes with what users edit: constraints, bounds, fixed variables and parameters."""

    def parts() -> Iterator[Any]:
        for each in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
            yield id(each.expr)
        for each in model.component_data_objects(pyo.Var):
            yield str(each.lower), str(each.upper), each.is_integer(), each.fixed and each.value
        for each in model.component_objects(pyo.Param):
            yield from (repr(p._value) for p in each._data.values()) if each.mutable else ()

    return hash(tuple(parts()))


def _set(columns: list[Column], values: list[Any], place: int) -> None:
    for column, rows in zip(columns, values, strict=True):
        for parameter, value in zip(column.parameters, rows[:, place].tolist(), strict=True):
            try:
                parameter.set_value(value)
            except ValueError as error:  # from its validation rule
                raise InputError(f"{' '.join(str(error).split())}. Correct the table.") from None


def first_stage_names(given: Any) -> list[str]:
    if not (names := list(_flattened(given))):
        raise InputError(
            "first_stage is empty, so each scenario would decide for itself. "
            "List the variables that are decided before the scenario is known."
        )
    return names


def _flattened(given: Any) -> Iterator[str]:
    is_one = isinstance(given, str | IndexedComponent_slice) or hasattr(given, "parent_component")
    if is_one or not isinstance(given, Iterable):
        yield name_of(given)
    else:
        for each in given:
            yield from _flattened(each)


def _variables(model: Any, names: list[str]) -> list[Any]:
    catalogue, variables = Catalogue(model, pyo.Var, pyo.BooleanVar), dict[int, Any]()
    for name in names:
        if not (found := catalogue.find(name)):
            raise InputError(
                f"first_stage has {name}, which matches no variable of the model."
                f"{catalogue.hint(name)}"
            )
        variables |= {id(variable): variable for variable in found.values()}
    return list(variables.values())


def _as_scenario(model: Any, first_stage: list[str], table: Table, place: int) -> Any:
    with no_log_files():
        from mpisppy.scenario_tree import ScenarioNode

    variables, objective = _variables(model, first_stage), users_objective(model)
    listed, terms = set(map(id, variables)), linear_form(objective.expr, objective)
    pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
    cost = sum(price * variable for price, variable in pairs if id(variable) in listed)
    model._mpisppy_node_list = [ScenarioNode("ROOT", 1.0, 1, cost, variables, model)]
    setattr(model, PROBABILITY, float(table.probabilities[place]))
    return model
