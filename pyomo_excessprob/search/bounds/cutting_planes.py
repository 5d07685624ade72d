"""Cutting planes in each scenario's LP, which make its Benders cuts see the integer variables."""

import math
from dataclasses import dataclass, replace

from ... import parameters
from ...problem import Problem
from ...recourse import RecourseOracle
from ..master import Master
from ..method import Bounded, Bounder
from ..node import Node
from ..schedule import Schedule
from ..state.history import History
from ..state.incumbent import Incumbent
from ..state.objective import Objective
from ..tree.root import Root


@dataclass(frozen=True)
class _Round:
    node: Node
    objective: float  # of the master before it; infinite if it added no plane
    gap: float
    work: float  # of the search, at its end


@dataclass(eq=False)
class CuttingPlanes(Bounder):
    """They are separated at the master's point, and stay in the LPs. So every later Benders cut
    is as strong as they are, in every node.
    """

    problem: Problem
    objective: Objective
    incumbent: Incumbent
    history: History
    schedule: Schedule
    root: Root
    master: Master
    oracle: RecourseOracle
    name = "cutting planes"

    def __post_init__(self) -> None:
        problem = self.problem
        has_integers = problem.comm.any(bool(problem.scenarios.stacked.integer.any()))
        self._suits = has_integers and self.objective.weight > 0 and not problem.has_huge_ms
        self._last: _Round | None = None

    def applies(self, node: Node) -> bool:
        """Rounds go on while they gain. Later, a smaller gap or a longer run may make them pay."""
        found, point, last = node.master_solution, node.master_point, self._last
        if not self._suits or found is None or point is None:
            return False
        if self.oracle.is_exact and self.master.is_integral(point):
            return False
        if last is None:
            return True
        gain, gap = (found.objective - last.objective) * self.objective.weight, self._gap()
        if last.node is node and gain > parameters.PLANES_WORTHY_ROUND * (gap + gain):
            return True
        has_shrunk = parameters.PLANES_AGAIN_BY_GAP * gap < last.gap
        return has_shrunk or self.schedule.elapsed > parameters.PLANES_AGAIN_BY_WORK * last.work

    def _gap(self) -> float:
        wide = parameters.WIDE_GAP * abs(self.history.bound) or math.inf
        return max(min(self.incumbent.gap_at(self.history.bound), wide), 1e-9)

    def bound(self, node: Node) -> Bounded:
        assert node.master_solution is not None and node.master_point is not None
        first_stage = replace(self.problem.first_stage.program, **vars(self.root.box))
        least = parameters.PLANES_WORTHY_ROUND * self._gap() / self.objective.weight
        has_gained = self.oracle.add_planes(node.master_point, first_stage, least)
        self.schedule.tick()
        objective = node.master_solution.objective if has_gained else math.inf
        self._last = _Round(node, objective, self._gap(), self.schedule.elapsed)
        if not has_gained:
            return None
        node.master_solution = None
        return [node]
