"""An LP whose rows come and go."""

import math
from itertools import compress

import numpy as np
from scipy import sparse

from ... import parameters
from ...problem import Indices, Program, Vector
from ...recourse.cuts import Cuts
from ...solvers import Highs, Outcome, Request, Solution
from ...tolerances import LARGEST_ENTRY

Source = tuple[bool, Cuts] | None  # whether they are of blocks, and the cuts that a row sums
_FOR_GOOD = -math.inf  # as the count of solves for which a row has been slack


class CutLP:
    """A cut that has long been slack is dropped. The pool still has it, should it be needed.

    A row may belong to a scenario. Its lower bound is then its constant less that scenario's
    upper bound, so it is free while the scenario has none.
    """

    def __init__(self, program: Program, scenarios: int):
        self.model = Highs().load(program)
        self.model.tune_for_cuts()
        self.width = program.width
        self.sources: list[Source] = [None] * program.height
        # The last is for the rows that belong to no scenario.
        self._upper_bounds = np.append(np.full(scenarios, math.inf), 0.0)
        self._constants = self._lower = self._idle = np.zeros(0)
        self._scenarios = np.zeros(0, dtype=int)
        self._track(program.row_lower, np.full(program.height, -1), _FOR_GOOD)

    def set_upper_bounds(self, upper_bounds: Vector) -> None:
        self._upper_bounds[:-1] = upper_bounds
        lower = self._constants - self._upper_bounds[self._scenarios]
        if len(moved := np.flatnonzero(lower != self._lower).astype(np.int32)):
            self.model.set_row_bounds(moved, lower[moved], np.full(len(moved), math.inf))
            self._lower = lower

    def add_cuts(
        self,
        entries: Vector,
        places: Indices,
        constants: Vector,
        scenarios: Indices,
        sources: list[Source],
    ) -> int:
        """Returns how many were of a size that the LP can take.

        `places` has each entry's column. `scenarios` has -1 for a row that belongs to none.
        """
        usable = (abs(entries).max(axis=1) < LARGEST_ENTRY) & (abs(constants) < LARGEST_ENTRY)
        entries, places = entries[usable], places[usable]
        used = entries != 0
        starts = np.append(0, used.sum(axis=1).cumsum())
        lower = self._track(constants[usable], scenarios[usable], 0.0)
        self.model.add_rows(
            entries[used], places[used], starts, lower, np.full(len(lower), math.inf)
        )
        self.sources += compress(sources, usable)
        return len(lower)

    def add_for_good(self, rows: sparse.csr_array, lower: Vector, upper: Vector) -> None:
        self._track(lower, np.full(len(lower), -1), _FOR_GOOD)
        self.model.add_rows(rows.data, rows.indices, rows.indptr, lower, upper)
        self.sources += [None] * len(lower)

    def _track(self, constants: Vector, scenarios: Indices, idle: float) -> Vector:
        lower = constants - self._upper_bounds[scenarios]
        self._constants = np.concatenate([self._constants, constants])
        self._scenarios = np.concatenate([self._scenarios, scenarios])
        self._lower = np.concatenate([self._lower, lower])
        self._idle = np.concatenate([self._idle, np.full(len(lower), idle)])
        return lower

    def solve(self, request: Request) -> Solution:
        found = self.model.solve(request)
        if found.outcome is Outcome.OPTIMAL:
            levels = self.model.activities()
            is_slack = levels - 1e-6 * (1 + abs(levels)) > self._lower
            self._idle = np.where(is_slack, self._idle + 1, np.minimum(self._idle, 0.0))
        else:
            self._idle += self._lower == -math.inf
        return found

    def price_of(self, scenario: int) -> float:
        """After a solve: what the objective gains from a unit more on its upper bound."""
        return float(self.model.duals()[self._scenarios == scenario].sum())

    def purge(self) -> None:
        """Only basic rows go, so the basis stays."""
        old = self._idle > parameters.MASTER_ROW_AGE
        if np.count_nonzero(old) > max(10, 0.1 * len(old)):
            is_basic = self.model.basic_rows()
            self._idle[old & ~is_basic] = 0
            kept = ~(old & is_basic)
            self.model.delete_rows(np.flatnonzero(~kept).astype(np.int32))
            self._constants, self._scenarios = self._constants[kept], self._scenarios[kept]
            self._lower, self._idle = self._lower[kept], self._idle[kept]
            self.sources = list(compress(self.sources, kept))
