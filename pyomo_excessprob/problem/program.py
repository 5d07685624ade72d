"""A mixed-integer linear program."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..risk import Vector
from ..tolerances import FEASIBILITY, INTEGRALITY

Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

# An M, over the smallest entry of its row: it can leak; it mostly does; it misleads a solver.
STEEP, LARGE, HUGE = 2.0**13, 2.0**19, 2.0**28


def round_inwards(lower: Vector, upper: Vector, integer: Mask) -> tuple[Vector, Vector]:
    """Whole bounds for integer columns: with others, solvers have returned fractions."""
    return (
        np.where(integer, np.ceil(lower - INTEGRALITY), lower),
        np.where(integer, np.floor(upper + INTEGRALITY), upper),
    )


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``cost @ x + offset``, with ``matrix @ x`` and ``x`` between their bounds."""

    cost: Vector
    matrix: sparse.csr_array
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    offset: float = 0.0
    is_one_scenario: bool = False  # then the conditioning has judged how far apart its numbers are
    largest_number: float = 1.0  # in rows that were taken out; unbounded columns may go that far

    def __post_init__(self) -> None:
        # SciPy sorts a matrix in place, even in `abs`. That would scramble another program that
        # shares its index arrays, so no program has a matrix that is left to sort.
        if not self.matrix.has_canonical_format:
            matrix = self.matrix.copy()
            matrix.sum_duplicates()
            object.__setattr__(self, "matrix", matrix)

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def height(self) -> int:
        return len(self.row_lower)

    def relaxed(self) -> Self:
        return replace(self, integer=np.zeros(self.width, dtype=bool))

    def rounded(self, values: Vector) -> Vector:
        return np.where(self.integer, np.round(values), values) + 0.0

    @property
    def entry_rows(self) -> Indices:
        """The row of each entry of the matrix."""
        return np.repeat(np.arange(self.height), np.diff(self.matrix.indptr))

    def least_entries(self) -> Vector:
        """For each entry, the size of the smallest in its row."""
        counts = np.diff(self.matrix.indptr)
        least = np.minimum.reduceat(abs(self.matrix.data), self.matrix.indptr[:-1][counts > 0])
        return np.repeat(least, counts[counts > 0])

    def steep_entries(self, ratio: float = STEEP) -> Mask:
        """Those of integer variables that dwarf another in their row."""
        sizes = abs(self.matrix.data)
        steep = self.integer[self.matrix.indices] & (sizes >= ratio / 8)
        return steep & (sizes >= ratio * self.least_entries()) if steep.any() else steep

    def admits(self, values: Vector) -> bool:
        return not (len(self.missed_bounds(values)) or len(self.missed_rows(values)))

    def missed_bounds(self, values: Vector) -> Indices:
        slack = FEASIBILITY + 1e-10 * abs(values)
        return np.flatnonzero(~((values >= self.lower - slack) & (values <= self.upper + slack)))

    def missed_rows(self, values: Vector) -> Indices:
        """The tolerance grows with a row's continuous terms. A big M adds only its rounding."""
        levels = self.matrix @ values
        misses = np.maximum(self.row_lower - levels, levels - self.row_upper)
        rows = np.flatnonzero(~(misses <= FEASIBILITY))
        if not len(rows):
            return rows
        errors = abs(self.matrix[rows]) @ (abs(values) * np.where(self.integer, 2e-16, 1e-10))
        return rows[~(misses[rows] <= FEASIBILITY + errors)]

    def broken_rows(self, values: Vector) -> Indices:
        """In any units: those missed by a visible share of their own continuous terms."""
        levels, sizes = self.matrix @ values, abs(self.matrix)
        real, whole = (sizes @ (abs(values) * kind) for kind in (~self.integer, self.integer))
        slack = 2 * FEASIBILITY * np.maximum(real, 1.0) + 1e-14 * whole
        misses = np.maximum(self.row_lower - levels, levels - self.row_upper)
        return np.flatnonzero((misses > slack) & self.rows_touching(~self.integer))

    def with_fixed(self, fixed: Mask, values: Vector) -> "Program":
        """The program in the other columns. No solver's tolerance can then move the fixed ones."""
        constants, free = np.where(fixed, values, 0.0), ~fixed
        rows, levels = self.rows_touching(free), self.matrix @ constants
        return Program(
            self.cost[free],
            self.matrix[rows][:, free],
            (self.row_lower - levels)[rows],
            (self.row_upper - levels)[rows],
            self.lower[free],
            self.upper[free],
            self.integer[free],
            self.offset + float(self.cost @ constants),
        )

    def rows_touching(self, columns: Mask) -> Mask:
        touches = np.zeros(self.height, dtype=bool)
        touches[self.entry_rows[columns[self.matrix.indices] & (self.matrix.data != 0)]] = True
        return touches

    def with_rows(self, matrix: Any, lower: ArrayLike, upper: ArrayLike) -> Self:
        rows = sparse.csr_array(matrix)
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, rows], format="csr"),
            row_lower=np.append(self.row_lower, np.broadcast_to(lower, rows.shape[0])),
            row_upper=np.append(self.row_upper, np.broadcast_to(upper, rows.shape[0])),
        )

    def with_columns(self, cost: ArrayLike, lower: float, upper: float, integer: bool) -> Self:
        """More columns, which no row uses yet."""
        count, old = np.size(cost), self.matrix
        shape = (self.height, self.width + count)
        return replace(
            self,
            cost=np.append(self.cost, cost),
            matrix=sparse.csr_array((old.data, old.indices, old.indptr), shape=shape),
            lower=np.append(self.lower, np.full(count, lower)),
            upper=np.append(self.upper, np.full(count, upper)),
            integer=np.append(self.integer, np.full(count, integer)),
        )


def stacked(programs: Sequence[Program]) -> Program:
    """Side by side, as one block-diagonal program, without their offsets."""
    widths = np.cumsum([0, *(part.width for part in programs)]).tolist()
    ends = np.cumsum([0, *(part.matrix.nnz for part in programs)])
    matrices = [part.matrix for part in programs]
    entries = (
        np.concatenate([matrix.data for matrix in matrices]),
        np.concatenate([m.indices + at for m, at in zip(matrices, widths, strict=False)]),
        np.concatenate([[0], *(m.indptr[1:] + at for m, at in zip(matrices, ends, strict=False))]),
    )
    matrix = sparse.csr_array(entries, shape=(len(entries[2]) - 1, widths[-1]))
    cost, *others = (
        np.concatenate([getattr(part, name) for part in programs])
        for name in ("cost", "row_lower", "row_upper", "lower", "upper", "integer")
    )
    row_lower, row_upper, lower, upper, integer = others
    return Program(cost, matrix, row_lower, row_upper, lower, upper, integer)
