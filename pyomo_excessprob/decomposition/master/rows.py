"""An LP whose rows come and go."""

import math
from itertools import compress

import numpy as np
from scipy import sparse

from ...problem import Program, Vector
from ...solvers import Highs, Outcome, Request, Solution
from ..scenarios.cuts import Cuts

_PATIENCE = 12  # solves in a row that may leave a cut slack


class CutLP:
    """A cut that has long been slack is dropped. The pool still has it, should it be needed."""

    def __init__(self, program: Program):
        self.model = Highs().load(program)
        self.width = program.width
        self._lower = np.full(program.height, math.inf)  # a row that stays never counts as slack
        self._idle = np.zeros(program.height, dtype=int)
        self.sources: list[Cuts | None] = [None] * program.height  # each row is their weighted sum

    def add_column(self) -> int:
        self.model.add_free_column()
        self.width += 1
        return self.width - 1

    def add_cuts(self, rows: sparse.csr_array, lower: Vector, sources: list[Cuts]) -> None:
        self.model.add_rows(rows, lower, np.full(len(lower), math.inf))
        self.sources += sources
        self._track(lower + 1e-6 * (1 + abs(lower)))

    def add_for_good(self, rows: sparse.csr_array, lower: Vector, upper: Vector) -> None:
        self.model.add_rows(rows, lower, upper)
        self.sources += [None] * len(lower)
        self._track(np.full(len(lower), math.inf))

    def _track(self, lower: Vector) -> None:
        self._lower = np.append(self._lower, lower)
        self._idle = np.append(self._idle, np.zeros(len(lower), dtype=int))

    def solve(self, request: Request) -> Solution:
        found = self.model.solve(request)
        if found.outcome is Outcome.OPTIMAL:
            self._idle = (self._idle + 1) * (self.model.activities() > self._lower)
        return found

    def purge(self) -> None:
        """After an optimum. Only slack rows go, so the basis stays."""
        old = self._idle > _PATIENCE
        if old.sum() > max(10, 0.1 * len(old)):
            self.model.delete_rows(np.flatnonzero(old).astype(np.int32))
            self._lower, self._idle = self._lower[~old], self._idle[~old]
            self.sources = list(compress(self.sources, ~old))
