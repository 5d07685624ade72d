"""Benders' subproblems: the LPs of all of this rank's scenarios, solved at a first stage."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..problem import Problem, Program, Vector
from ..solvers import Highs, Outcome, Solver, work
from ..tolerances import NO_BOUND
from .batch import Batch, LPResults, batches_of, elastic
from .cuts import CutPool, Cuts
from .sweep import sweep


class Separator:
    """Puts optimality cuts in the pool."""

    def __init__(
        self, problem: Problem, programs: Sequence[Program], pool: CutPool, solver: Solver
    ):
        """A program has its scenario's columns, and any rows that its integer solutions meet."""
        self._problem, self._pool = problem, pool
        self.programs, self._solver = programs, solver
        self._shared = [scenario.shared for scenario in problem.scenarios]
        self._elastic: dict[range, Batch] = {}

    @cached_property
    def _batches(self) -> list[Batch]:
        return batches_of(self.programs, self._shared, self._solver)

    def solve_at(self, points: Vector) -> tuple[LPResults, list[Cuts]]:
        """`points` is a local array. Also returns the feasibility cuts."""
        shape = points.shape
        results, distances, nearest = (
            LPResults.empty(*shape),
            LPResults.empty(*shape),
            points.copy(),
        )

        def solve(place: int) -> bool:
            batch = self._batches[place]
            outcome = batch.solve(points, points, results)
            if outcome is Outcome.INFEASIBLE:
                self._move_to_feasible(batch, nearest, distances)
            if outcome not in (Outcome.OPTIMAL, Outcome.STOPPED):
                batch.solve_each(nearest, nearest, results)
            return True

        sweep(self._problem.comm, range(len(self._batches)), solve)
        work.spend_on_scenarios(len(points))
        solved = np.array([outcome is Outcome.OPTIMAL for outcome in results.outcomes])
        costs = np.where(solved, results.costs, NO_BOUND)
        is_new = solved & (costs > self._pool.bounds_at(nearest) + 1e-10 * (1 + abs(costs)))
        if is_new.any():
            self._pool.add(_tangents(results, nearest, is_new))
        outside = _are_outside(distances.costs)
        for index in np.flatnonzero(outside).tolist():
            results.costs[index], results.solutions[index] = math.inf, None
        return results, [_tangents(distances, points, outside)] if outside.any() else []

    def feasibility_cut(self, index: int, points: Vector) -> Cuts | None:
        """For one scenario that has no recourse at its point."""
        distances = LPResults.empty(*points.shape)
        self._elastic_for(range(index, index + 1)).solve(points, points, distances)
        outside = _are_outside(distances.costs)
        return _tangents(distances, points, outside) if outside.any() else None

    def _move_to_feasible(self, batch: Batch, points: Vector, distances: LPResults) -> None:
        """A scenario without a recourse still gives a cut at the nearest point where it has one."""
        self._elastic_for(batch.members).solve_each(points, points, distances)
        for index in batch.members:
            solution, shared = distances.solutions[index], self._shared[index]
            if solution is not None and _are_outside(distances.costs[index]):
                points[index, : len(shared)] = solution[shared]

    def _elastic_for(self, members: range) -> Batch:
        if members not in self._elastic:
            programs, copies = {}, {}
            for index in members:
                programs[index], copies[index] = elastic(
                    self.programs[index], self._shared[index], self._problem.units.switches
                )
            # It is larger than the scenario, which may be all that a licence covers.
            self._elastic[members] = Batch(members, programs, copies, Highs())
        return self._elastic[members]


def _are_outside(distances: Vector) -> np.ndarray:
    return (distances > 1e-9) & (distances < math.inf)


def _tangents(results: LPResults, points: Vector, chosen: np.ndarray) -> Cuts:
    slopes = results.slopes[chosen]
    constants = results.costs[chosen] - (slopes * points[chosen]).sum(axis=1)
    return Cuts(np.flatnonzero(chosen), slopes, constants)
