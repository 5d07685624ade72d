"""An oracle's cuts, kept for a later search of the same scenarios under another objective."""

import copy
import hashlib
from dataclasses import dataclass, replace

import numpy as np

from ..problem import Box, FirstStage, Problem, Scenarios
from ..solvers import Solver
from .oracle import Learnt, RecourseOracle


@dataclass(frozen=True, eq=False)
class Scope:
    """What cuts hold for. They rest on the matrices alone, so this is all that has to be alike."""

    digest: bytes  # of all ranks' programs but for the shared columns' bounds, and of this rank
    bounds: Box  # of those columns, in one scenario after another
    caps: np.ndarray  # on switches, which are rows of the first stage

    @classmethod
    def of(cls, problem: Problem) -> "Scope":
        """All ranks call this together."""
        digest, scenarios = hashlib.sha256(), problem.scenarios
        whole, matrix, shared = scenarios.stacked, scenarios.stacked.matrix, scenarios.shared
        for part in (
            *(matrix.data, matrix.indices, matrix.indptr, whole.row_lower, whole.row_upper),
            *(
                whole.cost,
                whole.integer,
                np.delete(whole.lower, shared),
                np.delete(whole.upper, shared),
            ),
            *(scenarios.column_starts, scenarios.row_starts, shared, problem.slots.values),
            *(scenarios.offsets, scenarios.probabilities),
        ):
            digest.update(b"%d:%b" % (len(part), part.tobytes()))
        everyone = b"".join(problem.comm.gather(digest.digest())) + b"%d" % problem.comm.rank
        lower, upper = whole.lower[shared], whole.upper[shared]
        caps = [1.0 if s.risk.cap is None else s.risk.cap for s in scenarios[0].switches]
        return cls(everyone, Box(lower, upper), np.array(caps))

    def covers(self, other: "Scope") -> bool:
        if self.digest != other.digest or len(self.caps) != len(other.caps):
            return False
        return self.bounds.covers(other.bounds) and bool((self.caps >= other.caps).all())


@dataclass(frozen=True, eq=False)
class StoredCuts:
    """Of one rank."""

    scope: Scope
    first_stage: FirstStage
    learnt: Learnt

    def oracle(self, problem: Problem, solver: Solver) -> RecourseOracle:
        """For a problem in the scope. The oracle sees the wider one, whose blocks the cuts fit."""
        bounds, starts, batches = self.scope.bounds, problem.slots.starts, []
        for batch, own in problem.scenarios.spans():
            tables, shared = dict(batch.tables), batch.kind.shared
            for name, ends in (("lower", bounds.lower), ("upper", bounds.upper)):
                table = tables[name] = batch.full_table(name).copy()
                mine = ends[starts[own.start] : starts[own.stop]]
                table[:, shared] = mine.reshape(len(batch), len(shared))
            batches.append(replace(batch, tables=tables).settled())
        wider = replace(problem, scenarios=Scenarios(batches), first_stage=self.first_stage)
        # A copy, since the cuts that a narrower problem adds need not hold in the whole scope.
        return RecourseOracle(wider, solver, copy.deepcopy(self.learnt))
