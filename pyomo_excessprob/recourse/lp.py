"""One scenario's LP relaxation."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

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

    def slope(self) -> Vector:
        return self._shared.model.reduced_costs(self._scenario.shared)

    def duals(self) -> Vector:
        return self._shared.model.duals()
