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
from ..state.incumbent import Incumbent
from ..state.objective import Objective
from ..tree.root import Root


@dataclass(eq=False)
class CuttingPlanes(Bounder):
    """They are separated at the master's point, and stay in the LPs. So every later Benders cut
    is as strong as they are, in every node.
    """

    problem: Problem
    objective: Objective
    incumbent: Incumbent
    schedule: Schedule
    root: Root
    master: Master
    oracle: RecourseOracle
    name = "cutting planes"

    def __post_init__(self) -> None:
        problem = self.problem
        has_integers = problem.comm.any(any(s.program.integer.any() for s in problem.scenarios))
        self._suits = has_integers and self.objective.weight > 0 and not problem.has_huge_ms
        self._yield = 1.0  # the share of its node's gap that the last round closed
        self._before: tuple[Node, float, float] | None = None  # that node, its objective and gap

    def applies(self, node: Node) -> bool:
        found, point = node.master_solution, node.master_point
        if not self._suits or found is None or point is None:
            return False
        if self._before is not None:
            last, value, gap = self._before
            gain = (found.objective - value) * self.objective.weight if last is node else gap
            self._yield, self._before = gain / min(gap, self._gap(node) + max(gain, 0.0)), None
        if self.oracle.is_exact and self.master.is_integral(point):
            return False
        worth = self._yield / parameters.PLANES_WORTHY_ROUND
        if worth >= 1 and node.depth == 0:
            return True
        share = parameters.PLANES_SHARE * min(max(worth, 0.05), 1.0)
        return node.visits == 1 and self.schedule.allows(self.name, share)

    def _gap(self, node: Node) -> float:
        return max(self.incumbent.gap_at(node.bound), 1e-9)

    def bound(self, node: Node) -> Bounded:
        assert node.master_solution is not None and node.master_point is not None
        first_stage = replace(self.problem.first_stage.program, **vars(self.root.box))
        gap = min(self._gap(node), parameters.WIDE_GAP * abs(node.bound) or math.inf)
        least = parameters.WORTHY_ROUND * gap / self.objective.weight
        if not self.oracle.add_planes(node.master_point, first_stage, least):
            self._yield = 0.0
            return None
        self._before, node.master_solution = (node, node.master_solution.objective, gap), None
        return [node]
