"""The recourse oracle: what a first stage costs in each scenario, and the cuts that show it."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import parameters
from ..problem import Box, Indices, Mask, Problem, Program, Solutions, Vector
from ..problem.first_stage import Row
from ..solvers import Outcome, Solution, Solver, governor, work
from ..tolerances import INFINITE, NO_BOUND
from .blocks import Blocks
from .cuts import CutPool, Cuts, without_tiny
from .decomposition import decompose
from .lp import LPResults
from .milp import ScenarioMILP
from .planes import Planes
from .separation import Separator
from .sharing import Duals
from .singles import SingleLPs
from .sums import BlockwisePool
from .sweep import Cutoff, Sweep, sweep
from .wait_and_see import wait_and_see


@dataclass(frozen=True)
class Relaxed:
    """The LPs of this rank's scenarios at a first stage."""

    costs: Vector  # infinite where infeasible, and `NO_BOUND` where not known
    is_solved: Mask
    solutions: Callable[[], Solutions]  # if all are solved


@dataclass(frozen=True, eq=False)
class Learnt:
    """All that an oracle has found out, without its solver."""

    pool: CutPool
    feasibility_cuts: list[Cuts]
    feasibility_rows: dict[Row, str]
    planes: Planes


class RecourseOracle:
    """This rank's scenarios in their solver, with all the cuts that they have given.

    It knows no threshold or weight, so it can serve one search after another. `solve_all` solves
    the LPs at once. `refine` solves them one by one, to stop as soon as a first stage has lost.
    """

    def __init__(self, problem: Problem, solver: Solver, learnt: Learnt | None = None):
        """`learnt` is from an oracle of the very same scenarios."""
        self._problem, self.solver = problem, solver
        work.spend_on_scenarios(4 * len(problem.scenarios.batches))
        parts = self._parts = decompose(problem)
        self.sums = parts.sums  # None unless the scenarios are split into blocks
        if learnt is None:
            paths, sums = problem.paths, parts.sums
            pool = CutPool(paths) if sums is None else BlockwisePool(paths, sums)
            learnt = Learnt(pool, [], {}, Planes.none(parts.blocks))
        self.pool = learnt.pool
        self.block_pool = self.pool.blocks if isinstance(self.pool, BlockwisePool) else self.pool
        self.feasibility_cuts = learnt.feasibility_cuts  # by block
        self.feasibility_rows = learnt.feasibility_rows  # of all ranks, with each one's scenario
        self.blockers: dict[str, None] = {}  # scenarios that have had no recourse to a first stage
        self._plain = self._with_planes = self._separator(parts.blocks)
        self._planes, self._samples = learnt.planes, itertools.count()
        if (self._planes.idle >= 0).any():
            self._with_planes = self._separator(self._planes.blocks)
        members = parts.sums.members if parts.sums else None
        self._weights = (
            problem.probabilities if members is None else problem.probabilities @ members
        )
        self.lps = SingleLPs(problem, parts, self._plain, solver)
        related = sum(len(family.members) for family in self.lps.families)
        self.shares_cuts = problem.comm.total(related) > problem.count / 2
        self._milps: dict[int, ScenarioMILP] = {}
        # Then the LPs give the cheapest recourse.
        self.is_exact = not problem.comm.any(bool(parts.blocks.program.integer.any()))
        self._waiting = np.zeros(len(problem.scenarios), dtype=bool)
        self._slopes = np.zeros(problem.paths.slots.shape)
        self._constants = np.zeros(len(problem.scenarios))
        self._recent: deque[Cuts] = deque(maxlen=4)
        self._by_key = {family.key: family for family in self.lps.families}
        self._shared: list[Duals] = []
        self._new_rows: dict[Row, str] = {}

    @property
    def learnt(self) -> Learnt:
        return Learnt(self.pool, self.feasibility_cuts, self.feasibility_rows, self._planes)

    def milp(self, index: int, program: Program) -> ScenarioMILP:
        """`program` is that scenario's, with rows at its end whose bounds the caller will set."""
        if index not in self._milps or not self._milps[index].serves(program):
            self._milps[index] = ScenarioMILP(self._problem.scenarios[index], program, self.solver)
        return self._milps[index]

    @property
    def with_planes(self) -> Blocks:
        """The blocks, with rows that some cheapest integer recourse to each first stage meets."""
        return self._with_planes.blocks

    def add_planes(self, point: Vector, first_stage: Program, least_gain: float) -> bool:
        """At a first stage, unless a sample shows that they raise its expected cost too little."""
        comm, blocks = self._problem.comm, self.with_planes
        sizes = blocks.program.matrix.nnz + blocks.technology.nnz
        step = min(sizes * comm.size // parameters.PLANES_SAMPLE, len(blocks) * comm.size // 4)
        if comm.any(step > 1):
            step = max(min(step, len(blocks)), 1)
            # Another one each time: a few blocks may have most of the gain.
            chosen = np.arange(next(self._samples) % step, len(blocks), step)
            sample = blocks.only(chosen)
            trial = Separator(self._problem, sample, CutPool(sample.paths), self.solver)
            gains = self._tightened(Planes.none(sample), trial, point, first_stage, 1)[3]
            gain, share = comm.sum(np.array([gains, 1 + 0 * chosen]) @ self._weights[chosen])
            if gain * comm.total(float(self._weights.sum())) <= least_gain * share:
                return False
        planes, separator, cuts, gains = self._tightened(
            self._planes, self._with_planes, point, first_stage, parameters.PLANES_PASSES
        )
        if comm.total(float(self._weights @ gains)) <= least_gain and not comm.any(bool(cuts)):
            return False
        self._planes, self._with_planes = planes, separator
        self.feasibility_cuts += cuts
        return True

    def _tightened(
        self, planes: Planes, separator: Separator, point: Vector, first_stage: Program, passes: int
    ) -> tuple[Planes, Separator, list[Cuts], Vector]:
        """Also returns the feasibility cuts, and how much dearer each block has become."""
        points = planes.blocks.paths.local(point)
        before = solved = separator.solve_at(points)
        cuts = list(solved.feasibility_cuts)
        for _ in range(passes):
            tighter, more = planes.separated(first_stage, solved.points, solved.results)
            if not self._problem.comm.any(tighter is not planes):
                break
            planes, separator = tighter, separator.of(tighter.blocks)
            solved = separator.solve_at(points)
            cuts += more + solved.feasibility_cuts
            if self._problem.comm.any(governor().turn_is_over()):
                break
        ends = (np.clip(each.results.costs, -INFINITE, INFINITE) for each in (solved, before))
        is_moved_on = (abs(solved.points - before.points) > 1e-6).any(axis=1)
        gains = np.where(is_moved_on, INFINITE, np.maximum(np.subtract(*ends), 0.0))
        return planes, separator, cuts, gains

    def costs_with(self, blocks: Blocks, point: Vector) -> Vector:
        """Of the scenarios' LPs, if these were their blocks. Nothing is kept."""
        results = self._separator(blocks).solve_only(blocks.paths.local(point))
        return self._by_scenario(point, results).costs

    def _separator(self, blocks: Blocks) -> Separator:
        return Separator(self._problem, blocks, self.block_pool, self.solver)

    def solve_all(self, point: Vector, with_planes: bool = False) -> Relaxed:
        """Solve every LP, and keep the cuts. The point is a first stage or, for cuts alone, a
        local array with one for each scenario.
        """
        parts, separator = self._parts, self._with_planes if with_planes else self._plain
        points = parts.blocks.paths.local(point) if point.ndim == 1 else parts.of_blocks(point)
        solved = separator.solve_at(points)
        self.feasibility_cuts += solved.feasibility_cuts
        found = self._by_scenario(point, solved.in_place)
        self._note_blockers(found.costs)
        return found

    def _by_scenario(self, point: Vector, results: LPResults) -> Relaxed:
        costs, is_solved = results.costs, results.is_solved
        if self.sums is not None:
            first = self.sums.linear * point
            costs = np.maximum(
                self.sums.members @ costs + first.sum(axis=1) + self.sums.offsets, NO_BOUND
            )
            is_solved = self.sums.members @ ~is_solved == 0
        return Relaxed(costs, is_solved, partial(self._solutions, point, results))

    def _solutions(self, point: Vector, results: LPResults) -> Solutions:
        problem, values = self._problem, self._parts.back @ results.values
        values[problem.scenarios.shared] = problem.paths.local(point)[problem.paths.has]
        work.spend_on_arrays(10 * len(values), 20)
        return problem.scenarios.split(values)

    def _note_blockers(self, costs: Vector) -> None:
        for index in np.flatnonzero(costs == math.inf).tolist():
            self.blockers[self._problem.scenarios.names[index]] = None

    def wait_and_see(self, box: Box) -> tuple[Vector, Vector, bool] | None:
        """Each scenario's LP alone: its cost, its first stage, and whether any is unbounded.

        None if one is infeasible.
        """
        comm, alone = self._problem.comm, wait_and_see(self._problem, box, self.solver)
        self._note_blockers(alone.costs)
        if comm.any(bool((alone.costs == math.inf).any())):
            return None
        return alone.costs, alone.points, comm.any(alone.is_unbounded)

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
                and self.solve(index, inside, point, lower_bounds).outcome is Outcome.OPTIMAL
            ):
                return True
            return self.solve(index, point, point, lower_bounds).outcome is not Outcome.INFEASIBLE

        return sweep(self._problem.comm, order, solve, cutoff)

    def solve(
        self, index: int, at: Vector, point: Vector, lower_bounds: Vector, share: bool = True
    ) -> Solution:
        """Solve one LP at or near the point, and keep its cuts."""
        work.spend_on_scenarios(10)
        own, family = at[self._problem.slots[index]], self.lps.family(index)
        found = self.lps.solve(index, own)
        if found.outcome is Outcome.OPTIMAL:
            slope = self.lps.slope(index)
            constant = found.bound - float(slope[: len(own)] @ own)
            if family is None or not share:
                self.keep(np.array([index]), slope[None], np.array([constant]), point, lower_bounds)
            else:
                self._shared.append(duals := self.lps.duals(index, family, constant))
                self.keep(family.members, *family.cuts(duals), point, lower_bounds)
        elif found.outcome is Outcome.INFEASIBLE and at is point:
            self._cut_off(index, point)
        return found

    def keep(
        self,
        scenarios: Indices,
        slopes: Vector,
        constants: Vector,
        point: Vector,
        lower_bounds: Vector,
    ) -> None:
        """Cuts for scenarios of one path wait for `commit` if they raise a bound there."""
        values = constants + slopes @ point[self._problem.paths.slots[scenarios[0]]]
        better = values > lower_bounds[scenarios] + 1e-11 * abs(values)
        raised = scenarios[better]
        self._waiting[raised], self._slopes[raised] = True, slopes[better]
        self._constants[raised], lower_bounds[raised] = constants[better], values[better]

    def _cut_off(self, index: int, point: Vector) -> None:
        name, paths = self._problem.scenarios.names[index], self._parts.blocks.paths
        self.blockers[name] = None
        block = int(self.lps.blockers(index)[0])
        if cut := self._plain.feasibility_cut(block, paths.local(point)):
            box = self._problem.first_stage.box.part(paths.slots[[block]])
            (slope,), (constant,) = without_tiny(cut.slopes, cut.constants, box)
            variables, slope = paths.slots[block, slope != 0].tolist(), slope[slope != 0].tolist()
            row = Row(tuple(variables), tuple(slope), -math.inf, -float(constant))
            self._new_rows[row] = name

    def commit(self, point: Vector, lower_bounds: Vector) -> None:
        """Store the waiting cuts. All ranks call this together, and learn from each other."""
        comm = self._problem.comm
        news = (self._new_rows, self._shared[: max(parameters.MOST_SHARED_CUTS // comm.size, 1)])
        for rank, (rows, shared) in enumerate(comm.gather(news)):
            self.feasibility_rows |= rows
            for duals in shared if rank != comm.rank else ():
                if family := self._by_key.get(duals.family):
                    self.keep(family.members, *family.cuts(duals), point, lower_bounds)
        if len(scenarios := np.flatnonzero(self._waiting)):
            cuts = Cuts(scenarios, self._slopes[scenarios], self._constants[scenarios])
            if self.sums is None:  # else the blocks' cuts are stored, and say more
                self.pool.add(cuts)
            self._recent.append(cuts)
        self._waiting[:], self._new_rows, self._shared = False, {}, []

    def take_recent(self) -> list[Cuts]:
        """The last few batches of cuts that no one has taken yet."""
        recent = list(self._recent)
        self._recent.clear()
        return recent
