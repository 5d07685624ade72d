"""The best switches for the incumbent's first stage, and for the master's."""

from dataclasses import dataclass

from ...problem import Problem, Vector
from ..evaluation.evaluator import Evaluator
from ..evaluation.switch_choice import Chooser
from ..method import Heuristic
from ..node import Node
from ..state.incumbent import Incumbent


@dataclass(eq=False)
class Choosing(Heuristic):
    problem: Problem
    incumbent: Incumbent
    evaluator: Evaluator
    chooser: Chooser
    name, share = "choosing", 0.2

    def applies(self, node: Node) -> bool:
        return self.chooser.suits and self._candidate(node) is not None

    def _candidate(self, node: Node) -> Vector | None:
        plan, first_stage = self.incumbent.plan, self.problem.first_stage
        for point in (plan.point if plan else None, node.master_point):
            point = None if point is None else self.evaluator.snap(point, first_stage.box)
            if point is not None and not self.chooser.knows(point):
                return point
        return None

    def search(self, node: Node) -> None:
        if (point := self._candidate(node)) is not None:
            self.chooser.choose(point, self.name)
