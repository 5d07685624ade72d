"""The scenarios of a table, filled into a template by array operations."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..problem import Program, Scenario, Vector
from ..problem.names import stem
from ..problem.program import round_inwards
from ..risk import Risk
from .formulas import evaluate
from .matrices import as_bounds
from .table import Table
from .template import Template

_MAY_BE = {"lower": -np.inf, "row_lower": -np.inf, "upper": np.inf, "row_upper": np.inf}
_NOT_NEGATIVE = ("weight", "tolerance", "cap")


class TableSource:
    """Scenarios share every array that does not vary."""

    def __init__(self, template: Template, table: Table):
        self.template, self.table, self.names = template, table, table.names
        self.data = template.values_of(table)
        self._numbers = {key: self._evaluated(key) for key in list(template.slots)}
        if (constants := self._numbers.pop("row_constant", None)) is not None:
            for key in ("row_lower", "row_upper"):
                ends = self._numbers[key]
                self._numbers[key] = ends - np.where(np.isinf(ends), 0.0, constants)
        for key, numbers in self._numbers.items():
            self._require_sense(key, numbers)
        self._shared: dict[Any, Any] = {}  # what is the same in all scenarios after all
        for key, numbers in self._numbers.items():
            if (numbers == numbers[0]).all():
                self._shared[key] = None

    def _evaluated(self, key: Any) -> Vector:
        """A row for each scenario, and a column for each slot."""
        formulas = self.template.slots[key].formulas
        numbers = np.empty((len(formulas), len(self.names)))
        for row, formula in zip(numbers, formulas, strict=True):
            is_number = isinstance(formula, int | float)
            row[:] = formula if is_number else evaluate(formula, lambda x: self.data.get(id(x), x))
        return numbers.T

    def _require_sense(self, key: Any, numbers: Vector) -> None:
        is_bad = ~(np.isfinite(numbers) | (numbers == _MAY_BE.get(key, np.nan)))
        is_setting = isinstance(key, tuple) and key[1] in _NOT_NEGATIVE
        if (is_bad := is_bad | (numbers < 0) if is_setting else is_bad).any():
            scenario, slot = np.argwhere(is_bad)[0]
            owner = self.template.slots[key].owners[slot].name
            raise InputError(
                f"In scenario {self.names[scenario]}: {f'the {key[1]} of ' if is_setting else ''}"
                f"{owner} gets {numbers[scenario, slot]:g} from {self.table.origin}. "
                "Correct the data."
            )

    @cached_property
    def _legend(self) -> Any:
        legend, inputs = self.template.scenario.legend, self.table.inputs[0]
        assert legend is not None
        parameters = (column.parameters[0] for column in self.template.columns)
        docs = {stem(each.name): each.parent_component().doc for each in parameters}
        return legend.with_inputs(inputs, docs)

    def build(self, name: Any) -> Scenario:
        place, base = self.table.places[name], self.template.scenario
        program = self._program(place)
        return replace(
            base,
            name=name,
            probability=float(self.table.probabilities[place]),
            program=program,
            risks=tuple(self._risk(k, risk, place, program) for k, risk in enumerate(base.risks)),
            legend=self._legend,
            inputs=self.table.inputs[1][place],
        )

    def _filled(self, key: Any, place: int, base: Vector, finish: Any = np.asarray) -> Any:
        if (known := self._shared.get(key)) is not None:
            return known
        array = base.copy()
        if key in self._numbers:
            array[self.template.slots[key].places] = self._numbers[key][place]
        finished = finish(array)
        if key in self._shared or key not in self._numbers:
            self._shared[key] = finished
        return finished

    def _number(self, key: Any, place: int, otherwise: Any) -> Any:
        return float(self._numbers[key][place, 0]) if key in self._numbers else otherwise

    def _program(self, place: int) -> Program:
        base = self.template.scenario.program

        def as_matrix(entries: Vector) -> sparse.csr_array:
            old, has_zeros = base.matrix, not entries.all()
            matrix = sparse.csr_array((entries, old.indices, old.indptr), old.shape, copy=has_zeros)
            if has_zeros:
                matrix.eliminate_zeros()
            return matrix

        lower, upper, row_lower, row_upper = (
            self._filled(key, place, getattr(base, key), as_bounds)
            for key in ("lower", "upper", "row_lower", "row_upper")
        )
        if self._numbers.keys() & {"lower", "upper"}:
            lower, upper = round_inwards(lower, upper, base.integer)
        cost = self._filled("cost", place, base.cost)
        matrix = self._filled("matrix", place, base.matrix.data, as_matrix)
        offset = self._number("offset", place, base.offset)
        return Program(cost, matrix, row_lower, row_upper, lower, upper, base.integer, offset)

    def _risk(self, k: int, risk: Risk, place: int, program: Program) -> Risk:
        changes: dict[str, Any] = {
            name: self._number((k, name), place, getattr(risk, name)) for name in _NOT_NEGATIVE
        }
        if (threshold := self._number((k, "threshold"), place, None)) is not None:
            changes["threshold"] = -threshold if risk.mirrored else threshold
        if (offset := self._number((k, "offset"), place, None)) is not None:
            own = self._filled((k, "coefficients"), place, np.zeros(program.width))
            is_the_cost = offset == program.offset and np.array_equal(own, program.cost)
            changes |= {"offset": offset, "coefficients": None if is_the_cost else own}
        return replace(risk, **changes)
