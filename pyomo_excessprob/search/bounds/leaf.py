"""A box that is a single first stage."""

from ..evaluation.evaluator import Effort
from ..tree.node import Node
from .bounder import Bounder


class Leaf(Bounder):
    """Its bound is its value. Every search has this bounder, since branching ends here."""

    name = "evaluation"

    def applies(self, node: Node) -> bool:
        return not node.box.width.any()

    def bound(self, node: Node) -> list[Node]:
        candidate = self._workspace.evaluator.evaluate(node.box.lower, self.name, up_to=Effort.MILP)
        self._workspace.raise_bound(node, candidate.bound)
        return []
