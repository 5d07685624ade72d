"""Diving: round a few of the master's variables, solve it again, and so on to an integral point."""

import math

import numpy as np

from ...problem import Box, Mask, Vector
from ..master import MasterLP
from ..tree.node import MasterSolution, Node
from ..workspace import Workspace
from .heuristic import Heuristic

_STEPS = 6  # a step rounds one in so many of the fractional variables
_MOST_REPAIRS = 30


class Diving(Heuristic):
    """Where a scenario has no recourse at the end of a dive, the dive goes on under its cuts."""

    name, share = "diving", 0.1

    def __init__(self, workspace: Workspace):
        super().__init__(workspace)
        self._master = workspace.master
        self._start: Vector | None = None

    def applies(self, node: Node) -> bool:
        point = None if self._problem.scenarios[0].switches else node.master_point
        return not (point is None or point is self._start or self._master.is_integral(point))

    def search(self, node: Node) -> None:
        master, box, self._start = self._master, node.box, node.master_point
        plan_thresholds, integer = (
            self._run.objective.indicators.plan_thresholds,
            self._problem.first_stage.integer,
        )
        accuracy = master.accuracy(node.bound)
        for _ in range(_MOST_REPAIRS):
            box, found = master.ask(
                lambda lp: dive(lp, box, node.fixed_to_0, plan_thresholds, accuracy, integer)  # noqa: B023
            )
            if found.point is None:
                return
            point = self._evaluator.snap(found.point, box)
            costs = master.separate(point, box, self.name)
            if (costs < math.inf).all():
                self._evaluator.evaluate(point, self.name)
                return
            if not self.has_time():
                return


def dive(
    lp: MasterLP, box: Box, fixed_to_0: Mask, levels: Vector, accuracy: float, integer: Mask
) -> tuple[Box, MasterSolution]:
    """On the first rank. Returns the box with its roundings, and the master's solution there."""
    found = lp.solve(box, fixed_to_0, accuracy, levels=levels)
    while found.point is not None:
        point = found.point
        fractional = np.flatnonzero(integer & (abs(point - point.round()) > 1e-6))
        if not len(fractional):
            break
        # Below 1 it is most often a fixed charge, which a rounding down only moves elsewhere.
        ends = np.where((point > 0) & (point < 1), 1.0, point.round())
        nearest = fractional[np.argsort(abs(ends - point)[fractional], kind="stable")]
        first, some = nearest[:1], nearest[: math.ceil(len(nearest) / _STEPS)]
        others = np.floor(point) + np.ceil(point) - ends
        for chosen, to in [(some, ends), (first, ends), (first, others)][len(some) == 1 :]:
            lower, upper = box.lower.copy(), box.upper.copy()
            up, down = chosen[to[chosen] > point[chosen]], chosen[to[chosen] < point[chosen]]
            lower[up], upper[down] = to[up], to[down]
            found = lp.solve(Box(lower, upper), fixed_to_0, accuracy, levels=levels)
            if found.point is not None:
                box = Box(lower, upper)
                break
    return box, found
