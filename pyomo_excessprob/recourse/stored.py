"""An oracle's cuts, kept for a later search of the same scenarios under another objective."""

import copy
import hashlib
from dataclasses import dataclass, replace

import numpy as np

from ..problem import Box, FirstStage, Problem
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
        for scenario, slots in zip(scenarios, problem.slots, strict=True):
            program, own, matrix = scenario.program, scenario.is_recourse, scenario.program.matrix
            for part in (
                *(matrix.data, matrix.indices, matrix.indptr, program.row_lower, program.row_upper),
                *(program.cost, program.integer, program.lower[own], program.upper[own]),
                *(scenario.shared, slots, np.array([program.offset, scenario.probability])),
            ):
                digest.update(b"%d:%b" % (len(part), part.tobytes()))
        everyone = b"".join(problem.comm.gather(digest.digest())) + b"%d" % problem.comm.rank
        lower = np.concatenate([s.program.lower[s.shared] for s in scenarios])
        upper = np.concatenate([s.program.upper[s.shared] for s in scenarios])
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
        ends = np.cumsum([len(scenario.shared) for scenario in problem.scenarios])[:-1]
        bounds, scenarios = self.scope.bounds, []
        for scenario, low, high in zip(
            problem.scenarios,
            np.split(bounds.lower, ends),
            np.split(bounds.upper, ends),
            strict=True,
        ):
            lower, upper = scenario.program.lower.copy(), scenario.program.upper.copy()
            lower[scenario.shared], upper[scenario.shared] = low, high
            program = replace(scenario.program, lower=lower, upper=upper)
            scenarios.append(replace(scenario, program=program))
        wider = replace(problem, scenarios=scenarios, first_stage=self.first_stage)
        # A copy, since the cuts that a narrower problem adds need not hold in the whole scope.
        return RecourseOracle(wider, solver, copy.deepcopy(self.learnt))
