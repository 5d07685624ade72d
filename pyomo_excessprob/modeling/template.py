"""A model that is compiled once, with a formula wherever a number depends on the table."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..errors import InputError, some_of
from ..problem import Scenario
from .block import blocks_in
from .formulas import Formula, LinearFormulas, formula_of, leaves
from .matrices import Compiler, Terms
from .objective import require_unscaled, users_objective
from .table import Table
from .table_columns import Column, require_held
from .terms import unevaluable


@dataclass
class Slots:
    """The places in one array that vary, with the formula of each and its component."""

    places: list[int] = field(default_factory=list)
    formulas: list[Formula] = field(default_factory=list)
    owners: list[Any] = field(default_factory=list)

    def add(self, place: int, formula: Formula, owner: Any) -> None:
        self.places.append(place)
        self.formulas.append(formula)
        self.owners.append(owner)


class _FormulaCompiler(Compiler):
    """It writes 1 for a coefficient that varies, so that every scenario's entries have a place."""

    def __init__(self, model: Any, varying: Mapping[int, Any]):
        super().__init__(model)
        self._varying = varying
        self.forms: dict[int, LinearFormulas] = {}  # by the id of the component, if they vary

    def _terms(self, expression: Any, owner: Any, is_row: bool = False) -> Terms:
        if not any(id(leaf) in self._varying for leaf in leaves(expression)):
            return super()._terms(expression, owner, is_row)
        try:
            form = self.forms[id(owner)] = LinearFormulas(expression, self._varying, owner)
        except InputError:
            raise
        except (ValueError, ArithmeticError) as error:
            raise unevaluable(owner, error) from None
        columns = [self._column(form.variables[key]) for key in form.coefficients]
        return Terms(columns, [1.0] * len(columns), 0.0)

    def _add_crossed(self) -> bool:
        """Bounds that vary may cross in any scenario."""
        width = len(self.variables)
        for variable in self.model.component_data_objects(pyo.Var, active=True):
            if not variable.fixed and varies((variable.lower, variable.upper), self._varying):
                self._column(variable)
        return super()._add_crossed() or len(self.variables) > width


def varies(expressions: Any, varying: Mapping[int, Any]) -> bool:
    return any(id(leaf) in varying for each in expressions for leaf in leaves(each))


class Template:
    """`slots` is by the name of an array of the `Program`, or by a risk's place and field."""

    def __init__(self, model: Any, columns: list[Column], first_name: Any):
        """The model's parameters have the values of the table's first scenario."""
        self.model, self.columns = model, columns
        self._varying = {id(each): each for column in columns for each in column.parameters}
        compiler = _FormulaCompiler(model, self._varying)
        self.scenario: Scenario = compiler.compile(first_name, 1.0)
        self.variables, self.constraints = compiler.variables, compiler.constraints
        self._forms, self._columns = (
            compiler.forms,
            {id(v): c for c, v in enumerate(self.variables)},
        )
        self.slots: defaultdict[Any, Slots] = defaultdict(Slots)
        self._check(compiler)
        self._note_the_objective()
        self._note_the_rows()
        self._note_the_bounds()
        for place, block in enumerate(compiler.blocks):
            self._note_a_block(place, block)
        held = {id(leaf) for s in self.slots.values() for f in s.formulas for leaf in leaves(f)}
        if self._varying.keys() - held:
            held |= held_in(model)
        require_held(columns, held)

    def _check(self, compiler: Compiler) -> None:
        require_unscaled(self.model)
        for use, who in ((compiler.listed, "first_stage"), (compiler.watched, "A block's expr")):
            if use.unused:
                raise InputError(
                    f"{who} has {some_of(sorted(use.unused))}, which neither the objective nor a "
                    "constraint uses. Give the variables that they do use."
                )

    def _note_the_objective(self) -> None:
        objective = users_objective(self.model)
        if form := self._forms.get(id(objective)):
            sign = 1.0 if objective.is_minimizing() else -1.0
            for key, formula in form.coefficients.items():
                self.slots["cost"].add(self._columns[key], sign * formula, objective)
            self.slots["offset"].add(0, sign * form.constant, objective)

    def _note_the_rows(self) -> None:
        matrix = self.scenario.program.matrix
        for row, constraint in enumerate(self.constraints):
            low, body, high = constraint.to_bounded_expression()
            form = self._forms.get(id(constraint))
            if form is None and not varies((low, high), self._varying):
                continue
            form = form or LinearFormulas(body, self._varying, constraint)
            start, end = matrix.indptr[row : row + 2]
            places = {
                column: p for p, column in enumerate(matrix.indices[start:end].tolist(), start)
            }
            for key, formula in form.coefficients.items() if id(constraint) in self._forms else ():
                self.slots["matrix"].add(places[self._columns[key]], formula, constraint)
            self.slots["row_constant"].add(row, form.constant, constraint)
            for name, end, none in (("row_lower", low, -math.inf), ("row_upper", high, math.inf)):
                self.slots[name].add(row, self._formula(none if end is None else end), constraint)

    def _note_the_bounds(self) -> None:
        for column, variable in enumerate(self.variables):
            for name, end in (("lower", variable.lower), ("upper", variable.upper)):
                if not variable.fixed and varies([end], self._varying):
                    self.slots[name].add(column, self._formula(end), variable)

    def _note_a_block(self, place: int, block: Any) -> None:
        settings = block._plain_settings(users_objective(self.model))
        names = ("threshold", "weight", "tolerance", "cap")
        for name, setting in zip(
            names, (*settings, block._settings["max_probability"]), strict=True
        ):
            if varies([setting], self._varying):
                self.slots[place, name].add(0, self._formula(setting), block)
        if block.expr is not None:
            form = LinearFormulas(block.expr, self._varying, block)
            for key, formula in form.coefficients.items():
                self.slots[place, "coefficients"].add(self._columns[key], formula, block)
            self.slots[place, "offset"].add(0, form.constant, block)

    def _formula(self, expression: Any) -> Formula:
        return formula_of(expression, self._varying)

    def values_of(self, table: Table) -> dict[int, np.ndarray]:
        """Of each parameter that varies, by its id."""
        rows = (
            zip(column.parameters, column.values(table), strict=True) for column in self.columns
        )
        return {id(parameter): values for parameter, values in chain.from_iterable(rows)}


def held_in(model: Any) -> set[int]:
    """The ids of all that its expressions hold, also those that are inactive or only report."""
    return {id(leaf) for each in _all_expressions(model) for leaf in leaves(each)}


def _all_expressions(model: Any) -> Iterator[Any]:
    for block in blocks_in(model):
        yield from block._settings.values()
    for each in model.component_data_objects((pyo.Constraint, pyo.Objective, pyo.Expression)):
        yield each.expr
    for variable in model.component_data_objects(pyo.Var):
        yield from (variable.lower, variable.upper)
