"""The plans that a planner would make without scenarios: for the mean data, and for a hard case."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ... import parameters
from ...problem import Problem, Program, Vector
from ...solvers import Highs, Request
from ..evaluation.evaluator import Evaluator
from ..evaluation.nearest import try_nearest
from ..method import Heuristic
from ..node import Node
from ..tree.root import Root


@dataclass(eq=False)
class Deterministic(Heuristic):
    """Each is a short solve of one MILP. They help where the master's point rounds badly."""

    problem: Problem
    root: Root
    evaluator: Evaluator
    name, share = "deterministic", 0.1

    def __post_init__(self) -> None:
        problem = self.problem
        suits = problem.stages == 2 and bool(problem.first_stage.integer.any())
        suits &= not (problem.scenarios[0].switches or problem.has_huge_ms)
        suits &= self.evaluator.incumbent.plan is None  # one from an earlier run will be better
        self._left = [self._hard_scenario, self._mean_scenario] if suits else []

    def applies(self, node: Node) -> bool:
        point = node.master_point
        is_whole = point is None or np.allclose(point, self.evaluator.snap(point, node.box))
        return bool(self._left) and not is_whole

    def search(self, node: Node) -> None:
        if (chosen := self._left.pop()()) is None:
            return
        program, shared = chosen

        def solve() -> Vector | None:
            request = Request(work=parameters.SHORTEST_TURN / 2, rel_gap=0.005, lean=True)
            return Highs().load(program).solve(request).values

        if (values := self.problem.comm.from_root(solve)) is not None:
            try_nearest(self.evaluator, values[shared], self.name)

    def _mean_scenario(self) -> tuple[Program, np.ndarray] | None:
        """None unless all have the same columns, and as many rows."""
        problem, comm = self.problem, self.problem.comm
        batches = [batch for batch in problem.scenarios.batches if batch.probabilities.any()]
        own = [batch.kind for batch in batches]
        shapes = {(s.program.height, s.program.width, s.shared.tobytes()) for s in own}
        if len(set(comm.concatenate(list(shapes)))) > 1:
            return None
        masses = [float(batch.probabilities.sum()) for batch in batches]
        parts = [_mean([batch.mean() for batch in batches], masses)] if own else []
        shared = comm.concatenate([s.shared for s in own[:1]])[0]
        parts = comm.concatenate(parts)
        return _mean(parts, [1.0] * len(parts)), shared

    def _hard_scenario(self) -> tuple[Program, np.ndarray]:
        problem = self.problem
        order = np.argsort(
            np.concatenate(problem.comm.gather(self.root.lower_bounds)), kind="stable"
        )
        place = int(order[int(parameters.HARD_SCENARIO * len(order))]) - problem.start
        own = problem.scenarios[place : place + 1] if place >= 0 else []
        return problem.comm.concatenate([(s.program, s.shared) for s in own])[0]


def _mean(programs: list[Program], weights: list[float]) -> Program:
    """The sum with these weights. A side that is infinite in one is left out."""
    entries = [
        (w * p.matrix.data, p.entry_rows, p.matrix.indices)
        for p, w in zip(programs, weights, strict=True)
    ]
    data, rows, columns = (np.concatenate(each) for each in zip(*entries, strict=True))
    names = ("cost", "row_lower", "row_upper", "lower", "upper")
    sums = {name: np.dot(weights, [getattr(p, name) for p in programs]) for name in names}
    return replace(
        programs[0],
        matrix=sparse.csr_array((data, (rows, columns)), programs[0].matrix.shape),
        **sums,
    )
