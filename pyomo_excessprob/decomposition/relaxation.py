"""The scenarios' LP relaxations, and the cuts that come from them."""

import math
from collections import deque
from dataclasses import replace
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..problem import Box, Indices, Program, Scenario, Vector
from ..problem.first_stage import Row
from ..risk import CostObjective
from ..solvers import Model, Outcome, Request, Solution, Solver
from .cuts import CutPool, Cuts
from .progress import NO_FLOOR, Progress, Sweep
from .sharing import Family, find_families

# At a vertex the duals are degenerate. A step into the box picks those of the strongest cut.
_NUDGE = 1e-4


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


class ScenarioLP:
    def __init__(self, scenario: Scenario, solver: Solver, slices: dict[Any, Any]):
        self._scenario, self._solver = scenario, solver
        self.program = without_first_stage_rows(scenario, slices)

    @cached_property
    def _model(self) -> Model:
        return self._solver.load(self.program.relaxed())

    def solve_at(self, point: Vector, request: Request) -> Solution:
        self._model.set_bounds(self._scenario.shared, point, point)
        return self._model.solve(request)

    def slope(self) -> Vector:
        return self._model.reduced_costs(self._scenario.shared)

    def duals(self, rows: Indices) -> Vector:
        return self._model.duals(rows)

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


class Relaxations:
    """This rank's LPs and their pool of cuts."""

    def __init__(self, progress: Progress, solver: Solver):
        problem = progress.problem
        self._progress, self._problem = progress, problem
        slices: dict[Any, Any] = {}
        self.lps = [ScenarioLP(scenario, solver, slices) for scenario in problem.scenarios]
        self._families: list[Family | None] = [None] * len(self.lps)
        if "sharing" not in progress.options._without:
            self._families = find_families(problem, [lp.program for lp in self.lps])
        related = sum(family is not None for family in self._families)
        self.shares_cuts = problem.comm.total(related) > problem.count / 2
        self.pool = CutPool(len(self.lps), problem.first_stage.size)
        self.objective = CostObjective(problem.mean_weight, [s.risks for s in problem.scenarios])
        integer = any((s.program.integer & s.is_recourse).any() for s in problem.scenarios)
        self.is_exact = not problem.comm.any(integer)
        self._waiting = np.zeros(len(self.lps), dtype=bool)
        self._slopes = np.zeros((len(self.lps), problem.first_stage.size))
        self._constants = np.zeros(len(self.lps))
        self._recent: deque[Cuts] = deque(maxlen=4)
        self._new_rows: dict[Row, str] = {}

    def start(self, box: Box) -> tuple[Vector, Vector, bool] | None:
        """Each scenario alone: its floor, its first stage, and whether any is unbounded.

        None if one is infeasible.
        """
        problem = self._problem
        floors = np.full(len(self.lps), NO_FLOOR)
        points = np.tile(box.clip(np.zeros(problem.first_stage.size)), (len(self.lps), 1))
        unbounded = False

        def work(index: int) -> bool:
            nonlocal unbounded
            scenario, slots = problem.scenarios[index], problem.slots[index]
            own = Box(box.lower[slots], box.upper[slots])
            found = self.lps[index].solve_in(own, self._progress.request())
            unbounded |= found.outcome is Outcome.UNBOUNDED
            if found.outcome is Outcome.OPTIMAL and found.values is not None:
                floors[index], points[index, slots] = found.bound, found.values[scenario.shared]
            if found.outcome is Outcome.INFEASIBLE:
                self._progress.blockers[scenario.name] = None
            return found.outcome is not Outcome.INFEASIBLE

        if self._progress.sweep(range(len(self.lps)), work) is Sweep.INFEASIBLE:
            return None
        return floors, points, problem.comm.any(unbounded)

    def refine(
        self, point: Vector, box: Box, floors: Vector, cutoff: float | None = None, order: Iterable[int] | None = None
    ) -> Sweep:
        """Add cuts at the point, by default for all scenarios, and raise `floors` there in place."""
        inside = point
        if not self.is_exact:
            movable = self._problem.first_stage.integer & np.isfinite(box.width)
            inside = point.copy()
            inside[movable] += _NUDGE * (
                box.lower[movable] + box.width[movable] / 2 - point[movable]
            )

        def work(index: int) -> bool:
            if inside is not point and self.solve(index, inside, point, floors).values is not None:
                return True
            return self.solve(index, point, point, floors).outcome is not Outcome.INFEASIBLE

        order = range(len(self.lps)) if order is None else order
        outcome = self._progress.sweep(order, work, lambda: self.objective(floors), cutoff)
        self.commit()
        return outcome

    def solve(self, index: int, at: Vector, point: Vector, floors: Vector, share: bool = True) -> Solution:
        """Solve one LP at or near the point, and keep its cuts."""
        lp, slots = self.lps[index], self._problem.slots[index]
        found = lp.solve_at(at[slots], self._progress.request())
        if found.outcome is Outcome.OPTIMAL:
            slope, family = self._problem.spread_out(index, lp.slope()), self._families[index]
            constant = found.bound - slope @ at
            if family is None or not share:
                self.keep(np.array([index]), slope, np.array([constant]), point, floors)
            else:
                constants = constant + family.shifts(index, lp.duals(family.rows))
                self.keep(family.members, slope, constants, point, floors)
        elif found.outcome is Outcome.INFEASIBLE and at is point:
            self._cut_off(index, point[slots])
        return found

    def keep(self, scenarios: Indices, slope: Vector, constants: Vector, point: Vector, floors: Vector) -> None:
        """A cut waits for `commit` if it raises its scenario's floor at the point."""
        values = constants + slope @ point
        better = values > floors[scenarios] + 1e-11 * abs(values)
        raised = scenarios[better]
        self._waiting[raised], self._slopes[raised] = True, slope
        self._constants[raised], floors[raised] = constants[better], values[better]

    def _cut_off(self, index: int, point: Vector) -> None:
        name = self._problem.scenarios[index].name
        self._progress.blockers[name] = None
        found, slope = self.lps[index].distance(point, self._progress.request())
        if found.outcome is Outcome.OPTIMAL and found.bound > 1e-9:
            used = abs(slope) > 1e-12
            variables, upper = self._problem.slots[index][used], slope @ point - found.bound
            row = Row(tuple(variables.tolist()), tuple(slope[used].tolist()), -math.inf, upper)
            self._new_rows[row] = name

    def commit(self) -> None:
        """Store the waiting cuts. All ranks call this together, and learn each other's rows."""
        if len(scenarios := np.flatnonzero(self._waiting)):
            cuts = Cuts(scenarios, self._slopes[scenarios], self._constants[scenarios])
            self.pool.add(cuts)
            self._recent.append(cuts)
        for rows in self._problem.comm.gather(self._new_rows):
            self._problem.first_stage.add(rows)
        self._waiting[:], self._new_rows = False, {}

    def take_recent(self) -> list[Cuts]:
        """The last few batches of cuts that no one has taken yet."""
        recent = list(self._recent)
        self._recent.clear()
        return recent
