"""Local search around the incumbent, in its integer variables."""

import numpy as np

from ...problem import Mask, Vector
from ..bounds.enumeration import Enumeration
from ..state.incumbent import Plan
from ..tree.node import Node
from ..workspace import Workspace
from .heuristic import Heuristic

_MOST_VARIABLES = 1000
_MOST_SWAPS = 2000


class Neighbours(Heuristic):
    """Enumerates them: the cuts rule most out at once."""

    name, share = "neighbours", 0.15

    def __init__(self, workspace: Workspace):
        super().__init__(workspace)
        self._enumeration = Enumeration(workspace)
        self._searched: Plan | None = None

    def applies(self, node: Node) -> bool:
        first_stage = self._problem.first_stage
        suits = bool(first_stage.integer.all()) and first_stage.size <= _MOST_VARIABLES
        suits &= not self._problem.scenarios[0].switches
        return (
            suits
            and node.master_solution is not None
            and self._run.incumbent.plan is not self._searched
        )

    def search(self, node: Node) -> None:
        incumbent, integer = self._run.incumbent, self._problem.first_stage.integer
        # A poor plan has much to spare. Taking that away is quick, and makes the swaps fewer.
        while self._workspace.schedule.is_far and (plan := incumbent.plan):
            lower = plan.point - np.eye(len(integer))[plan.point > 0]
            if len(lower) and not self._enumeration.search(lower, self.name, self.has_time):
                return
            if incumbent.plan is plan:
                break
        if plan := incumbent.plan:
            points = neighbours(plan.point, integer)
            if self._enumeration.search(points, self.name, self.has_time):
                self._searched = plan


def neighbours(point: Vector, integer: Mask) -> Vector:
    """The point with one integer moved by one, or with one raised and another lowered."""
    moves = np.eye(len(point))[integer]
    lowered = moves[point[integer] != 0][: _MOST_SWAPS // max(len(moves), 1)]
    swaps = (moves[:, None] - lowered).reshape(-1, len(point))
    return point + np.vstack([moves, -moves, swaps[swaps.any(axis=1)]])
