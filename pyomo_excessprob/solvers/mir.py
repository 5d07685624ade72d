"""Mixed-integer rounding cuts at a given point, for all rows of a program at once.

The steps are those of Marchand and Wolsey: measure each variable from its nearest bound, add up
rows along the continuous variables that are far from theirs, and round. Flow covers, cut-sets and
the inequalities of lot-sizing are special cases.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .. import parameters
from ..problem import Indices, Mask, Program, Vector
from . import work

_ZERO = 1e-14  # of the terms in a sum, what is left when they cancel
_WIDEST_RANGE = 1e6  # of a cut's coefficients, and of an equation's size over its divisor


@dataclass(frozen=True, eq=False)
class _Equations:
    matrix: sparse.csr_array
    ends: Vector
    sizes: Vector  # of all the terms that went into each, which says what is rounding error
    last: Indices  # the program's row that was added last


@dataclass(frozen=True, eq=False)
class _Distances:
    """The program as equations in distances t from bounds, with ``t >= 0``.

    The rows' slacks come last. ``t == measure @ x + origin``.
    """

    rows: _Equations
    measure: sparse.csr_array
    origin: Vector
    values: Vector  # at the point
    integer: Mask
    is_free: Mask  # it has no bound, so a row must be rid of it


def mir_cuts(program: Program, point: Vector) -> tuple[sparse.csr_array, Vector, Vector]:
    """Rows ``matrix @ x <= upper`` that all integer solutions meet, and how far the point lies
    beyond each.
    """
    program = _with_single_rows_as_bounds(program)
    form = _in_distances(program, point)
    pivots, rows = _pivot_rows(form), form.rows
    found = [_rounded(form, rows)]
    for _ in range(parameters.MIR_MOST_SUMMANDS - 1):
        if len((rows := _aggregated(form, pivots, rows)).ends):
            found.append(_rounded(form, rows))
    cuts, upper = sparse.vstack([c for c, _ in found], "csr"), np.concatenate([u for _, u in found])
    return _cleaned(program, point, cuts, form, upper)


def _with_single_rows_as_bounds(program: Program) -> Program:
    matrix, lower, upper = program.matrix, program.lower.copy(), program.upper.copy()
    is_single = np.diff(matrix.indptr) == 1
    is_single[is_single] = matrix.data[matrix.indptr[:-1][is_single]] != 0
    entries = matrix.indptr[:-1][is_single]
    ends = np.array([program.row_lower, program.row_upper])[:, is_single] / matrix.data[entries]
    np.maximum.at(lower, matrix.indices[entries], ends.min(axis=0))
    np.minimum.at(upper, matrix.indices[entries], ends.max(axis=0))
    whole = program.integer  # their distances from a bound have to be whole
    lower[whole], upper[whole] = np.floor(lower[whole] + 1e-9), np.ceil(upper[whole] - 1e-9)
    row_lower = np.where(is_single, -math.inf, program.row_lower)
    row_upper = np.where(is_single, math.inf, program.row_upper)
    return replace(program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def _in_distances(program: Program, point: Vector) -> _Distances:
    width, lower, upper = program.width, program.lower, program.upper
    signs = np.where(upper - point < point - lower, -1.0, 1.0)
    anchors = np.where(signs > 0, lower, upper)
    is_free = np.isinf(anchors)
    anchors[is_free] = 0.0
    gaps = np.where(is_free, math.inf, abs(point - anchors))
    bounding, columns, sides, partners, slopes, levels = _variable_bounds(program, point, gaps)
    signs[columns], anchors[columns], is_free[columns] = sides, levels, False
    links = sparse.csr_array((slopes, (columns, partners)), (width, width))
    flip, same = sparse.diags_array(signs), sparse.eye_array(width)
    # x == anchors + links @ x + signs * t, and the partners have no links of their own.
    measure, origin = flip @ (same - links), -signs * anchors
    levels = program.matrix @ point
    sides = np.where(program.row_upper - levels <= levels - program.row_lower, 1.0, -1.0)
    ends = sides * np.where(sides > 0, program.row_upper, program.row_lower)
    kept = np.flatnonzero(np.isfinite(ends) & ~bounding)
    rows, ends = sparse.diags_array(sides[kept]) @ program.matrix[kept], ends[kept]
    has_slack = (program.row_lower != program.row_upper)[kept]
    linked = rows @ (same + links)
    matrix = sparse.hstack([linked @ flip, sparse.diags_array(1.0 * has_slack)], "csr")
    matrix.eliminate_zeros()
    measure, origin = sparse.vstack([measure, -rows], "csr"), np.append(origin, ends)
    nothing = np.zeros(len(kept), dtype=bool)
    work.spend_on_arrays(150 * program.matrix.nnz, 1200)
    values, is_free = measure @ point + origin, np.append(is_free, nothing)
    integer = np.append(program.integer, nothing)
    sizes = abs(ends) + abs(rows) @ ((same + abs(links)) @ (1 + abs(anchors)))
    equations = _Equations(matrix, ends - linked @ anchors, sizes, np.arange(len(kept)))
    return _Distances(equations, measure, origin, values, integer, is_free)


def _variable_bounds(program: Program, point: Vector, gaps: Vector) -> tuple[np.ndarray, ...]:
    """Which rows bound a continuous variable by one integer. Then, for the variables to which
    such a bound is nearest: their columns, 1 for a lower bound and -1 for an upper one, and the
    bound's integer, slope and constant.
    """
    matrix, integer = program.matrix, program.integer
    pairs = np.flatnonzero(np.diff(matrix.indptr) == 2)
    first = matrix.indptr[pairs]
    is_first = integer[matrix.indices[first]]
    own, other = first + is_first, first + ~is_first
    suits = integer[matrix.indices[other]] & ~integer[matrix.indices[own]]
    suits &= np.isinf(program.row_lower[pairs]) != np.isinf(program.row_upper[pairs])
    suits &= (matrix.data[own] != 0) & (matrix.data[other] != 0)
    pairs, own, other = pairs[suits], own[suits], other[suits]
    columns, partners, factors = matrix.indices[own], matrix.indices[other], matrix.data[own]
    is_upper = np.isfinite(program.row_upper[pairs])
    levels = np.where(is_upper, program.row_upper[pairs], program.row_lower[pairs]) / factors
    slopes, sides = -matrix.data[other] / factors, np.where(is_upper == (factors > 0), -1.0, 1.0)
    own_gaps = sides * (point[columns] - levels - slopes * point[partners])
    best = _firsts(columns, own_gaps + 1e-12 * abs(slopes))
    best = best[own_gaps[best] <= gaps[columns[best]] + 1e-9]
    bounding = np.zeros(program.height, dtype=bool)
    bounding[pairs] = True
    return bounding, *(each[best] for each in (columns, sides, partners, slopes, levels))


def _firsts(groups: Indices, keys: Vector, most: int = 1) -> Indices:
    """The places of each group's lowest keys, by group and then by key."""
    order = np.lexsort((keys, groups))
    ranked = groups[order]
    return order[np.arange(len(order)) - np.searchsorted(ranked, ranked) < most]


def _rows_of(matrix: sparse.csr_array) -> Indices:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _is_loose(form: _Distances) -> Mask:
    """The continuous variables that are off their bounds, and so weaken a cut."""
    return ~form.integer & (form.values > 1e-6) | form.is_free


def _pivot_rows(form: _Distances) -> tuple[Indices, Vector]:
    """For each loose variable, two rows that can take it out, or -1; and its entries there."""
    matrix, count = form.rows.matrix, len(form.values)
    rows, slacks = _rows_of(matrix), form.values[count - matrix.shape[0] :]
    usable = np.flatnonzero(_is_loose(form)[matrix.indices] & (abs(slacks[rows]) < 1e-6))
    usable = usable[_firsts(matrix.indices[usable], np.diff(matrix.indptr)[rows[usable]], 2)]
    columns = matrix.indices[usable]
    places = (np.arange(len(columns)) - np.searchsorted(columns, columns), columns)
    pivots, entries = np.full((2, count), -1), np.ones((2, count))
    pivots[places], entries[places] = rows[usable], matrix.data[usable]
    return pivots, entries


def _aggregated(form: _Distances, pivots: tuple[Indices, Vector], given: _Equations) -> _Equations:
    """Each equation without its loosest variable."""
    rows, program = given.matrix, form.rows
    owners, columns = _rows_of(rows), rows.indices
    choice = (pivots[0][0, columns] == given.last[owners]).astype(int), columns
    usable = np.flatnonzero(pivots[0][choice] >= 0)
    weights = np.where(form.is_free[columns], math.inf, abs(rows.data) * form.values[columns])
    best = usable[_firsts(owners[usable], -weights[usable])]
    factors, added = -(rows.data / pivots[1][choice])[best], pivots[0][choice][best]
    own, other = rows[owners[best]], program.matrix[added]
    other.data = other.data * np.repeat(factors, np.diff(other.indptr))
    sums = _without_noise(own + other, abs(own) + abs(other))
    work.spend_on_arrays(100 * (rows.nnz + sums.nnz), 500)
    ends = given.ends[owners[best]] + factors * program.ends[added]
    sizes = given.sizes[owners[best]] + abs(factors) * program.sizes[added]
    return _Equations(sums, ends, sizes, added)


def _without_noise(sums: sparse.csr_array, sizes: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(sums.multiply(abs(sums) > _ZERO * sizes))


def _rounded(form: _Distances, equations: _Equations) -> tuple[sparse.csr_array, Vector]:
    """For each, the most violated cut among those from its fractional variables' entries."""
    rows, ends = equations.matrix, equations.ends
    owners, columns, values = _rows_of(rows), rows.indices, form.values
    is_lost = np.bincount(owners, form.is_free[columns], len(ends)) > 0
    fractions = abs(values - values.round())[columns]
    usable = np.flatnonzero(form.integer[columns] & (fractions > 1e-4) & ~is_lost[owners])
    usable = usable[_firsts(owners[usable], -fractions[usable], parameters.MIR_DIVISORS)]
    tried, divisors = np.tile(owners[usable], 2), np.append(rows.data[usable], -rows.data[usable])
    scaled = ends[tried] / divisors + 10 * _ZERO * equations.sizes[tried] / abs(divisors)
    suits = abs(scaled % 1 - 0.5) < 0.5 - parameters.LEAST_ROUNDING
    suits &= abs(divisors) * _WIDEST_RANGE > equations.sizes[tried]
    tried, divisors, scaled = tried[suits], divisors[suits], scaled[suits]
    # Only the variables that are off their bounds count in a violation.
    active = rows.copy()
    active.data[values[columns] <= 1e-9] = 0.0
    active.eliminate_zeros()
    trials = _rounding(form, active[tried], divisors, scaled % 1)
    violations = trials @ values - np.floor(scaled)
    scores = violations / np.sqrt(trials.power(2).sum(axis=1) + 1e-12)
    best = _firsts(tried, -scores)
    best = best[violations[best] > 1e-3]
    work.spend_on_arrays(60 * (rows.nnz + trials.nnz), 500)
    cuts = _rounding(form, rows[tried[best]], divisors[best], scaled[best] % 1)
    return cuts, np.floor(scaled[best])


def _rounding(
    form: _Distances, rows: sparse.csr_array, divisors: Vector, rests: Vector
) -> sparse.csr_array:
    """The rounding of ``rows @ t / divisors <= ends``, where the ends have these fractions."""
    owners = _rows_of(rows)
    entries, rest = rows.data / divisors[owners], rests[owners]
    whole = np.floor(entries)
    rounded = whole + np.maximum(entries - whole - rest, 0.0) / (1 - rest)
    data = np.where(form.integer[rows.indices], rounded, np.minimum(entries, 0.0) / (1 - rest))
    return sparse.csr_array((data, rows.indices, rows.indptr), rows.shape)


def _cleaned(
    program: Program, point: Vector, cuts: sparse.csr_array, form: _Distances, upper: Vector
) -> tuple[sparse.csr_array, Vector, Vector]:
    """In the program's variables, each once, with 1 as the largest entry and no tiny one."""
    matrix = _without_noise(cuts @ form.measure, abs(cuts) @ abs(form.measure))
    upper = upper - cuts @ form.origin + 1e-10 * (1 + abs(upper) + abs(cuts) @ abs(form.origin))
    owners, largest = _rows_of(matrix), np.full(len(upper), 1e-300)
    np.maximum.at(largest, owners, abs(matrix.data))
    data, upper = matrix.data / largest[owners], upper / np.maximum(largest, 1e-200)
    tiny = np.flatnonzero(abs(data) < 1 / _WIDEST_RANGE)
    columns = matrix.indices[tiny]
    least = data[tiny] * np.where(data[tiny] > 0, program.lower[columns], program.upper[columns])
    upper = upper - np.bincount(owners[tiny], least, len(upper))
    data[tiny] = 0.0
    matrix = sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
    matrix.eliminate_zeros()
    depths = (matrix @ point - upper) / np.sqrt(matrix.power(2).sum(axis=1) + 1e-300)
    deep = np.flatnonzero((depths > 1e-5) & (np.diff(matrix.indptr) > 0))
    signatures = matrix[deep] @ np.sqrt(np.arange(2.0, program.width + 2)) + upper[deep]
    deep = deep[np.unique(signatures.round(7), return_index=True)[1]]
    work.spend_on_arrays(200 * matrix.nnz, 600)
    return matrix[deep], upper[deep], depths[deep]
