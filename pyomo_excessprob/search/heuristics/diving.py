"""Diving: round a few of the master's variables, solve it again, and so on to an integral point."""

import math
from dataclasses import dataclass

from ... import parameters
from ...problem import Box, Mask, Problem, Vector
from ..evaluation.evaluator import Evaluator
from ..master import Master
from ..master.diving import dive
from ..method import Heuristic
from ..node import Node
from ..schedule import Schedule
from ..state.objective import Objective


@dataclass(eq=False)
class Diving(Heuristic):
    """Where a scenario has no recourse at the end of a dive, the dive goes on under its cuts."""

    problem: Problem
    objective: Objective
    schedule: Schedule
    master: Master
    evaluator: Evaluator
    name, share = "diving", 0.1

    def __post_init__(self) -> None:
        self._start: Vector | None = None
        self._paused: tuple[Box, Mask] | None = None

    def applies(self, node: Node) -> bool:
        point = None if self.problem.scenarios[0].switches else node.master_point
        is_new = not (point is None or point is self._start or self.master.is_integral(point))
        return is_new or self._paused is not None

    def search(self, node: Node) -> None:
        master, integer = self.master, self.problem.first_stage.integer
        levels, accuracy = self.objective.indicators.plan_thresholds, master.accuracy(node.bound)
        box, fixed_to_0 = self._paused or (node.box.first(len(integer)), node.fixed_to_0)
        self._start, self._paused = node.master_point, None
        for _ in range(parameters.DIVING_MOST_REPAIRS):
            box, found = master.ask(
                lambda lp: dive(lp, box, fixed_to_0, levels, accuracy, integer)  # noqa: B023
            )
            if found.point is None:
                return
            if master.is_integral(found.point):
                point = self.evaluator.snap(found.point, box)
                if (master.separate(point, box, self.name) < math.inf).all():
                    self.evaluator.evaluate(point, self.name)
                    return
            if not self.schedule.has_budget():
                self._paused = box, fixed_to_0
                return
