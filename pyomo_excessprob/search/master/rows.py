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
_ROW = np.dtype(
    [("constant", float), ("scenario", int), ("lower", float), ("idle", int), ("stays", bool)]
)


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
        self._upper_bounds = np.append(
            np.full(scenarios, math.inf), 0.0
        )  # the last is for no scenario
        self._rows = np.zeros(0, _ROW)
        self._track(program.row_lower, -1, stays=True)

    def set_upper_bounds(self, upper_bounds: Vector) -> None:
        self._upper_bounds[:-1] = upper_bounds
        lower = self._rows["constant"] - self._upper_bounds[self._rows["scenario"]]
        if len(moved := np.flatnonzero(lower != self._rows["lower"]).astype(np.int32)):
            self.model.set_row_bounds(moved, lower[moved], np.full(len(moved), math.inf))
            self._rows["lower"] = lower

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
        rows = sparse.csr_array(
            (entries[used], places[used], starts), shape=(len(entries), self.width)
        )
        lower = self._track(constants[usable], scenarios[usable], stays=False)
        self.model.add_rows(rows, lower, np.full(len(lower), math.inf))
        self.sources += compress(sources, usable)
        return len(lower)

    def add_for_good(self, rows: sparse.csr_array, lower: Vector, upper: Vector) -> None:
        self.model.add_rows(rows, self._track(lower, -1, stays=True), upper)
        self.sources += [None] * len(lower)

    def _track(self, constants: Vector, scenarios: Indices | int, stays: bool) -> Vector:
        new, lower = np.zeros(len(constants), _ROW), constants - self._upper_bounds[scenarios]
        new["constant"], new["scenario"], new["lower"] = constants, scenarios, lower
        new["stays"] = stays
        self._rows = np.concatenate([self._rows, new])
        return lower

    def solve(self, request: Request) -> Solution:
        found, rows = self.model.solve(request), self._rows
        if found.outcome is Outcome.OPTIMAL:
            levels = self.model.activities()
            rows["idle"] = (rows["idle"] + 1) * (levels - 1e-6 * (1 + abs(levels)) > rows["lower"])
        else:
            rows["idle"] += rows["lower"] == -math.inf
        return found

    def purge(self) -> None:
        """Only basic rows go, so the basis stays."""
        old = (self._rows["idle"] > parameters.MASTER_ROW_AGE) & ~self._rows["stays"]
        if old.sum() > max(10, 0.1 * len(old)):
            is_basic = self.model.basic_rows()
            self._rows["idle"][~is_basic] = 0
            old &= is_basic
            self.model.delete_rows(np.flatnonzero(old).astype(np.int32))
            self._rows, self.sources = self._rows[~old], list(compress(self.sources, ~old))
