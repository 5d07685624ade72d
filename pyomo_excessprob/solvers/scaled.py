"""Every program reaches a solver here: its objective is scaled, and its bound is checked.

A solver takes a reduced cost under 1e-7 for zero. A cost gets there when it is weighted by a small
probability, or is spread over a large entry of its column. The solver then stops short of the
minimum, and reports that value as a bound.
"""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from ..problem import Indices, Program, Vector
from . import work
from .protocol import Model, Outcome, Request, Solution, Tally

_CLEAR, _FAINT = 2.0**-13, 1e-6  # a price that is safe, and one that a solver may overlook
_LARGEST_COST = 2.0**20  # beyond this, rounding errors in the duals pass the tolerance
_NEGLIGIBLE = 1e-7  # for a term of the objective, over the whole range of its column
_WIDEST = 1e9  # the ratio of two costs, from which HiGHS has been seen to cut off a MILP's optimum
_DIGITS = 1e16  # of a double


class CostScale:
    """The unit in which a solver gets a program's costs, and which costs it may still overlook.

    A column's *price* is its cost over its largest entry. The unit is 1 unless a price is too
    low. It is a power of two, so scaling changes no digit.
    """

    def __init__(self, program: Program):
        self._is_trusted = program.is_one_scenario or not program.integer.any()
        self._steepness = np.ones(program.width)
        np.maximum.at(self._steepness, program.matrix.indices, abs(program.matrix.data))
        sides = abs(np.append(program.row_lower, program.row_upper))
        # A column without bounds is taken to go no further than the largest number in the rows.
        self.size = max(
            sides[sides < math.inf].max(initial=1.0),
            self._steepness.max(initial=program.largest_number),
        )
        ranges = program.upper - program.lower
        self._ranges = np.where(ranges < math.inf, np.maximum(ranges, 0.0), self.size)
        self.fit(program.cost)

    def fit(self, cost: Vector) -> None:
        self.is_finite = bool(np.isfinite(cost).all())  # HiGHS calls a NaN infeasible
        sizes = abs(np.nan_to_num(cost, posinf=0.0, neginf=0.0))
        stakes, prices = sizes * self._ranges, sizes / self._steepness
        matters, largest = stakes > _NEGLIGIBLE, sizes.max(initial=0.0)
        least, self.unit = prices[matters].min(initial=math.inf), 1.0
        if least < _CLEAR:
            wanted = max(least / _CLEAR / 64, largest / _LARGEST_COST)
            self.unit = min(2.0 ** math.floor(math.log2(wanted)), 1.0)
        self.faint = np.flatnonzero(matters & (prices < _FAINT * self.unit))
        overlooked = stakes[sizes < _FAINT * self.unit].sum()
        self.overlooked = overlooked if overlooked > _NEGLIGIBLE else 0.0
        # A MILP's search compares sums in which the largest term rounds these costs away.
        lost = sizes < largest / min(_WIDEST, _DIGITS / self.size)
        self.gives_bounds = self._is_trusted or stakes[lost].sum() <= 100 * _NEGLIGIBLE


class ScaledModel(Model):
    """A model in a real solver. Callers see costs, bounds and duals in their own unit."""

    def __init__(self, program: Program, counts: Tally):
        super().__init__(program, counts)
        self._lower, self._upper = program.lower.copy(), program.upper.copy()
        self._scale = CostScale(program)
        self._rates = work.Rates(program.width, program.height, program.matrix.nnz)
        work.spend(self._rates.load)

    @property
    def gives_bounds(self) -> bool:
        return self._scale.gives_bounds

    def _scaled(self, program: Program) -> Program:
        unit = self._scale.unit
        return replace(program, cost=program.cost / unit, offset=program.offset / unit)

    def _set_costs(self, columns: Indices, costs: Vector) -> None:
        before = self._scale.unit
        self._scale.fit(self._cost)
        if (unit := self._scale.unit) != before:
            columns, costs = np.arange(len(self._cost), dtype=np.int32), self._cost
        self._load_objective(columns, costs / unit, self._offset / unit)

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        self._load_bounds(columns, lower, upper)

    def _run(self, request: Request) -> Solution:
        if not self._scale.is_finite:
            return Solution(Outcome.FAILED)
        unit, watch, has_faint = self._scale.unit, request.watch, len(self._scale.faint) > 0
        overlooked = self._scale.overlooked * self.is_mip
        if unit == 1 and self.gives_bounds and not (has_faint or overlooked):
            return self._run_scaled(request)

        def tell(bound: float, best: float) -> bool:
            return watch is not None and watch(self._trusted(unit * bound, None), unit * best)

        # Only an LP's solution shows what was overlooked, so it is not stopped before it has one.
        cutoff = math.inf if has_faint and not self.is_mip else (request.cutoff + overlooked) / unit
        scaled = replace(request, watch=tell, abs_gap=request.abs_gap / unit, cutoff=cutoff)
        found = self._run_scaled(scaled)
        if found.outcome is Outcome.INFEASIBLE:
            return found if self.gives_bounds else Solution(Outcome.FAILED)
        return replace(found, bound=self._trusted(unit * found.bound, found.values))

    def _trusted(self, bound: float, values: Vector | None) -> float:
        """The solver's bound, less all that it could still gain in the faint columns."""
        if self.is_mip:
            return bound - self._scale.overlooked if self.gives_bounds else -math.inf
        if values is None:
            return -math.inf if len(self._scale.faint) else bound
        return bound - self.overlooked(values)

    def overlooked(self, values: Vector) -> float:
        if not len(faint := self._scale.faint):
            return 0.0
        best = np.where(self._cost[faint] > 0, self._lower[faint], self._upper[faint])
        moves = np.where(np.isfinite(best), abs(values[faint] - best), self._scale.size)
        return float(abs(self._cost[faint]) @ moves)

    def reduced_costs(self, columns: Indices) -> Vector:
        return self._scale.unit * self._scaled_reduced_costs(columns)

    def duals(self) -> Vector:
        return self._scale.unit * self._scaled_duals()

    @abstractmethod
    def _run_scaled(self, request: Request) -> Solution: ...

    @abstractmethod
    def _load_objective(self, columns: Indices, costs: Vector, offset: float) -> None: ...

    @abstractmethod
    def _load_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None: ...

    def _scaled_reduced_costs(self, columns: Indices) -> Vector:
        return super().reduced_costs(columns)

    def _scaled_duals(self) -> Vector:
        return super().duals()
