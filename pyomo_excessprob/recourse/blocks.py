"""The recourse of many scenarios as one set of arrays: independent LPs, one after another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..problem import Box, Indices, Paths, Program, Vector


@dataclass(frozen=True, eq=False)
class Blocks:
    """A block minimises ``linear @ x + offset + cost @ y``, with ``technology @ x + matrix @ y``
    between the bounds of its rows. It is a whole scenario, or a part that shares no row with the
    rest. Its x are the variables of its path.
    """

    program: Program  # in y
    technology: sparse.csr_array  # a column for each place in a path
    column_starts: Indices
    row_starts: Indices
    paths: Paths
    linear: Vector  # a local array
    offsets: Vector

    def __len__(self) -> int:
        return len(self.offsets)

    @cached_property
    def of_row(self) -> Indices:
        return np.repeat(np.arange(len(self)), np.diff(self.row_starts))

    @cached_property
    def of_column(self) -> Indices:
        return np.repeat(np.arange(len(self)), np.diff(self.column_starts))

    @cached_property
    def largest_number(self) -> float:
        """Among the finite entries, sides and bounds."""
        own = self.program
        numbers = own.row_lower, own.row_upper, own.lower, own.upper
        sizes = map(abs, (*numbers, own.matrix.data, self.technology.data))
        return max(float(each.max(initial=1.0, where=each < math.inf)) for each in sizes)

    def rows(self, members: range) -> slice:
        return slice(self.row_starts[members.start], self.row_starts[members.stop])

    def columns(self, members: range) -> slice:
        return slice(self.column_starts[members.start], self.column_starts[members.stop])

    def part(self, members: range) -> Program:
        """These blocks' program in y, for x = 0."""
        whole, rows, columns = self.program, self.rows(members), self.columns(members)
        starts = whole.matrix.indptr[rows.start : rows.stop + 1]
        own = slice(starts[0], starts[-1])
        entries = (
            whole.matrix.data[own],
            whole.matrix.indices[own] - columns.start,
            starts - starts[0],
        )
        matrix = sparse.csr_array(entries, (len(starts) - 1, columns.stop - columns.start))
        return Program(
            whole.cost[columns],
            matrix,
            whole.row_lower[rows],
            whole.row_upper[rows],
            whole.lower[columns],
            whole.upper[columns],
            whole.integer[columns],
        )

    def only(self, chosen: Indices) -> "Blocks":
        """They are in rising order."""
        places = np.full(len(self), -1)
        places[chosen] = np.arange(len(chosen))
        paths, linear, offsets = self.paths.only(chosen), self.linear[chosen], self.offsets[chosen]
        few = replace(self, paths=paths, linear=linear, offsets=offsets)
        return few.sorted(places[self.of_column], places[self.of_row])[0]

    def sorted(self, of_column: Indices, of_row: Indices) -> tuple["Blocks", Indices]:
        """With columns and rows in the order of these blocks, and without those that have -1.

        Also returns where each column was.
        """
        columns, rows = (
            np.argsort(of, kind="stable")[(of < 0).sum() :] for of in (of_column, of_row)
        )
        old, places = self.program, np.zeros(len(of_column), dtype=np.int32)
        places[columns] = np.arange(len(columns))
        matrix = old.matrix[rows]
        entries = matrix.data, places[matrix.indices], matrix.indptr
        program = Program(
            old.cost[columns],
            sparse.csr_array(entries, (len(rows), len(columns))),
            old.row_lower[rows],
            old.row_upper[rows],
            old.lower[columns],
            old.upper[columns],
            old.integer[columns],
        )
        steps = np.arange(len(self) + 1)
        column_starts, row_starts = (
            np.searchsorted(of, steps) for of in (of_column[columns], of_row[rows])
        )
        rest = self.paths, self.linear, self.offsets
        return Blocks(program, self.technology[rows], column_starts, row_starts, *rest), columns

    def elastic(self, box: Box, sizes: Vector) -> "Blocks":
        """The LPs for the distance from a first stage to the nearest one in the box that has a
        recourse. A block's last columns move each place of its path up, and then each one down.

        `sizes`, a local array, is what a move by one counts.
        """
        old, (count, width) = self.program, sizes.shape
        links = self.technology.tocoo()
        places = self.of_row[links.row] * width + links.col
        # A size is in the rows: as a price, it would let a slack just under 0 hide a real distance.
        entries = links.data / sizes.ravel()[places], (links.row, places)
        moves = sparse.csr_array(entries, shape=(old.height, sizes.size))
        wide = replace(old.relaxed(), cost=np.zeros(old.width))
        wide = wide.with_columns(np.ones(2 * sizes.size), 0.0, math.inf, False)
        wide = replace(wide, matrix=sparse.hstack([old.matrix, moves, -moves], format="csr"))
        of_move = np.tile(np.repeat(np.arange(count), width), 2)
        ends = np.append(self.paths.local(box.upper) * sizes, -self.paths.local(box.lower) * sizes)
        held = np.flatnonzero(ends < math.inf)
        steps = np.arange(len(held) + 1)
        limits = sparse.csr_array(
            (np.ones(len(held)), old.width + held, steps), (len(held), wide.width)
        )
        signed = np.append(sizes, -sizes)[held]
        technology = sparse.csr_array((signed, held % width, steps), (len(held), width))
        unsorted = replace(
            self,
            program=wide.with_rows(limits, -math.inf, ends[held]),
            technology=sparse.vstack([self.technology, technology], format="csr"),
            linear=np.zeros_like(self.linear),
            offsets=np.zeros(count),
        )
        of_column, of_row = (
            np.append(self.of_column, of_move),
            np.append(self.of_row, of_move[held]),
        )
        return unsorted.sorted(of_column, of_row)[0]


Field = tuple[np.ndarray, Indices]  # values, and where each block's begin


def entry_fields(
    matrix: sparse.csr_array, row_starts: Indices, shift: Indices | int = 0
) -> list[Field]:
    """A matrix for `first_equal`. `shift` is taken off each entry's column."""
    starts = matrix.indptr[row_starts]
    return [
        (matrix.data, starts),
        (matrix.indices - shift, starts),
        (np.diff(matrix.indptr), row_starts),
    ]


def recourse_fields(blocks: Blocks) -> list[Field]:
    """The blocks' paths, costs and matrices in y, for `first_equal`."""
    program, (count, width) = blocks.program, blocks.linear.shape
    first = blocks.column_starts[blocks.of_column[program.matrix.indices]]
    slots = np.where(blocks.paths.has, blocks.paths.slots, -1).ravel()
    return [
        (slots, width * np.arange(count + 1)),
        (program.cost, blocks.column_starts),
        *entry_fields(program.matrix, blocks.row_starts, first.astype(np.int32)),
    ]


def family_fields(blocks: Blocks) -> list[Field]:
    """With the kinds of their rows and bounds: blocks that agree in these can share an LP."""
    program = blocks.program
    rows = (
        *np.isfinite([program.row_lower, program.row_upper]),
        program.row_lower == program.row_upper,
    )
    fields = recourse_fields(blocks) + [(kind, blocks.row_starts) for kind in rows]
    return fields + [
        (np.isfinite(ends), blocks.column_starts) for ends in (program.lower, program.upper)
    ]


def first_equal(fields: Sequence[Field]) -> Indices:
    """For each block, the first one that equals it in all fields."""
    first = np.zeros(len(fields[0][1]) - 1, dtype=np.intp)
    for values, starts in fields:
        lengths = np.diff(starts)
        for length in np.unique(lengths).tolist():
            members = np.flatnonzero(lengths == length)
            if len(members) == len(lengths):
                table = values.reshape(len(members), length)
            else:
                table = values[starts[members, None] + np.arange(length)]
            if (table == table[0]).all():
                keys: np.ndarray = first[members]
            else:
                table = np.column_stack([first[members], table + 0.0])
                keys = table.view(np.dtype((np.void, table.strides[0]))).ravel()
            _, earliest, kind = np.unique(keys, return_index=True, return_inverse=True)
            first[members] = members[earliest][kind]
    return first
