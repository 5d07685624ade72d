"""One scenario's MILP, which stays in the solver while its box and its prices change."""

from dataclasses import replace

import numpy as np

from ..problem import Box, Program, Scenario, Vector
from ..solvers import LeakProof, Model, Solver


class ScenarioMILP:
    def __init__(self, scenario: Scenario, program: Program, solver: Solver):
        """`program` is the scenario's, perhaps with more rows and columns at its end."""
        self._scenario, self._program = scenario, program
        loaded = replace(program, offset=0.0, is_one_scenario=True)
        can_leak = scenario.program.steep_entries().any()
        self.model: Model = (
            LeakProof(solver, loaded, scenario.program.height) if can_leak else solver.load(loaded)
        )
        self.costs = np.full(scenario.program.width, np.nan)  # as they are now

    def serves(self, program: Program) -> bool:
        """Whether that differs only in what is set before each solve."""
        own, width = self._program, self._scenario.program.width
        is_alike = own.matrix.shape == program.matrix.shape
        is_alike = is_alike and np.array_equal(own.cost[width:], program.cost[width:])
        return is_alike and not (own.matrix != program.matrix).nnz

    def prepare(self, box: Box, scale: float, multipliers: Vector) -> None:
        """To minimise ``scale * cost + multipliers @ x``, for the shared x in the box."""
        shared = self._scenario.shared
        costs = scale * self._scenario.program.cost
        costs[shared] += multipliers
        changed = np.flatnonzero(costs != self.costs).astype(np.int32)
        if len(changed):
            self.model.set_costs(changed, costs[changed])
        self.costs = costs
        self.model.set_bounds(shared, box.lower, box.upper)
