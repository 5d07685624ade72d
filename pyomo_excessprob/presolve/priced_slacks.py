"""Implied bounds where a capacity may be overrun at a price.

In ``sum(d * y) - over <= capacity * x``, a closed site still serves, and pays for all of it. So
each y is split in two: a part with ``y <= most * x``, and a twin that pays for its own overrun.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..problem import Box, Indices, Mask, Program, Vector
from .needed_bounds import cheapest_box
from .strengthening import bound_rows, capacity_rows, only_columns, room_when_closed


def with_twins(program: Program, is_recourse: Mask) -> tuple[Program, sparse.csr_array]:
    """The program with the twins as its last columns, and what each twin adds to the others."""
    nothing = program, sparse.csr_array((program.width, 0))
    is_slack = is_recourse & ~program.integer & (program.cost >= 0) & (program.upper == math.inf)
    is_slack &= np.bincount(program.matrix.indices, minlength=program.width) == 1
    if not is_slack.any():
        return nothing
    sides = capacity_rows(program, is_recourse)
    rows, columns, data = sides.entry_rows, sides.matrix.indices, sides.matrix.data
    slacks = np.full(sides.height, -1)  # an entry of each row
    relaxing = np.flatnonzero(is_slack[columns] & (data < 0))
    slacks[rows[relaxing]] = relaxing
    upper, unused = program.upper.copy(), columns[slacks[slacks >= 0]]
    upper[unused] = program.lower[unused]
    box = Box(program.lower, upper)
    is_tight = (slacks >= 0) & (room_when_closed(sides, is_recourse, box) <= 0)
    entries = np.flatnonzero(is_tight[rows] & is_recourse[columns] & (data > 0))
    entries = np.sort(entries[np.unique(columns[entries], return_index=True)[1]])  # one a column
    if not len(entries):
        return nothing
    most = _own_limits(program, is_recourse, columns[entries])
    opening = only_columns(sides.matrix, ~is_recourse)[rows[entries]]
    needed = data[entries] * (most - program.lower[columns[entries]])
    gains = needed < abs(opening).max(axis=1).toarray().ravel()
    chosen = np.isin(rows[entries], rows[entries[gains]]) & (needed < math.inf)
    entries, opening = entries[chosen], opening[chosen]
    opening.data = np.sign(opening.data) * np.repeat(needed[chosen], np.diff(opening.indptr))
    bounds, ends = bound_rows(sides, entries, opening, np.zeros(len(entries)), box)
    slack, count = slacks[rows[entries]], len(entries)
    places = (np.append(columns[entries], columns[slack]), np.tile(np.arange(count), 2))
    shares = np.append(np.ones(count), data[entries] / -data[slack])
    twins = sparse.csr_array((shares, places), shape=(program.width, count))
    # In its own row a twin's use and its overrun cancel, which rounding would leave undone.
    entering = program.matrix @ twins
    entering = entering - entering.multiply(abs(program.matrix) @ only_rows(twins, is_slack) != 0)
    useful = _undominated(sparse.csc_array(entering), program.cost @ twins)
    twins, entering = twins[:, useful], entering[:, useful]
    wide = program.with_rows(bounds, -math.inf, ends)
    wide = wide.with_columns(program.cost @ twins, 0.0, math.inf, False)
    entering.resize(wide.height, len(useful))
    matrix = sparse.hstack([wide.matrix[:, : program.width], entering], format="csr")
    return replace(wide, matrix=matrix), twins


def _undominated(columns: sparse.csc_array, costs: Vector) -> Indices:
    """Among the twins that have only the same one entry, the cheapest does for all."""
    columns.eliminate_zeros()
    is_single = np.diff(columns.indptr) == 1
    singles = np.flatnonzero(is_single)
    singles = singles[np.argsort(costs[singles], kind="stable")]
    entries = columns.indptr[singles]
    cheapest = np.unique(columns.indices[entries] + 1j * columns.data[entries], return_index=True)[
        1
    ]
    return np.append(np.flatnonzero(~is_single), singles[cheapest])


def only_rows(matrix: sparse.csr_array, rows: Mask) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(1.0 * rows) @ matrix)


def _own_limits(program: Program, is_recourse: Mask, columns: np.ndarray) -> np.ndarray:
    """What no cheapest recourse passes in these columns, even without their upper bounds.

    It is infinite where the upper bound is needed, since a part and its twin could break it.
    """
    upper = program.upper.copy()
    upper[columns] = math.inf
    loose = replace(program.relaxed(), upper=upper)
    most = cheapest_box(loose, is_recourse, strictly=True).upper[columns]
    # An integer may have to go past what its rows ask for, and must not pay an overrun for that.
    most = np.where(program.integer[columns], np.ceil(most * (1 - 1e-12 * np.sign(most))), most)
    return np.where(most <= program.upper[columns], most, math.inf)
