"""Cutting planes in the blocks' LPs, separated at a first stage and valid for every other."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .. import parameters
from ..presolve.strengthening import only_columns
from ..problem import Indices, Program, Vector
from ..solvers.mir import mir_cuts
from .blocks import Blocks
from .cuts import Cuts
from .lp import LPResults


@dataclass(frozen=True, eq=False)
class Planes:
    """Blocks, of whose rows some are cutting planes."""

    blocks: Blocks
    idle: Indices  # for each row, the separations for which it has been slack; -1 if it is no plane

    @classmethod
    def none(cls, blocks: Blocks) -> "Planes":
        return cls(blocks, np.full(blocks.program.height, -1))

    def separated(
        self, first_stage: Program, points: Vector, results: LPResults
    ) -> tuple["Planes", list[Cuts]]:
        """With planes that cut off these solutions, and without those that have long been slack.

        Planes that have no recourse variable are feasibility cuts.
        """
        blocks, width = self.blocks, self.blocks.program.width
        program, values = _with_copies(blocks, first_stage), np.append(results.values, points)
        matrix, upper, depths = mir_cuts(program, values)
        of_copy = np.repeat(np.arange(len(blocks)), blocks.paths.width)
        owners = np.append(blocks.of_column, of_copy)[matrix.indices[matrix.indptr[:-1]]]
        best = _deepest(blocks, owners, depths, np.diff(matrix.indptr))
        best = best[results.is_solved[owners[best]]]
        if not len(best):
            return self, []
        matrix, upper, owners = matrix[best], upper[best], owners[best]
        links = only_columns(matrix, np.arange(program.width) >= width)
        entries = links.data, (links.indices - width) % max(blocks.paths.width, 1), links.indptr
        links, matrix = (
            sparse.csr_array(entries, (len(best), blocks.paths.width)),
            matrix[:, :width],
        )
        is_pure = np.diff(matrix.indptr) == 0
        cuts = _in_batches(owners[is_pure], links[is_pure].toarray(), -upper[is_pure])
        slacks = (program.row_upper - program.matrix @ values)[: len(self.idle)]
        idle = np.where(self.idle < 0, -1, (self.idle + 1) * (slacks > 1e-6))
        kept = np.where(idle < parameters.PLANES_AGE, blocks.of_row, -1)
        of_row = np.append(kept, np.where(is_pure, -1, owners))
        unsorted = replace(
            blocks,
            program=blocks.program.with_rows(matrix, -math.inf, upper),
            technology=sparse.vstack([blocks.technology, links], format="csr"),
        )
        order = np.argsort(of_row, kind="stable")[(of_row < 0).sum() :]
        idle = np.append(idle, np.zeros(len(best), dtype=int))[order]
        return Planes(unsorted.sorted(blocks.of_column, of_row)[0], idle), cuts


def _deepest(blocks: Blocks, owners: Indices, depths: Vector, sizes: Indices) -> Indices:
    """By block, as many as its LP can take without slowing down."""
    order = np.lexsort((-depths, owners))
    before, owners = sizes[order].cumsum() - sizes[order], owners[order]
    before -= before[np.searchsorted(owners, owners)]
    return order[before < parameters.PLANES_ENTRIES * np.diff(blocks.column_starts)[owners]]


def _with_copies(blocks: Blocks, first_stage: Program) -> Program:
    """The blocks' program in y, and then in each block's own copy of its path.

    Of the first stage's rows, a copy has those that bound one variable by another.
    """
    paths, own, links = blocks.paths, blocks.program, blocks.technology
    shifts = np.repeat(blocks.of_row * paths.width, np.diff(links.indptr))
    entries = links.data, links.indices + shifts, links.indptr
    links = sparse.csr_array(entries, (own.height, paths.slots.size))
    pairs = variable_bounds(first_stage)
    bounding = first_stage.matrix[pairs]
    owners, places = np.nonzero(paths.has)
    numbers = 1 + owners * paths.width + places, (owners, paths.slots[paths.has])
    copies = sparse.csr_array(numbers, (len(blocks), paths.size))[:, bounding.indices].toarray() - 1
    copies = copies.reshape(len(blocks), len(pairs), 2)
    owners, rows = np.nonzero((copies >= 0).all(axis=2))
    data, steps = bounding.data.reshape(-1, 2)[rows].ravel(), 2 * np.arange(len(rows) + 1)
    bounds = sparse.csr_array(
        (data, copies[owners, rows].ravel(), steps), (len(rows), paths.slots.size)
    )
    return Program(
        np.append(own.cost, blocks.linear),
        sparse.block_array([[own.matrix, links], [None, bounds]], format="csr"),
        np.append(own.row_lower, first_stage.row_lower[pairs][rows]),
        np.append(own.row_upper, first_stage.row_upper[pairs][rows]),
        np.append(own.lower, paths.local(first_stage.lower)),
        np.append(own.upper, paths.local(first_stage.upper)),
        np.append(own.integer, first_stage.integer[paths.slots] & paths.has),
    )


def variable_bounds(first_stage: Program) -> Indices:
    """The rows on one continuous and one integer variable."""
    has_both = first_stage.rows_touching(first_stage.integer)
    has_both &= first_stage.rows_touching(~first_stage.integer)
    return np.flatnonzero(has_both & (np.diff(first_stage.matrix.indptr) == 2))


def _in_batches(owners: Indices, slopes: Vector, constants: Vector) -> list[Cuts]:
    """So that no block has two in one. The owners are sorted."""
    cuts, places = Cuts(owners, slopes, constants), np.arange(len(owners))
    places -= np.searchsorted(owners, owners)
    return [cuts.only(np.flatnonzero(places == k)) for k in range(places.max(initial=-1) + 1)]
