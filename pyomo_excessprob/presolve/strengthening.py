"""A stronger formulation of a recourse: the same cost at every integral first stage, and a
higher one in between.

Each step works on a scenario's program, or on many that are stacked. It keeps some cheapest
recourse, and may cut off dearer ones.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from .. import parameters
from ..problem import Box, Mask, Program, Vector
from ..tolerances import INTEGRALITY
from .needed_bounds import cheapest_box


def with_stronger_rows(program: Program, is_recourse: Mask) -> Program:
    """With implied bounds and rounded rows at its end."""
    for matrix, upper in (_implied_bounds(program, is_recourse), _rounded(program, is_recourse)):
        if len(upper):
            program = program.with_rows(matrix, -math.inf, upper)
    return program


def _implied_bounds(program: Program, is_recourse: Mask) -> tuple[sparse.csr_array, Vector]:
    """``sum(y) <= capacity * x`` and ``y <= most`` imply ``y <= most * x`` for an integer x."""
    sides = capacity_rows(program, is_recourse)
    if not sides.height:
        return sides.matrix, sides.row_upper
    box = cheapest_box(program, is_recourse)
    rows, columns, sizes = sides.entry_rows, sides.matrix.indices, abs(sides.matrix.data)
    room, largest = room_when_closed(sides, is_recourse, box), _largest(sides, ~is_recourse)
    has_range = is_recourse[columns] & np.isfinite(box.width[columns] + room[rows])
    entries = np.flatnonzero(has_range)
    needed = sizes[entries] * box.width[columns[entries]] - room[rows[entries]]
    # All of a row's entries or none, so that scenarios with other demands get the same rows.
    gains = (needed > 0) & (needed < (1 - 1e-6) * largest[rows[entries]])
    chosen = np.isin(rows[entries], rows[entries[gains]])
    entries, needed = entries[chosen], np.maximum(needed[chosen], 0.0)
    opening = only_columns(sides.matrix, ~is_recourse)[rows[entries]]
    most = np.repeat(needed, np.diff(opening.indptr))
    opening.data = np.clip(opening.data, -most, most)
    return bound_rows(sides, entries, opening, room[rows[entries]], box)


def capacity_rows(program: Program, is_recourse: Mask) -> Program:
    """The rows that hold the recourse against a few first-stage variables, all of them integer."""
    counts = np.bincount(
        program.entry_rows[~is_recourse[program.matrix.indices]], None, program.height
    )
    is_short = (counts > 0) & (counts <= parameters.MOST_CAPACITIES_A_ROW)
    is_whole = ~program.rows_touching(~is_recourse & ~program.integer)
    return _one_sided(program, is_short & is_whole & program.rows_touching(is_recourse))


def room_when_closed(sides: Program, is_recourse: Mask, box: Box) -> Vector:
    """What each row leaves to its recourse above its least, when the first stage gives least."""
    data, columns = sides.matrix.data, sides.matrix.indices
    ends = np.where((data > 0) == is_recourse[columns], box.lower[columns], box.upper[columns])
    is_endless = np.isinf(ends)
    used = np.bincount(sides.entry_rows, data * np.where(is_endless, 0.0, ends), sides.height)
    is_lost = np.bincount(sides.entry_rows, is_endless, sides.height) > 0
    return np.where(is_lost, math.inf, sides.row_upper - used)


def bound_rows(
    sides: Program, entries: np.ndarray, opening: sparse.csr_array, room: Vector, box: Box
) -> tuple[sparse.csr_array, Vector]:
    """For each of these entries: its use above its least is at most `room`, plus what the first
    stage opens by its row of `opening`. The rows are scaled to a 1 on the recourse.
    """
    data, columns = sides.matrix.data[entries], sides.matrix.indices[entries]
    opening.eliminate_zeros()
    rows = np.repeat(np.arange(len(entries)), np.diff(opening.indptr))
    closed = np.where(opening.data < 0, box.lower[opening.indices], box.upper[opening.indices])
    least = np.where(data > 0, box.lower[columns], box.upper[columns])
    upper = room + data * least + np.bincount(rows, opening.data * closed, len(entries))
    opening.data = opening.data / abs(data[rows])
    own = sparse.csr_array((np.sign(data), columns, np.arange(len(entries) + 1)), opening.shape)
    return own + opening, upper / abs(data)


def _rounded(program: Program, is_recourse: Mask) -> tuple[sparse.csr_array, Vector]:
    """Mixed-integer rounding of each row whose integers all count in multiples of one step.

    ``n + slack >= 4.4`` gives ``0.4 * n + slack >= 0.4 * 5``, and the two are the convex hull.
    """
    sides = _one_sided(
        program, program.rows_touching(program.integer) & program.rows_touching(is_recourse)
    )
    rows, columns, data = sides.entry_rows, sides.matrix.indices, sides.matrix.data
    is_integer = program.integer[columns]
    steps = np.full(sides.height, math.inf)
    np.minimum.at(steps, rows[is_integer], abs(data[is_integer]))
    multiples = data / steps[rows]
    # A continuous term is measured from its lower bound. One that only takes room is dropped.
    lower = np.where(is_integer, 0.0, program.lower[columns])
    is_odd = np.where(is_integer, multiples != multiples.round(), np.isinf(lower))
    lower[is_odd] = 0.0
    ends = (sides.row_upper - np.bincount(rows, data * lower, sides.height)) / steps
    short = np.ceil(ends) - ends
    suits = (np.bincount(rows, is_odd, sides.height) == 0) & (abs(ends) < 1 / INTEGRALITY)
    suits &= abs(short - 0.5) < 0.5 - parameters.LEAST_ROUNDING
    kept = np.where(is_integer, short[rows] * data, np.minimum(data, 0.0))
    upper = short * steps * np.floor(ends) + np.bincount(rows, kept * lower, sides.height)
    matrix = sparse.csr_array((kept, columns, sides.matrix.indptr), sides.matrix.shape)[suits]
    matrix.eliminate_zeros()
    return matrix, upper[suits]


def _one_sided(program: Program, rows: Mask) -> Program:
    """These rows with upper bounds only. An equation gives two."""
    below, above = rows & (program.row_upper < math.inf), rows & (program.row_lower > -math.inf)
    matrix = sparse.vstack([program.matrix[below], -program.matrix[above]], format="csr")
    matrix.eliminate_zeros()
    upper = np.append(program.row_upper[below], -program.row_lower[above])
    return replace(
        program, matrix=matrix, row_lower=np.full(len(upper), -math.inf), row_upper=upper
    )


def only_columns(matrix: sparse.csr_array, columns: Mask) -> sparse.csr_array:
    """Of the same shape, without the entries of the other columns."""
    kept = columns[matrix.indices]
    starts = np.append(0, kept.cumsum())[matrix.indptr]
    return sparse.csr_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


def _largest(sides: Program, columns: Mask) -> Vector:
    largest, among = np.zeros(sides.height), columns[sides.matrix.indices]
    np.maximum.at(largest, sides.entry_rows[among], abs(sides.matrix.data[among]))
    return largest
