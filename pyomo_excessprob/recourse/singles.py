"""The scenarios' LPs one at a time, for a caller that may stop before the last."""

import math
from functools import cached_property

import numpy as np

from .. import parameters
from ..problem import Box, Indices, Problem, Vector
from ..solvers import Outcome, Solution, Solver, work
from ..tolerances import NO_BOUND
from .cuts import Cuts
from .decomposition import Decomposition
from .lp import BlockLP, LoadedLP, LPResults
from .separation import Separator
from .sharing import Duals, Family, find_families


class SingleLPs:
    """A family shares one LP in the solver, since the last member's basis is the best start.

    Scenarios that are split have their blocks in common, so all of these are solved at once.
    """

    def __init__(
        self, problem: Problem, parts: Decomposition, separator: Separator, solver: Solver
    ):
        self._problem, self._parts, self._separator, self._solver = (
            problem,
            parts,
            separator,
            solver,
        )
        self.families = [] if parts.sums else find_families(parts.blocks)
        self._family_of = np.full(len(parts.blocks), -1)
        for place, family in enumerate(self.families):
            self._family_of[family.members] = place
        self._loaded = [LoadedLP(solver) for _ in self.families]
        self._lps: dict[int, BlockLP] = {}
        self._results = LPResults.empty(parts.blocks)
        self._point = np.full(problem.paths.width, np.nan)  # of the last solve

    def family(self, index: int) -> Family | None:
        place = self._family_of[index] if self.families else -1
        return self.families[place] if place >= 0 else None

    def blocks_of(self, index: int) -> Indices:
        if (sums := self._parts.sums) is None:
            return np.array([index])
        return sums.members.indices[sums.members.indptr[index] : sums.members.indptr[index + 1]]

    def solve(self, index: int, own: Vector) -> Solution:
        """At a point on the scenario's path. `solution` has the values."""
        point = self._problem.paths.padded(own)
        work.spend_on_scenarios(4)
        if self._parts.sums is None:
            results, self._point = self._results, point
            outcome = self._lp(index).solve(point[None], results)
            bound = results.costs[index] if results.is_solved[index] else -math.inf
            return Solution(outcome, bound)
        if not np.array_equal(point, self._point):
            self._solve_blocks(point)
        if len(self.blockers(index)):
            return Solution(Outcome.INFEASIBLE)
        if not self._results.is_solved[self.blocks_of(index)].all():
            self._point = np.full(len(point), np.nan)  # to try again after a limit
            return Solution(Outcome.STOPPED)
        return Solution(Outcome.OPTIMAL, self._costs[index])

    def _solve_blocks(self, point: Vector) -> None:
        sums, points = self._parts.sums, self._parts.blocks.paths.local(point)
        assert sums is not None
        results = self._results = self._separator.solve_only(points)
        self._separator.store(results, points)
        self._point, self._costs = (
            point.copy(),
            sums.costs(point, np.maximum(results.costs, NO_BOUND)),
        )

    def slope(self, index: int) -> Vector:
        """After a solve to optimality, as a row of a local array."""
        if (sums := self._parts.sums) is None:
            return self._results.slopes[index]
        blocks = Cuts(np.arange(0), self._results.slopes, self._results.costs)
        return sums.cuts(np.array([index]), blocks).slopes[0]

    def duals(self, index: int, family: Family, constant: float) -> Duals:
        """Likewise."""
        prices = self._lp(index).prices
        assert prices is not None
        return family.duals(index, prices, constant)

    def blockers(self, index: int) -> Indices:
        """After a solve that found no recourse, the blocks that have none."""
        blocks = self.blocks_of(index)
        return blocks[self._results.costs[blocks] == math.inf]

    def solution(self, index: int, values: Vector | None = None) -> Vector:
        """In the scenario's own columns, from the blocks' `values` or else the last solve's."""
        scenario, back = self._problem.scenarios[index], self._parts.back
        first, end = self._problem.scenarios.column_starts[index : index + 2]
        starts = back.indptr[first : end + 1]
        own, values = (
            slice(starts[0], starts[-1]),
            self._results.values if values is None else values,
        )
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        solution = np.bincount(
            rows, back.data[own] * values[back.indices[own]], len(starts) - 1
        ).astype(float)
        solution[scenario.shared] = self._point[: len(scenario.shared)]
        return solution

    def dive(self, index: int, own: Vector) -> Vector | None:
        """A recourse with whole integers: round up those that are nearest, and solve again."""
        if self.solve(index, own).outcome is not Outcome.OPTIMAL:
            return None
        results, blocks = self._spare, self._parts.blocks
        for block in self.blocks_of(index).tolist():
            columns = blocks.columns(range(block, block + 1))
            results.values[columns] = self._results.values[columns]
            point = (
                self._point if self._parts.sums is None else self._point[blocks.paths.slots[block]]
            )
            if not self._dive_in(block, columns, point[None], results):
                return None
        return self.solution(index, results.values)

    def _dive_in(self, block: int, columns: slice, point: Vector, results: LPResults) -> bool:
        program, values = self._parts.blocks.program, results.values[columns]
        box, integer = Box(program.lower[columns], program.upper[columns]), program.integer[columns]
        for _ in range(parameters.DIVE_MOST_STEPS):
            fractional = np.flatnonzero(integer & (abs(values - values.round()) > 1e-9))
            if not len(fractional):
                break
            nearest = fractional[np.argsort(-values[fractional] % 1, kind="stable")]
            chosen = nearest[: math.ceil(parameters.DIVE_SHARE * len(nearest))]
            lower, upper = box.lower.copy(), box.upper.copy()
            lower[chosen], upper[chosen] = np.ceil(values[chosen]), np.floor(values[chosen])
            for box in (Box(lower, box.upper), Box(box.lower, upper)):  # noqa: B020
                if self._lp(block).solve(point, results, box) is Outcome.OPTIMAL:
                    break
            else:
                return False
        return True

    @cached_property
    def _spare(self) -> LPResults:
        return LPResults.empty(self._parts.blocks)

    def _lp(self, block: int) -> BlockLP:
        if block not in self._lps:
            place = self._family_of[block]
            loaded = self._loaded[place] if place >= 0 else LoadedLP(self._solver)
            self._lps[block] = BlockLP(self._parts.blocks, range(block, block + 1), loaded)
        return self._lps[block]
