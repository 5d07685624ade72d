"""Many LPs with one matrix. The basis that solves one is tried on the others.

Wets called this bunching. Each answer is checked on its own data, so it is exact wherever the
basis came from.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..problem import Indices, Mask, Program, Vector
from ..solvers import Outcome, governor, work
from ..solvers.highs import HighsModel
from ..solvers.protocol import Tally

_TRIAL = 64  # LPs on which a basis must serve once, to be tried on all
_SLACK = 1e-9
_CLEAR = 1e-5  # by which a proof of infeasibility must hold


@dataclass(frozen=True, eq=False)
class Data:
    """A row for each LP. The bounds are of the columns, and then of the rows."""

    cost: Vector
    lower: Vector
    upper: Vector

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, own: Indices | Mask) -> "Data":
        return Data(self.cost[own], self.lower[own], self.upper[own])


class Bunching:
    def __init__(self, program: Program, counts: Tally, most_solves: float):
        """Only the program's matrix stays as it is."""
        self._model, self._width = HighsModel(program.relaxed(), counts, 1, {}), program.width
        self._columns = np.arange(program.width, dtype=np.int32)
        self._rows = np.arange(program.height, dtype=np.int32)
        # The rows' levels are variables too, which makes every row an equation with zero.
        self._matrix = sparse.hstack([program.matrix, -sparse.eye_array(program.height)], "csc")
        self.solves, self._most_solves = 0, most_solves

    def solve(self, data: Data) -> tuple[Vector, Vector]:
        """Each LP's solution and cost. That is infinite if it is infeasible, and NaN if unknown."""
        solutions, costs = np.full(data.cost.shape, np.nan), np.full(len(data), np.nan)
        costs[(data.lower > data.upper + _CLEAR).any(axis=1)] = np.inf
        left, failures, pause = np.flatnonzero(np.isnan(costs)), 0, 0
        while len(left) and self.solves < self._most_solves and not governor().stops_the_solve():
            first, left = left[0], left[1:]
            solutions[first], costs[first] = self._solve_one(data, first)
            if (pause := pause - 1) >= 0 or not len(left):
                continue
            if not self._served(data[left[:_TRIAL]], costs[first])[0].any():
                failures += 1
                pause = failures // 8  # where bases seldom fit, trying them must not cost much
                continue
            is_served, found = self._served(data[left], costs[first])
            solutions[left[is_served]], failures = found, 0
            own = (data.cost[left[is_served]] * found).sum(axis=1)
            costs[left[is_served]] = np.inf if costs[first] == np.inf else own
            left = left[~is_served]
        return solutions, costs

    def _solve_one(self, data: Data, place: int) -> tuple[Vector | float, float]:
        model, width = self._model, self._width
        cost, lower, upper = data.cost[place], data.lower[place], data.upper[place]
        model.set_costs(self._columns, cost)
        model.set_bounds(self._columns, lower[:width], upper[:width])
        model.set_row_bounds(self._rows, lower[width:], upper[width:])
        found = model.solve()
        self.solves += 1
        if found.outcome is not Outcome.OPTIMAL or found.values is None:
            # An LP's tolerance is tighter than a plan's, so a narrow miss is left undecided.
            ray = model.dual_ray() if found.outcome is Outcome.INFEASIBLE else None
            is_clear = ray is not None and self._refuted_by(data[np.array([place])], ray)[0]
            return np.nan, np.inf if is_clear else np.nan
        if model.overlooked(found.values) > _SLACK:
            return np.nan, np.nan
        levels = np.append(found.values, model.activities())
        self._is_at_upper = upper - levels < levels - lower
        return found.values, float(cost @ found.values)

    def _served(self, data: Data, last_cost: float) -> tuple[Mask, Vector]:
        """Those that end like the last one solved, with their solutions."""
        work.spend_on_arrays(len(data) * (5 * self._matrix.nnz + 40 * self._matrix.shape[1]), 150)
        is_served = np.zeros(len(data), dtype=bool)
        if last_cost < np.inf and (basic := self._model.basic_variables()) is not None:
            return self._at_the_basis(data, basic)
        if last_cost == np.inf and (ray := self._model.dual_ray()) is not None:
            is_served = self._refuted_by(data, ray)
        return is_served, np.full((is_served.sum(), self._width), np.nan)

    def _at_the_basis(self, data: Data, basic: Indices) -> tuple[Mask, Vector]:
        """Each other variable goes to the bound that its reduced cost asks for. If the basic ones
        are then within theirs, the solution is optimal.
        """
        matrix, factors = self._matrix, splu(self._matrix[:, basic])
        cost = data.cost[:1] if (data.cost == data.cost[0]).all() else data.cost
        cost = np.pad(cost, ((0, 0), (0, len(basic))))
        duals = factors.solve(cost[:, basic].T, "T")
        reduced = cost - (matrix.T @ duals).T
        is_tied = abs(reduced) <= 1e-12 * (abs(cost) + (abs(matrix.T) @ abs(duals)).T)
        values = np.where(np.where(is_tied, self._is_at_upper, reduced < 0), data.upper, data.lower)
        is_infinite = np.isinf(values)
        values[is_infinite] = 0.0
        is_infinite[:, basic], values[:, basic] = False, 0.0
        values[:, basic] = -factors.solve(matrix @ values.T).T
        slack = _SLACK * (1 + abs(values))
        is_within = (values >= data.lower - slack) & (values <= data.upper + slack)
        is_served = np.all(is_within & (is_tied | ~is_infinite), axis=1)
        return is_served, values[is_served, : self._width]

    def _refuted_by(self, data: Data, ray: Vector) -> Mask:
        """The ray's sum of the equations cannot be zero within these LPs' bounds."""
        ray = ray / max(abs(ray).max(), 1e-300)
        row = self._matrix.T @ ray
        used = np.flatnonzero(abs(row) > 1e-12 * (abs(self._matrix.T) @ abs(ray)))
        ends = row[used] * data.lower[:, used], row[used] * data.upper[:, used]
        least, most = np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)
        return (least > _CLEAR) | (most < -_CLEAR)
