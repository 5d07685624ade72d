"""Where the recourse matrix and its costs agree, one scenario's duals give a cut for them all."""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..problem import Indices, Vector
from ..solvers import work
from .blocks import Blocks, Field, entry_fields, family_fields, first_equal


@dataclass(frozen=True)
class Duals:
    family: bytes
    rows: Vector
    columns: Vector  # reduced costs
    loss: float  # by which the LP's minimum may lie under what these prices show


class Family:
    """This rank's share of such scenarios. Their bounds and technology may differ."""

    def __init__(self, key: bytes, members: Indices, blocks: Blocks, is_same_technology: bool):
        self.key, self.members, first = key, members, range(members[0], members[0] + 1)
        program, rows, columns = blocks.program, blocks.rows(first), blocks.columns(first)
        row_places = blocks.row_starts[members, None] + np.arange(rows.stop - rows.start)
        places = blocks.column_starts[members, None] + np.arange(columns.stop - columns.start)
        self._ends = [
            _Ends(program.row_lower[row_places]),
            _Ends(program.row_upper[row_places]),
            _Ends(program.lower[places]),
            _Ends(program.upper[places]),
        ]
        self._linear, self._offsets = blocks.linear[members], blocks.offsets[members]
        height, width = row_places.shape[1], blocks.paths.width
        own = row_places[:1] if is_same_technology else row_places
        links, self._technologies = blocks.technology[own.ravel()].tocoo(), len(own)
        member, row = np.divmod(links.row, max(height, 1))
        entries = links.data, (row, member * width + links.col)
        self._technology = sparse.csr_array(entries, shape=(height, len(own) * width))

    def duals(self, index: int, prices: tuple[Vector, Vector], constant: float) -> Duals:
        """Of that scenario's LP, whose own cut has this constant."""
        unchecked = Duals(self.key, *prices, 0.0)
        shown = self._constants(unchecked)[np.searchsorted(self.members, index)]
        return Duals(self.key, *prices, shown - constant)

    def cuts(self, duals: Duals) -> tuple[Vector, Vector]:
        """The slopes and the constant for each member."""
        priced = np.flatnonzero(duals.rows)
        links = self._technology[priced]
        work.spend_on_arrays(6 * links.nnz + 10 * self._linear.size, 100)
        moved = (duals.rows[priced] @ links).reshape(self._technologies, self._linear.shape[1])
        return self._linear - moved, self._constants(duals)

    def _constants(self, duals: Duals) -> Vector:
        prices = (
            side(each, 0.0)
            for each in (duals.rows, duals.columns)
            for side in (np.maximum, np.minimum)
        )
        worth = sum(ends.times(each) for ends, each in zip(self._ends, prices, strict=True))
        return worth + self._offsets - duals.loss


class _Ends:
    """One side of the members' rows or columns. Most are the same in all."""

    def __init__(self, table: Vector):
        table = np.where(np.isfinite(table), table, 0.0)
        self._random = np.flatnonzero((table != table[0]).any(axis=0))
        self._varying, self._fixed = table[:, self._random], table[0].copy()
        self._fixed[self._random] = 0.0

    def times(self, prices: Vector) -> Vector:
        work.spend_on_arrays(self._varying.size)
        return self._fixed @ prices + self._varying @ prices[self._random]


def find_families(blocks: Blocks) -> list[Family]:
    """Those that have several members on this rank."""
    fields = family_fields(blocks)
    first = first_equal(fields)
    order, counts = np.argsort(first, kind="stable"), np.bincount(first)
    if counts.max() < 2:
        return []
    technologies, ends = (
        first_equal(entry_fields(blocks.technology, blocks.row_starts)),
        counts.cumsum(),
    )
    groups = (order[ends[k] - counts[k] : ends[k]] for k in np.flatnonzero(counts > 1))
    return [
        Family(_digest(fields, members[0]), members, blocks, not np.ptp(technologies[members]))
        for members in groups
    ]


def _digest(fields: list[Field], block: int) -> bytes:
    """The same on every rank."""
    digest = hashlib.blake2b(digest_size=16)
    for values, starts in fields:
        own = values[starts[block] : starts[block + 1]] + 0.0
        digest.update(b"%d:" % len(own) + own.tobytes())
    return digest.digest()
