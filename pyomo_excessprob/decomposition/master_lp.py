"""The LP over the first stage and one column for each group of scenarios."""

import math
from dataclasses import dataclass

import numpy as np

from ..parallel import Communicator
from ..problem import Indices, Program, Vector
from ..solvers import Highs, Outcome, Solution


@dataclass(frozen=True)
class MasterRows:
    """``value[group] >= constant + slope @ x``, valid in a node's box and so in its children."""

    groups: Indices
    slopes: Vector
    constants: Vector

    def __add__(self, other: "MasterRows") -> "MasterRows":
        return MasterRows(
            np.append(self.groups, other.groups),
            np.vstack([self.slopes, other.slopes]),
            np.append(self.constants, other.constants),
        )

    def only(self, chosen: np.ndarray) -> "MasterRows":
        return MasterRows(self.groups[chosen], self.slopes[chosen], self.constants[chosen])


class MasterLP:
    """Lives on the first rank, which tells the others its solutions."""

    def __init__(self, comm: Communicator, program: Program, size: int, rows: MasterRows):
        """The first `size` columns are the first stage."""
        self.rows = rows
        self.optimum: tuple[float, Vector, Vector] | None = None  # value, point, reduced costs
        self._comm, self._groups = comm, program.width - size
        self._variables = np.arange(size)
        self._values: Vector | None = None
        if comm.rank == 0:
            self._model = Highs().load(program)
            self._load(rows)

    def _dense(self, rows: MasterRows) -> Vector:
        return np.hstack([-rows.slopes, np.eye(self._groups)[rows.groups]])

    def add(self, rows: MasterRows) -> bool:
        if count := len(rows.groups):
            self.rows += rows
            if self._comm.rank == 0:
                self._load(rows)
        return count > 0

    def _load(self, rows: MasterRows) -> None:
        self._model.add_rows(self._dense(rows), rows.constants, np.full(len(rows.groups), math.inf))

    def solve(self) -> Solution:
        found, prices = self._comm.from_root(self._solve_here)
        if found.outcome is Outcome.OPTIMAL and found.values is not None:
            self._values = found.values
            self.optimum = found.bound, found.values[self._variables], prices
        return found

    def _solve_here(self) -> tuple[Solution, Vector]:
        found = self._model.solve()
        solved = found.outcome is Outcome.OPTIMAL
        return found, self._model.reduced_costs(self._variables) if solved else np.zeros(0)

    def binding_rows(self) -> MasterRows:
        if self._values is None:
            return self.rows
        slack = self._dense(self.rows) @ self._values - self.rows.constants
        return self.rows.only(slack <= 1e-6 * (1 + abs(self.rows.constants)))
