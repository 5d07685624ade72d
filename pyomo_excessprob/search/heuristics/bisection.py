"""From a plan that meets the cap towards the master's point, which is cheaper and does not."""

from dataclasses import dataclass

import numpy as np

from ...problem import Mask, Problem
from ..evaluation.evaluator import Evaluator
from ..method import Heuristic
from ..node import Node
from ..state.incumbent import Incumbent
from ..state.objective import Objective

_STEPS = 10


@dataclass(eq=False)
class Bisection(Heuristic):
    """With integer recourse the LPs cannot tell where the cap begins to break, so it tries."""

    problem: Problem
    objective: Objective
    incumbent: Incumbent
    evaluator: Evaluator
    name, share = "bisection", 0.15

    def applies(self, node: Node) -> bool:
        has_ends = self.incumbent.plan is not None and node.master_point is not None
        can_move = self.objective.cap is not None and bool(self._movable.any())
        return has_ends and can_move and self.evaluator.is_in_bulk

    def search(self, node: Node) -> None:
        assert self.incumbent.plan is not None and node.master_point is not None
        near = self.incumbent.plan.point
        far = np.where(self._movable, node.master_point, near)
        integer = self.problem.first_stage.integer
        for _ in range(_STEPS):
            before, middle = self.incumbent.value, (near + far) / 2
            self.evaluator.evaluate(np.where(integer, middle.round(), middle), self.name)
            near, far = (middle, far) if self.incumbent.value < before else (near, middle)

    @property
    def _movable(self) -> Mask:
        """A binary has no values in between."""
        program = self.problem.first_stage.program
        return ~program.integer | (program.upper - program.lower > 1)
