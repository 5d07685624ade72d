"""A mixed-integer linear program."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..risk import Vector

Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

INTEGRALITY = 1e-6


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

    def admits(self, values: Vector) -> bool:
        """Whether the values meet the rows and bounds, as a solver would judge it."""
        levels = np.append(values, self.matrix @ values)
        below = np.append(self.lower, self.row_lower) - levels
        above = levels - np.append(self.upper, self.row_upper)
        slack = 1e-6 + 1e-10 * np.append(abs(values), abs(self.matrix) @ abs(values))
        return bool((np.maximum(below, above) <= slack).all())

    def rows_touching(self, columns: Mask) -> Mask:
        return abs(self.matrix) @ columns.astype(float) > 0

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
