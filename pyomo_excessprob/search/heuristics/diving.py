"""Diving: round a few of the master's variables, solve it again, and so on to an integral point."""

import math
from dataclasses import dataclass

from ... import parameters
from ...problem import Problem, Vector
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

    def applies(self, node: Node) -> bool:
        point = None if self.problem.scenarios[0].switches else node.master_point
        return not (point is None or point is self._start or self.master.is_integral(point))

    def search(self, node: Node) -> None:
        master, box, self._start = self.master, node.box, node.master_point
        plan_thresholds, integer = (
            self.objective.indicators.plan_thresholds,
            self.problem.first_stage.integer,
        )
        accuracy = master.accuracy(node.bound)
        for _ in range(parameters.DIVING_MOST_REPAIRS):
            box, found = master.ask(
                lambda lp: dive(lp, box, node.fixed_to_0, plan_thresholds, accuracy, integer)  # noqa: B023
            )
            if found.point is None:
                return
            point = self.evaluator.snap(found.point, box)
            costs = master.separate(point, box, self.name)
            if (costs < math.inf).all():
                self.evaluator.evaluate(point, self.name)
                return
            if not self.schedule.has_budget():
                return
