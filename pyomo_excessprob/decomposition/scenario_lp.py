"""One scenario's LP relaxation."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..problem import Box, Program, Scenario, Vector
from ..solvers import Model, Outcome, Request, Solution, Solver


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


class Seat:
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
    def __init__(self, scenario: Scenario, program: Program, seat: Seat, solver: Solver):
        self._scenario, self.program, self._seat, self._solver = scenario, program, seat, solver

    def solve_at(self, point: Vector, request: Request) -> Solution:
        model = self._seat.take(self.program)
        model.set_bounds(self._scenario.shared, point, point)
        found = model.solve(request)
        return replace(found, bound=found.bound + self.program.offset)

    def slope(self) -> Vector:
        return self._seat.model.reduced_costs(self._scenario.shared)

    def duals(self) -> Vector:
        return self._seat.model.duals()

    def solve_in(self, box: Box, request: Request) -> Solution:
        """With the first stage free, and held by its own rows."""
        model = self._solver.load(self._scenario.program.relaxed())
        model.set_bounds(self._scenario.shared, box.lower, box.upper)
        return model.solve(request)

    def distance(self, point: Vector, request: Request) -> tuple[Solution, Vector]:
        """How far the nearest first stage with a recourse is, and that distance's slope."""
        copies = self._scenario.program.width + np.arange(len(point), dtype=np.int32)
        self._elastic.set_bounds(copies, point, point)
        found = self._elastic.solve(request)
        solved = found.outcome is Outcome.OPTIMAL
        return found, self._elastic.reduced_costs(copies) if solved else np.zeros(len(point))

    @cached_property
    def _elastic(self) -> Model:
        program, count = self._scenario.program, len(self._scenario.shared)
        free = replace(program.relaxed(), cost=np.zeros(program.width), offset=0.0)
        wide = free.with_columns(np.zeros(count), 0.0, 0.0, False)
        wide = wide.with_columns(np.ones(2 * count), 0.0, math.inf, False)
        shared, unit = sparse.eye_array(program.width, format="csr"), sparse.eye_array(count)
        links = sparse.hstack([shared[self._scenario.shared], -unit, unit, -unit])
        return self._solver.load(wide.with_rows(links, 0.0, 0.0))
