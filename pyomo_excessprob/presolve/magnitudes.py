"""How large the values of a program's rows and continuous columns are, judged from its data.

All figures here are logarithms to base 2, and NaN where nothing is known. A big M and a loose
bound must not count, so the evidence is taken in order of trust, and by medians.
"""

from dataclasses import dataclass

import numpy as np

from ..problem import Indices, Mask, Program, Vector

_NOISE = -40  # a right-hand side so far below its row's entries is a rounding error of zero
_STEEPEST = 30  # a row is taken for no smaller than this below its integer entries


@dataclass(frozen=True)
class Magnitudes:
    """The `least` figures err on the low side. Only they can justify scaling down."""

    rows: Vector
    columns: Vector
    least_rows: Vector
    least_columns: Vector


def log_sizes(values: Vector) -> Vector:
    sizes = abs(values)
    return np.log2(sizes, where=(sizes > 0) & (sizes < np.inf), out=np.full(sizes.shape, np.nan))


def low_medians(groups: Indices, values: Vector, count: int) -> Vector:
    known = ~np.isnan(values)
    groups, values = groups[known], values[known]
    sizes, medians = np.bincount(groups, minlength=count), np.full(count, np.nan)
    middles = sizes.cumsum() - sizes + (sizes - 1) // 2
    medians[sizes > 0] = values[np.lexsort((values, groups))[middles[sizes > 0]]]
    return medians


def minima(groups: Indices, values: Vector, count: int) -> Vector:
    least = np.full(count, np.inf)
    np.minimum.at(least, groups, np.where(np.isnan(values), np.inf, values))
    return np.where(least < np.inf, least, np.nan)


class Estimator:
    def __init__(self, program: Program, narrowest: Program):
        """Of scenarios with one matrix, these have the largest and the smallest of each bound."""
        matrix, self._height, self._width = program.matrix, program.height, program.width
        rows, sizes = program.entry_rows, log_sizes(matrix.data)
        whole = program.integer[matrix.indices]
        self._rows, self._columns = rows[~whole], matrix.indices[~whole]
        self._sizes = sizes[~whole]
        self._is_mixed = np.bincount(self._rows, minlength=self._height) > 0
        self._whole_rows = low_medians(rows[whole], sizes[whole], self._height)
        self._least_whole = minima(rows[whole], sizes[whole], self._height)
        self._bounds, self._sides = _ranges(program), _sides(program)
        self._least_sides = np.where(self._is_mixed, _sides(narrowest), np.nan)
        forced = log_sizes(np.clip(0.0, narrowest.lower, narrowest.upper))
        self._least_bounds = np.fmin(_ranges(narrowest), forced)
        # The size at which a column's cost, or else its largest entry, would be 1.
        self._natural = np.fmax(
            -log_sizes(program.cost), minima(self._columns, -self._sizes, self._width)
        )

    def estimate(self, pinned: Vector) -> Magnitudes:
        """`pinned` has the magnitudes of the columns that are already settled."""
        rows, columns = np.where(self._is_mixed, self._sides, np.nan), pinned.copy()
        self._spread(rows, columns)
        _fill(columns, self._bounds)
        self._spread(rows, columns)
        # What only an integer's coefficient calls large may just have a big M beside it.
        believed = np.where(np.isnan(columns), self._natural, np.nan)
        _fill(rows, self._whole_rows)
        self._spread(rows, columns)
        is_free, everything = np.isnan(pinned), np.ones(len(self._sizes), dtype=bool)
        for _ in range(2):  # a loose limit may have come first
            columns[is_free] = np.fmin(columns, self._of_columns(rows, everything))[is_free]
            rows = np.fmin(rows, self._of_rows(columns, everything))
        least_rows = np.fmin.reduce([rows, self._least_whole, self._least_sides])
        least_columns = np.fmin.reduce([columns, self._least_bounds, believed])
        for _ in range(2):
            sizes = least_rows[self._rows] - self._sizes
            least_columns = np.fmin(least_columns, minima(self._columns, sizes, self._width))
            sizes = least_columns[self._columns] + self._sizes
            least_rows = np.fmin(least_rows, minima(self._rows, sizes, self._height))
        rows = np.fmax(rows, self._least_whole - _STEEPEST)
        return Magnitudes(rows, columns, least_rows, least_columns)

    def _spread(self, rows: Vector, columns: Vector) -> None:
        """From what is known to its neighbours, as far as it goes."""
        while True:
            row_is_known = ~np.isnan(rows)[self._rows]
            column_is_known = ~np.isnan(columns)[self._columns]
            if (row_is_known == column_is_known).all():
                return
            _fill(columns, self._of_columns(rows, row_is_known & ~column_is_known))
            _fill(rows, self._of_rows(columns, ~row_is_known))

    def _of_columns(self, rows: Vector, entries: Mask) -> Vector:
        sizes = rows[self._rows[entries]] - self._sizes[entries]
        medians = low_medians(self._columns[entries], sizes, self._width)
        return np.where(medians > self._bounds, self._bounds, medians)

    def _of_rows(self, columns: Vector, entries: Mask) -> Vector:
        sizes = columns[self._columns[entries]] + self._sizes[entries]
        return low_medians(self._rows[entries], sizes, self._height)


def _ranges(program: Program) -> Vector:
    return log_sizes(np.maximum(abs(program.lower), abs(program.upper)))


def _sides(program: Program) -> Vector:
    """The right-hand sides that tell something."""
    matrix, rows, height = program.matrix, program.entry_rows, program.height
    sides = np.fmin(log_sizes(program.row_lower), log_sizes(program.row_upper))
    sides[sides < minima(rows, log_sizes(matrix.data), height) + _NOISE] = np.nan
    # In y <= d + M * (1 - z), the right-hand side is the M.
    whole = program.integer[matrix.indices]
    switched = np.bincount(rows[whole], abs(matrix.data[whole]), height).astype(float)
    is_limit = (program.row_lower <= 0) & (program.row_upper >= 0)
    sides[is_limit & (log_sizes(switched) > sides - 1)] = np.nan
    return sides


def _fill(figures: Vector, others: Vector) -> None:
    np.copyto(figures, others, where=np.isnan(figures))
