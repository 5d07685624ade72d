"""The cheapest recourse of one plan in many scenarios, with few calls of a solver.

With the plan fixed, a scenario often falls apart into blocks. Equal blocks are solved once, and
those with one matrix share their bases.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..problem import Box, Indices, Program, Scenario, Scenarios, Vector
from ..problem.batch import ARRAYS, distinct_rows
from ..solvers import Outcome, Request, Solver, governor, work
from ..solvers.protocol import Tally
from .bulk_milps import solve_all
from .bunching import Bunching, Data

_FEWEST = 16  # scenarios that repay the arrays


@dataclass(frozen=True, eq=False)
class Family:
    """Scenarios that differ only in numbers, in whichever batches they are."""

    kind: Scenario
    members: Indices
    tables: dict[str, Vector]  # as a batch's; that of the entries has one row if they agree


def families(scenarios: Scenarios) -> Iterator[Family]:
    """Only those that are large enough."""
    alike = defaultdict(list)
    for batch, own in scenarios.spans():
        program = batch.kind.program
        shape = program.matrix.indptr, program.matrix.indices, program.integer, batch.kind.shared
        alike[tuple(array.tobytes() for array in shape)].append((batch, own))
    for pairs in alike.values():
        members = np.concatenate([np.arange(own.start, own.stop) for _, own in pairs])
        if len(members) < _FEWEST:
            continue
        (first, _), *rest = pairs
        tables = {name: first.full_table(name) for name in ARRAYS}
        tables["entries"] = first.table("entries")
        if rest:
            tables = {name: np.vstack([b.full_table(name) for b, _ in pairs]) for name in tables}
        yield Family(first.kind, members, tables)


def cheapest(
    family: Family, point: Vector, counts: Tally, solver: Solver | None = None
) -> tuple[Vector, Vector]:
    """A solution for each member, which is still to be checked, and the cost of its recourse.

    That is infinite where there is none, and NaN where it was not found out. Without a `solver`
    for what bunching leaves, it gives up as soon as that does not pay.
    """
    kind, tables, count = family.kind, family.tables, len(family.members)
    program, plan = kind.program, np.zeros(kind.program.width)
    plan[kind.shared] = point
    rows, columns = program.entry_rows, program.matrix.indices
    by_row = sparse.csr_array(
        (plan[columns], np.arange(len(rows)), program.matrix.indptr), (program.height, len(rows))
    )
    levels = (by_row @ tables["entries"].T).T
    solutions, costs = np.tile(plan, (count, 1)), np.zeros(count)
    work.spend_on_arrays(20 * count * (program.width + program.height), 100)
    for own_columns, own_rows, entries in _blocks(kind, most=count):
        sides = (
            np.hstack(
                [
                    tables[end][:, own_columns],
                    tables[f"row_{end}"][:, own_rows] - levels[:, own_rows],
                ]
            )
            for end in ("lower", "upper")
        )
        places = (
            np.searchsorted(own_rows, rows[entries]),
            np.searchsorted(own_columns, columns[entries]),
        )
        pattern = sparse.csr_array(
            (np.ones(len(entries)), places), (len(own_rows), len(own_columns))
        )
        data = Data(tables["cost"][:, own_columns], *sides)
        numbers = _in_common_units(pattern, tables["entries"][:, entries], data)
        block = _Block(pattern, numbers, program.integer[own_columns])
        solutions[:, own_columns], own_costs = block.solve(data, counts, solver)
        costs += own_costs
    return solutions, costs


def _in_common_units(pattern: sparse.csr_array, entries: Vector, data: Data) -> Vector:
    """Scaling may have given the members' rows different powers of two, and so hidden that they
    have one matrix. If so, this undoes it, in `data` too.
    """
    if len(entries) == 1 or not pattern.nnz:
        return entries
    exponents = np.frexp(np.maximum.reduceat(abs(entries), pattern.indptr[:-1], axis=1))[1]
    units = np.exp2(exponents - exponents.min(axis=0))
    alike = entries / np.repeat(units, np.diff(pattern.indptr), axis=1)
    if (alike != alike[0]).any():
        return entries
    data.lower[:, pattern.shape[1] :] /= units
    data.upper[:, pattern.shape[1] :] /= units
    return alike


def least_in(
    family: Family, box: Box, scale: float, multipliers: Vector, counts: Tally
) -> tuple[Vector, Vector]:
    """Likewise for ``scale * cost + multipliers @ x``, with the first stage free in the box."""
    tables, program, shared = family.tables, family.kind.program, family.kind.shared
    lower, upper = (np.hstack([tables[end], tables[f"row_{end}"]]) for end in ("lower", "upper"))
    lower[:, shared], upper[:, shared], cost = box.lower, box.upper, scale * tables["cost"]
    cost[:, shared] += multipliers
    block = _Block(program.matrix, tables["entries"], program.integer)
    return block.solve(Data(cost, lower, upper), counts, None)


def _blocks(kind: Scenario, most: int) -> Iterator[tuple[Indices, Indices, Indices]]:
    """The columns, rows and entries of each. Neighbours are joined if there are too many."""
    program = kind.program
    entries = np.flatnonzero(kind.is_recourse[program.matrix.indices])
    rows, columns = program.entry_rows[entries], program.matrix.indices[entries]
    size = program.width + program.height
    graph = sparse.coo_array((np.ones(len(entries)), (columns, program.width + rows)), (size, size))
    labels = connected_components(graph, directed=False)[1][: program.width]
    recourse = np.flatnonzero(kind.is_recourse)
    found, labels[recourse] = np.unique(labels[recourse], return_inverse=True)
    labels = labels * min(len(found), most // _FEWEST) // max(len(found), 1)
    for label in np.unique(labels[recourse]).tolist():
        own = labels[columns] == label
        yield recourse[labels[recourse] == label], np.unique(rows[own]), entries[own]


class _Block:
    """One block in all members."""

    def __init__(self, pattern: sparse.csr_array, entries: Vector, integer: np.ndarray):
        self._pattern, self._integer = pattern, integer
        self._entries = entries[:1] if (entries == entries[0]).all() else entries

    def solve(self, data: Data, counts: Tally, solver: Solver | None) -> tuple[Vector, Vector]:
        has_one_matrix = len(self._entries) == 1
        numbers = [data.cost, data.lower, data.upper] + ([] if has_one_matrix else [self._entries])
        first, kinds = distinct_rows(np.hstack(numbers))
        solutions = np.full((len(first), len(self._integer)), np.nan)
        costs = np.full(len(first), np.nan)
        if has_one_matrix and not (program := self._program(data, 0)).steep_entries().any():
            lps = Bunching(program, counts, math.inf if solver else 20 + len(data) / 8)
            solutions, costs = solve_all(lps, data[first], self._integer)
        for place in np.flatnonzero(np.isnan(costs)).tolist():
            program = self._program(data, first[place])
            if solver is None or governor().stops_the_solve() or program.steep_entries().any():
                break
            found = solver.load(program).solve(Request(lean=True))
            if found.outcome is Outcome.OPTIMAL and found.values is not None:
                solutions[place], costs[place] = found.values, program.cost @ found.values
        return solutions[kinds], costs[kinds]

    def _program(self, data: Data, member: int) -> Program:
        matrix, width = self._pattern.copy(), len(self._integer)
        matrix.data[:] = self._entries[member % len(self._entries)]
        matrix.eliminate_zeros()
        lower, upper = data.lower[member], data.upper[member]
        bounds = lower[width:], upper[width:], lower[:width], upper[:width]
        program = Program(data.cost[member], matrix, *bounds, self._integer)
        return replace(program, is_one_scenario=True)
