"""The scenarios of a table, filled into a template by array operations."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem import Batch, Scenario, Scenarios, Vector
from ..problem.names import stem
from ..problem.program import round_inwards
from ..risk import Risk
from .formulas import evaluate
from .matrices import as_bounds
from .table import Table
from .template import Template

_MAY_BE = {"lower": -np.inf, "row_lower": -np.inf, "upper": np.inf, "row_upper": np.inf}
_EXPRESSION = ("coefficients", "offset")
_NOT_NEGATIVE = ("weight", "tolerance", "cap")


class TableSource:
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
            if (numbers == numbers[0]).all():
                self._numbers[key] = numbers[:1].copy()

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

    def part(self, own: slice) -> "TableSource":
        is_all = len(self.names[own]) == len(self.names)
        return self if is_all else TableSource(self.template, self.table.part(own))

    def scenarios(self) -> Scenarios:
        base = self.template.scenario.program
        tables = {"cost": self._filled("cost", base.cost)}
        tables["entries"] = self._filled("matrix", base.matrix.data)
        tables["offset"] = self._filled("offset", np.array([base.offset]))
        for key in _MAY_BE:
            tables[key] = as_bounds(self._filled(key, getattr(base, key)))
        tables["lower"], tables["upper"] = round_inwards(
            tables["lower"], tables["upper"], base.integer
        )
        kind = replace(self.template.scenario, legend=self._legend)
        batch = Batch(kind, self.names, self.table.probabilities, tables, self.table.inputs[1])
        return self._with_risks(batch.settled())

    def _filled(self, key: Any, base: Vector) -> Vector:
        """A row for each scenario, or one if they agree."""
        if key not in self._numbers:
            return base[None]
        numbers = self._numbers[key]
        table = np.tile(base, (len(numbers), 1))
        table[:, self.template.slots[key].places] = numbers
        return table

    def _with_risks(self, batch: Batch) -> Scenarios:
        """Scenarios that differ in their risks are no batch."""
        numbers, risks = self._numbers, list(batch.kind.risks)
        settings = [key for key in numbers if isinstance(key, tuple)]
        are_costs = [self._is_the_cost(k, batch) for k in range(len(risks))]

        def with_own(scenario: Scenario, place: int) -> Scenario:
            own = (self._risk(k, risk, place, are_costs[k]) for k, risk in enumerate(risks))
            return replace(scenario, risks=tuple(own))

        counts = (k for k in settings if not (k[1] in _EXPRESSION and are_costs[k[0]]))
        if all(len(numbers[key]) == 1 for key in counts):
            return Scenarios([replace(batch, kind=with_own(batch.kind, 0))])
        return Scenarios.of(with_own(batch.member(place), place) for place in range(len(batch)))

    def _is_the_cost(self, k: int, batch: Batch) -> bool:
        """Whether this block's `expr` equals it in all scenarios."""
        if (k, "offset") not in self._numbers:
            return False
        own = self._filled((k, "coefficients"), np.zeros(batch.kind.program.width))
        pairs = (own, batch.table("cost")), (self._numbers[k, "offset"], batch.table("offset"))
        return all((ours == its).all() for ours, its in pairs)

    def _risk(self, k: int, risk: Risk, place: int, is_the_cost: bool) -> Risk:
        def row(name: str) -> Vector:
            numbers = self._numbers[k, name]
            return numbers[place % len(numbers)]

        names = (*_NOT_NEGATIVE, "threshold", "offset")
        changes: dict[str, Any] = {n: float(row(n)[0]) for n in names if (k, n) in self._numbers}
        if risk.mirrored and "threshold" in changes:
            changes["threshold"] *= -1
        if is_the_cost:
            changes["coefficients"] = None
        elif "offset" in changes:
            own = changes["coefficients"] = np.zeros(self.template.scenario.program.width)
            if (k, "coefficients") in self._numbers:
                own[self.template.slots[k, "coefficients"].places] = row("coefficients")
        return replace(risk, **changes)
