"""Upper bounds on the cost of the cheapest recourse, from rules that always give a feasible one.

The `given` columns are not the rule's to choose. It must work for every value of them that has
any recourse at all. Each function returns infinity if it proves nothing.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .. import parameters
from ..problem import Box, Mask, Program, Vector
from ..problem.first_stage import propagate
from ..solvers import Highs, Outcome, Request, governor, work
from ..tolerances import UNKNOWN

# Any feasible rule proves a bound, so the best one is not worth a long search.
_ROUGHLY = Request(work=3.0, rel_gap=0.05, lean=True)


class Relaxation:
    """Bounds linear functions over a program's LP relaxation: by their maximum, at first."""

    def __init__(self, program: Program):
        self._program, self._work = program, 0.0
        self._columns = np.arange(program.width, dtype=np.int32)
        self._model = Highs().load(replace(program.relaxed(), offset=0.0))
        self._known: dict[bytes, float] = {}

    @cached_property
    def _box(self) -> Box:
        box = Box(self._program.lower, self._program.upper)
        return propagate(self._program, box) or box

    def is_empty(self) -> bool:
        self._model.set_costs(self._columns, np.zeros(len(self._columns)))
        return self._model.solve().outcome is Outcome.INFEASIBLE

    def highest(self, coefficients: Vector) -> float:
        sizes = abs(coefficients[coefficients != 0])
        if not len(sizes):
            return 0.0
        # The solver overlooks a cost under its tolerance, and would stop short of the maximum.
        scale = float(max(sizes.min(), 1e-10 * sizes.max()))
        key = (coefficients / scale).tobytes()
        if key not in self._known:
            is_late = min(governor().seconds_left(), governor().work_left()) <= 0
            if is_late or self._work > parameters.WORK_FOR_EXACT_M:
                rough = float(self._box.highest(coefficients))
                if is_late or rough < UNKNOWN:
                    return rough if rough < UNKNOWN else math.inf
            self._model.set_costs(self._columns, -coefficients / scale)
            before, found = work.meter.done, self._model.solve()
            self._work += work.meter.done - before
            if found.outcome is Outcome.STOPPED:
                return math.inf
            self._known[key] = -found.bound if found.outcome is Outcome.OPTIMAL else math.inf
        return self._known[key] * scale


def fixed_rule(program: Program, given: Mask, relaxation: Relaxation) -> float:
    """One recourse that is feasible whatever the given columns are."""
    worst = relaxation.highest(program.cost * given)
    if worst == math.inf:
        return math.inf
    rows = program.rows_touching(~given)
    lower, upper = program.row_lower.copy(), program.row_upper.copy()
    linking = np.flatnonzero(rows & program.rows_touching(given))
    for row, coefficients in zip(linking, program.matrix[linking], strict=True):
        given_part = coefficients.toarray().ravel() * given
        if upper[row] < math.inf:
            upper[row] -= relaxation.highest(given_part)
        if lower[row] > -math.inf:
            lower[row] += relaxation.highest(-given_part)
        if lower[row] > upper[row] or lower[row] == math.inf or upper[row] == -math.inf:
            return math.inf
    recourse = Program(
        program.cost[~given],
        program.matrix[rows][:, ~given],
        lower[rows],
        upper[rows],
        program.lower[~given],
        program.upper[~given],
        program.integer[~given],
    )
    return worst + _cost_of_a_solution(recourse) + program.offset


def affine_rule(program: Program, given: Mask, relaxation: Relaxation) -> float:
    """A recourse ``y = y0 + Y x`` that is feasible for every x with ``G x <= g``.

    By LP duality, ``(T + W Y) x + W y0 <= h`` holds for all those x if some ``P >= 0`` has
    ``P G = T + W Y`` and ``P g + W y0 <= h``. The cost is one more such row, whose right-hand
    side is minimised. An integer y takes whole multiples of integer x only.
    """
    n, m = int(given.sum()), int((~given).sum())
    rows = program.rows_touching(~given)
    if n == 0 or n * (m + 2 * (rows.sum() + m)) > parameters.LARGEST_AFFINE_RULE:
        return math.inf
    units = sparse.eye_array(program.width, format="csr")
    axes = [units[[column]].toarray().ravel() for column in np.flatnonzero(given)]
    region, limits = _inequalities(
        sparse.vstack([program.matrix[~rows], units[given]], format="csr")[:, given],
        np.append(program.row_lower[~rows], [-relaxation.highest(-axis) for axis in axes]),
        np.append(program.row_upper[~rows], [relaxation.highest(axis) for axis in axes]),
    )
    needs, sides = _inequalities(
        sparse.vstack([program.matrix[rows], units[~given], program.cost[None]], format="csr"),
        np.concatenate([program.row_lower[rows], program.lower[~given], [-np.inf]]),
        np.concatenate([program.row_upper[rows], program.upper[~given], [0.0]]),
    )
    count, duals = len(sides), len(sides) * len(limits)
    if duals > parameters.LARGEST_AFFINE_RULE:
        return math.inf
    each, recourse = sparse.eye_array(count), needs[:, ~given]
    is_cost = sparse.csr_array(([-1.0], ([count - 1], [0])), shape=(count, 1))
    matrix = sparse.block_array(  # columns: P, Y, y0, and the bound
        [
            [sparse.kron(each, region.T), -sparse.kron(recourse, sparse.eye_array(n)), None, None],
            [sparse.kron(each, limits[None]), None, recourse, is_cost],
        ],
        format="csr",
    )
    matrix.eliminate_zeros()
    slopes = needs[:, given].toarray().ravel()
    whole = program.integer[~given]
    reach = np.where(np.outer(whole, ~program.integer[given]), 0.0, np.inf).ravel()
    counterpart = Program(
        np.append(np.zeros(duals + m * n + m), 1.0),
        matrix,
        np.append(slopes, np.full(count, -np.inf)),
        np.append(slopes, sides),
        np.concatenate([np.zeros(duals), -reach, np.full(m + 1, -np.inf)]),
        np.concatenate([np.full(duals, np.inf), reach, np.full(m + 1, np.inf)]),
        np.concatenate([np.zeros(duals, dtype=bool), np.repeat(whole, n), whole, [False]]),
    )
    return _cost_of_a_solution(counterpart) + program.offset


def _inequalities(
    matrix: sparse.csr_array, lower: Vector, upper: Vector
) -> tuple[sparse.csr_array, Vector]:
    """The same rows as ``A x <= b``. The last row with an upper bound stays last."""
    low, high = np.isfinite(lower), np.isfinite(upper)
    stacked = sparse.vstack([-matrix[low], matrix[high]], format="csr")
    return stacked, np.append(-lower[low], upper[high])


def _cost_of_a_solution(program: Program) -> float:
    solution = Highs().load(program).solve(_ROUGHLY)
    if solution.outcome is Outcome.UNBOUNDED:
        return -math.inf
    return math.inf if solution.values is None else float(program.cost @ solution.values)
