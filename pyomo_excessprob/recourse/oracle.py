"""The recourse oracle: what a first stage costs in each scenario, and the cuts that show it."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import parameters
from ..problem import Box, Indices, Problem, Program, Vector
from ..problem.first_stage import Row
from ..solvers import Outcome, Solution, Solver, work
from .batch import LPResults, batches_of
from .cuts import CutPool, Cuts, without_tiny
from .lp import ScenarioLP, SharedModel, without_first_stage_rows
from .milp import ScenarioMILP
from .separation import Separator
from .sharing import SharedCut, find_families
from .sweep import Cutoff, Sweep, sweep


class RecourseOracle:
    """This rank's scenarios in their solver, with all the cuts that they have given.

    It knows no threshold or weight, so it can serve one search after another. `solve_all` solves
    the LPs at once. `refine` solves them one by one, to stop as soon as a first stage has lost.
    """

    def __init__(self, problem: Problem, solver: Solver):
        self._problem, self.solver = problem, solver
        work.spend_on_scenarios(10 * len(problem.scenarios))
        slices: dict[Any, Any] = {}
        programs = [without_first_stage_rows(s, slices) for s in problem.scenarios]
        self._families = find_families(problem, programs)
        models: dict[object, SharedModel] = {}
        self.lps = [
            ScenarioLP(s, p, models.setdefault(family or s, SharedModel(p, solver)))
            for s, p, family in zip(problem.scenarios, programs, self._families, strict=True)
        ]
        related = sum(family is not None for family in self._families)
        self.shares_cuts = problem.comm.total(related) > problem.count / 2
        self.pool = CutPool(problem.paths)
        self.feasibility_cuts: list[Cuts] = []
        self.feasibility_rows: dict[Row, str] = {}  # of all ranks, with the scenario behind each
        self.blockers: dict[str, None] = {}  # scenarios that have had no recourse to a first stage
        self._plain = self._with_planes = self._separator(programs)
        self.with_planes = [scenario.program for scenario in problem.scenarios]
        self._milps: dict[int, ScenarioMILP] = {}
        integer = any((s.program.integer & s.is_recourse).any() for s in problem.scenarios)
        self.is_exact = not problem.comm.any(integer)  # the LPs give the cheapest recourse
        self._waiting = np.zeros(len(self.lps), dtype=bool)
        self._slopes = np.zeros(problem.paths.slots.shape)
        self._constants = np.zeros(len(self.lps))
        self._recent: deque[Cuts] = deque(maxlen=4)
        self._by_key = {family.key: family for family in self._families if family}
        self._shared: list[SharedCut] = []
        self._new_rows: dict[Row, str] = {}

    def _separator(self, programs: list[Program]) -> Separator:
        return Separator(self._problem, programs, self.pool, self.solver)

    def milp(self, index: int, program: Program) -> ScenarioMILP:
        """`program` is that scenario's, with rows at its end whose bounds the caller will set."""
        if index not in self._milps or not self._milps[index].serves(program):
            self._milps[index] = ScenarioMILP(self._problem.scenarios[index], program, self.solver)
        return self._milps[index]

    def set_planes(self, programs: list[Program]) -> None:
        """Each is its scenario's, with rows at its end that all integer solutions meet."""
        self.with_planes, cut = programs, []
        for s, base, own in zip(
            self._problem.scenarios, self._plain.programs, programs, strict=True
        ):
            planes = slice(s.program.height, None)
            cut.append(base.with_rows(own.matrix[planes], -math.inf, own.row_upper[planes]))
        self._with_planes = self._separator(cut)

    def solve_all(self, points: Vector, with_planes: bool = False) -> LPResults:
        """Solve every LP at its row of a local array, and keep the cuts."""
        results, cuts = (self._with_planes if with_planes else self._plain).solve_at(points)
        self.feasibility_cuts += cuts
        for index in np.flatnonzero(results.costs == math.inf).tolist():
            self.blockers[self._problem.scenarios[index].name] = None
        return results

    def wait_and_see(self, box: Box) -> tuple[Vector, Vector, bool] | None:
        """Each scenario's LP alone: its cost, its first stage, and whether any is unbounded.

        None if one is infeasible.
        """
        problem, paths, scenarios = self._problem, self._problem.paths, self._problem.scenarios
        results = LPResults.empty(*paths.slots.shape)
        lower, upper = paths.local(box.lower), paths.local(box.upper)
        shared = [scenario.shared for scenario in scenarios]
        batches = deque(batches_of([s.program for s in scenarios], shared, self.solver))

        def solve(_: int) -> bool:
            batches.popleft().solve_each(lower, upper, results)
            return True

        sweep(problem.comm, range(len(batches)), solve)
        blockers = [scenarios[i].name for i in np.flatnonzero(results.costs == math.inf)]
        self.blockers.update(dict.fromkeys(blockers))
        if problem.comm.any(bool(blockers)):
            return None
        points = paths.local(box.clip(np.zeros(paths.size)))
        for point, columns, solution in zip(points, shared, results.solutions, strict=True):
            if solution is not None:
                point[: len(columns)] = solution[columns]
        return results.costs, points, problem.comm.any(Outcome.UNBOUNDED in results.outcomes)

    def refine(
        self,
        point: Vector,
        box: Box,
        lower_bounds: Vector,
        cutoff: Cutoff,
        order: Iterable[int],
    ) -> Sweep:
        """Add cuts at the point, and raise `lower_bounds` in place. `commit` must follow."""
        inside = point
        if not self.is_exact:
            movable = self._problem.first_stage.integer & np.isfinite(box.width)
            inside = point.copy()
            inside[movable] += parameters.CORE_POINT_STEP * (
                box.lower[movable] + box.width[movable] / 2 - point[movable]
            )

        def solve(index: int) -> bool:
            if (
                inside is not point
                and self.solve(index, inside, point, lower_bounds).values is not None
            ):
                return True
            return self.solve(index, point, point, lower_bounds).outcome is not Outcome.INFEASIBLE

        return sweep(self._problem.comm, order, solve, cutoff)

    def solve(
        self, index: int, at: Vector, point: Vector, lower_bounds: Vector, share: bool = True
    ) -> Solution:
        """Solve one LP at or near the point, and keep its cuts."""
        work.spend_on_scenarios(10)
        lp, slots = self.lps[index], self._problem.slots[index]
        found = lp.solve_at(at[slots])
        if found.outcome is Outcome.OPTIMAL:
            slope, family = lp.slope(), self._families[index]
            constant = found.bound - float(slope @ at[slots])
            if family is None or not share:
                self.keep(np.array([index]), slope, np.array([constant]), point, lower_bounds)
            else:
                cut = family.share(lp.program, slope, constant, lp.duals())
                self.keep(family.members, slope, family.constants(cut), point, lower_bounds)
                self._shared.append(cut)
        elif found.outcome is Outcome.INFEASIBLE and at is point:
            self._cut_off(index, point)
        return found

    def keep(
        self,
        scenarios: Indices,
        slope: Vector,
        constants: Vector,
        point: Vector,
        lower_bounds: Vector,
    ) -> None:
        """A cut for scenarios of one path waits for `commit` if it raises a bound at the point."""
        values = constants + slope @ point[self._problem.slots[scenarios[0]]]
        better = values > lower_bounds[scenarios] + 1e-11 * abs(values)
        raised = scenarios[better]
        self._waiting[raised], self._slopes[raised] = True, self._problem.paths.padded(slope)
        self._constants[raised], lower_bounds[raised] = constants[better], values[better]

    def _cut_off(self, index: int, point: Vector) -> None:
        name, paths = self._problem.scenarios[index].name, self._problem.paths
        self.blockers[name] = None
        if cut := self._plain.feasibility_cut(index, paths.local(point)):
            box = self._problem.first_stage.box.part(paths.slots[[index]])
            (slope,), (constant,) = without_tiny(cut.slopes, cut.constants, box)
            variables, slope = paths.slots[index, slope != 0].tolist(), slope[slope != 0].tolist()
            row = Row(tuple(variables), tuple(slope), -math.inf, -float(constant))
            self._new_rows[row] = name

    def commit(self, point: Vector, lower_bounds: Vector) -> None:
        """Store the waiting cuts. All ranks call this together, and learn from each other."""
        comm = self._problem.comm
        news = (self._new_rows, self._shared[: max(parameters.MOST_SHARED_CUTS // comm.size, 1)])
        for rank, (rows, shared) in enumerate(comm.gather(news)):
            self.feasibility_rows |= rows
            for cut in shared if rank != comm.rank else ():
                if family := self._by_key.get(cut.family):
                    self.keep(family.members, cut.slope, family.constants(cut), point, lower_bounds)
        if len(scenarios := np.flatnonzero(self._waiting)):
            cuts = Cuts(scenarios, self._slopes[scenarios], self._constants[scenarios])
            self.pool.add(cuts)
            self._recent.append(cuts)
        self._waiting[:], self._new_rows, self._shared = False, {}, []

    def take_recent(self) -> list[Cuts]:
        """The last few batches of cuts that no one has taken yet."""
        recent = list(self._recent)
        self._recent.clear()
        return recent
