"""Each scenario's LP alone, with the first stage free."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..problem import Box, Paths, Problem, Vector
from ..solvers import Solver
from .blocks import Blocks
from .lp import LPResults, batches_of
from .sweep import sweep


@dataclass(frozen=True)
class WaitAndSee:
    costs: Vector  # infinite where a scenario is infeasible
    points: Vector  # a local array
    is_unbounded: bool  # any of this rank's


def wait_and_see(problem: Problem, box: Box, solver: Solver) -> WaitAndSee:
    paths, scenarios = problem.paths, problem.scenarios
    whole, shared, count = scenarios.stacked, scenarios.shared, len(scenarios)
    lower, upper = whole.lower.copy(), whole.upper.copy()
    lower[shared], upper[shared] = (ends[problem.slots.values] for ends in (box.lower, box.upper))
    nothing = np.zeros((count, 0))
    blocks = Blocks(
        replace(whole, lower=lower, upper=upper),
        sparse.csr_array((whole.height, 0)),
        scenarios.column_starts,
        scenarios.row_starts,
        Paths(nothing.astype(int), nothing > 0, paths.size),
        nothing,
        scenarios.offsets,
    )
    results, batches = LPResults.empty(blocks), batches_of(blocks, solver)

    def solve(_: int) -> bool:
        batches.pop().solve_each(nothing, results)
        return True

    sweep(problem.comm, range(len(batches)), solve)
    points = paths.local(box.clip(np.zeros(paths.size)))
    points[paths.has] = np.where(
        results.is_solved[paths.has.nonzero()[0]], results.values[shared], points[paths.has]
    )
    return WaitAndSee(results.costs, points, results.is_unbounded)
