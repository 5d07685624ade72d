"""One scenario's LP relaxation."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import parameters
from ..problem import Program, Scenario, Vector
from ..solvers import Model, Solution, Solver


def without_first_stage_rows(scenario: Scenario, slices: dict[Any, Any]) -> Program:
    """`slices` remembers the matrices, which scenarios often share."""
    program = scenario.program
    key = (id(program.matrix), scenario.shared.tobytes())
    if key not in slices:
        rows = program.rows_touching(scenario.is_recourse)
        slices[key] = rows, program.matrix if rows.all() else program.matrix[rows]
    rows, matrix = slices[key]
    lower, upper = program.row_lower[rows], program.row_upper[rows]
    return replace(program, matrix=matrix, row_lower=lower, row_upper=upper)


class SharedModel:
    """An LP in the solver. A family shares one: the last member's basis is the best start."""

    def __init__(self, program: Program, solver: Solver):
        self._program, self._solver = program, solver

    @cached_property
    def model(self) -> Model:
        return self._solver.load(replace(self._program.relaxed(), offset=0.0))

    def take(self, program: Program) -> Model:
        model, old = self.model, self._program
        if program is not old:
            differ = (program.row_lower != old.row_lower) | (program.row_upper != old.row_upper)
            rows = np.flatnonzero(differ).astype(np.int32)
            model.set_row_bounds(rows, program.row_lower[rows], program.row_upper[rows])
            self._program = program
        return model


class ScenarioLP:
    def __init__(self, scenario: Scenario, program: Program, shared: SharedModel):
        self._scenario, self.program, self._shared = scenario, program, shared

    def solve_at(self, point: Vector) -> Solution:
        model = self._shared.take(self.program)
        model.set_bounds(self._scenario.shared, point, point)
        found = model.solve()
        return replace(found, bound=found.bound + self.program.offset)

    def dive(self, point: Vector) -> Vector | None:
        """A recourse with whole integers: round up those that are nearest, and solve again."""
        program, values = self.program, self.solve_at(point).values
        model, integer = self._shared.model, program.integer & self._scenario.is_recourse
        for _ in range(parameters.DIVE_MOST_STEPS):
            if values is None:
                break
            fractional = np.flatnonzero(integer & (abs(values - values.round()) > 1e-9))
            if not len(fractional):
                break
            nearest = fractional[np.argsort(-values[fractional] % 1, kind="stable")]
            chosen = nearest[: math.ceil(parameters.DIVE_SHARE * len(nearest))].astype(np.int32)
            model.set_bounds(chosen, np.ceil(values[chosen]), program.upper[chosen])
            if (found := model.solve().values) is None:
                model.set_bounds(chosen, program.lower[chosen], np.floor(values[chosen]))
                found = model.solve().values
            values = found
        columns = np.flatnonzero(integer).astype(np.int32)
        model.set_bounds(columns, program.lower[columns], program.upper[columns])
        return values

    def slope(self) -> Vector:
        return self._shared.model.reduced_costs(self._scenario.shared)

    def duals(self) -> Vector:
        return self._shared.model.duals()
