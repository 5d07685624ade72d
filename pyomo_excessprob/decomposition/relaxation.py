"""The scenarios' LP relaxations, and the cuts that come from them."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..problem import Box, Indices, Vector
from ..problem.first_stage import Row
from ..risk import CostObjective
from ..solvers import Outcome, Solution, Solver
from .cuts import CutPool, Cuts
from .progress import NO_FLOOR, Progress, Sweep
from .scenario_lp import ScenarioLP, Seat, without_first_stage_rows
from .sharing import Family, SharedCut, find_families

# At a vertex the duals are degenerate. A step into the box picks those of the strongest cut.
_NUDGE = 1e-4
_MOST_SHARED = 64  # cuts that go round the ranks at a time


class Relaxations:
    """This rank's LPs and their pool of cuts."""

    def __init__(self, progress: Progress, solver: Solver):
        problem = progress.problem
        self._progress, self._problem = progress, problem
        slices: dict[Any, Any] = {}
        programs = [without_first_stage_rows(s, slices) for s in problem.scenarios]
        self._families: list[Family | None] = [None] * len(programs)
        if "sharing" not in progress.options._without:
            self._families = find_families(problem, programs)
        seats: dict[object, Seat] = {}
        self.lps = [
            ScenarioLP(s, p, seats.setdefault(family or s, Seat(p, solver)), solver)
            for s, p, family in zip(problem.scenarios, programs, self._families, strict=True)
        ]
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
        self._by_key = {family.key: family for family in self._families if family}
        self._shared: list[SharedCut] = []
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
            own = box.part(slots)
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
        self,
        point: Vector,
        box: Box,
        floors: Vector,
        cutoff: float | None = None,
        order: Iterable[int] | None = None,
        objective: CostObjective | None = None,
    ) -> Sweep:
        """Add cuts at the point, by default for all scenarios, and raise `floors` in place."""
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
        outcome = self._progress.sweep(
            order,
            work,
            lambda: self._progress.standing(objective or self.objective, floors),
            cutoff,
        )
        self.commit(point, floors)
        return outcome

    def solve(
        self, index: int, at: Vector, point: Vector, floors: Vector, share: bool = True
    ) -> Solution:
        """Solve one LP at or near the point, and keep its cuts."""
        lp, slots = self.lps[index], self._problem.slots[index]
        found = lp.solve_at(at[slots], self._progress.request())
        if found.outcome is Outcome.OPTIMAL:
            slope, family = self._problem.spread_out(index, lp.slope()), self._families[index]
            constant = found.bound - float(slope @ at)
            if family is None or not share:
                self.keep(np.array([index]), slope, np.array([constant]), point, floors)
            else:
                cut = family.share(lp.program, slope, constant, lp.duals())
                self.keep(family.members, slope, family.constants(cut), point, floors)
                self._shared.append(cut)
        elif found.outcome is Outcome.INFEASIBLE and at is point:
            self._cut_off(index, point[slots])
        return found

    def keep(
        self, scenarios: Indices, slope: Vector, constants: Vector, point: Vector, floors: Vector
    ) -> None:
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
            variables, upper = self._problem.slots[index][used], float(slope @ point) - found.bound
            row = Row(tuple(variables.tolist()), tuple(slope[used].tolist()), -math.inf, upper)
            self._new_rows[row] = name

    def commit(self, point: Vector, floors: Vector) -> None:
        """Store the waiting cuts. All ranks call this together, and learn from each other."""
        comm = self._problem.comm
        news = (self._new_rows, self._shared[: max(_MOST_SHARED // comm.size, 1)])
        for rank, (rows, shared) in enumerate(comm.gather(news)):
            self._problem.first_stage.add(rows)
            for cut in shared if rank != comm.rank else ():
                if family := self._by_key.get(cut.family):
                    self.keep(family.members, cut.slope, family.constants(cut), point, floors)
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
