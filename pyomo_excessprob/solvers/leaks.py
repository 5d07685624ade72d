"""Branching away what a solver gains by calling a fraction whole.

With ``y <= 1e8 * z``, a z of 1e-7 passes for 0 and lets y reach 10. With a far larger M, solvers
also cut off solutions. So they are not shown such an M: its row has the room that z's bounds allow.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..problem import Box, Indices, Mask, Program, Vector
from ..problem.program import HUGE
from .protocol import Model, Outcome, Request, Solution, Solver

_MOST_SOLVES = 500

_Narrowing = dict[int, tuple[float, float]]  # by column


class LeakProof(Model):
    """A MILP whose solutions still meet the rows when their integers are rounded."""

    def __init__(self, solver: Solver, program: Program, height: int):
        """It looks after the first so many rows, whose bounds must stay as they are."""
        super().__init__(program, solver.counts)
        own = np.arange(program.height) < height
        self._program = replace(
            program,
            row_lower=np.where(own, program.row_lower, -math.inf),
            row_upper=np.where(own, program.row_upper, math.inf),
        )
        steep_rows = program.entry_rows[program.steep_entries()]
        self._is_steep = np.bincount(steep_rows, minlength=program.height) > 0
        self._box = Box(program.lower.copy(), program.upper.copy())
        # Without a bound on its integer, a hidden entry would leave its row endless room.
        is_bounded = np.isfinite(program.upper - program.lower)[program.matrix.indices]
        hidden = program.steep_entries(HUGE) & own[program.entry_rows] & is_bounded
        shown, self._switches, self._ends = _without(program, hidden)
        self._rows = np.arange(program.height, shown.height, dtype=np.int32)
        self._model = solver.load(shown)

    @property
    def gives_bounds(self) -> bool:
        return self._model.gives_bounds

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self._box.lower[columns], self._box.upper[columns] = lower, upper
        self._model.set_bounds(columns, lower, upper)

    def _set_costs(self, columns: Indices, costs: Vector) -> None:
        self._model.set_costs(columns, costs)

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        self._model.set_row_bounds(rows, lower, upper)

    def _run(self, request: Request) -> Solution:
        outcome, lowest = Outcome.OPTIMAL, math.inf
        best, best_cost, solves = None, math.inf, 0
        stack: list[tuple[_Narrowing, float]] = [({}, -math.inf)]
        while stack:
            narrowing, bound = stack.pop()
            is_open = bound < best_cost - request.abs_gap
            if is_open and (solves == _MOST_SOLVES or outcome is not Outcome.OPTIMAL):
                outcome = Outcome.STOPPED
            elif is_open:
                solves += 1
                box = self._narrowed(narrowing)
                found = self._solve_in(box, list(narrowing), request)
                if found.outcome in (Outcome.FAILED, Outcome.INFEASIBLE_OR_UNBOUNDED):
                    return found
                bound, values = max(bound, found.bound), found.values
                outcome = Outcome.STOPPED if found.outcome is Outcome.STOPPED else outcome
                if values is not None and len(broken := self._broken(values)):
                    if branches := self._branches(box, values, broken):
                        stack += [(narrowing | branch, bound) for branch in branches]
                        continue
                    if request.careful and self._is_steep[broken].any():
                        # Only by moving a fixed column has it found anything.
                        continue
                if values is not None and self.cost(values) < best_cost:
                    best, best_cost = values, self.cost(values)
            lowest = min(lowest, bound)
        return Solution(Outcome.INFEASIBLE if lowest == math.inf else outcome, lowest, best)

    def _broken(self, values: Vector) -> Indices:
        return self._program.missed_rows(self._program.rounded(values))

    def _narrowed(self, narrowing: _Narrowing) -> Box:
        lower, upper = self._box.lower.copy(), self._box.upper.copy()
        for column, ends in narrowing.items():
            lower[column], upper[column] = ends
        return Box(lower, upper)

    def _solve_in(self, box: Box, narrowed: list[int], request: Request) -> Solution:
        model, columns = self._model, np.array(narrowed, dtype=np.int32)
        if len(self._rows):
            up, down = self._switches.maximum(0), self._switches.minimum(0)
            room = self._ends - up @ box.lower - down @ box.upper
            model.set_row_bounds(self._rows, np.full(len(room), -math.inf), room)
        model.set_bounds(columns, box.lower[columns], box.upper[columns])
        found = model._run(replace(request, start=None) if narrowed else request)
        model.set_bounds(columns, self._box.lower[columns], self._box.upper[columns])
        return found

    def _branches(self, box: Box, values: Vector, broken: Indices) -> list[_Narrowing]:
        """On the integer whose rounding does most to break a row."""
        program, whole = self._program, self._program.rounded(values)
        # A solver may report a tiny fraction as none at all.
        fractions = np.maximum(abs(whole - values), 1e-15) * program.integer
        harm = abs(program.matrix[broken]).sum(axis=0) * fractions * (box.lower < box.upper)
        if harm[column := int(harm.argmax())] <= 0:
            return []
        low, near, high = box.lower[column], whole[column], box.upper[column]
        ranges = [(near, near), (low, near - 1), (near + 1, high)]
        return [{column: (a, b)} for a, b in ranges if a <= b]


def _without(program: Program, hidden: Mask) -> tuple[Program, sparse.csr_array, Vector]:
    """The program with those entries' rows at its end, as free rows that lack them.

    Also returns the entries, and the right-hand sides, with each such row as ``... <= end``.
    """
    matrix, layout = program.matrix, (program.matrix.indices, program.matrix.indptr)
    rest = sparse.csr_array((matrix.data * ~hidden, *layout), shape=matrix.shape, copy=True)
    rest.eliminate_zeros()
    moved = np.bincount(program.entry_rows[hidden], minlength=program.height) > 0
    above, below = moved & (program.row_upper < math.inf), moved & (program.row_lower > -math.inf)
    shown = replace(
        program,
        matrix=rest,
        row_lower=np.where(moved, -math.inf, program.row_lower),
        row_upper=np.where(moved, math.inf, program.row_upper),
    )
    signed, switches = (sparse.vstack([m[above], -m[below]]).tocsr() for m in (rest, matrix - rest))
    ends = np.append(program.row_upper[above], -program.row_lower[below])
    return shown.with_rows(signed, -math.inf, math.inf), switches, ends
