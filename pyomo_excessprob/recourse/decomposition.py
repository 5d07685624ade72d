"""From this rank's scenarios to blocks: strengthened, split where they fall apart, and merged."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .. import parameters
from ..presolve.priced_slacks import with_twins
from ..presolve.strengthening import only_columns, with_stronger_rows
from ..problem import Indices, Paths, Problem, Program, Vector, stacked
from ..problem.ragged import starts_of
from ..solvers import work
from .blocks import Blocks, entry_fields, first_equal, recourse_fields
from .planes import variable_bounds
from .sums import Sums


@dataclass(frozen=True, eq=False)
class Decomposition:
    blocks: Blocks
    back: sparse.csr_array  # from the blocks' columns to the scenarios' own, which are stacked
    sums: Sums | None = None  # None if each scenario is one block
    owners: Indices | None = None  # likewise; else a scenario that has each block

    def of_blocks(self, local: Vector) -> Vector:
        """From a local array of the scenarios to one of the blocks."""
        if self.owners is None:
            return local
        paths = self.blocks.paths
        return local[self.owners[:, None], paths.slots] * paths.has


def decompose(problem: Problem) -> Decomposition:
    """All ranks call this together."""
    pieces = [_strengthened(problem, members) for members in _chunks(problem)]
    programs, links, backs, of_columns, of_rows = zip(*pieces, strict=True)
    paths, scenarios = problem.paths, problem.scenarios
    linear = np.zeros(paths.slots.shape)
    linear[paths.has] = scenarios.stacked.cost[scenarios.shared]
    offsets, unknown = scenarios.offsets, np.zeros(0, dtype=int)
    technology = sparse.vstack(links, format="csr")
    unsorted = Blocks(stacked(programs), technology, unknown, unknown, paths, linear, offsets)
    blocks, columns = unsorted.sorted(np.concatenate(of_columns), np.concatenate(of_rows))
    whole = Decomposition(blocks, sparse.block_diag(backs, format="csc")[:, columns].tocsr())
    work.spend_on_arrays(parameters.PASSES_TO_DECOMPOSE * problem.entries / problem.comm.size, 500)
    return whole if problem.comm.any(not paths.is_flat) else _split(problem, whole)


def _chunks(problem: Problem) -> Iterator[range]:
    start, ends = 0, starts_of(problem.scenarios.entry_counts)
    while start < len(ends) - 1:
        most = ends[start] + parameters.STRENGTHENED_AT_ONCE
        yield range(start, start := min(int(np.searchsorted(ends, most, "right")), len(ends) - 1))


def _strengthened(
    problem: Problem, members: range
) -> tuple[Program, sparse.csr_array, sparse.csr_array, Indices, Indices]:
    """The program in y, the technology, the way back, and each column's and row's scenario.

    The scenario is -1 for the first stage's columns, and for rows that have no other.
    """
    scenarios = problem.scenarios[members.start : members.stop]
    given, widths, shared = scenarios.stacked, np.diff(scenarios.column_starts), scenarios.shared
    places = np.full(given.width, -1, dtype=np.int32)  # in the scenario's path
    places[shared] = np.nonzero(problem.paths.has[members.start : members.stop])[1]
    program, twins = with_twins(given, places < 0)
    places = np.pad(places, (0, twins.shape[1]), constant_values=-1)
    program = with_stronger_rows(program, places < 0)
    back = sparse.hstack([sparse.eye_array(given.width), twins], format="csc")
    of_column = np.repeat(np.arange(members.start, members.stop), widths)[
        back.indices[back.indptr[:-1]]
    ]
    of_column[places >= 0] = -1
    matrix, links = (only_columns(program.matrix, kind) for kind in (places < 0, places >= 0))
    matrix.eliminate_zeros()
    entries = links.data, places[links.indices], links.indptr
    technology = sparse.csr_array(entries, (program.height, problem.paths.width))
    return replace(program, matrix=matrix), technology, back, of_column, _of_rows(matrix, of_column)


def _of_rows(matrix: sparse.csr_array, of_column: Indices) -> Indices:
    of_row, is_filled = np.full(matrix.shape[0], -1), np.diff(matrix.indptr) > 0
    of_row[is_filled] = of_column[matrix.indices[matrix.indptr[:-1][is_filled]]]
    return of_row


def _split(problem: Problem, whole: Decomposition) -> Decomposition:
    """Unless the scenarios mostly hang together, or their blocks' cuts would take too much room."""
    comm, scenarios = problem.comm, whole.blocks
    of_column = _components(scenarios)
    count = int(of_column.max(initial=-1)) + 1
    if comm.any(not count):
        return whole
    largest = np.zeros(len(scenarios))
    np.maximum.at(largest, scenarios.of_column, np.bincount(of_column)[of_column])
    if comm.total(largest.sum()) > parameters.LARGEST_BLOCK * comm.total(len(of_column)):
        return whole
    of_row = _of_rows(scenarios.program.matrix, of_column)
    links = scenarios.technology.tocoo()
    uses = sparse.csr_array(
        (np.ones(links.nnz), (of_row[links.row], links.col)), (count, links.shape[1])
    )
    # A block's cutting planes may need the integers that bound its variables.
    first_stage = problem.first_stage.program
    pairs = abs(first_stage.matrix[variable_bounds(first_stage)])
    uses = uses + uses @ (only_columns(pairs, ~first_stage.integer).T @ pairs)
    uses.sort_indices()
    width = max(*comm.gather(int(np.diff(uses.indptr).max())), 1)
    if comm.total(count * width) > parameters.MOST_BLOCK_GROWTH * problem.count * uses.shape[1]:
        return whole
    parts, columns = _on_own_paths(scenarios, uses, width, of_row).sorted(of_column, of_row)
    owners = scenarios.of_column[columns[parts.column_starts[:-1]]]
    blocks, kinds, copies = _merged(parts)
    members = sparse.csr_array((np.ones(count), (owners, kinds)), (len(scenarios), len(blocks)))
    sums = Sums(members, blocks.paths, scenarios.linear, scenarios.offsets)
    first = np.unique(kinds, return_index=True)[1]
    return Decomposition(blocks, whole.back[:, columns] @ copies, sums, owners[first])


def _components(scenarios: Blocks) -> Indices:
    """Each column's block. Within a scenario, the parts that no first stage reaches are one."""
    matrix = scenarios.program.matrix
    labels, firsts = np.arange(matrix.shape[1]), matrix.indptr[:-1]
    while matrix.nnz:  # each column takes the lowest label in its rows
        lowest = np.minimum.reduceat(labels[matrix.indices], firsts)
        lower = labels.copy()
        np.minimum.at(lower, labels[matrix.indices], np.repeat(lowest, np.diff(matrix.indptr)))
        while not np.array_equal(lower, shorter := lower[lower]):
            lower = shorter
        if np.array_equal(lower, labels):
            break
        labels = lower
    is_reached = np.zeros(len(labels), dtype=bool)
    is_reached[labels[matrix.indices[firsts[np.diff(scenarios.technology.indptr) > 0]]]] = True
    # They join the scenario's first part that is reached, if there is any.
    hosts = scenarios.column_starts[:-1].copy()
    reached = np.flatnonzero(is_reached)[::-1]
    hosts[scenarios.of_column[reached]] = reached
    labels = np.where(is_reached[labels], labels, hosts[scenarios.of_column])
    return np.unique(labels, return_inverse=True)[1]


def _on_own_paths(scenarios: Blocks, uses: sparse.csr_array, width: int, of_row: Indices) -> Blocks:
    """Each block's path is the first-stage variables that it `uses`. Nothing is sorted yet."""
    (count, size), links = uses.shape, scenarios.technology
    paths = Paths.packed(uses.indices, np.diff(uses.indptr), width, size)
    owners = np.repeat(of_row, np.diff(links.indptr))
    known = np.repeat(np.arange(count), np.diff(uses.indptr)) * size + uses.indices
    places = np.searchsorted(known, owners * size + links.indices) - uses.indptr[owners]
    technology = sparse.csr_array((links.data, places, links.indptr), (links.shape[0], width))
    linear: Vector = np.zeros((count, width))
    return replace(
        scenarios, technology=technology, paths=paths, linear=linear, offsets=np.zeros(count)
    )


def _merged(parts: Blocks) -> tuple[Blocks, Indices, sparse.csr_array]:
    """The distinct blocks, which of them each part is, and the way back to the parts' columns."""
    program = parts.program
    fields = [*recourse_fields(parts), *entry_fields(parts.technology, parts.row_starts)]
    fields += [(ends, parts.row_starts) for ends in (program.row_lower, program.row_upper)]
    fields += [
        (each, parts.column_starts) for each in (program.lower, program.upper, program.integer)
    ]
    first, kinds = np.unique(first_equal(fields), return_inverse=True)
    blocks = parts.only(first)
    shifts = blocks.column_starts[kinds] - parts.column_starts[:-1]
    steps = np.arange(program.width + 1)
    entries = np.ones(program.width), steps[:-1] + shifts[parts.of_column], steps
    return blocks, kinds, sparse.csr_array(entries, (program.width, blocks.program.width))
