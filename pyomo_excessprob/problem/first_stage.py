"""The set of first stages that no scenario is known to rule out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..tolerances import FEASIBILITY, NO_BOUND
from .program import Indices, Mask, Program, Vector, round_inwards
from .scenario import Scenario


@dataclass(frozen=True, eq=False)
class Box:
    lower: Vector
    upper: Vector

    @property
    def width(self) -> Vector:
        return self.upper - self.lower

    def first(self, count: int) -> "Box":
        return Box(self.lower[:count], self.upper[:count])

    def part(self, variables: Indices) -> "Box":
        return Box(self.lower[variables], self.upper[variables])

    def clip(self, point: Vector) -> Vector:
        return np.clip(point, self.lower, self.upper)

    def covers(self, other: "Box") -> bool:
        return bool((self.lower <= other.lower).all() and (self.upper >= other.upper).all())

    def holds(self, points: Vector) -> Mask:
        inside = (points >= self.lower - 1e-9) & (points <= self.upper + 1e-9)
        return np.asarray(inside.all(axis=-1))

    def lowest(self, slopes: Vector) -> Vector:
        """The minimum over the box of each linear function; the last axis is the variables'."""
        lower, upper = np.maximum(self.lower, NO_BOUND), np.minimum(self.upper, -NO_BOUND)
        return np.maximum(slopes, 0) @ lower + np.minimum(slopes, 0) @ upper

    def highest(self, slopes: Vector) -> Vector:
        return -self.lowest(-slopes)

    def split(self, variable: int, below: float, above: float) -> tuple["Box", "Box"]:
        upper, lower = self.upper.copy(), self.lower.copy()
        upper[variable], lower[variable] = below, above
        return Box(self.lower, upper), Box(lower, self.upper)


@dataclass(frozen=True)
class Row:
    """A constraint on first-stage variables alone."""

    variables: tuple[int, ...]
    coefficients: tuple[float, ...]
    lower: float
    upper: float


class OwnRows:
    """What a scenario asks of the first stage whatever the recourse: bounds, then rows.

    Most scenarios ask the same, which their `key` shows without making a `Row` of each.
    """

    def __init__(self, scenario: Scenario, slots: Indices):
        program, columns, matrix = scenario.program, scenario.shared, scenario.program.matrix
        position = np.full(program.width, -1)
        position[columns] = slots
        variables, lengths = position[matrix.indices], np.diff(matrix.indptr)
        rows, is_own = program.entry_rows, ~program.rows_touching(position < 0)
        self._bounds = (slots, program.lower[columns], program.upper[columns])
        self._ends = (
            lengths[is_own].cumsum(),
            program.row_lower[is_own],
            program.row_upper[is_own],
        )
        self._entries = (variables[is_own[rows]], matrix.data[is_own[rows]])
        self.key = tuple(part.tobytes() for part in (*self._bounds, *self._ends, *self._entries))

    def __iter__(self) -> Iterator[Row]:
        for variable, lower, upper in zip(*(part.tolist() for part in self._bounds), strict=True):
            yield Row((variable,), (1.0,), lower, upper)
        start, (variables, coefficients) = 0, (tuple(part.tolist()) for part in self._entries)
        for end, lower, upper in zip(*(part.tolist() for part in self._ends), strict=True):
            yield Row(variables[start:end], coefficients[start:end], lower, upper)
            start = end


class FirstStage:
    """The variables of all tree nodes, the root's first, and the rows on them alone.

    Each row remembers a scenario that needs it.
    """

    def __init__(
        self, nodes: dict[str, tuple[str, ...]], integer: Mask, rows: dict[Row, str | None]
    ):
        self.nodes = nodes
        self.integer = integer
        self.rows = rows  # None: every scenario has the row
        self.program = self.program_of(rows)

    @property
    def size(self) -> int:
        return len(self.integer)

    @property
    def box(self) -> Box:
        return Box(self.program.lower, self.program.upper)

    def named(self, point: Vector) -> dict[str, dict[str, float]]:
        """The values by tree node and name."""
        values = iter((point + 0.0).tolist())
        return {node: {name: next(values) for name in names} for node, names in self.nodes.items()}

    def add(self, rows: dict[Row, str]) -> None:
        new = [row for row in rows if row not in self.rows]
        self.rows.update({row: rows[row] for row in new})
        if new:
            old = self.program
            more = self.program_of(new)
            self.program = replace(
                old.with_rows(more.matrix, more.row_lower, more.row_upper),
                lower=np.maximum(old.lower, more.lower),
                upper=np.minimum(old.upper, more.upper),
            )

    def program_of(self, rows: Iterable[Row]) -> Program:
        """These rows with no objective; a row on one variable becomes its bound."""
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        kept = []
        for row in rows:
            if len(row.variables) != 1:
                kept.append(row)
                continue
            (variable,), (scale,) = row.variables, row.coefficients
            ends = (row.lower / scale, row.upper / scale)[:: 1 if scale > 0 else -1]
            lower[variable] = max(lower[variable], ends[0])
            upper[variable] = min(upper[variable], ends[1])
        matrix = sparse.csr_array(
            (
                np.array([value for row in kept for value in row.coefficients], dtype=float),
                np.array([variable for row in kept for variable in row.variables], dtype=np.int32),
                np.cumsum([0] + [len(row.variables) for row in kept], dtype=np.int32),
            ),
            shape=(len(kept), self.size),
        )
        return Program(
            np.zeros(self.size),
            matrix,
            np.array([row.lower for row in kept], dtype=float),
            np.array([row.upper for row in kept], dtype=float),
            *round_inwards(lower, upper, self.integer),
            self.integer,
        )

    def has_ranges(self, box: Box) -> bool:
        """Whether some continuous variable is not fixed in the box."""
        return bool((box.width[~self.integer] > 0).any())

    def allows(self, points: Vector) -> Mask:
        """Which of the points (one per row) meet the rows and bounds."""
        program = self.program
        levels = np.hstack([points, (program.matrix @ points.T).T])
        lower = np.append(program.lower, program.row_lower) - FEASIBILITY
        upper = np.append(program.upper, program.row_upper) + FEASIBILITY
        return np.asarray(((levels >= lower) & (levels <= upper)).all(axis=1))

    def tighten(self, box: Box) -> Box | None:
        return propagate(self.program, box)


def propagate(program: Program, box: Box, rounds: int = 5) -> Box | None:
    """Shrink the box by interval arithmetic on the rows. None if nothing is left of it."""
    matrix, rows = program.matrix, program.entry_rows
    lower, upper = np.maximum(box.lower, program.lower), np.minimum(box.upper, program.upper)
    for _ in range(rounds):
        if (lower > upper + FEASIBILITY).any():
            break
        before = np.append(lower, upper)
        for data, ends in ((matrix.data, program.row_upper), (-matrix.data, -program.row_lower)):
            rising = data > 0
            least = data * np.where(rising, lower[matrix.indices], upper[matrix.indices])
            endless = np.isinf(least)
            least[endless] = 0.0
            rest = np.bincount(rows, least, program.height)[rows] - least
            rest[np.bincount(rows, endless, program.height)[rows] > endless] = -np.inf
            # A tiny coefficient would blow the row's rounding error up into a false bound.
            noise = 1e-12 * np.bincount(rows, abs(least), program.height)[rows]
            noise[noise < 1e-9 * abs(data)] = 0.0
            slack = np.where(program.integer[matrix.indices], FEASIBILITY, 0.0) + noise
            implied = (ends[rows] - rest + slack) / data
            usable = abs(data) > 1e-6
            np.minimum.at(upper, matrix.indices[rising & usable], implied[rising & usable])
            np.maximum.at(lower, matrix.indices[~rising & usable], implied[~rising & usable])
        lower, upper = round_inwards(lower, upper, program.integer)
        if np.array_equal(before, np.append(lower, upper)):
            break
    if (lower > upper + FEASIBILITY).any():
        return None
    return Box(np.minimum(lower, upper), upper)
