"""The best switches for the incumbent's first stage, and for the master's."""

from ...problem import Vector
from ..tree.node import Node
from .heuristic import Heuristic


class Choosing(Heuristic):
    name, share = "choosing", 0.2

    def applies(self, node: Node) -> bool:
        return self._workspace.chooser.suits and self._candidate(node) is not None

    def _candidate(self, node: Node) -> Vector | None:
        plan, first_stage = self._run.incumbent.plan, self._problem.first_stage
        for point in (plan.point if plan else None, node.master_point):
            point = None if point is None else self._evaluator.snap(point, first_stage.box)
            if point is not None and not self._workspace.chooser.knows(point):
                return point
        return None

    def search(self, node: Node) -> None:
        if (point := self._candidate(node)) is not None:
            self._workspace.chooser.choose(point, self.name)
