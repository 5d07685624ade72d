"""The LPs of several scenarios as one, since a call costs more than a small LP's pivots."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from .. import parameters
from ..problem import Indices, Program, Vector, stacked
from ..solvers import Model, Outcome, Solver
from ..tolerances import NO_BOUND


@dataclass
class LPResults:
    """For each of this rank's scenarios."""

    costs: Vector  # infinite where infeasible, and `NO_BOUND` where not known
    slopes: Vector  # a local array
    solutions: list[Vector | None]
    outcomes: list[Outcome]

    @classmethod
    def empty(cls, count: int, width: int) -> "LPResults":
        costs, slopes = np.full(count, NO_BOUND), np.zeros((count, width))
        return cls(costs, slopes, [None] * count, [Outcome.STOPPED] * count)


class Batch:
    """A block-diagonal LP. It keeps its basis, so each block starts from its own last solution."""

    def __init__(
        self,
        members: range,
        programs: Sequence[Program] | Mapping[int, Program],
        shared: Sequence[Indices] | Mapping[int, Indices],
        solver: Solver,
    ):
        """`programs` and `shared`, the columns that get bounds, are indexed by scenario."""
        self.members, self._programs, self._shared, self._solver = members, programs, shared, solver
        self._starts = np.cumsum([0, *(programs[index].width for index in members)])
        pairs = list(zip(members, self._starts, strict=False))
        self._columns = np.concatenate([shared[i] + start for i, start in pairs]).astype(np.int32)
        self._places = (  # of those columns in a local array
            np.repeat(members, [len(shared[index]) for index in members]),
            np.concatenate([np.arange(len(shared[index])) for index in members]),
        )
        self._cost = np.concatenate([programs[index].cost for index in members])
        self._offsets = np.array([programs[index].offset for index in members])
        self._blocks = np.repeat(np.arange(len(members)), np.diff(self._starts))

    @cached_property
    def _model(self) -> Model:
        return self._solver.load(stacked([self._programs[i] for i in self.members]).relaxed())

    @cached_property
    def singles(self) -> list["Batch"]:
        return [
            Batch(range(index, index + 1), self._programs, self._shared, self._solver)
            for index in self.members
        ]

    def solve(self, lower: Vector, upper: Vector, results: LPResults) -> Outcome:
        """The bounds are local arrays. Of several blocks, only an optimum is entered."""
        model, members = self._model, self.members
        model.set_bounds(self._columns, lower[self._places], upper[self._places])
        found = model.solve()
        self._solver.counts["LP"] += len(members) - 1
        if found.outcome is Outcome.OPTIMAL and found.values is not None:
            own, values = slice(members.start, members.stop), found.values + 0.0  # no -0.0
            lost = model.overlooked(values)
            costs = np.bincount(self._blocks, self._cost * values, len(members))
            results.costs[own] = np.maximum(costs + self._offsets - lost, NO_BOUND)
            results.slopes[self._places] = model.reduced_costs(self._columns)
            starts = self._starts.tolist()
            results.solutions[own] = [values[a:b] for a, b in pairwise(starts)]
            results.outcomes[own] = [Outcome.OPTIMAL] * len(members)
        elif len(members) == 1:
            results.outcomes[members.start] = found.outcome
            if found.outcome is Outcome.INFEASIBLE:
                results.costs[members.start] = math.inf
        return found.outcome

    def solve_each(self, lower: Vector, upper: Vector, results: LPResults) -> None:
        """One block without an optimum must not cost the others theirs."""
        outcome = self.solve(lower, upper, results)
        if outcome not in (Outcome.OPTIMAL, Outcome.STOPPED) and len(self.members) > 1:
            for single in self.singles:
                single.solve(lower, upper, results)


def batches_of(
    programs: Sequence[Program], shared: Sequence[Indices], solver: Solver
) -> list[Batch]:
    batches, start, filled = [], 0, 0
    for index, program in enumerate(programs):
        size = max(program.width, 2 * program.height)  # Gurobi makes two rows of a range
        if index > start and filled + size > parameters.LARGEST_BATCH:
            batches.append(Batch(range(start, index), programs, shared, solver))
            start, filled = index, 0
        filled += size
    return [*batches, Batch(range(start, len(programs)), programs, shared, solver)]


def elastic(program: Program, shared: Indices, switches: int) -> tuple[Program, Indices]:
    """The LP for the distance from a first stage to the nearest one with a recourse.

    Also returns the columns that take the first stage. Of these, so many last ones are switches:
    they count by their M, or a cut would move them alone, by less than a tolerance.
    """
    count, width = len(shared), program.width
    free = replace(program.relaxed(), cost=np.zeros(width), offset=0.0)
    wide = free.with_columns(np.zeros(count), 0.0, 0.0, False)
    sizes, ones = np.ones(count), np.ones(count)
    if switches:
        big_ms = abs(program.matrix[:, shared[-switches:]]).sum(axis=0)
        sizes[-switches:] = np.maximum(big_ms, 1.0)
    wide = wide.with_columns(np.ones(2 * count), 0.0, math.inf, False)
    copies = width + np.arange(count)
    columns = np.column_stack([shared, copies, copies + count, copies + 2 * count]).ravel()
    # M is in the row: as a price, it would let a slack just under 0 hide a real distance.
    values = np.column_stack([sizes, -sizes, ones, -ones]).ravel()
    entries = (values, columns, 4 * np.arange(count + 1))
    return wide.with_rows(sparse.csr_array(entries, shape=(count, wide.width)), 0.0, 0.0), copies
