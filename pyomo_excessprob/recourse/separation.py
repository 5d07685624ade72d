"""Benders' subproblems: the LPs of all of this rank's blocks, solved at a first stage."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..problem import Mask, Problem, Vector
from ..solvers import Highs, Outcome, Solver, work
from ..tolerances import NO_BOUND
from .blocks import Blocks
from .cuts import CutPool, Cuts
from .lp import BlockLP, LoadedLP, LPResults, batches_of
from .sweep import sweep


@dataclass(frozen=True, eq=False)
class Solved:
    """A block that has no recourse at its point is solved at the nearest where it has one."""

    points: Vector
    results: LPResults
    is_moved: Mask
    feasibility_cuts: list[Cuts]

    @property
    def in_place(self) -> LPResults:
        """At the points that were asked for."""
        costs = np.where(self.is_moved, math.inf, self.results.costs)
        return replace(self.results, costs=costs, is_solved=self.results.is_solved & ~self.is_moved)


class Separator:
    """Puts optimality cuts in the blocks' pool."""

    def __init__(self, problem: Problem, blocks: Blocks, pool: CutPool, solver: Solver):
        self._problem, self._pool = problem, pool
        self.blocks, self._solver = blocks, solver
        self._box = problem.first_stage.box
        self._elastic_lps: dict[range, BlockLP] = {}

    def of(self, blocks: Blocks) -> "Separator":
        """For the same blocks with other rows."""
        return Separator(self._problem, blocks, self._pool, self._solver)

    @cached_property
    def batches(self) -> list[BlockLP]:
        return batches_of(self.blocks, self._solver)

    def solve_at(self, points: Vector) -> Solved:
        """`points` is a local array."""
        results, nearest = LPResults.empty(self.blocks), points.copy()
        distances: list[LPResults] = []  # only once a block has no recourse

        def solve(place: int) -> bool:
            batch = self.batches[place]
            outcome = batch.solve(points[batch.own], results)
            if outcome is Outcome.INFEASIBLE:
                distances[:] = distances or [LPResults.empty(self._elastic)]
                self._move_to_feasible(batch, nearest, *distances)
            if outcome not in (Outcome.OPTIMAL, Outcome.STOPPED):
                batch.solve_each(nearest, results)
            return True

        sweep(self._problem.comm, range(len(self.batches)), solve)
        self.store(results, nearest)
        outside = _are_outside(distances[0].costs) if distances else np.zeros(len(points), bool)
        cuts = [_tangents(distances[0], points, outside)] if outside.any() else []
        return Solved(nearest, results, outside, cuts)

    def solve_only(self, points: Vector) -> LPResults:
        """On this rank alone, and without cuts."""
        results = LPResults.empty(self.blocks)
        for batch in self.batches:
            batch.solve_each(points, results)
        return results

    def store(self, results: LPResults, points: Vector) -> None:
        """The cuts of LPs that were solved at these points, where the pool knows less."""
        work.spend_on_arrays(10 * points.size, 20)
        costs = np.where(results.is_solved, results.costs, NO_BOUND)
        is_new = results.is_solved & (
            costs > self._pool.bounds_at(points) + 1e-10 * (1 + abs(costs))
        )
        if is_new.any():
            self._pool.add(_tangents(results, points, is_new))

    def feasibility_cut(self, block: int, points: Vector) -> Cuts | None:
        """For one block that has no recourse at its point."""
        distances = LPResults.empty(self._elastic)
        self._elastic_lp(range(block, block + 1)).solve_each(points, distances)
        outside = _are_outside(distances.costs)
        return _tangents(distances, points, outside) if outside.any() else None

    def _move_to_feasible(self, batch: BlockLP, points: Vector, distances: LPResults) -> None:
        """A block without a recourse still gives a cut at the nearest point where it has one."""
        self._elastic_lp(batch.members).solve_each(points, distances)
        moved = batch.members.start + np.flatnonzero(_are_outside(distances.costs[batch.own]))
        width = points.shape[1]
        moves = distances.values[
            self._elastic.column_starts[moved + 1, None] - np.arange(2 * width, 0, -1)
        ]
        points[moved] += (moves[:, :width] - moves[:, width:]) / self._sizes[moved]

    @cached_property
    def _sizes(self) -> Vector:
        """Switches count by their M, or a cut would move them alone, by less than a tolerance."""
        blocks, (count, width) = self.blocks, self.blocks.linear.shape
        links = blocks.technology.tocoo()
        places = blocks.of_row[links.row] * width + links.col
        big_ms = np.bincount(places, abs(links.data), count * width).reshape(count, width)
        from_end = blocks.paths.has.sum(axis=1)[:, None] - np.arange(width)
        return np.where(from_end <= self._problem.units.switches, np.maximum(big_ms, 1.0), 1.0)

    @cached_property
    def _elastic(self) -> Blocks:
        return self.blocks.elastic(self._box, self._sizes)

    def _elastic_lp(self, members: range) -> BlockLP:
        if members not in self._elastic_lps:
            # It is larger than the scenario, which may be all that a licence covers.
            self._elastic_lps[members] = BlockLP(self._elastic, members, LoadedLP(Highs()))
        return self._elastic_lps[members]


def _are_outside(distances: Vector) -> Mask:
    return (distances > 1e-9) & (distances < math.inf)


def _tangents(results: LPResults, points: Vector, chosen: Mask) -> Cuts:
    slopes = results.slopes[chosen]
    constants = results.costs[chosen] - (slopes * points[chosen]).sum(axis=1)
    return Cuts(np.flatnonzero(chosen), slopes, constants)
