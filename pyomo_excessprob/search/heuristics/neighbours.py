"""Local search around the incumbent, in its integer variables."""

from dataclasses import dataclass

import numpy as np

from ... import parameters
from ...problem import Mask, Problem, Vector
from ..evaluation.evaluator import Evaluator
from ..evaluation.point_list import PointSearch
from ..master import Master
from ..method import Heuristic
from ..node import Node
from ..schedule import Schedule
from ..state.incumbent import Incumbent, Plan
from ..tree.root import Root
from ..tree.states import ListedPoints
from .moves import suits_local_search


@dataclass(eq=False)
class Neighbours(Heuristic):
    """For a recourse that is incomplete. Most moves then fail, which one scenario's LP shows.

    The moves are enumerated, and each feasibility cut rules out many at once.
    """

    problem: Problem
    incumbent: Incumbent
    schedule: Schedule
    root: Root
    master: Master
    evaluator: Evaluator
    name, share = "neighbours", 0.15

    def __post_init__(self) -> None:
        self._points = PointSearch(self.evaluator, self.schedule)
        self._searched: Plan | None = None

    def applies(self, node: Node) -> bool:
        is_new = node.master_solution is not None and self.incumbent.plan is not self._searched
        return is_new and self.master.has_feasibility_cuts and suits_local_search(self.problem)

    def search(self, node: Node) -> None:
        incumbent, integer = self.incumbent, self.problem.first_stage.integer
        # A poor plan has much to spare. Taking that away is quick, and makes the swaps fewer.
        while self.schedule.is_far and (plan := incumbent.plan):
            lower = plan.point - np.eye(len(integer))[plan.point > 0]
            if len(lower) and not self._go_through(lower):
                return
            if incumbent.plan is plan:
                break
        if plan := incumbent.plan:
            points = neighbours(plan.point, integer)
            if self._go_through(points):
                self._searched = plan

    def _go_through(self, points: Vector) -> bool:
        """Look for the best of them. Returns whether the turn was enough."""
        live = self._points.line_up(self.root.node, ListedPoints(points))
        while True:
            live.drop_losers(self.incumbent.cutoff)
            if not len(live.points):
                return True
            self._points.advance(live, self.root.box, self.name)
            if not self.schedule.has_budget():
                return False


def neighbours(point: Vector, integer: Mask) -> Vector:
    """The point with one integer moved by one, or with one raised and another lowered."""
    moves = np.eye(len(point))[integer]
    lowered = moves[point[integer] != 0][: parameters.NEIGHBOURS_MOST_SWAPS // max(len(moves), 1)]
    swaps = (moves[:, None] - lowered).reshape(-1, len(point))
    return point + np.vstack([moves, -moves, swaps[swaps.any(axis=1)]])
